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

var amqpDrivers = []string{"amqp091", "native"}

func eachAMQPDriver(t *testing.T, test func(t *testing.T, driver string)) {
	for _, driver := range amqpDrivers {
		t.Run(driver, func(t *testing.T) {
			t.Parallel()
			test(t, driver)
		})
	}
}

// mixedAMQP has each way to acknowledge, a shared queue, a slow consumer, transient publishers, and payloads that range from
// too short for a stamp to too long for one frame.
const mixedAMQP = `
protocol: amqp
exchange: topic
groups:
  - {role: subscriber, count: 2, topics: "#"}
  - {role: subscriber, count: 3, topics: "confirmed.*", queue: shared, ack-every: 1, prefetch: 2}
  - {role: subscriber, count: 1, topics: "large.*", ack-every: 7, consume-delay: 2ms}
  - {role: publisher, count: 2, rate: 40, topics: "short.{i}", size: 3}
  - {role: publisher, count: 2, rate: 40, topics: "confirmed.{i}", size: 16..2KiB, confirm: true, persistent: true}
  - {role: publisher, count: 1, rate: 40, topics: "large.{i}", size: 300KiB}
  - {role: publisher, count: 4, rate: 40, topics: "once.{i}", transient: true, messages: 1, confirm: true}
`

func TestAMQPDriversAgree(t *testing.T) {
	t.Parallel()
	eachAMQPDriver(t, func(t *testing.T, driver string) { amqpCountsAreExact(t, "process", driver) })
}

// amqpCountsAreExact also runs against RabbitMQ, with the build tag "peers".
func amqpCountsAreExact(t *testing.T, broker, driver string) {
	const each, once = 20, 4 // Each publisher that stays sends 20 messages, and the transient ones 4 in all.
	s := runBrief(t, scenarioFile(t, mixedAMQP), "--driver", driver, "--broker", broker)
	s.exact(5*each+once, 2*(5*each+once)+2*each+each)
	s.has(map[string]float64{"acknowledged": 2*each + once})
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
