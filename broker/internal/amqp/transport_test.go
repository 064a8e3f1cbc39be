package amqp

import (
	"bytes"
	"net/netip"
	"slices"
	"testing"
	"time"

	wire "mqlab/internal/wire/amqp"
)

// A fakeTransport is a Transport that a test drives directly, from one goroutine. Its client reads only when the test calls read.
type fakeTransport struct {
	t      testing.TB
	conn   *Conn
	remote netip.AddrPort
	tasks  chan func()

	unconsumed, unread                    []byte
	paused, resumed, closed, wantsDrained bool
	timer                                 time.Duration
	heldOpen                              bool

	// The store ends a hold on its own goroutine. Held output begins at unread[heldAt].
	heldAt int
	held   commitWatch
}

func (f *fakeTransport) RemoteAddr() netip.AddrPort { return f.remote }
func (f *fakeTransport) Write(b []byte) int         { f.unread = append(f.unread, b...); return len(f.unread) }
func (f *fakeTransport) Pending() int               { return len(f.unread) }
func (f *fakeTransport) NotifyDrained(int)          { f.wantsDrained = true }
func (f *fakeTransport) Pause()                     { f.paused = true }
func (f *fakeTransport) Resume()                    { f.paused, f.resumed = false, true }
func (f *fakeTransport) SetTimer(d time.Duration)   { f.timer = d }
func (f *fakeTransport) Run(task func())            { f.tasks <- task }
func (f *fakeTransport) Close()                     { f.closed = true }
func (f *fakeTransport) Abort()                     { f.closed = true }

func (f *fakeTransport) HoldOpen(hold bool)          { f.heldOpen = hold }
func (f *fakeTransport) ReleaseOutput(commit uint64) { f.held.ReleaseOutput(commit) }

func (f *fakeTransport) HoldOutput(commit uint64) bool {
	if !f.held.pending() {
		f.heldAt = len(f.unread)
	}
	return f.held.HoldOutput(commit)
}

func (f *fakeTransport) WriteUnheld(b []byte) {
	at := len(f.unread)
	if f.held.pending() {
		at, f.heldAt = f.heldAt, f.heldAt+len(b)
	}
	f.unread = slices.Insert(f.unread, at, b...)
}

func accept(t testing.TB, s *Server, remote string) *fakeTransport {
	f := &fakeTransport{t: t, remote: netip.AddrPortFrom(netip.MustParseAddr(remote), 1), tasks: make(chan func(), 1)}
	f.conn = s.Accept(f)
	return f
}

// connect completes the handshake and opens channel 1.
func connect(t testing.TB, s *Server, heartbeat uint16) *fakeTransport {
	f := accept(t, s, "127.0.0.1")
	f.send([]byte(wire.ProtocolHeader), startOk("guest", "guest"), tuneAndOpen("/", heartbeat), encode(1, wire.Method{ID: wire.ChannelOpen}))
	f.expect(wire.ConnectionStart, wire.ConnectionTune, wire.ConnectionOpenOk, wire.ChannelOpenOk)
	return f
}

// send offers input, after any that was left.
func (f *fakeTransport) send(parts ...[]byte) {
	f.unconsumed = append(f.unconsumed, bytes.Join(parts, nil)...)
	for f.resumed = true; f.resumed && !f.paused && !f.closed; {
		f.resumed = false
		f.unconsumed = f.unconsumed[f.conn.Data(f.unconsumed):]
	}
}

func (f *fakeTransport) call(m wire.Method) { f.send(encode(1, m)) }

// read takes all the output that is not held, and returns its methods.
func (f *fakeTransport) read() (methods []wire.Method) {
	f.t.Helper()
	in := f.unread
	if f.unread = nil; f.held.pending() {
		in, f.unread, f.heldAt = in[:f.heldAt], in[f.heldAt:], 0
	}
	for len(in) > 0 {
		frame, n, err := wire.ParseFrame(in, frameMax)
		if n == 0 {
			f.t.Fatalf("the server sent a broken frame: %v", err)
		}
		if in = in[n:]; frame.Type == wire.FrameMethod {
			var m wire.Method
			if err := m.Parse(frame.Payload); err != nil {
				f.t.Fatal(err)
			}
			methods = append(methods, m)
		}
	}
	if f.wantsDrained && !f.closed {
		f.wantsDrained = false
		f.conn.Drained()
	}
	return methods
}

// expect reads exactly those methods, and returns the last.
func (f *fakeTransport) expect(ids ...wire.MethodID) (last wire.Method) {
	f.t.Helper()
	var got []wire.MethodID
	for _, last = range f.read() {
		got = append(got, last.ID)
	}
	same(f.t, "methods ending in "+string(last.Text), got, ids)
	return last
}

func (f *fakeTransport) declare(queue string) {
	f.call(wire.Method{ID: wire.QueueDeclare, Queue: []byte(queue), NoWait: true})
}

func (f *fakeTransport) consume(queue string, noAck bool) {
	f.call(wire.Method{ID: wire.BasicConsume, Queue: []byte(queue), ConsumerTag: []byte(queue), NoAck: noAck, NoWait: true})
}

func (f *fakeTransport) publish(queue string, count, size int) {
	f.send(bytes.Repeat(encodePublish(1, queue, make([]byte, size)), count))
}
