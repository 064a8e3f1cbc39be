//go:build peers && linux

package handshaketest

import (
	"crypto/tls"
	"encoding/binary"
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"mqlab/internal/testenv"
	"mqlab/internal/wire/mqtt"
	"mqlab/loadgen/internal/clock"
	"mqlab/loadgen/internal/pace"
)

const (
	establishedClients = 50
	// interval is the time between two messages, of all clients together.
	interval    = int64(time.Millisecond)
	payloadSize = 64
)

// delay is how long after its due time a message was sent, or received.
type delay struct{ due, ns int64 }

// established are clients that take turns to publish, each to itself, on a schedule that the broker cannot slow down.
type established struct {
	clients  []*client
	pacer    *pace.Pacer
	readers  errgroup.Group
	received atomic.Int64
	// The pacer has sendLags and sendErr until it is stopped, and each reader has its own latencies.
	sendLags  []delay
	sendErr   error
	latencies [establishedClients][]delay
}

func topic(i int) string { return fmt.Sprint("established/", i) }

// establish connects the clients and has them begin to publish.
func establish(b *testing.B, address string, authority []byte) *established {
	b.Helper()
	e := &established{}
	for i := range establishedClients {
		socket, err := dial(address)
		must(b, err)
		c := &client{Conn: tls.Client(socket, clientConfig(authority))}
		must(b, c.connect(fmt.Sprint("established", i)))
		_, err = c.ask((&mqtt.Subscribe{ID: 1, Subscriptions: []mqtt.Subscription{{Filter: topic(i)}}}).Append(nil, mqtt.V311))
		must(b, err)
		e.clients = append(e.clients, c)
		e.readers.Go(func() error { return e.read(c, &e.latencies[i]) })
	}
	var err error
	e.pacer, err = pace.Start()
	must(b, err)
	due, alarm := clock.Now(), &pace.Alarm{}
	alarm.Fire = func() {
		i, payload := len(e.sendLags)%establishedClients, make([]byte, payloadSize)
		binary.BigEndian.PutUint64(payload, uint64(due))
		e.sendLags = append(e.sendLags, delay{due, clock.Now() - due})
		if _, e.sendErr = e.clients[i].Write((&mqtt.Publish{Topic: []byte(topic(i)), Payload: payload}).Append(nil, mqtt.V311)); e.sendErr == nil {
			due += interval
			e.pacer.Set(alarm, due)
		}
	}
	e.pacer.Set(alarm, due)
	return e
}

func (e *established) read(c *client, latencies *[]delay) error {
	for {
		packet, err := c.next()
		if err != nil {
			return err
		}
		var message mqtt.Publish
		if err := message.Parse(packet, mqtt.V311); err != nil {
			return err
		}
		due := int64(binary.BigEndian.Uint64(message.Payload))
		*latencies = append(*latencies, delay{due, clock.Now() - due})
		e.received.Add(1)
	}
}

// finish waits for every message, since a lost one would have no latency, and closes the clients.
func (e *established) finish(b *testing.B) {
	b.Helper()
	e.pacer.Stop()
	must(b, e.sendErr)
	testenv.Eventually(b, "every message has arrived", func() bool { return e.received.Load() == int64(len(e.sendLags)) })
	for _, c := range e.clients {
		c.Close()
	}
	_ = e.readers.Wait() // closing has ended them
}
