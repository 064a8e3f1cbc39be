//go:build peers

package main

import (
	"testing"

	"mqlab/internal/testenv"
)

func TestPeersMessagesCrossARabbitMQClusterOverMQTT(t *testing.T) {
	testenv.Program(t, "rabbitmq-server")
	checkCluster(t, "rabbitmq")
}

func TestPeersRabbitMQServesMQTTOverEachTransport(t *testing.T) {
	testenv.Program(t, "rabbitmq-server")
	for _, transport := range []string{"tls", "ws", "wss"} {
		t.Run(transport, func(t *testing.T) {
			in := startBrief(t, "bench-100", "--clients", "4", "--qos", "1", "--broker", "rabbitmq", "--transport", transport).exits(0)
			in.summary("out").exact(10, 10)
			usedTransport(t, in.result("out"), transport)
		})
	}
}
