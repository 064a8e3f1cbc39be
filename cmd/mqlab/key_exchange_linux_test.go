package main

import (
	"strings"
	"testing"

	"mqlab/internal/testenv"
)

// negotiated requires that all handshakes of a result had the key exchange.
func negotiated(t *testing.T, in *invocation, folder, keyExchange string) {
	t.Helper()
	if got := in.result(folder).Repetitions[0].TLS; len(got) != 1 || got[0].KeyExchange != keyExchange {
		t.Errorf("the handshakes of %s are %+v, want %s", folder, got, keyExchange)
	}
}

func TestEveryDriverOffersOnlyTheKeyExchangeThatIsNamed(t *testing.T) {
	t.Parallel()
	for flags, want := range map[string]string{
		"--driver native":                               "X25519MLKEM768",
		"--driver native --key-exchange x25519":         "X25519",
		"--driver native --key-exchange x25519mlkem768": "X25519MLKEM768",
		"--driver paho --key-exchange p256":             "CurveP256",
		"--protocol mqtt-5 --key-exchange p384":         "CurveP384",
		"--driver amqp091 --key-exchange p521":          "CurveP521",
	} {
		t.Run(flags, func(t *testing.T) {
			t.Parallel()
			in := startBrief(t, "bench-100", strings.Fields("--clients 2 --broker process --transport tls "+flags)...).exits(0)
			negotiated(t, in, "out", want)
		})
	}
}

func TestAKeyExchangeIsOfferedToABrokerAtAURLAndRecorded(t *testing.T) {
	t.Parallel()
	m := testenv.StartMosquitto(t, testenv.MosquittoOptions{})
	in := startBrief(t, "bench-100", "--clients", "2", "--broker", m.TLS, "--ca-file", m.CA, "--key-exchange", "secp384r1").exits(0)
	negotiated(t, in, "out", "CurveP384")
	if saved := in.file("out/scenario.yaml"); !strings.Contains(saved, "\nkey-exchange: p384\n") {
		t.Errorf("the saved scenario is:\n%s", saved)
	}
}

// The setting leaves the broker, and not the clients, without post-quantum key exchanges.
func TestAKeyExchangeThatTheBrokerLacksIsNamed(t *testing.T) {
	t.Parallel()
	flags := []string{"--clients", "2", "--transport", "tls", "--broker", "classic=process", "--broker-option", "classic.env=GODEBUG=tlsmlkem=0"}
	startBrief(t, "bench-100", append(flags, "--key-exchange", "x25519mlkem768")...).exits(exitFailed, "key exchange X25519MLKEM768", "--key-exchange")
}

func TestOneKeyExchangeMakesThePeersHandshakesAlike(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "mosquitto")
	testenv.Program(t, "nats-server")
	flags := strings.Fields("--clients 2 --transport tls --broker process --broker mosquitto --broker nats --broker classic=process --broker-option classic.env=GODEBUG=tlsmlkem=0")
	if summary := startBrief(t, "bench-100", flags...).exits(0).file("out/summary.md"); !strings.Contains(summary, "give --key-exchange one that both have") {
		t.Errorf("no warning names the flag:\n%s", summary)
	}
	if summary := startBrief(t, "bench-100", append(flags, "--key-exchange", "x25519")...).exits(0).file("out/summary.json"); strings.Contains(summary, "different_tls") {
		t.Errorf("the handshakes still differ:\n%s", summary)
	}
}
