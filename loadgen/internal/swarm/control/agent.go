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

// Every agent serves these. Clock reads its clock.
const (
	identify Method[None, Identity] = "Agent.Identify"
	Clock    Method[None, int64]    = "Agent.Clock"
)

// Steady returns what this process's clock shows at a time, in Unix nanoseconds. Setting the time of day does not move it.
func Steady(t time.Time) int64 { return clock.Unix(clock.At(t)) }

// Agent is one program's side of the channel.
type Agent struct {
	Identity Identity
	Ticket   Ticket
	Patience time.Duration
	// Clock is Steady, or in a test one that is wrong.
	Clock func(time.Time) int64
}

// Serve dials the coordinator and answers its calls with the methods of a service, until the coordinator hangs up
// or falls silent, or ctx ends. The service is given a context that ends then too.
func Serve[S any](ctx context.Context, a Agent, service func(context.Context) *S) error {
	config, err := pinned(a.Ticket.Key, a.Ticket.Coordinator)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	socket, err := (&net.Dialer{Timeout: a.Patience}).DialContext(ctx, "tcp", a.Ticket.Address)
	if err != nil {
		return fmt.Errorf("cannot reach the coordinator: %w", err)
	}
	context.AfterFunc(ctx, func() { socket.Close() })
	line := &line{Conn: socket, patience: a.Patience}
	secure := tls.Client(line, config)
	if err := secure.HandshakeContext(ctx); err != nil {
		return fmt.Errorf("shake hands with the coordinator at %s: %w", a.Ticket.Address, err)
	}
	server := rpc.NewServer()
	if err := server.RegisterName("Agent", self{a}); err != nil {
		return err
	}
	if err := server.Register(service(ctx)); err != nil {
		return err
	}
	server.ServeConn(ending{secure, cancel})
	if line.timedOut.Load() {
		return fmt.Errorf("nothing was heard of the coordinator for %v", a.Patience)
	}
	return nil
}

// ending tells the calls in progress of the connection's end, since the server waits for them.
type ending struct {
	net.Conn
	cancel func()
}

func (e ending) Read(b []byte) (int, error) {
	n, err := e.Conn.Read(b)
	if err != nil {
		e.cancel()
	}
	return n, err
}

type self struct{ agent Agent }

func (s self) Identify(_ None, id *Identity) error {
	*id = s.agent.Identity
	return nil
}

func (s self) Clock(_ None, now *int64) error {
	*now = s.agent.Clock(time.Now())
	return nil
}
