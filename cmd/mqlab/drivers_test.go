package main

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"mqlab/internal/testenv"
)

// mixed has a group for each QoS, wildcards, a persistent session, and payloads that range from too short for a stamp
// to too long for one read.
const mixed = `
rate: 40
groups:
  - {role: subscriber, count: 2, topics: "#", qos: 2, persistent: true}
  - {role: subscriber, count: 3, topics: "qos1/+", qos: 1}
  - {role: publisher, count: 2, topics: "qos0/{i}", qos: 0, size: 3}
  - {role: publisher, count: 2, topics: "qos1/{i}", qos: 1, size: 64}
  - {role: publisher, count: 1, topics: "qos2/{i}", qos: 2, size: 100KiB}
`

func TestDriversAgree(t *testing.T) {
	t.Parallel()
	scenario := scenarioFile(t, mixed)
	for _, c := range []struct{ protocol, broker string }{{"mqtt-3.1.1", "mosquitto"}, {"mqtt-5", "process"}} {
		for _, driver := range []string{"paho", "native"} {
			t.Run(fmt.Sprint(driver, ",", c.protocol, ",", c.broker), func(t *testing.T) {
				t.Parallel()
				if c.broker == "mosquitto" {
					testenv.Program(t, "mosquitto")
				}
				const each = 20 // Each publisher sends this many messages.
				runBrief(t, scenario, "--driver", driver, "--protocol", c.protocol, "--broker", c.broker).exact(5*each, 2*5*each+3*2*each)
			})
		}
	}
}

func TestWaysToConnectToARunningBroker(t *testing.T) {
	t.Parallel()
	const password = "s3cret/word"
	// Mosquitto can drop one TLS client for another's error, so runs that may overlap in time have brokers of their own.
	options := testenv.MosquittoOptions{Username: "ann", Password: password, WebSocket: true}
	m, mutual, refusing := testenv.StartMosquitto(t, options), testenv.StartMosquitto(t, options), testenv.StartMosquitto(t, options)
	run := func(t *testing.T, password string, flags ...string) *invocation {
		args := slices.Concat([]string{"run", "bench-100", "--out", "out", "--clients", "4", "--qos", "1", "--username", "ann"}, brief, flags)
		return start(t, []string{"MQLAB_PASSWORD=" + password, "ALL_PROXY=socks5://" + testenv.FreeAddr(t)}, args...)
	}
	for name, flags := range map[string][]string{
		"password in the URL": {"--broker", strings.Replace(m.WebSocket, "//", "//ann:s3cret%2Fword@", 1), "--username", "nobody"},
		"client certificate":  {"--broker", mutual.MutualTLS, "--ca-file", mutual.CA, "--cert-file", mutual.ClientCert, "--key-file", mutual.ClientKey},
		"secure WebSocket":    {"--broker", m.SecureWebSocket, "--ca-file", m.CA, "--driver", "native", "--protocol", "mqtt-5"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			in := run(t, password, flags...).exits(0)
			in.summary("out").exact(10, 10)
			if output := in.stdout.String() + in.stderr.String(); strings.Contains(output, "s3cret") {
				t.Errorf("the output shows the password:\n%s", output)
			}
		})
	}
	t.Run("refused", func(t *testing.T) {
		t.Parallel()
		run(t, "wrong", "--broker", refusing.Plain).exits(3, "not authorized", "password")
		run(t, password, "--broker", refusing.TLS).exits(3, "not trusted", "--ca-file")
		run(t, password, "--broker", strings.Replace(refusing.TLS, "mqtts", "mqtt", 1)).exits(3, "use mqtts://")
		run(t, password, "--broker", refusing.TLS, "--ca-file", refusing.ClientKey).exits(2, "--ca-file")
	})
}
