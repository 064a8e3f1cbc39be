package transport

import (
	"context"
	"crypto/tls"
	"log/slog"
	"net"
	"runtime"
	"sync"
	"time"

	"mqlab/broker/internal/counter"
)

// acceptRetryDelay is how long a listener waits after accepting fails, as it does when file descriptors run out.
const acceptRetryDelay = 50 * time.Millisecond

// singleLoopConnections is how many connections stay on the first event loop. A message between them then wakes no second
// thread, and their packets are handled in the order of arrival, which small tests often rely on.
const singleLoopConnections = 8

// Config sets up a Server. The zero value works.
type Config struct {
	MaxConnections int  // over all listeners; with 0 only the open-file limit applies
	Portable       bool // use goroutines even where there is an event loop
	Counters       *counter.Set
	Log            *slog.Logger
}

// An Endpoint says where and how to listen.
type Endpoint struct {
	Addr      string
	Protocol  Protocol
	TLS       *tls.Config // nil for none
	WebSocket []string    // the subprotocols to agree to; nil for no WebSocket
}

// A Server owns listeners, their connections, and the loops that serve them.
type Server struct {
	config   Config
	loops    *eventLoops     // made for the first listener; nil if the server is portable
	stopping context.Context // cancelled by Close
	stop     context.CancelFunc
	starts   []func() // one for each listener
	running  sync.WaitGroup

	open, accepted, refused, acceptErrors, transportErrors *counter.Counter
}

// NewServer returns a server with no listeners. Call Listen, then Start, then Close, from one goroutine.
func NewServer(config Config) *Server {
	if config.Counters == nil {
		config.Counters = new(counter.Set)
	}
	if config.Log == nil {
		config.Log = slog.New(slog.DiscardHandler)
	}
	s := &Server{
		config:          config,
		open:            config.Counters.Gauge("connections", "Open connections."),
		accepted:        config.Counters.Counter("connections_total", "Connections accepted."),
		refused:         config.Counters.Counter("connections_refused_total", "Connections closed at once because of the connection limit."),
		acceptErrors:    config.Counters.Counter("accept_errors_total", "Failures to accept, as when file descriptors run out."),
		transportErrors: config.Counters.Counter("transport_errors_total", "Connections closed for a failed TLS or WebSocket handshake, or a bad record or frame."),
	}
	s.stopping, s.stop = context.WithCancel(context.Background())
	return s
}

// Listen binds an endpoint and returns its address. Clients wait in the backlog until Start.
func (s *Server) Listen(e Endpoint) (net.Addr, error) {
	var config net.ListenConfig
	config.SetMultipathTCP(false) // Go's default adds an MPTCP fallback layer to every plain TCP client
	l, err := config.Listen(s.stopping, "tcp", e.Addr)
	if err != nil {
		return nil, err
	}
	if hasEventLoop && !s.config.Portable {
		defer l.Close() // the event loop uses a duplicate descriptor, which Go's poller does not watch
		if s.loops == nil {
			if s.loops, err = newEventLoops(s, runtime.GOMAXPROCS(0)); err != nil {
				return nil, err
			}
		}
		return l.Addr(), s.loops.listen(l.(*net.TCPListener), &e)
	}
	s.listenPortable(l.(*net.TCPListener), &e)
	return l.Addr(), nil
}

// Start serves in the background.
func (s *Server) Start() {
	if s.loops != nil {
		s.loops.start()
	}
	for _, start := range s.starts {
		s.running.Go(start)
	}
}

// Close closes every listener and connection, and returns after every handler's Closed. Start need not have been called.
func (s *Server) Close() {
	s.stop()
	if s.loops != nil {
		s.loops.close()
	}
	s.running.Wait()
}

// admit counts a new connection, or reports false if the limit is reached. The code that closes the connection decrements s.open.
func (s *Server) admit() bool {
	if open, limit := s.open.Add(1), s.config.MaxConnections; limit > 0 && open > int64(limit) {
		s.open.Add(-1)
		s.refused.Add(1)
		s.config.Log.Warn("refusing connections: the limit is reached", slog.Int("limit", limit))
		return false
	}
	s.accepted.Add(1)
	return true
}

func (s *Server) acceptFailed(err error) {
	s.acceptErrors.Add(1)
	s.config.Log.Warn(`cannot accept connections; if files have run out, raise "ulimit -n"`, slog.String("error", err.Error()))
}
