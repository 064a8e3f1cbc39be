package amqp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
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

// session is a connection that has logged in.
type session struct {
	socket     *socket
	connection *amqp091.Connection
	user       string
}

// mechanisms returns a client's user name, and its ways to log in. The library takes the first that the broker offers.
// With EXTERNAL the broker finds the user in the certificate. A client prefers that if it has its own certificate and no password.
func mechanisms(e driver.Endpoint, login spec.Login) (user string, offered []amqp091.Authentication) {
	user, password := e.As(login)
	plain := &amqp091.PlainAuth{Username: user, Password: password}
	if user == "" {
		plain.Username, plain.Password = "guest", cmp.Or(password, "guest")
	}
	switch {
	case login.Certificate != nil && password == "":
		return plain.Username, []amqp091.Authentication{&amqp091.ExternalAuth{}, plain}
	case login.Certificate != nil || e.TLS != nil && len(e.TLS.Certificates) > 0:
		return plain.Username, []amqp091.Authentication{plain, &amqp091.ExternalAuth{}}
	}
	return plain.Username, []amqp091.Authentication{plain}
}

func dial(ctx context.Context, dialer *driver.Dialer, link *driver.Link, e driver.Endpoint, login spec.Login, name string, heartbeat time.Duration) (*session, error) {
	stream, err := dialer.DialOver(ctx, link, login.Certificate)
	if err != nil {
		return nil, err
	}
	user, offered := mechanisms(e, login)
	vhost := cmp.Or(strings.TrimPrefix(e.URL.Path, "/"), "/")
	s := &session{socket: &socket{stream: stream}, user: user}
	stopAbort := context.AfterFunc(ctx, s.abort)
	s.connection, err = amqp091.Open(s.socket, amqp091.Config{
		SASL: offered, Vhost: vhost, Heartbeat: heartbeat, Locale: "en_US",
		Properties: amqp091.Table{"product": "mqlab", "connection_name": name},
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
	case errors.Is(err, amqp091.ErrCredentials) && s.connection.Config.SASL[0].Mechanism() == "EXTERNAL":
		err = fmt.Errorf("%w the login by certificate; check that it has a user with the certificate's name", driver.ErrRefused)
	case errors.Is(err, amqp091.ErrCredentials):
		err = fmt.Errorf("%w the login of %q; check --username and --password-file (guest may log in from loopback only)", driver.ErrRefused, user)
	case errors.Is(err, amqp091.ErrSASL):
		err = fmt.Errorf("%w to log in with a password: it does not offer the mechanism PLAIN", driver.ErrRefused)
	default:
		err = s.explain(err)
	}
	s.abort()
	_ = s.connection.Close() // ends the library's goroutines
	return nil, dialer.ExplainHandshake(ctx, err)
}

// abort closes the socket, which makes every call of the library return.
func (s *session) abort() { s.socket.Close() }

// call runs requests, which the library cannot cancel, and aborts the connection if ctx ends first.
func (s *session) call(ctx context.Context, what string, requests func() error) error {
	stopAbort := context.AfterFunc(ctx, s.abort)
	err := requests()
	if !stopAbort() {
		return fmt.Errorf("the broker did not answer %s in time (%w)", what, context.Cause(ctx))
	}
	if err != nil {
		return driver.ExplainLoss(s.explain(err))
	}
	return nil
}

// explain replaces an error of the library with the broker's reason, or else with the socket's read error.
func (s *session) explain(err error) error {
	var reply *amqp091.Error
	if errors.As(err, &reply) && reply.Server {
		return classify(reply)
	}
	switch failure := s.socket.readErr.Load(); {
	case failure == nil:
		return err
	case errors.Is(*failure, os.ErrDeadlineExceeded):
		return fmt.Errorf("the broker sent nothing for %v, which is two heartbeats", time.Duration(s.socket.readTimeout.Load()))
	default:
		return *failure
	}
}

func classify(reply *amqp091.Error) error {
	text := fmt.Sprintf("%d %s", reply.Code, reply.Reason)
	// RabbitMQ reports its limits on connections and queues under the codes for what is forbidden.
	quota := strings.Contains(reply.Reason, " limit ") && strings.Contains(reply.Reason, "reached")
	switch {
	case strings.Contains(reply.Reason, "delivery acknowledgement on channel"): // RabbitMQ's consumer_timeout is not a refusal
		return fmt.Errorf("the broker dropped a slow consumer: %s", text)
	case reply.Code == amqp091.ResourceError || quota:
		return fmt.Errorf("%w: %s", driver.ErrBusy, text)
	case reply.Code == amqp091.ConnectionForced || reply.Code == amqp091.InternalError:
		return fmt.Errorf("the broker closed the connection: %s", text)
	}
	return fmt.Errorf("%w: %s", driver.ErrRefused, text)
}
