//go:build linux && peers

package main

import (
	"strings"
	"testing"

	"mqlab/internal/testenv"
)

func TestPeersLoseNothingAsConfigured(t *testing.T) {
	testenv.Program(t, "mosquitto")
	testenv.Program(t, "nats-server")
	for _, flags := range []string{
		"--broker mosquitto --rate max",
		"--broker mosquitto --rate max --qos 1",
		"--broker mosquitto --rate max --qos 2",
		"--broker mosquitto --rate 2 --clients 10000",
		"--broker nats --rate max",
		"--broker nats --rate max --qos 1",
		"--broker nats --rate 2 --clients 10000",
	} {
		t.Run(flags, func(t *testing.T) {
			s := runBrief(t, "bench-100", append(strings.Fields(flags), "--driver", "native", "--window", "256")...)
			s.exact(max(s.mean("published"), 1), s.mean("published"))
		})
	}
}

func TestPeersRabbitMQRunsUnprivileged(t *testing.T) {
	testenv.Program(t, "rabbitmq-server")
	run, _ := unprivileged(t, 0, "amqp-queue", "--broker", "rabbitmq")
	s := run.summary("out")
	s.exact(15, 15) // Three publishers send 10 messages a second for half a second.
	if memory := s.mean("broker_memory_peak_bytes"); memory < 30<<20 {
		t.Errorf("%g bytes cannot include the Erlang VM", memory)
	}
}

// Current versions of Mosquitto and RabbitMQ have lower limits than Debian's, so the test puts those first in the configuration.
func TestPeersTakeLargeMessages(t *testing.T) {
	testenv.Program(t, "mosquitto")
	testenv.Program(t, "nats-server")
	testenv.Program(t, "rabbitmq-server")
	one := []string{"--clients", "2", "--rate", "1", "--duration", "1s", "--drain", "60s"}
	mosquitto := scenarioFile(t, "max_packet_size 2000000\n"+readFile(t, "../../docker/mosquitto.conf"))
	runBrief(t, "bench-100", append(one, "--size", "3MiB", "--broker", "mosquitto", "--config", mosquitto)...).exact(1, 1)
	runBrief(t, "bench-100", append(one, "--size", "65MiB", "--broker", "nats")...).exact(1, 1)
	rabbitmq := scenarioFile(t, "max_message_size = 16777216\n"+readFile(t, "../../docker/rabbitmq.conf"))
	runBrief(t, "bench-100", append(one, "--size", "17MiB", "--protocol", "amqp", "--driver", "amqp091", "--broker", "rabbitmq", "--config", rabbitmq)...).exact(1, 1)
}

func TestPeersRabbitMQOverTLS(t *testing.T) {
	testenv.Program(t, "rabbitmq-server")
	in := startBrief(t, "amqp-queue", "--clients", "10", "--rate", "10", "--broker", "rabbitmq", "--transport", "tls").exits(0)
	in.summary("out").exact(35, 35)
	usedTransport(t, in.result("out"), "tls")
}
