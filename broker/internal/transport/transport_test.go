package transport

import (
	"bytes"
	"math/rand/v2"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"mqlab/internal/testenv"
)

// largeOutput is more than a loopback socket buffers.
var largeOutput = make([]byte, 12<<20)

func TestInputIsOfferedUntilConsumed(t *testing.T) {
	onEveryTransport(t, Config{}, func(b *fixture) {
		conn, p := b.connect()
		if p.RemoteAddr().String() != conn.tcp.LocalAddr().String() {
			b.Errorf("the remote address is %v, want %v", p.RemoteAddr(), conn.tcp.LocalAddr())
		}
		random := rand.NewChaCha8([32]byte{})
		for _, size := range []int{1, 300, 40_000, 700_000} {
			line := make([]byte, size)
			_, _ = random.Read(line)
			line = append(bytes.ReplaceAll(line, []byte("\n"), []byte(" ")), '\n')
			for sent := 0; sent < size; {
				next := sent + 1 + int(random.Uint64()%uint64(size-sent))
				b.write(conn, line[sent:next])
				testenv.Eventually(b, "all so far is offered", func() bool { return p.offered.Load() == int64(next) })
				sent = next
			}
			b.write(conn, line[size:])
			b.expectBytes(conn, line)
		}
		conn.Close()
		b.expectCall(p, "closed")
	})
}

func TestWritesFromManyGoroutinesStayWhole(t *testing.T) {
	onEveryTransport(t, Config{}, func(b *fixture) {
		conn, p := b.connect()
		var writers sync.WaitGroup
		for range 4 {
			writers.Go(func() {
				for range 1000 {
					p.Write([]byte("0123456"))
				}
			})
		}
		b.expectBytes(conn, bytes.Repeat([]byte("0123456"), 4000))
		writers.Wait()
	})
}

func TestPauseKeepsInputThroughAHangUp(t *testing.T) {
	onEveryTransport(t, Config{}, func(b *fixture) {
		conn, p := b.connect()
		p.hold.Store(true)
		b.write(conn, []byte("one\n"))
		testenv.Eventually(b, "it has paused", func() bool { return p.offered.Load() == 4 })
		b.write(conn, []byte("two\n"))
		b.check(conn.tcp.CloseWrite())
		p.SetTimer(50 * time.Millisecond) // this pause is the input: the connection stays paused while data and an EOF wait
		b.expectCall(p, "timeout")
		if p.offered.Load() != 4 {
			b.Error("it was read while paused")
		}
		p.hold.Store(false)
		p.Resume()
		b.expectBytes(conn, []byte("one\ntwo\n"))
		b.expectCall(p, "closed")
	})
}

func TestDrainedAndCloseWaitForTheReader(t *testing.T) {
	onEveryTransport(t, Config{}, func(b *fixture) {
		conn, p := b.connect()
		p.Write(largeOutput)
		p.NotifyDrained(0)
		testenv.Eventually(b, "the socket accepts some of the output", func() bool { return p.Accepted() > 0 })
		total := make(chan int)
		p.Run(func() { total <- p.Pending() + int(p.Accepted()) }) // on the loop, neither number can change between the calls
		if got := <-total; got != len(largeOutput) || len(p.calls) != 0 {
			b.Errorf("%d bytes are pending or accepted, after %d calls; want %d and no call", got, len(p.calls), len(largeOutput))
		}
		b.expectBytes(conn, largeOutput)
		b.expectCall(p, "drained")
		p.Write([]byte("last"))
		p.Close()
		p.Write([]byte("too late"))
		b.expectBytes(conn, []byte("last"))
		b.expectClosed(conn)
		b.expectCall(p, "closed")
	})
}

// The client has only lingerTimeout for its write, which the other tests' work could use up.
func TestClientThatIsStillWritingReadsTheFinalOutput(t *testing.T) {
	aloneOnTransports(t, everyTransport, Config{}, func(b *fixture) {
		conn, p := b.connect()
		p.Write([]byte("why"))
		p.Close()
		b.expectCall(p, "closed")
		// This is more than the socket buffers hold, so the write succeeds only if the server keeps reading.
		b.check(conn.tcp.SetWriteBuffer(64 << 10))
		b.write(conn, largeOutput[:1<<20])
		b.expectBytes(conn, []byte("why"))
		b.expectClosed(conn)
		testenv.Eventually(b, "the server gives up on the client", func() bool { return b.server.open.Load() == 0 })
	})
}

func TestClosingOnAClientThatDoesNotRead(t *testing.T) {
	onEveryTransport(t, Config{}, func(b *fixture) {
		for _, end := range []func(*Conn){(*Conn).Abort, (*Conn).Close} {
			_, p := b.connect()
			p.Write(largeOutput)
			end(p.Conn)
			b.expectCall(p, "closed")
			p.Run(func() { b.Error("a task ran after Closed") })
		}
	})
}

func TestTimersFireOnceAndNotEarly(t *testing.T) {
	onEveryTransport(t, Config{}, func(b *fixture) {
		var handlers []*echoHandler
		for range 30 {
			conn, p := b.connect()
			b.awaitEstablished(conn)
			p.SetTimer(time.Hour)
			handlers = append(handlers, p)
		}
		wait, began := func(i int) time.Duration { return time.Duration(i*7%30*4+1) * time.Millisecond }, time.Now()
		for i, p := range handlers {
			switch i % 3 {
			case 0:
				p.SetTimer(0)
			case 1:
				p.Run(func() { p.SetTimer(wait(i)) })
			}
		}
		for i := 1; i < len(handlers); i += 3 {
			if b.expectCall(handlers[i], "timeout"); time.Since(began) < wait(i) {
				b.Errorf("timer %d was early", i)
			}
		}
		for _, p := range handlers {
			p.Close()
			b.expectCall(p, "closed")
		}
	})
}

func TestEveryCoreServes(t *testing.T) {
	onEveryTransport(t, Config{}, func(b *fixture) {
		cores := int64(runtime.GOMAXPROCS(0))
		var busy atomic.Int64
		release := make(chan struct{})
		defer close(release)
		for range singleLoopConnections {
			b.connect()
		}
		var handlers []*echoHandler
		for range cores {
			_, p := b.connect()
			handlers = append(handlers, p)
		}
		for _, p := range handlers {
			p.Run(func() {
				busy.Add(1)
				<-release
			})
		}
		testenv.Eventually(b, "as many connections run at once as there are cores", func() bool { return busy.Load() == cores })
	})
}

func TestConnectionLimit(t *testing.T) {
	onEveryTransport(t, Config{MaxConnections: 1}, func(b *fixture) {
		first, _ := b.connect()
		b.expectClosed(b.dial())
		first.Close()
		testenv.Eventually(b, "there is room", func() bool { return b.server.open.Load() == 0 })
		b.connect()
		if refused := b.server.refused.Load(); refused != 1 {
			b.Errorf("%d were counted as refused", refused)
		}
	})
}

func TestStopSendsTheFinalOutput(t *testing.T) {
	onEveryTransport(t, Config{}, func(b *fixture) {
		conn, p := b.connect()
		b.awaitEstablished(conn)
		_, stuck := b.connect()
		stuck.Write(largeOutput)
		b.server.Close()
		if len(p.calls) != 1 || len(stuck.calls) != 1 {
			b.Error("Close returned before the handlers were told")
		}
		b.expectBytes(conn, []byte("bye"))
		b.expectClosed(conn)
	})
}

// A reader's progress must show long before it has emptied the socket's buffer, or a slow reader would look like one that has stopped.
func TestSlowReaderShowsProgress(t *testing.T) {
	onEveryTransport(t, Config{}, func(b *fixture) {
		conn, p := b.connect()
		b.check(conn.tcp.SetReadBuffer(64 << 10))
		p.Write(largeOutput)
		for range 8 {
			before := p.Accepted()
			b.expectBytes(conn, largeOutput[:512<<10])
			testenv.Eventually(b, "the socket accepts more", func() bool {
				p.SetTimer(0) // handlers check progress from a timer, and any request makes the loop retry the write
				return p.Accepted() > before
			})
		}
	})
}
