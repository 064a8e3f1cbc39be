package control

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/rpc"
	"os"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/engine"
)

// LostError is the error of an agent that died or was cut off.
type LostError struct {
	Identity
	how string
}

func (l LostError) Error() string { return l.String() + " was lost: " + l.how }
func (LostError) Unwrap() error   { return engine.ErrWorkerLost }

// Identity says who an agent is.
type Identity struct {
	// Slot counts the agents of one role from 0. Node is its host's name. Task and NodeID are the orchestrator's names for the agent and the host.
	Role               string
	Slot               int
	Node, NodeID, Task string
	Version            string
}

func (id Identity) String() string { return fmt.Sprintf("%s-%d@%s", id.Role, id.Slot, id.Node) }

// Peer is an agent, as its coordinator sees it.
type Peer struct {
	Identity
	hub    *Hub
	conn   *idleConn
	client *rpc.Client
}

// LongestSilence returns the longest time for which the agent has not been heard, since this was last called.
func (p *Peer) LongestSilence() time.Duration { return time.Duration(p.conn.longest.Swap(0)) }

// None is the argument or result of a method that has none.
type None struct{}

// Method is "Type.Name" of a method that an agent serves, in the form that net/rpc asks for, with its argument and result.
type Method[A, R any] string

// Call calls the method. An error of the agent's own comes back with its text, and still matches the sentinel errors of package driver.
// Once any agent is lost, every call fails with that loss.
func (m Method[A, R]) Call(ctx context.Context, p *Peer, argument A) (result R, err error) {
	reply := new(R) // a call that was given up may still write to it
	select {
	case call := <-p.client.Go(string(m), argument, reply, make(chan *rpc.Call, 1)).Done:
		var remote rpc.ServerError
		switch {
		case call.Error == nil:
			return *reply, nil
		case errors.As(call.Error, &remote):
			return result, decodeError(string(remote))
		case p.conn.timedOut.Load():
			p.hub.lose(LostError{p.Identity, fmt.Sprintf("nothing was heard of it for %v, so its node may be cut off, frozen or out of memory", p.conn.timeout)})
		default:
			p.hub.lose(LostError{p.Identity, fmt.Sprintf("its connection ended (%v)", call.Error)})
		}
	case <-p.hub.alive.Done():
	case <-ctx.Done():
		return result, context.Cause(ctx)
	}
	return result, context.Cause(p.hub.alive)
}

// Each calls the method on all peers at once. It returns at the first error, which names its agent.
func (m Method[A, R]) Each(ctx context.Context, peers []*Peer, argument func(i int) A) ([]R, error) {
	results := make([]R, len(peers))
	calls, ctx := errgroup.WithContext(ctx)
	for i, p := range peers {
		calls.Go(func() (err error) {
			if results[i], err = m.Call(ctx, p, argument(i)); errors.As(err, new(remoteError)) {
				err = fmt.Errorf("%v: %w", p, err)
			}
			return err
		})
	}
	return results, calls.Wait()
}

// sentinels are the errors that keep their identity across the channel.
var sentinels = []error{driver.ErrRefused, driver.ErrBusy, driver.ErrExhausted, driver.ErrTrackingFull, driver.ErrNotConnected}

// EncodeError puts the sentinels that an agent's error matches into its text, since the channel carries only text.
func EncodeError(err error) error {
	if err == nil {
		return nil
	}
	var bits int
	for i, sentinel := range sentinels {
		if errors.Is(err, sentinel) {
			bits |= 1 << i
		}
	}
	return fmt.Errorf("%d|%w", bits, err)
}

func decodeError(text string) error {
	prefix, rest, _ := strings.Cut(text, "|")
	bits, err := strconv.Atoi(prefix)
	if err != nil {
		return remoteError{text: text}
	}
	return remoteError{rest, bits}
}

type remoteError struct {
	text string
	bits int
}

func (e remoteError) Error() string { return e.text }

func (e remoteError) Unwrap() (wrapped []error) {
	for i, sentinel := range sentinels {
		if e.bits&(1<<i) != 0 {
			wrapped = append(wrapped, sentinel)
		}
	}
	return wrapped
}

// idleConn is a connection that closes when nothing arrives for the timeout. net/rpc always has a read waiting on it.
type idleConn struct {
	net.Conn
	timeout  time.Duration
	longest  atomic.Int64
	timedOut atomic.Bool
}

func (l *idleConn) Read(b []byte) (int, error) {
	began := time.Now()
	_ = l.SetReadDeadline(began.Add(l.timeout)) // if the connection is closed, Read fails too
	n, err := l.Conn.Read(b)
	if waited := int64(time.Since(began)); waited > l.longest.Load() {
		l.longest.Store(waited)
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		l.timedOut.Store(true)
	}
	if err != nil {
		l.Close() // this unblocks a write that is waiting for buffer space
	}
	return n, err
}
