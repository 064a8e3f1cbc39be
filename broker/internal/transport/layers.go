package transport

import (
	"errors"
	"io"
	"net"
	"os"

	"mqlab/internal/wire/layers"
	"mqlab/internal/wire/websocket"
)

// This file has the part of TLS and WebSocket that both kinds of I/O loop share.

// layered reports whether the endpoint's connections have TLS or a WebSocket.
func (e *Endpoint) layered() bool { return e.TLS != nil || e.WebSocket != nil }

// shakeHands blocks until conn has the endpoint's layers.
func (e *Endpoint) shakeHands(conn net.Conn, stack *layers.Stack) error {
	if e.TLS != nil {
		if err := stack.AcceptTLS(conn, e.TLS); err != nil {
			return err
		}
	}
	if e.WebSocket != nil {
		return stack.AcceptWebSocket(conn, e.WebSocket)
	}
	return nil
}

// timeOut acts on the handler's timer, given the endpoint whose handshakes have not ended, or nil. It runs on the connection's loop.
func (s *Server) timeOut(c *Conn, unfinished *Endpoint) {
	if unfinished == nil || unfinished.WebSocket == nil {
		c.handler.Timeout()
		return
	}
	s.reportTransportError(c, errors.New("the WebSocket handshake took too long"))
	c.Abort()
}

// decoded passes on the result of Decode. It runs on the connection's loop.
func (s *Server) decoded(c *Conn, stack *layers.Stack, in []byte, err error) {
	if len(in) > 0 {
		c.received(in)
	}
	if err != nil {
		s.reportTransportError(c, err)
		c.endInput()
	} else if stack.HasReplies() {
		c.WriteUnheld(nil) // the replies go with the next output, even if that is empty
	}
}

// reportTransportError counts and logs the error that ended a connection, unless the error only means that one side disconnected.
func (s *Server) reportTransportError(c *Conn, err error) {
	var system *os.SyscallError
	var closed *websocket.CloseError
	hungUp := errors.As(err, &closed) || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, net.ErrClosed) || errors.As(err, &system)
	if !hungUp && s.stopping.Err() == nil {
		s.transportErrors.Add(1)
		s.config.Log.Warn("closing a connection: TLS or WebSocket failed", "cause", err.Error(), "from", c.remote.String())
	}
}
