// Package control is the channel between a coordinator and its agents: the workers, and the monitor of a broker on another machine.
//
// An agent connects over TLS and then answers the coordinator's calls. Each side disconnects when it has received
// nothing for the timeout. Neither reconnects, since a repetition with a gap in it is worthless.
package control

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"crypto/tls"
	"fmt"
	"net"
	"net/rpc"
	"sync"
	"time"
)

// Timeout is how long a connection may be silent before it is closed.
const Timeout = 10 * time.Second

// Hub is the coordinator's end. It serves one experiment, and every call fails once any agent is lost.
type Hub struct {
	listener    net.Listener
	config      *tls.Config
	credentials Credentials
	timeout     time.Duration
	connected   chan *Peer

	// alive is cancelled when the first agent is lost, with that as its cause. Close cancels both.
	alive, open context.Context
	lose        context.CancelCauseFunc
	stop        context.CancelFunc
	tasks       sync.WaitGroup

	mu    sync.Mutex
	peers []*Peer
}

// Listen makes the experiment's keys and waits for agents at an address that they can reach.
func Listen(address string, timeout time.Duration) (*Hub, error) {
	public, private, _ := ed25519.GenerateKey(nil) // the system's randomness does not fail
	agentPublic, agentPrivate, _ := ed25519.GenerateKey(nil)
	config, err := pinnedTLS(private, agentPublic)
	if err != nil {
		return nil, err
	}
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("listen for the workers: %w", err)
	}
	h := &Hub{
		listener: listener, config: config, timeout: timeout, connected: make(chan *Peer),
		credentials: Credentials{Address: listener.Addr().String(), Coordinator: public, Key: agentPrivate},
	}
	h.open, h.stop = context.WithCancel(context.Background())
	h.alive, h.lose = context.WithCancelCause(h.open)
	h.tasks.Go(h.accept)
	return h, nil
}

// Credentials returns what an agent needs to connect.
func (h *Hub) Credentials() Credentials { return h.credentials }

// Connected yields each agent that has proved its key and said who it is.
func (h *Hub) Connected() <-chan *Peer { return h.connected }

func (h *Hub) accept() {
	for h.open.Err() == nil {
		socket, err := h.listener.Accept()
		if err != nil {
			time.Sleep(10 * time.Millisecond) // the listener is closed, or the process is out of files for now
			continue
		}
		h.tasks.Go(func() { h.serve(socket) })
	}
}

func (h *Hub) serve(socket net.Conn) {
	defer socket.Close()
	defer context.AfterFunc(h.open, func() { socket.Close() })()
	conn := &idleConn{Conn: socket, timeout: h.timeout}
	secure := tls.Server(conn, h.config)
	handshaking, cancel := context.WithTimeout(h.open, h.timeout)
	defer cancel()
	if secure.HandshakeContext(handshaking) != nil {
		return // an unknown client is no reason to end the experiment
	}
	p := &Peer{hub: h, conn: conn, client: rpc.NewClient(secure)}
	if p.client.Call(string(identify), None{}, &p.Identity) != nil {
		return
	}
	h.mu.Lock()
	h.peers = append(h.peers, p)
	h.mu.Unlock()

	heartbeat := time.NewTicker(h.timeout / 20)
	defer heartbeat.Stop()
	for connected := h.connected; ; {
		select {
		case connected <- p:
			connected = nil
		case <-heartbeat.C:
			if _, err := Clock.Call(h.open, p, None{}); err != nil {
				return
			}
		}
	}
}

// Lost is closed when an agent has been lost. Verify then names it.
func (h *Hub) Lost() <-chan struct{} { return h.alive.Done() }

// Verify waits until every agent has answered afresh, or one is lost. Call it before attributing a failure
// to anything else: an agent that was cut off a moment ago looks like a broker that has hung.
func (h *Hub) Verify(ctx context.Context) error {
	h.mu.Lock()
	peers := h.peers
	h.mu.Unlock()
	_, err := Clock.Each(ctx, peers, func(int) None { return None{} })
	return cmp.Or(context.Cause(h.alive), err)
}

// Close disconnects the agents, which then stop.
func (h *Hub) Close() {
	h.stop()
	h.listener.Close()
	h.tasks.Wait()
}
