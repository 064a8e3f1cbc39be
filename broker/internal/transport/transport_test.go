package transport

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"mqlab/internal/testenv"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// A probe is a handler that reports its calls, and echoes whole lines.
type probe struct {
	*Conn
	calls   chan string
	offered atomic.Int64 // the length of the last input
	hold    atomic.Bool  // consume nothing, and pause
}

func (p *probe) Data(in []byte) int {
	defer p.offered.Store(int64(len(in)))
	if p.hold.Load() {
		p.Pause()
		return 0
	}
	whole := bytes.LastIndexByte(in, '\n') + 1
	p.Write(in[:whole])
	return whole
}

func (p *probe) Drained()  { p.calls <- "drained" }
func (p *probe) Timeout()  { p.calls <- "timeout" }
func (p *probe) Closed()   { p.calls <- "closed" }
func (p *probe) Stopping() { p.Write([]byte("bye")) }

type bench struct {
	*testing.T
	server *Server
	addr   string
	probes chan *probe
}

func onBothCarriers(t *testing.T, config Config, test func(*bench)) {
	t.Parallel()
	for name, portable := range map[string]bool{"loop": false, "portable": true} {
		t.Run(name, func(t *testing.T) {
			config := config
			config.Portable = portable
			t.Parallel()
			b := &bench{T: t, server: NewServer(config), probes: make(chan *probe, 1)}
			addr, err := b.server.Listen(Endpoint{Addr: "127.0.0.1:0", Protocol: func(c *Conn) Handler {
				p := &probe{Conn: c, calls: make(chan string, 10)}
				b.probes <- p
				return p
			}})
			b.check(err)
			b.addr = addr.String()
			b.server.Start()
			defer b.server.Close()
			test(b)
		})
	}
}

func (b *bench) check(err error) {
	b.Helper()
	if err != nil {
		b.Fatal(err)
	}
}

func (b *bench) dial() net.Conn {
	conn, err := net.Dial("tcp", b.addr)
	b.check(err)
	b.Cleanup(func() { conn.Close() })
	b.check(conn.SetDeadline(time.Now().Add(30 * time.Second)))
	return conn
}

func (b *bench) connect() (net.Conn, *probe) { return b.dial(), <-b.probes }

func (b *bench) write(conn net.Conn, text []byte) {
	b.Helper()
	_, err := conn.Write(text)
	b.check(err)
}

func (b *bench) reads(conn net.Conn, want []byte) {
	b.Helper()
	got := make([]byte, len(want))
	if _, err := io.ReadFull(conn, got); err != nil || !bytes.Equal(got, want) {
		b.Fatalf("read %.40q, %v; want %.40q", got, err, want)
	}
}

func (b *bench) ends(conn net.Conn) {
	b.Helper()
	if n, err := conn.Read(make([]byte, 1)); n > 0 || errors.Is(err, os.ErrDeadlineExceeded) {
		b.Fatalf("read %d bytes, %v; want the end", n, err)
	}
}

func (b *bench) called(p *probe, want string) {
	b.Helper()
	testenv.Eventually(b, "the handler hears "+want, func() bool { return len(p.calls) > 0 })
	if got := <-p.calls; got != want {
		b.Fatalf("the handler heard %s, want %s", got, want)
	}
}

// plenty is more than a loopback socket buffers.
var plenty = make([]byte, 12<<20)

func TestInputIsOfferedUntilConsumed(t *testing.T) {
	onBothCarriers(t, Config{}, func(b *bench) {
		conn, p := b.connect()
		if p.RemoteAddr().String() != conn.LocalAddr().String() {
			b.Errorf("the remote address is %v, want %v", p.RemoteAddr(), conn.LocalAddr())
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
			b.reads(conn, line)
		}
		conn.Close()
		b.called(p, "closed")
	})
}

func TestWritesFromManyGoroutinesStayWhole(t *testing.T) {
	onBothCarriers(t, Config{}, func(b *bench) {
		conn, p := b.connect()
		var writers sync.WaitGroup
		for range 4 {
			writers.Go(func() {
				for range 1000 {
					p.Write([]byte("0123456"))
				}
			})
		}
		b.reads(conn, bytes.Repeat([]byte("0123456"), 4000))
		writers.Wait()
	})
}

func TestPauseKeepsInputThroughAHangUp(t *testing.T) {
	onBothCarriers(t, Config{}, func(b *bench) {
		conn, p := b.connect()
		p.hold.Store(true)
		b.write(conn, []byte("one\n"))
		testenv.Eventually(b, "it has paused", func() bool { return p.offered.Load() == 4 })
		b.write(conn, []byte("two\n"))
		b.check(conn.(*net.TCPConn).CloseWrite())
		p.SetTimer(50 * time.Millisecond)
		b.called(p, "timeout")
		if p.offered.Load() != 4 {
			b.Error("it was read while paused")
		}
		p.hold.Store(false)
		p.Resume()
		b.reads(conn, []byte("one\ntwo\n"))
		b.called(p, "closed")
	})
}

func TestDrainedAndCloseWaitForTheReader(t *testing.T) {
	onBothCarriers(t, Config{}, func(b *bench) {
		conn, p := b.connect()
		p.Write(plenty)
		p.NotifyDrained(0)
		p.SetTimer(50 * time.Millisecond)
		b.called(p, "timeout")
		if pending := p.Pending(); pending == 0 || pending > len(plenty) {
			b.Errorf("%d bytes are pending", pending)
		}
		b.reads(conn, plenty)
		b.called(p, "drained")
		p.Write([]byte("last"))
		p.Close()
		p.Write([]byte("too late"))
		b.reads(conn, []byte("last"))
		b.ends(conn)
		b.called(p, "closed")
	})
}

func TestClientThatIsStillWritingReadsTheLastWords(t *testing.T) {
	onBothCarriers(t, Config{}, func(b *bench) {
		conn, p := b.connect()
		p.Write([]byte("why"))
		p.Close()
		b.called(p, "closed")
		for range 3 {
			b.write(conn, []byte("more\n"))
			time.Sleep(time.Millisecond) // for a reset to come, if one would
		}
		b.reads(conn, []byte("why"))
		b.ends(conn)
		testenv.Eventually(b, "the server gives up on the client", func() bool { return b.server.open.Load() == 0 })
	})
}

func TestClosingOnAClientThatDoesNotRead(t *testing.T) {
	onBothCarriers(t, Config{}, func(b *bench) {
		for _, end := range []func(*Conn){(*Conn).Abort, (*Conn).Close} {
			_, p := b.connect()
			p.Write(plenty)
			end(p.Conn)
			b.called(p, "closed")
			p.Run(func() { b.Error("a task ran after Closed") })
		}
	})
}

func TestTimersFireOnceAndNotEarly(t *testing.T) {
	onBothCarriers(t, Config{}, func(b *bench) {
		var probes []*probe
		for range 30 {
			_, p := b.connect()
			p.SetTimer(time.Hour)
			probes = append(probes, p)
		}
		wait, began := func(i int) time.Duration { return time.Duration(i*7%30*4+1) * time.Millisecond }, time.Now()
		for i, p := range probes {
			switch i % 3 {
			case 0:
				p.SetTimer(0)
			case 1:
				p.Run(func() { p.SetTimer(wait(i)) })
			}
		}
		for i := 1; i < len(probes); i += 3 {
			if b.called(probes[i], "timeout"); time.Since(began) < wait(i) {
				b.Errorf("timer %d was early", i)
			}
		}
		for _, p := range probes {
			p.Close()
			b.called(p, "closed")
		}
	})
}

func TestEveryCoreServes(t *testing.T) {
	onBothCarriers(t, Config{}, func(b *bench) {
		cores := int64(runtime.GOMAXPROCS(0))
		var busy atomic.Int64
		release := make(chan struct{})
		defer close(release)
		for range fewConnections {
			b.connect()
		}
		var probes []*probe
		for range cores {
			_, p := b.connect()
			probes = append(probes, p)
		}
		for _, p := range probes {
			p.Run(func() {
				busy.Add(1)
				<-release
			})
		}
		testenv.Eventually(b, "as many connections run at once as there are cores", func() bool { return busy.Load() == cores })
	})
}

func TestConnectionLimit(t *testing.T) {
	onBothCarriers(t, Config{MaxConnections: 1}, func(b *bench) {
		first, _ := b.connect()
		b.ends(b.dial())
		first.Close()
		testenv.Eventually(b, "there is room", func() bool { return b.server.open.Load() == 0 })
		b.connect()
		if refused := b.server.refused.Load(); refused != 1 {
			b.Errorf("%d were counted as refused", refused)
		}
	})
}

func TestStopSaysGoodbye(t *testing.T) {
	onBothCarriers(t, Config{}, func(b *bench) {
		conn, p := b.connect()
		_, stuck := b.connect()
		stuck.Write(plenty)
		b.server.Close()
		if len(p.calls) != 1 || len(stuck.calls) != 1 {
			b.Error("Close returned before the handlers were told")
		}
		b.reads(conn, []byte("bye"))
		b.ends(conn)
	})
}

// A reader's progress must show long before it has emptied the socket's buffer, or slow would pass for stopped.
func TestSlowReaderShowsProgress(t *testing.T) {
	onBothCarriers(t, Config{}, func(b *bench) {
		conn, p := b.connect()
		b.check(conn.(*net.TCPConn).SetReadBuffer(64 << 10))
		p.Write(plenty)
		for range 8 {
			before := p.Accepted()
			b.reads(conn, plenty[:512<<10])
			testenv.Eventually(b, "the socket accepts more", func() bool {
				p.SetTimer(0) // a handler looks from its timer, and any request has the loop try again
				return p.Accepted() > before
			})
		}
	})
}
