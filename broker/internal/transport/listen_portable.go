package transport

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"sync"
	"time"

	"github.com/coder/websocket"
)

func (s *Server) listenPortable(tcp net.Listener, e Endpoint) {
	s.running.Go(func() {
		<-s.stopping.Done()
		tcp.Close()
	})
	var l net.Listener = admitting{tcp, s}
	if e.TLS != nil {
		l = tls.NewListener(l, e.TLS)
	}
	s.starts = append(s.starts, func() {
		if e.WebSocket != nil {
			s.serveWebSocket(l, e)
			return
		}
		for {
			conn, err := l.Accept()
			if err != nil {
				return
			}
			s.running.Go(func() { s.layerFailed(conn, serveStream(s.stopping, conn, conn, e.Protocol)) })
		}
	})
}

// admitting applies the connection limit beneath TLS and HTTP. Its Accept fails only once it is closed.
type admitting struct {
	net.Listener
	server *Server
}

func (l admitting) Accept() (net.Conn, error) {
	for {
		conn, err := l.Listener.Accept()
		switch {
		case errors.Is(err, net.ErrClosed):
			return nil, err
		case err != nil:
			l.server.acceptFailed(err)
			time.Sleep(acceptPause)
		case l.server.admit():
			limitUnsent(conn)
			return &admitted{Conn: conn, server: l.server, since: Now()}, nil
		default:
			conn.Close()
		}
	}
}

type admitted struct {
	net.Conn
	server  *Server
	closed  sync.Once
	since   time.Duration
	refusal error // of its WebSocket request
}

func (c *admitted) CloseWrite() error { return c.Conn.(*net.TCPConn).CloseWrite() }

func (c *admitted) Close() error {
	c.closed.Do(func() { c.server.open.Add(-1) })
	return c.Conn.Close()
}

type socketKey struct{}

func (s *Server) serveWebSocket(l net.Listener, e Endpoint) {
	var requests sync.WaitGroup
	web := &http.Server{
		ReadTimeout:    s.config.HandshakeTimeout,
		MaxHeaderBytes: 16 << 10,
		ErrorLog:       slog.NewLogLogger(s.config.Log.Handler(), slog.LevelDebug),
		ConnContext: func(ctx context.Context, conn net.Conn) context.Context {
			return context.WithValue(ctx, socketKey{}, conn)
		},
		ConnState: func(conn net.Conn, state http.ConnState) {
			switch state {
			case http.StateNew:
				requests.Add(1)
			case http.StateHijacked:
				s.running.Add(1) // until the handler below returns
				requests.Done()
			case http.StateClosed: // without having become a WebSocket
				s.layerFailed(conn, s.whyNoWebSocket(conn))
				requests.Done()
			}
		},
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			conn := r.Context().Value(socketKey{}).(net.Conn)
			// Any page may connect: a client's rights come from its credentials, never from cookies.
			ws, err := websocket.Accept(w, r, &websocket.AcceptOptions{Subprotocols: e.WebSocket, InsecureSkipVerify: true})
			if err != nil {
				beneathTLS(conn).refusal = err
				return
			}
			defer s.running.Done()
			framed := websocket.NetConn(context.Background(), ws, websocket.MessageBinary)
			s.layerFailed(conn, serveStream(s.stopping, framed, conn, e.Protocol))
		}),
	}
	web.SetKeepAlivesEnabled(false)
	_ = web.Serve(l) // it ends when the listener is closed
	web.Close()
	requests.Wait()
}

func beneathTLS(conn net.Conn) *admitted {
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn()
	}
	return conn.(*admitted)
}

// whyNoWebSocket works out what package http does not tell: why it has closed a connection.
func (s *Server) whyNoWebSocket(conn net.Conn) error {
	socket := beneathTLS(conn)
	if socket.refusal != nil {
		return socket.refusal
	}
	if limit := s.config.HandshakeTimeout; limit > 0 && Now()-socket.since >= limit {
		return errors.New("the WebSocket handshake took too long")
	}
	if secure, ok := conn.(*tls.Conn); ok {
		if err := secure.Handshake(); err != nil { // it repeats its first answer
			return err
		}
	}
	return errors.New("no valid HTTP request came")
}

// layerFailed counts and logs the error that ended a connection, unless it only says that one side hung up.
func (s *Server) layerFailed(conn net.Conn, err error) {
	var system *os.SyscallError
	hungUp := errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, net.ErrClosed) ||
		errors.Is(err, context.Canceled) || errors.As(err, &system) || websocket.CloseStatus(err) != -1
	if err != nil && !hungUp && s.stopping.Err() == nil {
		s.layerErrors.Add(1)
		s.config.Log.Warn("closing a connection: TLS or WebSocket failed", "cause", err.Error(), "from", conn.RemoteAddr().String())
	}
}
