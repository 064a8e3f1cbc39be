package transport

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/coder/websocket"
	"go.uber.org/goleak"

	"mqlab/internal/testenv"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// An echoHandler reports the calls that it gets, and echoes whole lines.
type echoHandler struct {
	*Conn
	calls   chan string
	offered atomic.Int64 // the length of the last input
	hold    atomic.Bool  // makes Data consume nothing and pause
}

func (p *echoHandler) Data(in []byte) int {
	defer p.offered.Store(int64(len(in)))
	if p.hold.Load() {
		p.Pause()
		return 0
	}
	whole := bytes.LastIndexByte(in, '\n') + 1
	p.Write(in[:whole])
	return whole
}

func (p *echoHandler) Drained()  { p.calls <- "drained" }
func (p *echoHandler) Timeout()  { p.calls <- "timeout" }
func (p *echoHandler) Closed()   { p.calls <- "closed" }
func (p *echoHandler) Stopping() { p.Write([]byte("bye")) }

type fixture struct {
	*testing.T
	server   *Server
	endpoint Endpoint
	addr     string
	handlers chan *echoHandler
	start    sync.Once
}

var everyTransport = []string{"tcp", "tls", "ws", "wss"}

func onEveryTransport(t *testing.T, config Config, test func(*fixture)) {
	onTransports(t, everyTransport, config, test)
}

// onTransports runs a test for each transport on both kinds of I/O loop. A test may change the endpoint's TLS settings until it dials.
func onTransports(t *testing.T, transports []string, config Config, test func(*fixture)) {
	t.Parallel()
	aloneOnTransports(t, transports, config, test)
}

// aloneOnTransports is onTransports for a test that no other test may run beside.
func aloneOnTransports(t *testing.T, transports []string, config Config, test func(*fixture)) {
	for _, transport := range transports {
		for name, portable := range map[string]bool{"loop": false, "portable": true} {
			t.Run(transport+"/"+name, func(t *testing.T) {
				config := config
				config.Portable = portable
				t.Parallel()
				b := &fixture{T: t, server: NewServer(config), handlers: make(chan *echoHandler, 1)}
				b.listen(transport)
				defer b.server.Close()
				test(b)
			})
		}
	}
}

func (b *fixture) listen(transport string) {
	b.endpoint = Endpoint{Addr: "127.0.0.1:0", Protocol: func(c *Conn) Handler {
		p := &echoHandler{Conn: c, calls: make(chan string, 10)}
		b.handlers <- p
		return p
	}}
	if transport == "ws" || transport == "wss" {
		b.endpoint.WebSocket = []string{"echo"}
	}
	if transport == "tls" || transport == "wss" {
		files := testenv.NewCertificates(b)
		pair, err := tls.LoadX509KeyPair(files.ServerCert, files.ServerKey)
		b.check(err)
		authority, err := os.ReadFile(files.CA)
		b.check(err)
		// The clients use these settings too.
		b.endpoint.TLS = &tls.Config{Certificates: []tls.Certificate{pair}, RootCAs: x509.NewCertPool(), ServerName: "127.0.0.1"}
		b.endpoint.TLS.RootCAs.AppendCertsFromPEM(authority)
	}
	addr, err := b.server.Listen(b.endpoint)
	b.check(err)
	b.addr = addr.String()
}

func (b *fixture) check(err error) {
	b.Helper()
	if err != nil {
		b.Fatal(err)
	}
}

func (b *fixture) dial() *net.TCPConn {
	b.start.Do(b.server.Start)
	conn, err := net.Dial("tcp", b.addr)
	b.check(err)
	b.Cleanup(func() { conn.Close() })
	b.check(conn.SetDeadline(time.Now().Add(30 * time.Second)))
	return conn.(*net.TCPConn)
}

// A client has its layers from crypto/tls and from a WebSocket library, which share no code with the server's.
type client struct {
	net.Conn
	tcp *net.TCPConn
	ws  *websocket.Conn
}

func (c client) Close() error { return c.tcp.Close() }

func (b *fixture) connect() (client, *echoHandler) {
	tcp := b.dial()
	p := <-b.handlers
	return b.shakeHands(tcp), p
}

func (b *fixture) shakeHands(tcp *net.TCPConn) client {
	c := client{Conn: tcp, tcp: tcp}
	if b.endpoint.TLS != nil {
		secure := tls.Client(tcp, b.endpoint.TLS)
		b.check(secure.Handshake())
		c.Conn = secure
	}
	if below := c.Conn; b.endpoint.WebSocket != nil {
		dial := func(context.Context, string, string) (net.Conn, error) { return below, nil }
		options := &websocket.DialOptions{Subprotocols: b.endpoint.WebSocket, HTTPClient: &http.Client{Transport: &http.Transport{DialContext: dial}}}
		ws, _, err := websocket.Dial(b.Context(), "ws://"+b.addr, options) //nolint:bodyclose // the library owns the body
		b.check(err)
		b.Cleanup(func() { tcp.Close(); _ = ws.CloseNow() })
		c.Conn, c.ws = websocket.NetConn(context.Background(), ws, websocket.MessageBinary), ws
	}
	return c
}

// awaitEstablished waits until the server has ended its handshakes, which can be after the client has.
func (b *fixture) awaitEstablished(conn client) {
	b.write(conn, []byte("\n"))
	b.expectBytes(conn, []byte("\n"))
}

func (b *fixture) write(conn net.Conn, text []byte) {
	b.Helper()
	_, err := conn.Write(text)
	b.check(err)
}

func (b *fixture) expectBytes(conn net.Conn, want []byte) {
	b.Helper()
	got := make([]byte, len(want))
	if _, err := io.ReadFull(conn, got); err != nil || !bytes.Equal(got, want) {
		b.Fatalf("read %.40q, %v; want %.40q", got, err, want)
	}
}

func (b *fixture) expectClosed(conn net.Conn) {
	b.Helper()
	if n, err := conn.Read(make([]byte, 1)); n > 0 || errors.Is(err, os.ErrDeadlineExceeded) {
		b.Fatalf("read %d bytes, %v; want the end", n, err)
	}
}

func (b *fixture) expectCall(p *echoHandler, want string) {
	b.Helper()
	testenv.Eventually(b, "the handler gets the call "+want, func() bool { return len(p.calls) > 0 })
	if got := <-p.calls; got != want {
		b.Fatalf("the handler got the call %s, want %s", got, want)
	}
}
