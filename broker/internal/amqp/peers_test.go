//go:build peers

package amqp

import (
	"testing"

	"mqlab/internal/testenv"
)

// TestRabbitMQBehavesTheSame keeps the expectations of TestBehavesLikeRabbitMQ honest.
func TestRabbitMQBehavesTheSame(t *testing.T) {
	addr, _ := testenv.RabbitMQ(t)
	sharedTests(t, addr)
}
