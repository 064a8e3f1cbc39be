// Package mqtt is the broker's MQTT 3.1, 3.1.1 and 5: sessions, routing and limits, as a handler for package transport.
//
// A client is one connection, and belongs to that connection's loop. A session may outlive its client, and the loops of
// all its publishers write to it: a publisher's loop appends directly to each subscriber's output. A message is copied
// only if it must be kept, either in a queue or to be sent again after a reconnection.
//
// Lock order: Server.mu, a transaction of the store, retained.mu, router.mu, offlineSet.mu, session.mu, and last the store's
// and the transport's own locks. A clause number in brackets is from MQTT 3.1.1, unless it says MQTT5.
package mqtt

import (
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"mqlab/broker/internal/auth"
	"mqlab/broker/internal/counter"
	"mqlab/broker/internal/store"
	"mqlab/broker/internal/transport"
)

// The limits that the CONNACK announces to MQTT 5 clients.
const (
	receiveMaximum    = 1024
	topicAliasMaximum = 64
)

// Config sets up a Server. The limits are those of broker.Limits, with the defaults filled in.
type Config struct {
	Passwords *auth.Passwords // nil lets anyone in
	ACL       *auth.ACL       // nil allows everything
	Store     *store.Store    // nil keeps everything in memory only
	Isolate   bool            // a full session loses messages, and neither delays nor refuses publishers
	Counters  *counter.Set
	Log       *slog.Logger

	MaxPacketBytes     int
	MaxSubscriptions   int
	MaxTopicLevels     int
	MaxRetainedBytes   int
	MaxOfflineSessions int
	MaxOfflineBytes    int
	MaxQueuedBytes     int
	MaxPendingBytes    int
	ConnectTimeout     time.Duration
	SlowReaderTimeout  time.Duration
	MaxKeepAlive       time.Duration // 0 for none
}

// A Server is the state that MQTT connections share.
type Server struct {
	config   Config
	count    counters
	router   router
	retained retained
	offline  offlineSet
	stopping atomic.Bool

	closed     chan struct{}
	background sync.WaitGroup

	mu       sync.Mutex
	sessions map[string]*session
	// takeovers has the new connections that wait for a session's current one to close.
	takeovers map[*session][]connectRequest
	deletions sessionDeletions
	serial    uint64 // the serial number of the newest session
}

// NewServer returns a server with no sessions.
func NewServer(config Config) *Server {
	s := &Server{config: config, count: newCounters(config.Counters), sessions: map[string]*session{}, closed: make(chan struct{})}
	s.offline.sessions, s.takeovers = map[*session]struct{}{}, map[*session][]connectRequest{}
	s.router.init(s.count.subscriptions)
	s.retained.init(config.MaxRetainedBytes, s.count.retainedBytes)
	s.retained.disk = config.Store
	return s
}

// Accept is the server's transport.Protocol.
func (s *Server) Accept(conn *transport.Conn) transport.Handler {
	conn.SetTimer(s.config.ConnectTimeout)
	return &client{server: s, conn: conn}
}

// Close stops the server's timers and goroutines. Call it once, after closing the transport.
func (s *Server) Close() {
	s.stopping.Store(true)
	close(s.closed)
	s.background.Wait()
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, session := range s.sessions {
		session.offlineState.cancel()
		session.logDropped()
	}
	s.router.removing.Wait()
}
