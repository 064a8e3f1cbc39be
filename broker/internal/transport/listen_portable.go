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
	var l net.Listener = limitListener{tcp, s}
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
			s.running.Go(func() { s.reportTransportError(conn, servePortable(s.stopping, conn, conn, e.Protocol)) })
		}
	})
}

// limitListener applies the connection limit beneath TLS and HTTP. Its Accept fails only after the listener is closed.
type limitListener struct {
	net.Listener
	server *Server
}

func (l limitListener) Accept() (net.Conn, error) {
	for {
		conn, err := l.Listener.Accept()
		switch {
		case errors.Is(err, net.ErrClosed):
			return nil, err
		case err != nil:
			l.server.acceptFailed(err)
			time.Sleep(acceptRetryDelay)
		case l.server.admit():
			limitUnsent(conn)
			return &countedConn{Conn: conn, server: l.server, acceptedAt: Now()}, nil
		default:
			conn.Close()
		}
	}
}

type countedConn struct {
	net.Conn
	server     *Server
	closed     sync.Once
	acceptedAt time.Duration
	upgradeErr error // why its WebSocket request was refused
}

func (c *countedConn) CloseWrite() error { return c.Conn.(*net.TCPConn).CloseWrite() }

func (c *countedConn) Close() error {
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
			case http.StateClosed: // the connection closed before it was upgraded to a WebSocket
				s.reportTransportError(conn, s.handshakeError(conn))
				requests.Done()
			}
		},
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			conn := r.Context().Value(socketKey{}).(net.Conn)
			// Any origin may connect, because a client's permissions come from its credentials and never from cookies.
			ws, err := websocket.Accept(w, r, &websocket.AcceptOptions{Subprotocols: e.WebSocket, InsecureSkipVerify: true})
			if err != nil {
				underlyingConn(conn).upgradeErr = err
				return
			}
			defer s.running.Done()
			framed := websocket.NetConn(context.Background(), ws, websocket.MessageBinary)
			s.reportTransportError(conn, servePortable(s.stopping, framed, conn, e.Protocol))
		}),
	}
	web.SetKeepAlivesEnabled(false)
	_ = web.Serve(l) // it ends when the listener is closed
	web.Close()
	requests.Wait()
}

func underlyingConn(conn net.Conn) *countedConn {
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn()
	}
	return conn.(*countedConn)
}

// handshakeError works out why package http closed a connection before the WebSocket upgrade, which that package does not report.
func (s *Server) handshakeError(conn net.Conn) error {
	socket := underlyingConn(conn)
	if socket.upgradeErr != nil {
		return socket.upgradeErr
	}
	if limit := s.config.HandshakeTimeout; limit > 0 && Now()-socket.acceptedAt >= limit {
		return errors.New("the WebSocket handshake took too long")
	}
	if secure, ok := conn.(*tls.Conn); ok {
		if err := secure.Handshake(); err != nil { // a repeated Handshake returns the first call's result
			return err
		}
	}
	return errors.New("no valid HTTP request came")
}

// reportTransportError counts and logs the error that ended a connection, unless the error only means that one side disconnected.
func (s *Server) reportTransportError(conn net.Conn, err error) {
	var system *os.SyscallError
	hungUp := errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, net.ErrClosed) ||
		errors.Is(err, context.Canceled) || errors.As(err, &system) || websocket.CloseStatus(err) != -1
	if err != nil && !hungUp && s.stopping.Err() == nil {
		s.transportErrors.Add(1)
		s.config.Log.Warn("closing a connection: TLS or WebSocket failed", "cause", err.Error(), "from", conn.RemoteAddr().String())
	}
}
