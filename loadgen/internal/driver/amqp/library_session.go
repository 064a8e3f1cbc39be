package amqp

import (
	"context"
	"errors"
	"os"
	"sync"
	"sync/atomic"
	"time"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/spec"
)

// socket is the connection as the library sees it. It has no deadline methods, so the library sets no deadlines. It
// would set one for every frame, and would mistake a slow consumer's pause for missed heartbeats.
type socket struct {
	stream driver.Stream
	// readPause is held by a slow consumer while it has messages to process. The library buffers deliveries without limit,
	// so continuing to read would hide the consumer's slowness from the broker.
	readPause   sync.Mutex
	readTimeout atomic.Int64 // in nanoseconds; 0 means no timeout
	// readErr is kept because the library passes on only its text.
	readErr     atomic.Pointer[error]
	writeFailed atomic.Bool
}

func (s *socket) Read(p []byte) (int, error) {
	s.readPause.Lock()
	readTimeout := time.Duration(s.readTimeout.Load())
	s.readPause.Unlock()
	if readTimeout > 0 {
		s.setReadTimeout(readTimeout)
	}
	n, err := s.stream.Read(p)
	if err != nil {
		failure := err
		s.readErr.CompareAndSwap(nil, &failure)
	}
	return n, err
}

func (s *socket) setReadTimeout(d time.Duration) {
	_ = s.stream.SetReadDeadline(time.Now().Add(d)) // it fails only if reading will too
}

// Write never returns an error. The library would close at once, and discard the broker's reason, which is still unread.
func (s *socket) Write(p []byte) (int, error) {
	if _, err := s.stream.Write(p); err != nil {
		s.writeFailed.Store(true)
	}
	return len(p), nil
}

func (s *socket) Close() error { return s.stream.Close() }

// librarySession is the session of amqp091-go.
type librarySession struct {
	socket     *socket
	connection *amqp091.Connection
	user       string
}

func dialLibrary(ctx context.Context, dialer *driver.Dialer, link *driver.Link, e driver.Endpoint, login spec.Login, name string, heartbeat time.Duration) (*librarySession, error) {
	stream, err := dialer.DialOver(ctx, link, login.Certificate)
	if err != nil {
		return nil, err
	}
	credentials := newCredentials(e, login)
	var offered []amqp091.Authentication
	for _, mechanism := range credentials.mechanisms {
		if mechanism == external {
			offered = append(offered, &amqp091.ExternalAuth{})
		} else {
			offered = append(offered, &amqp091.PlainAuth{Username: credentials.user, Password: credentials.password})
		}
	}
	s := &librarySession{socket: &socket{stream: stream}, user: credentials.user}
	stopAbort := context.AfterFunc(ctx, s.abort)
	s.connection, err = amqp091.Open(s.socket, amqp091.Config{
		SASL: offered, Vhost: credentials.virtualHost, Heartbeat: heartbeat, Locale: locale, Properties: libraryTable(clientProperties(name)),
	})
	if stopAbort() && err == nil {
		if readTimeout := 2 * s.connection.Config.Heartbeat; readTimeout > 0 {
			s.socket.readTimeout.Store(int64(readTimeout))
			s.socket.setReadTimeout(readTimeout)
		}
		return s, nil
	}
	switch {
	case ctx.Err() != nil: // the library attributes any failure to the step that it had reached
		err = ctx.Err()
	case errors.Is(err, amqp091.ErrCredentials):
		err = credentials.refused(s.connection.Config.SASL[0].Mechanism())
	case errors.Is(err, amqp091.ErrSASL):
		err = errNoMechanism
	default:
		err = s.explain(err)
	}
	s.abort()
	_ = s.connection.Close() // ends the library's goroutines
	return nil, dialer.ExplainHandshake(ctx, err)
}

func (s *librarySession) abort()         { s.socket.Close() }
func (s *librarySession) isClosed() bool { return s.connection.IsClosed() }

func (s *librarySession) openChannel() (channel, error) {
	ch, err := s.connection.Channel()
	if err != nil {
		return nil, asException(err)
	}
	return libraryChannel{ch}, nil
}

// explain replaces an error of the library with the broker's reason, or else with the socket's read error.
func (s *librarySession) explain(err error) error {
	if e, ok := errors.AsType[*exception](asException(err)); ok {
		return e.classify()
	}
	switch failure := s.socket.readErr.Load(); {
	case failure == nil:
		return err
	case errors.Is(*failure, os.ErrDeadlineExceeded):
		return silenceError(time.Duration(s.socket.readTimeout.Load()))
	default:
		return *failure
	}
}
