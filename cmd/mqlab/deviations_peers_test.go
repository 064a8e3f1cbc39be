//go:build linux && peers

package main

import (
	"testing"

	"mqlab/internal/testenv"
)

func TestPeersRabbitMQDiscardsWhatReachesNoQueue(t *testing.T) {
	addr, _ := testenv.RabbitMQ(t)
	reachesNoQueue(t, "amqp://"+addr)
}
