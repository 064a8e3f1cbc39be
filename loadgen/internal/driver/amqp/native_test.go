package amqp

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"testing"

	wire "mqlab/internal/wire/amqp"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/driver/transport"
	"mqlab/loadgen/internal/spec"
)

// noTransport leaves it to the test to call Produce.
type noTransport struct{ transport.Conn }

func (noTransport) Flush()     {}
func (noTransport) FlushSoon() {}

// detached is a native connection without a socket. Its client publishes with confirms, and consumes.
type detached struct {
	*nativeConn
	client   *client
	arrivals []string
}

func newDetached(t testing.TB, load spec.Load) *detached {
	d := newDriver(configFor(t, "amqp://127.0.0.1", load, spec.Setup{}))
	t.Cleanup(d.Close)
	c := &detached{client: &client{t: t, body: make([]byte, 48)}}
	group := &spec.Group{Role: spec.Publisher, MinSize: 64, MaxSize: 64, Confirm: true, Properties: spec.MessageProperties{Timestamp: true}}
	c.client.Client = driver.Client{Group: group, Topics: []string{"a", "a key that is too long to be converted on the stack"}, Outbox: c.client, Inbox: collector{c}}
	c.nativeConn = d.newNativeConn(&c.client.Client)
	c.client.Conn, c.consumer = c.nativeConn, &consumer{totals: d, ackEvery: 1}
	c.Attach(noTransport{})
	must(t, c.prepareMessages("guest"))
	return c
}

type collector struct{ *detached }

func (c collector) Receive(_ int64, batch []driver.Delivery) {
	for _, d := range batch {
		c.arrivals = append(c.arrivals, fmt.Sprintf("%s %d %x", d.Topic, d.Flags, d.Payload))
	}
}

// output returns all that the connection has to write.
func (c *detached) output() (all []byte) {
	for out, _ := c.Produce(); out != nil; out, _ = c.Produce() {
		all = append(all, out.Bytes...)
		out.Release()
	}
	return all
}

// feed passes the stream on in reads of the given sizes, and overwrites the input after each, as a transport would.
func (c *detached) feed(stream []byte, size func() int) error {
	var rest []byte
	for len(stream) > 0 {
		n := min(size(), len(stream))
		in := slices.Concat(rest, stream[:n])
		used, err := c.Receive(1, in)
		if err != nil {
			return err
		}
		rest, stream = slices.Clone(in[used:]), stream[n:]
		clear(in)
	}
	return nil
}

func atOnce() int { return 1 << 30 }

var noProperties = []byte{0, 0}

func deliverFrame(tag uint64, redelivered bool, key string) []byte {
	return wire.AppendDeliver(nil, ownChannel, consumerTag, tag, redelivered, nil, []byte(key))
}

func TestDeliveriesDoNotDependOnHowTheInputIsSplit(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 50 {
		c := newDetached(t, plain)
		var stream, acks []byte
		var want []string
		var returned int64
		for range 100 {
			key, body := fmt.Sprint("k", random.IntN(1000))[:random.IntN(3)], make([]byte, []int{0, 1, 64, 4088, 4089, 9000}[random.IntN(6)])
			for i := range body {
				body[i] = byte(random.Uint32())
			}
			if flags := driver.Flags(random.IntN(2)) * driver.Redelivered; random.IntN(5) > 0 {
				want = append(want, fmt.Sprintf("%s %d %x", key, flags, body))
				stream = append(stream, deliverFrame(uint64(len(want)), flags != 0, key)...)
				acks = (&wire.Method{ID: wire.BasicAck, DeliveryTag: uint64(len(want))}).Append(acks, ownChannel)
			} else {
				returned++
				stream = (&wire.Method{ID: wire.BasicReturn, RoutingKey: []byte(key)}).Append(stream, ownChannel)
			}
			if random.IntN(5) == 0 { // frames of other channels may come between those of a message
				stream = (&wire.Method{ID: wire.ConnectionUnblocked}).Append(append(stream, heartbeatFrame...), 0)
			}
			stream = wire.AppendContent(stream, ownChannel, noProperties, body, wire.MinFrameMax)
		}
		most := 1 << (4 + random.IntN(16))
		must(t, c.feed(stream, func() int { return 1 + random.IntN(most) }))
		if !slices.Equal(c.arrivals, want) || !bytes.Equal(c.output(), acks) || c.driver.Returned() != returned || c.incoming.copied != nil {
			t.Fatalf("reads of up to %d bytes: %d of %d arrived, and %d of %d were returned", most, len(c.arrivals), len(want), c.driver.Returned(), returned)
		}
	}
}

func TestConfirmsInAnyOrderAreReportedInOrder(t *testing.T) {
	const n = 40
	random := rand.New(rand.NewPCG(3, 4))
	for range 300 {
		c := newDetached(t, spec.Load{Exchange: "default", TolerateRefusals: true})
		c.client.publish(n)
		c.output()
		answered := make([]bool, n+1) // the last is never answered
		var refused []int
		for slices.Index(answered, false) < n {
			var stream []byte
			for range 1 + random.IntN(3) {
				last := random.IntN(n)
				m := wire.Method{ID: []wire.MethodID{wire.BasicAck, wire.BasicNack}[random.IntN(2)], DeliveryTag: uint64(last + 1), Multiple: random.IntN(12) == 0}
				for i := range last + 1 {
					if !answered[i] && (m.Multiple || i == last) {
						if answered[i] = true; m.ID == wire.BasicNack {
							refused = append(refused, i)
						}
					}
				}
				stream = m.Append(stream, ownChannel)
			}
			must(t, c.feed(stream, atOnce))
			if s := c.client.snapshot(); s.acked != slices.Index(answered, false) || !slices.Equal(s.refused, refused) {
				t.Fatalf("%d are reported with the refusals %v, want %d with %v", s.acked, s.refused, slices.Index(answered, false), refused)
			}
		}
	}
}

// violations maps a phrase of an error to the input that must cause it.
func violations() map[string][]byte {
	deliver := deliverFrame(1, false, "k")
	header := func(size int) []byte { return wire.AppendHeader(nil, ownChannel, size, noProperties) }
	body := wire.AppendBody(nil, ownChannel, nil, []byte("ab"), wire.MinFrameMax)
	return map[string][]byte{
		"another version":               []byte("AMQP\x00\x01\x00\x00"),
		"unknown frame type":            []byte("HTTP/1.1 400"),
		"larger than the agreed":        {1, 0, 1, 0xff, 0xff, 0xff, 0xff},
		"cannot decode method 60.60":    wire.AppendFrame(nil, wire.Frame{Type: wire.FrameMethod, Channel: ownChannel, Payload: deliver[7:20]}),
		"no method announced":           header(1),
		"middle of a message":           slices.Concat(deliver, deliver),
		"more of a body":                slices.Concat(deliver, header(1), body),
		"announced a message of":        slices.Concat(deliver, header(maxBodySize+1)),
		"decode the message's prop":     wire.AppendHeader(slices.Clone(deliver), ownChannel, 1, []byte{0x80, 0}),
		"the client did not start":      wire.AppendDeliver(nil, ownChannel, "other", 1, false, nil, nil),
		"confirmed message 1000":        wire.AppendAck(nil, ownChannel, 1000, true),
		"the client did not ask for":    (&wire.Method{ID: wire.QueueDeclareOk}).Append(nil, ownChannel),
		"the method 10.60 on channel 1": (&wire.Method{ID: wire.ConnectionBlocked}).Append(nil, ownChannel),
	}
}

func TestMalformedInputIsAnError(t *testing.T) {
	for phrase, stream := range violations() {
		wantError(t, newDetached(t, plain).feed(stream, atOnce), nil, phrase)
	}
}

func TestABrokerThatDoesNotReadCannotFillTheMemory(t *testing.T) {
	c := newDetached(t, plain)
	c.client.Inbox = discard{}
	stream := bytes.Repeat(wire.AppendContent(deliverFrame(1, false, ""), ownChannel, noProperties, nil, wire.MinFrameMax), 10_000)
	var err error
	for i := 0; err == nil && i < 1000; i++ {
		_, err = c.Receive(1, stream)
	}
	if !errors.Is(err, errNotReading) {
		t.Errorf("got %v", err)
	}
}

// FuzzReceive wants any input to have the same outcome whether it comes at once or in pieces.
func FuzzReceive(f *testing.F) {
	for _, stream := range violations() {
		f.Add(stream, uint8(0))
	}
	message := wire.AppendContent(deliverFrame(1, true, "k"), ownChannel, noProperties, []byte("body"), 10)
	for _, id := range []wire.MethodID{wire.BasicAck, wire.BasicNack, wire.BasicCancel, wire.BasicReturn, wire.ChannelClose, wire.ChannelFlow} {
		f.Add((&wire.Method{ID: id, DeliveryTag: 2}).Append(slices.Clone(message), ownChannel), uint8(9))
	}
	f.Fuzz(func(t *testing.T, stream []byte, piece uint8) {
		outcome := func(size func() int) string {
			c := newDetached(t, spec.Load{Exchange: "default", TolerateRefusals: true})
			c.client.publish(5)
			c.output()
			err := c.feed(stream, size)
			s := c.client.snapshot()
			if s.acked > s.taken || len(s.refused) > s.taken {
				t.Errorf("%d are taken, %d answered and %d refused", s.taken, s.acked, len(s.refused))
			}
			return fmt.Sprint(err, c.arrivals, s.acked, s.refused, string(c.output()))
		}
		if whole, split := outcome(atOnce), outcome(func() int { return int(piece) + 1 }); whole != split {
			t.Errorf("at once: %q\nin pieces: %q", whole, split)
		}
	})
}

type discard struct{}

func (discard) Receive(int64, []driver.Delivery) {}

func TestNativeClientsAllocateNothingForAMessage(t *testing.T) {
	const n = 200
	for _, exchange := range []string{"default", "headers"} {
		c := newDetached(t, spec.Load{Exchange: exchange})
		c.client.Inbox = discard{}
		deliveries := bytes.Repeat(wire.AppendContent(deliverFrame(1, false, "k"), ownChannel, noProperties, make([]byte, 64), wire.MinFrameMax), n)
		var in []byte
		allocations := testing.AllocsPerRun(50, func() {
			c.client.publish(n)
			out, _ := c.Produce()
			out.Release()
			in = append(in[:0], deliveries...)
			for i := range n {
				in = wire.AppendAck(in, ownChannel, uint64(c.client.acked+(i^1)+1), false)
			}
			if used, err := c.Receive(1, in); used != len(in) || err != nil {
				t.Fatalf("%d of %d bytes are used: %v", used, len(in), err)
			}
		})
		// The race detector makes the pools drop some of their buffers.
		if allocations > n/10 || c.client.acked != c.client.due {
			t.Errorf("%s: %v allocations for %d messages; %d of %d are confirmed", exchange, allocations, n, c.client.acked, c.client.due)
		}
	}
}

func TestIdleNativeClientsHoldNoGoroutineOrBuffer(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux has event loops")
	}
	const n = 50
	addr, _ := bundled(t)
	r := openOn(t, pairing{addr, "native"}, spec.Load{Exchange: "fanout"})
	before := runtime.NumGoroutine()
	var subscribers []*client
	for range n {
		subscribers = append(subscribers, r.subscriber(spec.Group{}, "", "k"))
	}
	r.publisher(spec.Group{Confirm: true}, "k").publishAndDisconnect(1)
	for _, s := range subscribers {
		s.awaitReceipts(1)
		c := s.Conn.(*nativeConn)
		c.mu.Lock()
		if c.control != nil || c.pending != nil {
			t.Errorf("%s holds output or requests", s.ID)
		}
		c.mu.Unlock()
	}
	if more := runtime.NumGoroutine() - before; more > n/10 {
		t.Errorf("%d clients have %d goroutines", n, more)
	}
}
