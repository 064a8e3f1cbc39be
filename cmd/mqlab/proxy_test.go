package main

import (
	"context"
	"net"
	"slices"
	"sync"
	"testing"

	"mqlab/broker"
	"mqlab/internal/wire/mqtt"
)

// embeddedBroker starts the bundled broker inside the test, and returns its address.
func embeddedBroker(t *testing.T, limits broker.Limits) string {
	t.Helper()
	b, err := broker.New(broker.Config{MQTT: "127.0.0.1:0", Limits: limits})
	if err != nil {
		t.Fatal(err)
	}
	ctx, stop := context.WithCancel(context.Background())
	served := make(chan error)
	go func() { served <- b.Serve(ctx) }()
	t.Cleanup(func() {
		stop()
		if err := <-served; err != nil {
			t.Error(err)
		}
	})
	return b.Addrs().MQTT
}

// fault turns a packet on its way from the broker into the bytes that the client gets instead. One call runs at a time.
type fault func(kind mqtt.Type, packet []byte) []byte

// faultyBroker returns the URL of a real broker behind a proxy that injects a fault, so that a test knows what mqlab must report.
func faultyBroker(t *testing.T, inject fault) string {
	t.Helper()
	upstream := embeddedBroker(t, broker.Limits{})
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = listener.Close() })
	var mu sync.Mutex
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			server, err := net.Dial("tcp", upstream)
			if err != nil {
				_ = client.Close()
				return
			}
			go relay(server, client, func(_ mqtt.Type, packet []byte) []byte { return packet })
			go relay(client, server, func(kind mqtt.Type, packet []byte) []byte {
				mu.Lock()
				defer mu.Unlock()
				return inject(kind, packet)
			})
		}
	}()
	return "mqtt://" + listener.Addr().String()
}

func relay(to, from net.Conn, inject fault) {
	defer to.Close()
	var pending []byte
	for buffer := make([]byte, 1<<14); ; {
		n, err := from.Read(buffer)
		if err != nil {
			return
		}
		for pending = append(pending, buffer[:n]...); ; {
			packet, size, err := mqtt.Next(pending, 1<<20)
			if err != nil || size == 0 {
				break
			}
			if _, err := to.Write(inject(packet.Type(), slices.Clone(pending[:size]))); err != nil {
				return
			}
			pending = pending[size:]
		}
	}
}

// deliveries applies a fault to the PUBLISH packets only, and numbers them from 1.
func deliveries(inject func(n int, packet []byte) []byte) fault {
	n := 0
	return func(kind mqtt.Type, packet []byte) []byte {
		if kind != mqtt.PUBLISH {
			return packet
		}
		n++
		return inject(n, packet)
	}
}

// parsePublish decodes an MQTT 3.1.1 PUBLISH packet.
func parsePublish(t *testing.T, packet []byte) (publish mqtt.Publish) {
	framed, _, err := mqtt.Next(packet, len(packet))
	if err != nil || publish.Parse(framed, mqtt.V311) != nil {
		t.Errorf("the broker sent %x", packet)
	}
	return publish
}
