// Package control is the channel between a coordinator and its agents, the programs that Swarm starts for it.
//
// An agent dials in over TLS and then answers the coordinator's calls. Each side gives the other up
// when it has heard nothing for a while; nobody reconnects, since a repetition with a gap in it is worthless.
package control

import (
	"context"
	"crypto/ed25519"
	"crypto/tls"
	"fmt"
	"net"
	"net/rpc"
	"sync"
	"time"
)

// Patience is how long a silence ends a connection.
const Patience = 10 * time.Second

// Hub is the coordinator's end. It is for one experiment: the first agent that it loses ends it.
type Hub struct {
	listener net.Listener
	config   *tls.Config
	ticket   Ticket
	patience time.Duration
	arrivals chan *Peer

	// alive ends with the first loss, which is its cause, and open with Close.
	alive, open context.Context
	lose        context.CancelCauseFunc
	shut        context.CancelFunc
	tasks       sync.WaitGroup

	mu    sync.Mutex
	peers []*Peer
}

// Listen makes the experiment's keys and waits for agents at an address that they can reach.
func Listen(address string, patience time.Duration) (*Hub, error) {
	public, private, _ := ed25519.GenerateKey(nil) // the system's randomness does not fail
	agentPublic, agentPrivate, _ := ed25519.GenerateKey(nil)
	config, err := pinned(private, agentPublic)
	if err != nil {
		return nil, err
	}
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("listen for the workers: %w", err)
	}
	h := &Hub{
		listener: listener, config: config, patience: patience, arrivals: make(chan *Peer),
		ticket: Ticket{Address: listener.Addr().String(), Coordinator: public, Key: agentPrivate},
	}
	h.open, h.shut = context.WithCancel(context.Background())
	h.alive, h.lose = context.WithCancelCause(h.open)
	h.tasks.Go(h.accept)
	return h, nil
}

// Ticket admits an agent.
func (h *Hub) Ticket() Ticket { return h.ticket }

// Arrivals yields each agent that has proved its key and said who it is.
func (h *Hub) Arrivals() <-chan *Peer { return h.arrivals }

func (h *Hub) accept() {
	for h.open.Err() == nil {
		socket, err := h.listener.Accept()
		if err != nil {
			time.Sleep(10 * time.Millisecond) // it is closed, or out of files for now
			continue
		}
		h.tasks.Go(func() { h.serve(socket) })
	}
}

func (h *Hub) serve(socket net.Conn) {
	defer socket.Close()
	defer context.AfterFunc(h.open, func() { socket.Close() })()
	line := &line{Conn: socket, patience: h.patience}
	secure := tls.Server(line, h.config)
	greeting, cancel := context.WithTimeout(h.open, h.patience)
	defer cancel()
	if secure.HandshakeContext(greeting) != nil {
		return // a stranger is no reason to end the experiment
	}
	p := &Peer{hub: h, line: line, client: rpc.NewClient(secure)}
	if p.client.Call(string(identify), None{}, &p.Identity) != nil {
		return
	}
	h.mu.Lock()
	h.peers = append(h.peers, p)
	h.mu.Unlock()

	beat := time.NewTicker(h.patience / 20)
	defer beat.Stop()
	for arrivals := h.arrivals; ; {
		select {
		case arrivals <- p:
			arrivals = nil
		case <-beat.C:
			if _, err := Clock.Call(h.open, p, None{}); err != nil {
				return
			}
		}
	}
}

// Lost is closed when an agent has been lost. Verify then names it.
func (h *Hub) Lost() <-chan struct{} { return h.alive.Done() }

// Verify waits until every agent has answered afresh, or one is lost. Call it before blaming anything else:
// an agent that was cut off a moment ago looks like a broker that has hung.
func (h *Hub) Verify(ctx context.Context) error {
	h.mu.Lock()
	peers := h.peers
	h.mu.Unlock()
	_, err := Clock.Each(ctx, peers, func(int) None { return None{} })
	if cause := context.Cause(h.alive); cause != nil {
		return cause
	}
	return err
}

// Close hangs up, on which the agents stop.
func (h *Hub) Close() {
	h.shut()
	h.listener.Close()
	h.tasks.Wait()
}
