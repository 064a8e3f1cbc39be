//go:build linux && peers

package target

import (
	"strings"
	"testing"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"mqlab/internal/testenv"
	"mqlab/loadgen/internal/spec"
)

func TestPeersRabbitMQKeepsAConfirmedMessageAcrossEachFault(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "rabbitmq-server")
	o := options("rabbitmq", spec.Setup{})
	o.AMQP = true
	actions := []spec.Action{spec.PowerLoss, spec.Stop, spec.Pause, spec.Kill}
	b := startFor(t, o, actions...)
	// channel also returns the number of messages in the queue.
	channel := func() (*amqp091.Channel, int) {
		listening(t, b)
		conn, err := amqp091.Dial(b.URL().String())
		must(t, err)
		t.Cleanup(func() { conn.Close() })
		c, err := conn.Channel()
		must(t, err)
		queue, err := c.QueueDeclare("kept", true, false, false, false, nil)
		must(t, err)
		must(t, c.Confirm(false))
		return c, queue.Messages
	}
	c, _ := channel()
	must(t, Broker{Nodes: []Node{b.Node}}.SyncFolders())
	sampleMeanwhile(t, meterOf(t, b))
	for i, action := range actions {
		confirmation, err := c.PublishWithDeferredConfirm("", "kept", true, false, amqp091.Publishing{DeliveryMode: amqp091.Persistent})
		if must(t, err); !confirmation.Wait() {
			t.Fatal("the message was not confirmed")
		}
		must(t, b.Interrupt(t.Context(), action))
		must(t, b.Resume(t.Context()))
		var messages int
		if c, messages = channel(); messages != i+1 {
			t.Errorf("after %s the queue has %d of %d messages", action, messages, i+1)
		}
	}
	if log := b.Log(); !strings.Contains(log, "[mqlab stopped the broker with SIGTERM]") {
		t.Errorf("the log is:\n%s", log)
	}
}
