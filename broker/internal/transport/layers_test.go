package transport

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/coder/websocket"

	"mqlab/internal/testenv"
)

var (
	layeredTransports = []string{"tls", "ws", "wss"}
	tlsTransports     = []string{"tls", "wss"}
)

func (b *fixture) expectTransportErrors(want int64) {
	b.Helper()
	testenv.Eventually(b, "the connection is closed", func() bool { return b.server.open.Load() == 0 })
	if got := b.server.transportErrors.Load(); got != want {
		b.Errorf("%d transport errors were counted, want %d", got, want)
	}
}

func TestOutputWaitsForTheHandshake(t *testing.T) {
	onTransports(t, layeredTransports, Config{}, func(b *fixture) {
		tcp := b.dial()
		p := <-b.handlers
		p.Write([]byte("first"))
		p.Close()
		conn := b.shakeHands(tcp)
		b.expectBytes(conn, []byte("first"))
		if _, err := conn.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
			b.Errorf("got %v, want an orderly close", err)
		}
	})
}

func TestHandlersTimerEndsAHandshake(t *testing.T) {
	onTransports(t, layeredTransports, Config{}, func(b *fixture) {
		for i, start := range []string{"", "\x16\x03\x01"} { // the second has begun, and waits for more
			tcp := b.dial()
			p := <-b.handlers
			b.write(tcp, []byte(start))
			p.SetTimer(20 * time.Millisecond)
			counted := int64(i + 1)
			if b.endpoint.WebSocket == nil { // the handler decides
				b.expectCall(p, "timeout")
				p.Close()
				counted = 0
			}
			b.expectCall(p, "closed")
			b.expectTransportErrors(counted)
		}
	})
}

func TestHangingUpDuringAHandshakeIsNoError(t *testing.T) {
	onTransports(t, layeredTransports, Config{}, func(b *fixture) {
		for _, start := range []string{"", "\x16\x03\x01"} {
			tcp := b.dial()
			b.write(tcp, []byte(start))
			tcp.Close()
			b.expectCall(<-b.handlers, "closed")
		}
		b.expectTransportErrors(0)
	})
}

func TestStopEndsTheHandshakesInProgress(t *testing.T) {
	onTransports(t, layeredTransports, Config{}, func(b *fixture) {
		tcp := b.dial()
		p := <-b.handlers
		b.write(tcp, []byte("\x16\x03\x01"))
		b.connect() // by now the first has had its step
		b.server.Close()
		b.expectCall(p, "closed")
		b.expectClosed(tcp)
	})
}

func TestCallbackThatBlocksHoldsUpNoOtherClient(t *testing.T) {
	onTransports(t, tlsTransports, Config{}, func(b *fixture) {
		var calls atomic.Int64
		release, blocked := make(chan struct{}), make(chan [2]string, 1)
		defer close(release)
		b.endpoint.TLS.GetConfigForClient = func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
			if calls.Add(1) == 1 {
				blocked <- [2]string{hello.Conn.LocalAddr().String(), hello.Conn.RemoteAddr().String()}
				<-release
			}
			return nil, nil
		}
		tcp := b.dial()
		first := <-b.handlers
		go func() { _ = tls.Client(tcp, b.endpoint.TLS).Handshake() }()
		if got, want := <-blocked, [2]string{b.addr, tcp.LocalAddr().String()}; got != want {
			b.Errorf("the callback saw the addresses %v, want %v", got, want)
		}
		conn, _ := b.connect()
		b.awaitEstablished(conn)
		first.Close()
		b.expectCall(first, "closed")
	})
}

func TestCallbackCanCloseTheConnection(t *testing.T) {
	onTransports(t, tlsTransports, Config{}, func(b *fixture) {
		b.endpoint.TLS.GetConfigForClient = func(hello *tls.ClientHelloInfo) (*tls.Config, error) { return nil, hello.Conn.Close() }
		if tls.Client(b.dial(), b.endpoint.TLS).Handshake() == nil {
			b.Error("the handshake succeeded")
		}
		b.expectCall(<-b.handlers, "closed")
	})
}

func TestRefusedClientReadsTheAlertWhileItWrites(t *testing.T) {
	onTransports(t, tlsTransports, Config{}, func(b *fixture) {
		b.endpoint.TLS.ClientAuth = tls.RequireAnyClientCert
		tcp := b.dial()
		conn := tls.Client(tcp, &tls.Config{InsecureSkipVerify: true})
		b.check(conn.Handshake()) // in TLS 1.3 the client finishes first
		b.expectCall(<-b.handlers, "closed")
		b.write(conn, largeOutput[:1<<20])
		if _, err := conn.Read(make([]byte, 1)); err == nil || !strings.Contains(err.Error(), "certificate required") {
			b.Errorf("got %v, want the alert", err)
		}
		tcp.Close()
		b.expectTransportErrors(1)
	})
}

// A collectingConn keeps its output, from the moment that collect is set, for one write.
type collectingConn struct {
	net.Conn
	collect bool
	out     bytes.Buffer
}

func (c *collectingConn) Write(p []byte) (int, error) {
	if c.collect {
		return c.out.Write(p)
	}
	c.collect = true // after the ClientHello
	return c.Conn.Write(p)
}

func (*collectingConn) SetWriteDeadline(time.Time) error { return nil }

func TestInputThatComesWithTheEndOfTheHandshakeIsServed(t *testing.T) {
	onTransports(t, []string{"tls"}, Config{}, func(b *fixture) {
		for _, size := range []int{1, 40_000} {
			line := append(bytes.Repeat([]byte("x"), size), '\n')
			below := &collectingConn{Conn: b.dial()}
			conn := tls.Client(below, b.endpoint.TLS)
			b.write(conn, line)
			b.check(conn.CloseWrite())
			b.write(below.Conn, below.out.Bytes())
			b.expectBytes(conn, line)
			b.expectCall(<-b.handlers, "closed")
			below.Close()
		}
		b.expectTransportErrors(0)
	})
}

func TestBadInputEndsTheConnectionAfterTheGoodInput(t *testing.T) {
	onTransports(t, layeredTransports, Config{}, func(b *fixture) {
		conn, p := b.connect()
		b.write(conn, []byte("good"))
		b.write(conn.tcp, append([]byte{23, 3, 3, 0, 32}, make([]byte, 32)...)) // neither a valid record nor a valid frame
		b.check(conn.tcp.SetWriteBuffer(64 << 10))
		b.write(conn.tcp, largeOutput[:1<<20]) // this succeeds only if the server keeps reading
		_, err := conn.Read(make([]byte, 1))
		if b.endpoint.TLS == nil && websocket.CloseStatus(err) != websocket.StatusProtocolError ||
			b.endpoint.TLS != nil && !strings.Contains(err.Error(), "bad record MAC") {
			b.Errorf("the client was told %v", err)
		}
		if b.expectCall(p, "closed"); p.offered.Load() != 4 {
			b.Errorf("the handler was offered %d bytes, want 4", p.offered.Load())
		}
		conn.Close()
		b.expectTransportErrors(1)
	})
}

func TestPingsAndACloseAreAnsweredWhileOutputIsHeld(t *testing.T) {
	onTransports(t, []string{"ws", "wss"}, Config{}, func(b *fixture) {
		conn, p := b.connect()
		p.HoldOutput(1)
		p.Write([]byte("held"))
		read := make(chan string)
		go func() {
			_, text, _ := conn.ws.Read(context.Background())
			read <- string(text)
		}()
		b.check(conn.ws.Ping(b.Context()))
		p.ReleaseOutput(1)
		if got := <-read; got != "held" {
			b.Errorf("read %q", got)
		}
		b.check(conn.ws.Close(websocket.StatusGoingAway, "done")) // this fails unless the answer has the same status
		b.expectCall(p, "closed")
		b.expectTransportErrors(0)
	})
}

func TestLargeCertificateChainIsSentToASlowClient(t *testing.T) {
	onTransports(t, []string{"tls"}, Config{}, func(b *fixture) {
		pair := &b.endpoint.TLS.Certificates[0]
		for len(pair.Certificate)*len(pair.Certificate[0]) < 200<<10 {
			pair.Certificate = append(pair.Certificate, pair.Certificate[0])
		}
		tcp := b.dial()
		<-b.handlers
		b.check(tcp.SetReadBuffer(16 << 10))
		b.awaitEstablished(b.shakeHands(tcp))
	})
}
