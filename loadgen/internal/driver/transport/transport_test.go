package transport

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"net/url"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/coder/websocket"
	"go.uber.org/goleak"

	"mqlab/internal/testenv"
	wire "mqlab/internal/wire/websocket"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/spec"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// A handler writes the batches that it is given, and collects its input in whole lines.
type handler struct {
	Conn
	client driver.Client
	ended  chan error

	mu       sync.Mutex
	batch    []byte
	next     Step
	received []byte
}

func (h *handler) Client() *driver.Client { return &h.client }
func (h *handler) Attach(c Conn)          { h.Conn = c }
func (h *handler) End(err error)          { h.ended <- err }

func (h *handler) Receive(_ int64, in []byte) (int, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	whole := bytes.LastIndexByte(in, '\n') + 1
	h.received = append(h.received, in[:whole]...)
	return whole, nil
}

func (h *handler) Produce() (*Buffer, Step) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.batch == nil {
		return nil, Idle
	}
	out := GetBuffer()
	out.Bytes, h.batch = append(out.Bytes, h.batch...), nil
	return out, h.next
}

func (h *handler) send(batch []byte, next Step) {
	h.mu.Lock()
	h.batch, h.next = batch, next
	h.mu.Unlock()
	h.Flush()
}

func (h *handler) input() []byte {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.received
}

// A far end is the server's, with layers from crypto/tls and from a WebSocket library, which share no code with the client's.
type farEnd struct {
	net.Conn
	socket *countingConn
	below  net.Conn // under the WebSocket
	ws     *websocket.Conn
}

type countingConn struct {
	net.Conn
	read, written atomic.Uint64
	sawEnd        atomic.Bool
}

func (c *countingConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	c.read.Add(uint64(n))
	c.sawEnd.Store(err != nil)
	return n, err
}

func (c *countingConn) Write(p []byte) (int, error) {
	n, err := c.Conn.Write(p)
	c.written.Add(uint64(n))
	return n, err
}

// oneConn is a listener that has one connection.
type oneConn struct {
	net.Listener
	conn net.Conn
}

func (l *oneConn) Accept() (conn net.Conn, err error) {
	if conn, l.conn = l.conn, nil; conn == nil {
		err = net.ErrClosed
	}
	return conn, err
}

type fixture struct {
	*testing.T
	scheme string
	base   *driver.Base
	near   *handler
	far    farEnd
}

func (f *fixture) check(err error) {
	f.Helper()
	if err != nil {
		f.Fatal(err)
	}
}

func onEveryTransport(t *testing.T, test func(*fixture)) {
	onSchemes(t, []string{"mqtt", "mqtts", "ws", "wss"}, test)
}

// onSchemes runs a test on an event loop, and on the goroutines of a link that may be cut.
func onSchemes(t *testing.T, schemes []string, test func(*fixture)) {
	t.Parallel()
	for _, scheme := range schemes {
		for name, mayBeCut := range map[string]bool{"loop": false, "stream": true} {
			t.Run(scheme+"/"+name, func(t *testing.T) {
				t.Parallel()
				f := &fixture{T: t, scheme: scheme}
				f.connect(&driver.Link{MayBeCut: mayBeCut})
				test(f)
			})
		}
	}
}

func (f *fixture) connect(link *driver.Link) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	f.check(err)
	defer listener.Close()
	dialled := f.dial(listener, link)
	f.accept(listener)
	f.check(<-dialled)
}

func (f *fixture) dial(listener net.Listener, link *driver.Link) <-chan error {
	endpoint := driver.Endpoint{URL: &url.URL{Scheme: f.scheme, Host: listener.Addr().String()}, TLS: &tls.Config{InsecureSkipVerify: true}}
	f.base = driver.NewBase(driver.Config{Endpoint: endpoint, Load: &spec.Load{}})
	f.Cleanup(f.base.Close)
	dialer, err := NewDialer(f.base)
	f.check(err)
	f.near = &handler{client: driver.Client{Group: &spec.Group{}, Link: link}, ended: make(chan error, 1)}
	dialled := make(chan error, 1)
	go func() { dialled <- dialer.Dial(f.Context(), f.near) }()
	return dialled
}

func (f *fixture) accept(listener net.Listener) {
	tcp, err := listener.Accept()
	f.check(err)
	f.Cleanup(func() { tcp.Close() })
	f.far.socket = &countingConn{Conn: tcp}
	if f.far.below = f.far.socket; f.scheme == "mqtts" || f.scheme == "wss" {
		files := testenv.NewCertificates(f)
		pair, err := tls.LoadX509KeyPair(files.ServerCert, files.ServerKey)
		f.check(err)
		secure := tls.Server(f.far.socket, &tls.Config{Certificates: []tls.Certificate{pair}})
		f.check(secure.Handshake())
		f.far.below = secure
	}
	if f.far.Conn = f.far.below; f.scheme == "ws" || f.scheme == "wss" {
		upgraded := make(chan *websocket.Conn)
		_ = http.Serve(&oneConn{listener, f.far.below}, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			ws, _ := websocket.Accept(w, r, &websocket.AcceptOptions{Subprotocols: []string{"mqtt"}})
			upgraded <- ws
		}))
		if f.far.ws = <-upgraded; f.far.ws == nil {
			f.Fatal("the request was refused")
		}
		f.Cleanup(func() { tcp.Close(); _ = f.far.ws.CloseNow() })
		f.far.Conn = websocket.NetConn(context.Background(), f.far.ws, websocket.MessageBinary)
	}
	f.check(tcp.SetDeadline(time.Now().Add(time.Minute)))
}

func (f *fixture) expectAtFarEnd(want []byte) {
	f.Helper()
	got := make([]byte, len(want))
	if _, err := io.ReadFull(f.far, got); err != nil || !bytes.Equal(got, want) {
		f.Fatalf("the server read %.20q and %v, want %.20q", got, err, want)
	}
}

func TestMoreThanASocketHoldsGoesBothWaysAndIsCounted(t *testing.T) {
	want := make([]byte, 6<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(want)
	want[len(want)-1] = '\n'
	onEveryTransport(t, func(f *fixture) {
		f.near.send(want, Idle)
		testenv.Eventually(f, "the socket is full", func() bool { return f.base.Blocked() > 0 })
		_, err := f.far.Write(want)
		f.check(err)
		f.expectAtFarEnd(want)
		testenv.Eventually(f, "the client has it all", func() bool { return len(f.near.input()) == len(want) })
		if !bytes.Equal(f.near.input(), want) {
			f.Error("the client read other bytes")
		}
		testenv.Eventually(f, "both ends have counted the same bytes", func() bool {
			written, read := f.base.Traffic()
			return written == f.far.socket.read.Load() && read == f.far.socket.written.Load()
		})
	})
}

func TestTheOutputEndsWithCloseNotify(t *testing.T) {
	onEveryTransport(t, func(f *fixture) {
		f.near.send([]byte("last"), Stop)
		f.expectAtFarEnd([]byte("last"))
		ended := make(chan error, 1)
		go func() {
			_, err := f.far.below.Read(make([]byte, 1))
			ended <- err
		}()
		testenv.Eventually(f, "the server reads the end", func() bool { f.near.CloseWrite(); return len(ended) > 0 })
		_, secure := f.far.below.(*tls.Conn)
		if err := <-ended; !errors.Is(err, io.EOF) || f.far.socket.sawEnd.Load() == secure {
			f.Errorf("the server read %v, and saw the socket end: %v", err, f.far.socket.sawEnd.Load())
		}
	})
}

func TestTheServersCloseFollowsItsLastBytes(t *testing.T) {
	onEveryTransport(t, func(f *fixture) {
		_, err := f.far.Write([]byte("why\n"))
		f.check(err)
		f.check(f.far.Close()) // a WebSocket waits for the answer
		if err := <-f.near.ended; !errors.Is(err, io.EOF) || string(f.near.input()) != "why\n" {
			f.Errorf("the client read %q and %v", f.near.input(), err)
		}
	})
}

func TestAResetSendsNothingFirst(t *testing.T) {
	onEveryTransport(t, func(f *fixture) {
		f.near.client.Link.Reset()()
		if <-f.near.ended == nil {
			f.Error("the connection ended with no cause")
		}
		if n, err := f.far.socket.Read(make([]byte, 1)); n > 0 || !errors.Is(err, syscall.ECONNRESET) {
			f.Errorf("the server read %d bytes and %v, want a reset", n, err)
		}
	})
}

func TestAnIdleClientAnswersPings(t *testing.T) {
	onSchemes(t, []string{"ws", "wss"}, func(f *fixture) {
		ctx := f.far.ws.CloseRead(f.Context())
		for range 3 {
			f.check(f.far.ws.Ping(ctx))
		}
	})
}

func TestAPingThatComesWithTheResponseIsAnswered(t *testing.T) {
	onSchemes(t, []string{"ws"}, func(f *fixture) {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		f.check(err)
		defer listener.Close()
		dialled := f.dial(listener, f.near.client.Link)
		tcp, err := listener.Accept()
		f.check(err)
		defer tcp.Close()
		var response bytes.Buffer
		_, err = wire.Accept(struct {
			io.Reader
			io.Writer
		}{tcp, &response}, nil)
		f.check(err)
		_, err = tcp.Write(append(response.Bytes(), 0x89, 0))
		f.check(errors.Join(err, <-dialled, tcp.SetDeadline(time.Now().Add(time.Minute))))
		f.near.Flush()
		first := make([]byte, 1)
		if _, err := tcp.Read(first); err != nil || first[0] != 0x8a {
			f.Errorf("the server read %x and %v, want a pong", first, err)
		}
	})
}
