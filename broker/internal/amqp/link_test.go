package amqp

import (
	"bytes"
	"net/netip"
	"testing"
	"time"

	wire "mqlab/internal/wire/amqp"
)

// fake is a Link that a test drives by hand, from one goroutine, and whose client reads only when told to.
type fake struct {
	t      testing.TB
	conn   *Conn
	remote netip.AddrPort
	tasks  chan func()

	held, unread                 []byte
	paused, closed, wantsDrained bool
	timer                        time.Duration
}

func (f *fake) RemoteAddr() netip.AddrPort { return f.remote }
func (f *fake) Write(b []byte) int         { f.unread = append(f.unread, b...); return len(f.unread) }
func (f *fake) Pending() int               { return len(f.unread) }
func (f *fake) NotifyDrained(int)          { f.wantsDrained = true }
func (f *fake) Pause()                     { f.paused = true }
func (f *fake) Resume()                    { f.paused = false }
func (f *fake) SetTimer(d time.Duration)   { f.timer = d }
func (f *fake) Run(task func())            { f.tasks <- task }
func (f *fake) Close()                     { f.closed = true }
func (f *fake) Abort()                     { f.closed = true }

func accept(t testing.TB, s *Server, remote string) *fake {
	f := &fake{t: t, remote: netip.AddrPortFrom(netip.MustParseAddr(remote), 1), tasks: make(chan func(), 1)}
	f.conn = s.Accept(f)
	return f
}

// connect gets as far as having channel 1.
func connect(t testing.TB, s *Server, heartbeat uint16) *fake {
	f := accept(t, s, "127.0.0.1")
	f.send([]byte(wire.ProtocolHeader), startOk("guest", "guest"), tuneAndOpen("/", heartbeat), encode(1, wire.Method{ID: wire.ChannelOpen}))
	f.expect(wire.ConnectionStart, wire.ConnectionTune, wire.ConnectionOpenOk, wire.ChannelOpenOk)
	return f
}

// send offers input, after any that was left.
func (f *fake) send(parts ...[]byte) {
	if f.held = append(f.held, bytes.Join(parts, nil)...); !f.paused && !f.closed {
		f.held = f.held[f.conn.Data(f.held):]
	}
}

func (f *fake) call(m wire.Method) { f.send(encode(1, m)) }

// read takes all the output so far, and returns its methods.
func (f *fake) read() (methods []wire.Method) {
	f.t.Helper()
	in := f.unread
	f.unread = nil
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
func (f *fake) expect(ids ...wire.MethodID) (last wire.Method) {
	f.t.Helper()
	var got []wire.MethodID
	for _, last = range f.read() {
		got = append(got, last.ID)
	}
	same(f.t, "methods ending in "+string(last.Text), got, ids)
	return last
}

func (f *fake) declare(queue string) {
	f.call(wire.Method{ID: wire.QueueDeclare, Queue: []byte(queue), NoWait: true})
}

func (f *fake) consume(queue string, noAck bool) {
	f.call(wire.Method{ID: wire.BasicConsume, Queue: []byte(queue), ConsumerTag: []byte(queue), NoAck: noAck, NoWait: true})
}

func (f *fake) publish(queue string, count, size int) {
	f.send(bytes.Repeat(encodePublish(1, queue, make([]byte, size)), count))
}
