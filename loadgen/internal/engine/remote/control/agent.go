package control

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"net/rpc"
	"time"

	"mqlab/loadgen/internal/clock"
)

// Every agent serves these methods. Clock reads the agent's clock.
const (
	identify Method[None, Identity] = "Agent.Identify"
	Clock    Method[None, int64]    = "Agent.Clock"
)

// UnixNanos returns what this process's clock shows at a time, in Unix nanoseconds. Setting the time of day does not move it.
func UnixNanos(t time.Time) int64 { return clock.Unix(clock.At(t)) }

// Agent is one program's side of the channel.
type Agent struct {
	Identity    Identity
	Credentials Credentials
	Timeout     time.Duration
	// Clock is UnixNanos, except in tests of clocks that are wrong.
	Clock func(time.Time) int64
}

// Serve dials the coordinator and answers its calls with the methods of a service, until the coordinator disconnects
// or is silent for the timeout, or ctx ends. The service is given a context that ends then too.
func Serve[S any](ctx context.Context, a Agent, service func(context.Context) *S) error {
	config, err := pinnedTLS(a.Credentials.Key, a.Credentials.Coordinator)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	socket, err := (&net.Dialer{Timeout: a.Timeout}).DialContext(ctx, "tcp", a.Credentials.Address)
	if err != nil {
		return fmt.Errorf("cannot reach the coordinator: %w", err)
	}
	context.AfterFunc(ctx, func() { socket.Close() })
	conn := &idleConn{Conn: socket, timeout: a.Timeout}
	secure := tls.Client(conn, config)
	if err := secure.HandshakeContext(ctx); err != nil {
		return fmt.Errorf("shake hands with the coordinator at %s: %w", a.Credentials.Address, err)
	}
	server := rpc.NewServer()
	if err := server.RegisterName("Agent", agentService{a}); err != nil {
		return err
	}
	if err := server.Register(service(ctx)); err != nil {
		return err
	}
	server.ServeConn(cancelOnEnd{secure, cancel})
	if conn.timedOut.Load() {
		return fmt.Errorf("nothing was heard of the coordinator for %v", a.Timeout)
	}
	return nil
}

// cancelOnEnd cancels the calls in progress when the connection ends, since the RPC server waits for them before it returns.
type cancelOnEnd struct {
	net.Conn
	cancel func()
}

func (e cancelOnEnd) Read(b []byte) (int, error) {
	n, err := e.Conn.Read(b)
	if err != nil {
		e.cancel()
	}
	return n, err
}

type agentService struct{ agent Agent }

func (s agentService) Identify(_ None, id *Identity) error {
	*id = s.agent.Identity
	return nil
}

func (s agentService) Clock(_ None, now *int64) error {
	*now = s.agent.Clock(time.Now())
	return nil
}
