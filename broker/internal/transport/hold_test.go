package transport

import (
	"sync/atomic"
	"testing"

	"mqlab/internal/testenv"
)

func TestHeldOutputIsSentInOrderAsItIsReleased(t *testing.T) {
	onEveryTransport(t, Config{}, func(b *fixture) {
		conn, p := b.connect()
		p.Write(largeOutput)
		if !p.HoldOutput(1) || p.HoldOutput(1) {
			b.Fatal("only the first hold for a commit is new")
		}
		p.Write([]byte("first"))
		p.HoldOutput(2)
		p.HoldOutput(3)
		p.Write([]byte("third"))
		p.ReleaseOutput(1)
		b.expectBytes(conn, largeOutput)
		b.expectBytes(conn, []byte("first"))
		p.ReleaseOutput(2)
		p.WriteUnheld([]byte("beat"))
		b.expectBytes(conn, []byte("beat"))
		testenv.Eventually(b, "only the held output is pending", func() bool { return p.Pending() == len("third") })
		p.Close()
		p.ReleaseOutput(3)
		b.expectBytes(conn, []byte("third"))
		b.expectClosed(conn)
	})
}

func TestHeldOutputIsNotSentAtAnAbort(t *testing.T) {
	onEveryTransport(t, Config{}, func(b *fixture) {
		conn, p := b.connect()
		p.HoldOutput(1)
		p.Write([]byte("not synced"))
		p.Abort()
		b.expectClosed(conn)
	})
}

// A slowHandler consumes a little, and then asks to be offered the rest again.
type slowHandler struct {
	echoHandler
	consumed, largest atomic.Int64
}

func (p *slowHandler) Data(in []byte) int {
	n := min(len(in), 4<<10)
	p.largest.Store(max(p.largest.Load(), int64(len(in))))
	p.consumed.Add(int64(n))
	p.Resume()
	return n
}

func TestResumeOffersOldInputBeforeMoreIsRead(t *testing.T) {
	onEveryTransport(t, Config{}, func(b *fixture) {
		conn, echo := b.connect()
		p, ready := &slowHandler{echoHandler: echoHandler{Conn: echo.Conn, calls: echo.calls}}, make(chan struct{})
		echo.Run(func() { echo.handler = p; close(ready) })
		<-ready
		input := largeOutput[:2<<20] // four times what may be held
		b.write(conn, input)
		testenv.Eventually(b, "all is consumed", func() bool { return p.consumed.Load() == int64(len(input)) })
		if largest := p.largest.Load(); largest > 512<<10 {
			b.Errorf("%d bytes of input were held", largest)
		}
	})
}
