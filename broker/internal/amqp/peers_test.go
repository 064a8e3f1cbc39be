//go:build peers

package amqp

import (
	"testing"

	"mqlab/internal/testenv"
)

// TestPeersBehaveTheSame checks the expectations of TestBehavesLikeRabbitMQ against a real RabbitMQ.
func TestPeersBehaveTheSame(t *testing.T) {
	addr, _ := testenv.RabbitMQ(t)
	sharedTests(t, addr)
}
