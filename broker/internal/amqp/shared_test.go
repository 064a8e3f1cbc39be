package amqp

import "testing"

// sharedTests say what RabbitMQ does. They run against this broker, and with the build tag "peers" against RabbitMQ.
func sharedTests(t *testing.T, addr string) {
	for _, group := range []map[string]func(*client){queueTests, deliveryTests, routingTests, deadLetterTests} {
		for name, test := range group {
			t.Run(name, func(t *testing.T) { test(dial(t, addr)) })
		}
	}
	for name, r := range refusals {
		t.Run("refuses "+name, func(t *testing.T) { dial(t, addr).failsWith(r.code, r.action) })
	}
	for name, test := range frameTests {
		t.Run(name, func(t *testing.T) { test(dialRaw(t, addr)) })
	}
	t.Run("amqp-tools", func(t *testing.T) { testAMQPTools(t, addr) })
	t.Run("pika", func(t *testing.T) { testPika(t, addr) })
}

func TestBehavesLikeRabbitMQ(t *testing.T) {
	addr := start(t, NewServer(testConfig()))
	sharedTests(t, addr)
}
