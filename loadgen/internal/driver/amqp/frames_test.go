package amqp

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"testing"

	wire "mqlab/internal/wire/amqp"
	"mqlab/loadgen/internal/spec"
)

// recordClients relays connections to a broker. The channel gives all that a client has written, once it has disconnected.
func recordClients(t *testing.T, addr string) (relay string, written <-chan []byte) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { listener.Close() })
	streams := make(chan []byte, 2)
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go func() {
				defer client.Close()
				var stream bytes.Buffer
				if broker, err := net.Dial("tcp", addr); err == nil {
					defer broker.Close()
					go io.Copy(client, broker) //nolint:errcheck // it ends with either connection
					_, _ = io.Copy(broker, io.TeeReader(client, &stream))
				}
				streams <- stream.Bytes()
			}()
		}
	}()
	return listener.Addr().String(), streams
}

// sorted returns a table with its fields in order, because the library's order is random.
func sorted(table wire.Table) wire.Table {
	var fields []string
	for name, v := range table.All() {
		if v.Kind == wire.KindTable {
			v.Data = sorted(v.Data)
		}
		fields = append(fields, string(wire.Table{}.Add(string(name), v)))
	}
	slices.Sort(fields)
	return wire.Table(strings.Join(fields, ""))
}

// describeFrames returns a line for each frame that a client wrote, without what differs from one run to the next.
func describeFrames(t *testing.T, stream []byte) (lines []string) {
	for stream = bytes.TrimPrefix(stream, []byte(wire.ProtocolHeader)); len(stream) > 0; {
		frame, size, malformed := wire.ParseFrame(stream, maxBodySize)
		if size == 0 {
			t.Fatalf("the stream ends with %d bytes that are no frame: %v", len(stream), malformed)
		}
		stream = stream[size:]
		var m wire.Method
		var p wire.Properties
		if frame.Type == wire.FrameMethod && m.Parse(frame.Payload) == nil {
			m.Arguments, m.Text = sorted(m.Arguments), nil
			frame.Payload = m.Append(nil, 0)
		} else if header, _ := wire.ParseHeader(frame.Payload); frame.Type == wire.FrameHeader && p.Parse(header.Properties) == nil {
			p.Headers, p.Timestamp = sorted(p.Headers), min(p.Timestamp, 1)
			frame.Payload = wire.AppendHeader(nil, 0, int(header.BodySize), p.Append(nil))
		}
		lines = append(lines, fmt.Sprintf("type %d, channel %d, %d bytes: %.400q", frame.Type, min(frame.Channel, 2), len(frame.Payload), frame.Payload))
	}
	return lines
}

// testSameFrames checks that a broker has the same work to do for both drivers, from the login to the close.
func testSameFrames(t *testing.T, addr string) {
	const n = 23
	properties := spec.MessageProperties{
		ContentType: "a", ContentEncoding: "b", Type: "c", AppID: "d", MessageID: "e", CorrelationID: "f", ReplyTo: "g", UserID: spec.OwnUser,
		Expiration: "60000", Priority: 3, Timestamp: true, Headers: []spec.TableField{
			{Name: "s", Text: "x"}, {Name: "i", Type: spec.IntegerField, Text: "-1"}, {Name: "l", Type: spec.IntegerField, Text: "5000000000"},
			{Name: "d", Type: spec.FloatField, Text: "0.5"}, {Name: "t", Type: spec.BooleanField, Text: "false"}},
	}
	for _, c := range []struct {
		exchange              string
		publisher, subscriber spec.Group
	}{
		{"direct", spec.Group{}, spec.Group{}},
		{"topic", spec.Group{Confirm: true, Persistent: true, Properties: properties}, spec.Group{AckEvery: 1, Prefetch: 5}},
		{"headers", spec.Group{Properties: properties}, spec.Group{AckEvery: 11}},
		{"fanout", spec.Group{MinSize: 300_000}, spec.Group{AckEvery: 10}},
	} {
		relay, written := recordClients(t, addr)
		config := configFor(t, "amqp://"+relay, spec.Load{Exchange: c.exchange}, spec.Setup{})
		frames := map[string][]string{}
		for name := range drivers {
			config.Load.Driver = name
			r := open(t, config)
			subscriber := r.subscriber(c.subscriber, "q", "a", "b")
			r.publisher(c.publisher, "a", "a", "b").publishAndDisconnect(n)
			frames[name] = describeFrames(t, <-written)
			subscriber.awaitReceipts(n)
			subscriber.disconnect()
			frames[name] = append(frames[name], describeFrames(t, <-written)...)
			must(t, r.CleanUp(testContext(t), r.clients))
			<-written
		}
		if library, native := frames["amqp091"], frames["native"]; len(native) < 3*n || !slices.Equal(library, native) {
			i := 0
			for i < min(len(library), len(native))-1 && library[i] == native[i] {
				i++
			}
			t.Errorf("%s: amqp091 sends %d frames and native %d. Frame %d is\n%s\n%s", c.exchange, len(library), len(native), i, library[i], native[i])
		}
	}
}
