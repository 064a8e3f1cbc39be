package broker_test

import (
	"bufio"
	"net"
	"testing"
	"time"

	wire "mqlab/internal/wire/mqtt"
)

// A rawClient speaks MQTT, and reads only when it is told to.
type rawClient struct {
	testing.TB
	net.Conn
	in      *bufio.Reader
	version wire.Version
	resumed bool
}

func connectRaw(t testing.TB, addr, id string, clean bool) rawClient {
	return connectWith(t, addr, wire.Connect{Version: wire.V311, ClientID: id, CleanStart: clean})
}

func connectWith(t testing.TB, addr string, request wire.Connect) rawClient {
	conn, err := net.Dial("tcp", addr)
	check(t, err)
	t.Cleanup(func() { conn.Close() })
	check(t, conn.SetDeadline(time.Now().Add(5*time.Minute)))
	c := rawClient{t, conn, bufio.NewReaderSize(conn, 64<<10), request.Version, false}
	c.send(request.Append(nil))
	var connack wire.Connack
	check(t, connack.Parse(c.expect(wire.CONNACK), c.version))
	c.resumed = connack.SessionPresent
	return c
}

func (c rawClient) send(packets []byte) {
	_, err := c.Write(packets)
	check(c, err)
}

// expect returns a packet that is valid until the next call.
func (c rawClient) expect(want wire.Type) wire.Packet {
	for n := 2; ; n = c.in.Buffered() + 1 {
		if _, err := c.in.Peek(n); err != nil {
			c.Fatalf("got %v; want %v", err, want)
		}
		buffered, _ := c.in.Peek(c.in.Buffered())
		if packet, size, err := wire.Next(buffered, c.in.Size()); size > 0 && packet.Type() == want {
			_, _ = c.in.Discard(size)
			return packet
		} else if size > 0 || err != nil {
			c.Fatalf("got %v, %v; want %v", packet.Type(), err, want)
		}
	}
}

func (c rawClient) subscribe(filter string, qos byte) {
	c.send((&wire.Subscribe{ID: 1, Subscriptions: []wire.Subscription{{Filter: filter, QoS: qos}}}).Append(nil, c.version))
}
