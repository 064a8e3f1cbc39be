//go:build peers

package amqp

import (
	"testing"

	"mqlab/internal/testenv"
)

func TestOnPeers(t *testing.T) {
	addr, _ := testenv.RabbitMQ(t)
	onAnyBroker(t, addr)
}
