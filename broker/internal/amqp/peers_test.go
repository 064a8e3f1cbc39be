//go:build peers

package amqp

import (
	"testing"

	"mqlab/internal/testenv"
)

// TestPeersBehaveTheSame keeps the expectations of TestBehavesLikeRabbitMQ honest.
func TestPeersBehaveTheSame(t *testing.T) {
	addr, _ := testenv.RabbitMQ(t)
	sharedTests(t, addr)
}
