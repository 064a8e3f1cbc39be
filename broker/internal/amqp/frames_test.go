package amqp

import (
	"bytes"
	"errors"
	"io"
	"net"
	"os"
	"testing"
	"time"

	wire "mqlab/internal/wire/amqp"
)

// A rawClient sends frames that no client library would send.
type rawClient struct {
	t      *testing.T
	socket net.Conn
	in     []byte
}

func dialRaw(t *testing.T, addr string) *rawClient {
	t.Helper()
	socket, err := net.Dial("tcp", addr)
	must(t, err)
	t.Cleanup(func() { socket.Close() })
	must(t, socket.SetDeadline(time.Now().Add(testTimeout)))
	return &rawClient{t: t, socket: socket}
}

func encode(channel uint16, m wire.Method) []byte { return m.Append(nil, channel) }

func encodePublish(channel uint16, queue string, body []byte) []byte {
	publish := encode(channel, wire.Method{ID: wire.BasicPublish, RoutingKey: []byte(queue)})
	return wire.AppendContent(publish, channel, []byte{0, 0}, body, wire.MinFrameMax)
}

func startOk(user, password string) []byte {
	capabilities := wire.Table{}.Add("authentication_failure_close", wire.True()).Add("connection.blocked", wire.True())
	return encode(0, wire.Method{
		ID: wire.ConnectionStartOk, Mechanism: []byte("PLAIN"), Response: []byte("\x00" + user + "\x00" + password), Locale: []byte("en_US"),
		Arguments: wire.Table{}.Add("capabilities", capabilities.Value()),
	})
}

func tuneAndOpen(vhost string, heartbeat uint16) []byte {
	return append(encode(0, wire.Method{ID: wire.ConnectionTuneOk, ChannelMax: 2, FrameMax: wire.MinFrameMax, Heartbeat: heartbeat}),
		encode(0, wire.Method{ID: wire.ConnectionOpen, VirtualHost: []byte(vhost)})...)
}

func (r *rawClient) write(parts ...[]byte) {
	r.t.Helper()
	_, err := r.socket.Write(bytes.Join(parts, nil))
	must(r.t, err)
}

func (r *rawClient) frame() wire.Frame {
	r.t.Helper()
	for {
		f, n, bad := wire.ParseFrame(r.in, wire.MinFrameMax-wire.FrameOverhead)
		if bad != nil {
			r.t.Fatal(bad)
		}
		if r.in = r.in[n:]; n > 0 {
			return f
		}
		more := make([]byte, 4096)
		n, err := r.socket.Read(more)
		must(r.t, err)
		r.in = append(r.in, more[:n]...)
	}
}

func (r *rawClient) expect(id wire.MethodID) (m wire.Method) {
	r.t.Helper()
	if err := m.Parse(r.frame().Payload); err != nil || m.ID != id {
		r.t.Fatalf("got method %v %q (%v), want %v", m.ID, m.Text, err, id)
	}
	return m
}

func (r *rawClient) expectClose(code wire.Code) {
	r.t.Helper()
	m := r.expect(wire.ConnectionClose)
	same(r.t, string(m.Text), uint16(m.Code), uint16(code))
}

// expectEnd returns what comes before the server hangs up.
func (r *rawClient) expectEnd() []byte {
	r.t.Helper()
	rest, err := io.ReadAll(r.socket)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		r.t.Fatal("the server did not hang up")
	}
	return append(r.in, rest...)
}

func (r *rawClient) sendProtocolHeader() {
	r.write([]byte(wire.ProtocolHeader))
	r.expect(wire.ConnectionStart)
}

func (r *rawClient) login() {
	r.sendProtocolHeader()
	r.write(startOk("guest", "guest"))
	r.expect(wire.ConnectionTune)
}

// open completes the handshake and opens channel 1.
func (r *rawClient) open(heartbeat uint16) {
	r.login()
	r.write(tuneAndOpen("/", heartbeat), encode(1, wire.Method{ID: wire.ChannelOpen}))
	r.expect(wire.ConnectionOpenOk)
	r.expect(wire.ChannelOpenOk)
}

func closedBy(code wire.Code, frames ...[]byte) func(*rawClient) {
	return func(r *rawClient) {
		r.open(0)
		r.write(frames...)
		r.expectClose(code)
	}
}

func frameOf(kind wire.FrameType, channel uint16, payload string) []byte {
	return wire.AppendFrame(nil, wire.Frame{Type: kind, Channel: channel, Payload: []byte(payload)})
}

var (
	barePublish   = encode(1, wire.Method{ID: wire.BasicPublish})
	twoByteHeader = frameOf(wire.FrameHeader, 1, "\x00\x3c\x00\x00\x00\x00\x00\x00\x00\x00\x00\x02\x00\x00")
)

var frameTests = map[string]func(*rawClient){
	"another protocol gets the AMQP header": func(r *rawClient) {
		r.write([]byte("GET / HT"))
		same(r.t, "answer", string(r.expectEnd()), wire.ProtocolHeader)
	},
	"a wrong password": func(r *rawClient) {
		r.sendProtocolHeader()
		r.write(startOk("guest", "wrong"))
		r.expectClose(403)
	},
	"a wrong password from a client that did not ask to be told": func(r *rawClient) {
		r.sendProtocolHeader()
		r.write(encode(0, wire.Method{ID: wire.ConnectionStartOk, Mechanism: []byte("PLAIN"), Response: []byte("\x00nobody\x00guest")}))
		same(r.t, "answer", string(r.expectEnd()), "")
	},
	"AMQPLAIN": func(r *rawClient) {
		r.sendProtocolHeader()
		response := wire.Table{}.Add("LOGIN", wire.String("guest")).Add("PASSWORD", wire.String("guest"))
		r.write(encode(0, wire.Method{ID: wire.ConnectionStartOk, Mechanism: []byte("AMQPLAIN"), Response: response}))
		tune := r.expect(wire.ConnectionTune)
		same(r.t, "tuning", []int{int(tune.ChannelMax), int(tune.FrameMax), int(tune.Heartbeat)}, []int{2047, 131072, 60})
	},
	"a password login accepts any new secret": func(r *rawClient) {
		r.open(0)
		r.write(encode(0, wire.Method{ID: wire.ConnectionUpdateSecret, Response: []byte("other"), Text: []byte("renewed")}))
		r.expect(wire.ConnectionUpdateSecretOk)
		r.write(encode(1, wire.Method{ID: wire.TxSelect}))
		r.expect(wire.TxSelectOk)
	},
	"skipping the login": func(r *rawClient) {
		r.sendProtocolHeader()
		r.write(tuneAndOpen("/", 0), encode(1, wire.Method{ID: wire.ChannelOpen}))
		for in := r.expectEnd(); len(in) > 0; {
			f, n, _ := wire.ParseFrame(in, frameMax)
			same(r.t, "only a close", f.Is(wire.ConnectionClose), true)
			in = in[n:]
		}
	},
	"an unknown virtual host": func(r *rawClient) {
		r.login()
		r.write(tuneAndOpen("other", 0))
		r.expectClose(530)
	},
	"more channels than agreed": func(r *rawClient) {
		r.open(0)
		r.write(encode(9, wire.Method{ID: wire.ChannelOpen}))
		r.expect(wire.ChannelOpenOk)
		r.write(encode(2, wire.Method{ID: wire.ChannelOpen}))
		r.expectClose(530)
	},
	"a method on an unopened channel": closedBy(504, encode(2, wire.Method{ID: wire.TxSelect})),
	"a channel's method on channel 0": closedBy(504, encode(0, wire.Method{ID: wire.TxSelect})),
	"opening a channel twice":         closedBy(504, encode(1, wire.Method{ID: wire.ChannelOpen})),
	"a prefetch size":                 closedBy(540, encode(1, wire.Method{ID: wire.BasicQos, PrefetchSize: 1})),
	"a header with no publish":        closedBy(505, twoByteHeader),
	"a header on an unopened channel": closedBy(505, frameOf(wire.FrameHeader, 2, string(twoByteHeader[7:21]))),
	"a body with no header":           closedBy(505, barePublish, frameOf(wire.FrameBody, 1, "x")),
	"a method in place of a header":   closedBy(505, barePublish, barePublish),
	"a method in place of a body":     closedBy(505, barePublish, twoByteHeader, barePublish),
	"a heartbeat on a channel":        closedBy(505, frameOf(wire.FrameHeartbeat, 1, "")),
	"an unknown frame type":           closedBy(501, frameOf(9, 1, "")),
	"a frame above the agreed size":   closedBy(501, frameOf(wire.FrameBody, 1, string(make([]byte, 5000)))),
	"a wrong end marker":              closedBy(501, []byte("\x08\x00\x00\x00\x00\x00\x00\x00")),
	"a method cut short":              closedBy(501, frameOf(wire.FrameMethod, 1, "\x00\x32\x00\x0a\x00")),
	"bodies interleave, and leave in the receiver's frame size": func(r *rawClient) {
		r.open(0)
		r.write(encode(2, wire.Method{ID: wire.ChannelOpen}))
		r.expect(wire.ChannelOpenOk)
		r.write(encode(1, wire.Method{ID: wire.QueueDeclare, Exclusive: true}))
		q := r.expect(wire.QueueDeclareOk).Queue
		body := bytes.Repeat([]byte("0123456789"), 1000)
		long := encodePublish(1, string(q), body)
		lastFrame := len(long) - len(body)%(wire.MinFrameMax-wire.FrameOverhead) - wire.FrameOverhead
		r.write(long[:lastFrame], encodePublish(2, "nowhere", body), long[lastFrame:],
			encode(1, wire.Method{ID: wire.BasicConsume, Queue: q, NoAck: true, NoWait: true}))
		r.expect(wire.BasicDeliver)
		r.frame()
		var got []byte
		for len(got) < len(body) {
			got = append(got, r.frame().Payload...)
		}
		same(r.t, "body", got, body)
	},
	"a failed channel ignores all until it is closed, and can be opened again": func(r *rawClient) {
		r.open(0)
		r.write(encode(1, wire.Method{ID: wire.BasicGet, Queue: []byte(unique())}), encodePublish(1, "q", []byte("x")))
		same(r.t, "cause", r.expect(wire.ChannelClose).Cause, wire.BasicGet)
		r.write(encode(1, wire.Method{ID: wire.ChannelClose}))
		r.expect(wire.ChannelCloseOk)
		r.write(encode(1, wire.Method{ID: wire.ChannelCloseOk}), encode(1, wire.Method{ID: wire.ChannelOpen}))
		r.expect(wire.ChannelOpenOk)
	},
	"a silent client gets heartbeats and is dropped": func(r *rawClient) {
		r.open(1)
		same(r.t, "frame", r.frame().Type, wire.FrameHeartbeat)
		r.expectEnd()
	},
}
