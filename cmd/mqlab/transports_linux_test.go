package main

import (
	"crypto/tls"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"mqlab/internal/testenv"
	"mqlab/record"
)

// usedTransport requires that a result names the transport, and has one verified handshake if that has TLS, and otherwise none.
func usedTransport(t *testing.T, result record.Result, transport string) {
	t.Helper()
	b, got := result.Experiment.Broker, result.Repetitions[0].TLS
	secure := transport == "tls" || transport == "wss"
	if b.Transport != transport || !secure && len(got) > 0 || secure && (len(got) != 1 || got[0].Version != "TLS 1.3" || got[0].Unverified) {
		t.Errorf("%s was reached over %s with %+v, want %s", b.Label, b.Transport, got, transport)
	}
}

func TestEveryStartedBrokerTakesEveryTransport(t *testing.T) {
	t.Parallel()
	testenv.Docker(t)
	testenv.Program(t, "mosquitto")
	testenv.Program(t, "nats-server")
	for transport, driver := range map[string]string{"tls": "native", "ws": "native", "wss": "paho"} {
		t.Run(transport, func(t *testing.T) {
			t.Parallel()
			labels, flags := []string{"process", "container", "mosquitto", "mosquitto-nagle", "nats"}, []string{"--clients", "4", "--qos", "1", "--transport", transport, "--driver", driver}
			for _, label := range labels {
				flags = append(flags, "--broker", label)
			}
			in := startBrief(t, "bench-100", flags...).exits(0)
			for _, label := range labels {
				in.summary("out/"+label).exact(10, 10)
				usedTransport(t, in.result("out/"+label), transport)
			}
		})
	}
}

func TestTheBundledBrokerTakesAMQPOverTLS(t *testing.T) {
	t.Parallel()
	eachAMQPDriver(t, func(t *testing.T, driver string) {
		in := startBrief(t, "amqp-queue", "--clients", "10", "--rate", "10", "--broker", "process", "--driver", driver, "--transport", "tls").exits(0)
		in.summary("out").exact(35, 35)
		usedTransport(t, in.result("out"), "tls")
	})
}

// The configuration allows one version, cipher and client certificate, so the record can be checked against it.
func TestTheRecordHasWhatMosquittoAllowedAndTheThrowawayFilesAreRemoved(t *testing.T) {
	t.Parallel()
	flags := mosquittoWith(t, "user mqlab\ntopic readwrite #", "certfile {cert}", "keyfile {key}", "cafile {ca}",
		"require_certificate true", "use_identity_as_username true", "tls_version tlsv1.3", "ciphers_tls1.3 TLS_CHACHA20_POLY1305_SHA256")
	temporary := t.TempDir()
	in := start(t, []string{"TMPDIR=" + temporary}, slices.Concat([]string{"run", "bench-100", "--out", "out", "--transport", "tls"}, brief, flags)...).exits(0)
	in.summary("out").exact(10, 10)
	if got := in.result("out").Repetitions[0].TLS; len(got) != 1 || got[0].Version != "TLS 1.3" || got[0].Cipher != tls.CipherSuiteName(tls.TLS_CHACHA20_POLY1305_SHA256) {
		t.Errorf("the handshakes are %+v", got)
	}
	if log := in.file("out/logs/broker-0001.log"); strings.Count(log, "u'mqlab'") < 4 {
		t.Errorf("Mosquitto has not seen the clients' certificate:\n%s", log)
	}
	if left, err := os.ReadDir(temporary); err != nil || len(left) > 0 {
		t.Errorf("%v is left: %v", left, err)
	}
}

func TestAStartedBrokerMayHaveACertificateOfItsOwn(t *testing.T) {
	t.Parallel()
	c := testenv.NewCertificates(t)
	flags := mosquittoWith(t, "", "certfile "+c.ServerCert, "keyfile "+c.ServerKey)
	startBrief(t, "bench-100", flags...).exits(exitFailed, "speaks TLS", "--transport tls")
	flags = append(flags, "--transport", "tls")
	startBrief(t, "bench-100", flags...).exits(2, "{cert} and {key}", "--ca-file or --insecure")
	in := startBrief(t, "bench-100", append(flags, "--ca-file", c.CA, "--broker", "process")...).exits(0)
	for _, label := range []string{"mosquitto", "process"} {
		usedTransport(t, in.result("out/"+label), "tls")
	}
}

func TestInsecureSkipsVerificationAndIsRecorded(t *testing.T) {
	t.Parallel()
	m := testenv.StartMosquitto(t, testenv.MosquittoOptions{})
	flags := []string{"--clients", "4", "--broker", strings.Replace(m.TLS, "mqtts", "ssl", 1)}
	startBrief(t, "bench-100", flags...).exits(exitFailed, "is not trusted", "--insecure")
	in := startBrief(t, "bench-100", append(flags, "--insecure", "--ca-file", m.CA)...).exits(0, "--ca-file has no effect")
	in.summary("out").exact(10, 10)
	if got := in.result("out").Repetitions[0].TLS; len(got) != 1 || !got[0].Unverified {
		t.Errorf("the handshakes are %+v", got)
	}
}

func TestAGateRunsOverTLSWithAConfigurationForEachSide(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "mosquitto")
	const config = "listener {port} 127.0.0.1\nallow_anonymous true\nuser root\ncertfile {cert}\nkeyfile {key}\nciphers_tls1.3 "
	ciphers := map[string]string{"base": "TLS_AES_256_GCM_SHA384", "head": "TLS_CHACHA20_POLY1305_SHA256"}
	r := newRepository(t, map[string]string{
		"base.conf": config + ciphers["base"] + "\n", "head.conf": config + ciphers["head"] + "\n",
		settingsFile: "run: mosquitto -c {config}\ntransport: tls\nbroker-option: [base.config=base.conf, head.config=head.conf]\nclients: 4\nrate: 500\nduration: 100ms\n",
	})
	below := filepath.Join(r.dir, "below") // the settings' paths start from their own folder
	if err := os.Mkdir(below, 0o755); err != nil {
		t.Fatal(err)
	}
	in := startIn(t, below, program, r.env, "gate", "--repeat", "3", "--gate", "lost", "--out", "out").exits(0)
	for side, cipher := range ciphers {
		result := in.result("out/" + side)
		if usedTransport(t, result, "tls"); !strings.Contains(fmt.Sprint(result.Repetitions[0].TLS), cipher) {
			t.Errorf("the %s negotiated %+v", side, result.Repetitions[0].TLS)
		}
	}
	r.gate("--dry-run", "--broker-option", "hed.arg=-v").exits(2, `no broker has the label "hed"; use base or head`)
}
