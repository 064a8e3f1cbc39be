package paho

import (
	"bufio"
	"encoding/binary"
	"errors"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"mqlab/internal/wire/mqtt"
	"mqlab/loadgen/internal/clock"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/driver/mqttclient"
	"mqlab/loadgen/internal/driver/session"
)

var errAborted = errors.New("the connection was cut")

// socket is the connection as a library sees it. Each Write is one whole packet.
type socket struct {
	driver.Stream
	keepAlive mqttclient.KeepAlive
	session   *session.Session

	// in buffers the input, because the libraries read a packet in three or more pieces.
	in *bufio.Reader
	// handleConnack checks the CONNACK before the library reads it, because the library treats an unknown return code as success.
	handleConnack func(*bufio.Reader) error
	gotConnack    bool
	readErr       atomic.Pointer[error]
	// large says that a large packet is being read, which the library copies once it is whole.
	large bool
	base  *driver.Base

	// published, for a publisher of large messages, is signalled when a PUBLISH has been written.
	published chan struct{}

	mu sync.Mutex // one write at a time
	// disconnectSent is set as the write of DISCONNECT begins. No further packet is written once either of these is set.
	disconnectSent, writeFailed atomic.Bool
	// skipDisconnect makes the socket close its half in place of writing DISCONNECT.
	skipDisconnect atomic.Bool
}

func (s *socket) Read(p []byte) (n int, err error) {
	if !s.gotConnack {
		s.gotConnack, err = true, s.handleConnack(s.in)
	}
	if err == nil {
		fresh := s.in.Buffered() == 0
		if n, err = s.in.Read(p); fresh && n > 0 {
			s.keepAlive.NoteRead(clock.Now())
		}
		if s.large = s.large || len(p) >= s.base.LargeSize; s.large && n == len(p) {
			if s.large = false; !s.base.AwaitTurn(s.base.Open) {
				n, err = 0, net.ErrClosed
			}
		}
	}
	if err == nil {
		return n, nil
	}
	// paho.mqtt.golang assumes on ErrClosed that it closed the socket itself, and would leave its goroutines running.
	failure := err
	if errors.Is(err, net.ErrClosed) {
		failure = errAborted
	}
	s.readErr.CompareAndSwap(nil, &failure)
	return n, failure
}

// Write never returns an error. A library would close at once, and discard the unread messages and the broker's reason.
func (s *socket) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.disconnectSent.Load() || s.writeFailed.Load() {
		return len(p), nil
	}
	if mqtt.Type(p[0]>>4) == mqtt.DISCONNECT {
		if s.disconnectSent.Store(true); s.skipDisconnect.Load() {
			_ = s.CloseWrite() // it fails only if the connection is over
			return len(p), nil
		}
	}
	if s.session.Resends() {
		s.noteIdentifier(p)
	}
	if _, err := s.Stream.Write(p); err != nil {
		s.writeFailed.Store(true)
	}
	s.keepAlive.NoteWrite(clock.Now())
	if s.published != nil && mqtt.Type(p[0]>>4) == mqtt.PUBLISH {
		select {
		case s.published <- struct{}{}:
		default:
		}
	}
	return len(p), nil
}

// noteIdentifier tells the session of a PUBLISH or a PUBREL. The libraries show neither packet's identifier in any other way.
func (s *socket) noteIdentifier(whole []byte) {
	packet, _, _ := mqtt.Next(whole, mqtt.MaxPacketSize) // the library has written it
	switch body := packet.Body; packet.Type() {
	case mqtt.PUBLISH:
		s.session.NoteSent(binary.BigEndian.Uint16(body[2+int(binary.BigEndian.Uint16(body)):]))
	case mqtt.PUBREL:
		s.session.NoteReleased(binary.BigEndian.Uint16(body))
	}
}

// Close does nothing after DISCONNECT: closing with unread input would reset the connection, and the broker would lose
// the last messages. The library reads on until the broker closes.
func (s *socket) Close() error {
	if s.disconnectSent.Load() {
		return nil
	}
	return s.Stream.Close()
}

// The libraries' deadlines are ignored: contexts bound every wait.
func (s *socket) SetDeadline(time.Time) error      { return nil }
func (s *socket) SetWriteDeadline(time.Time) error { return nil }

// coalescingWriter joins the pieces in which paho.golang writes a packet, between Lock and Unlock, into one write.
type coalescingWriter struct {
	*socket
	mu     sync.Mutex
	packet []byte
}

func (g *coalescingWriter) Lock() { g.mu.Lock() }

func (g *coalescingWriter) Write(p []byte) (int, error) {
	g.packet = append(g.packet, p...)
	return len(p), nil
}

func (g *coalescingWriter) Unlock() {
	defer g.mu.Unlock()
	if len(g.packet) > 0 {
		_, _ = g.socket.Write(g.packet) // this never fails
		g.packet = g.packet[:0]
	}
}
