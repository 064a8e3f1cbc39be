package broker_test

import (
	"context"
	"log/slog"
	"strings"
	"testing"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"mqlab/broker"
)

func TestAMQPSaysThatNothingIsKeptAndWhyItStops(t *testing.T) {
	var log strings.Builder
	b, err := broker.New(broker.Config{AMQP: "127.0.0.1:0", Log: slog.New(slog.NewTextHandler(&log, nil))})
	if err != nil {
		t.Fatal(err)
	}
	if !strings.Contains(log.String(), "nothing outlives the process") {
		t.Errorf("the log lacks the notice: %s", &log)
	}
	ctx, stop := context.WithCancel(t.Context())
	served := make(chan error, 1)
	go func() { served <- b.Serve(ctx) }()
	connection, err := amqp091.Dial("amqp://guest:guest@" + b.Addrs().AMQP)
	if err != nil {
		t.Fatal(err)
	}
	closed := connection.NotifyClose(make(chan *amqp091.Error, 1))
	stop()
	if err := <-served; err != nil {
		t.Error(err)
	}
	if reason := <-closed; reason == nil || reason.Code != amqp091.ConnectionForced {
		t.Errorf("the client was told %v", reason)
	}
}
