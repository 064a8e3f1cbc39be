//go:build linux && peers

package target

import (
	"strings"
	"testing"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"mqlab/internal/testenv"
	"mqlab/loadgen/internal/spec"
	"mqlab/loadgen/internal/stub"
)

func TestPeersRabbitMQ(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "rabbitmq-server")
	o := options("rabbitmq", spec.Setup{})
	o.AMQP = true
	b := start(t, open(t, o))
	listening(t, b)
	conn, err := amqp091.Dial(b.URL().String())
	if err != nil {
		t.Fatalf("%v\n%s", err, LastLines(b.Log()))
	}
	conn.Close()
	if password, _ := b.URL().User.Password(); strings.Contains(b.description.Config, password) {
		t.Error("the password is recorded")
	}
	if memory := *stub.Read(t, meterOf(t, b)).MemoryBytes; memory < 30<<20 {
		t.Errorf("%d bytes cannot include the Erlang machine", memory)
	}
	checkPeerRuns(t, b)
}
