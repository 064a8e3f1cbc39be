package transport

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"net/http"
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
			s.running.Go(func() { serveStream(s.stopping, conn, conn, e.Protocol) })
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
			return &admitted{Conn: conn, server: l.server}, nil
		default:
			conn.Close()
		}
	}
}

type admitted struct {
	net.Conn
	server *Server
	closed sync.Once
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
		ConnState: func(_ net.Conn, state http.ConnState) {
			switch state {
			case http.StateNew:
				requests.Add(1)
			case http.StateHijacked:
				s.running.Add(1) // until the handler below returns
				requests.Done()
			case http.StateClosed:
				requests.Done()
			}
		},
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			// Any page may connect: a client's rights come from its credentials, never from cookies.
			ws, err := websocket.Accept(w, r, &websocket.AcceptOptions{Subprotocols: e.WebSocket, InsecureSkipVerify: true})
			if err != nil {
				return
			}
			defer s.running.Done()
			framed := websocket.NetConn(context.Background(), ws, websocket.MessageBinary)
			serveStream(s.stopping, framed, r.Context().Value(socketKey{}).(net.Conn), e.Protocol)
		}),
	}
	web.SetKeepAlivesEnabled(false)
	_ = web.Serve(l) // it ends when the listener is closed
	web.Close()
	requests.Wait()
}
