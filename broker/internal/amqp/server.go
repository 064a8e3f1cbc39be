// Package amqp is the AMQP 0-9-1 side of the broker: exchanges, queues, and the state of each connection.
// It takes bytes and gives bytes. Where the standard leaves a choice, it does what RabbitMQ does.
//
// One lock guards all of it. A connection takes the lock once for a whole read, and what that read produces is
// handed to each receiver in one piece as the lock is released. Reading and writing sockets, which is most of a
// message's cost, happens outside it, on every core. Lock order: Server.mu, then a Link's own.
package amqp

import (
	"log/slog"
	"net/netip"
	"sync"
	"time"

	"mqlab/broker/internal/auth"
	"mqlab/broker/internal/counter"
	wire "mqlab/internal/wire/amqp"
)

// Config sets up a Server. Every limit must be positive.
type Config struct {
	Passwords *auth.Passwords // nil admits guest alone
	Counters  *counter.Set
	Log       *slog.Logger

	MaxMessageBytes   int           // of a body
	MaxQueuedBytes    int64         // in all queues, unacknowledged messages included; then publishers are blocked
	MaxTopologyBytes  int64         // of queues, exchanges and bindings
	MaxConsumers      int           // on one connection
	MaxPendingBytes   int           // waiting for one connection to read
	ConnectTimeout    time.Duration // from accepting to connection.open
	SlowReaderTimeout time.Duration // that a connection may read nothing of too long a backlog
}

// A Link is a client's connection, as transport.Conn documents it.
type Link interface {
	RemoteAddr() netip.AddrPort
	Write(b []byte) (pending int)
	Pending() int
	NotifyDrained(level int)
	Pause()
	Resume()
	SetTimer(d time.Duration)
	Run(f func())
	Close()
	Abort()
}

// A Server is one virtual host. It is safe for concurrent use.
type Server struct {
	config   Config
	counters counters
	started  time.Time
	window   int // deliveries to a connection stop while this many bytes wait for it
	// maxUnfinishedBytes bounds one connection's half-received and uncommitted messages. They are kept out of
	// MaxQueuedBytes, because blocking their publisher would keep them there for good.
	maxUnfinishedBytes int64

	mu            sync.Mutex
	exchanges     map[string]*exchange
	queues        map[string]*queue
	topologyBytes int64
	store         store
	blocked       line[*Conn] // publishers that wait for room in the store

	// Work left for the end of a method.
	scheduled   ring[*queue]
	deadLetters ring[deadLetter]
	republished int  // dead letters in this batch
	postponed   bool // a timer will go on with the rest
	// Work left for unlock.
	owingConfirms        ring[*channel]
	written              ring[*Conn]
	published, delivered int64

	// Working space.
	router       router
	method       wire.Method
	properties   wire.Properties
	spareOutputs [][]byte
	spareBytes   int
}

const (
	// maxWindow keeps a consumer's socket busy. More would only take messages from consumers that are ready for them.
	maxWindow = 256 << 10
	// maxSpareOutput bounds the output buffers that are kept for reuse.
	maxSpareOutput = 8 << 20
)

// NewServer returns a server with the standard exchanges and no queues.
func NewServer(config Config) *Server {
	s := &Server{
		config: config, counters: newCounters(config.Counters), started: time.Now(),
		window: min(config.MaxPendingBytes, maxWindow), maxUnfinishedBytes: max(4*int64(config.MaxMessageBytes), 64<<20),
		exchanges: map[string]*exchange{}, queues: map[string]*queue{},
	}
	s.router.server = s
	s.addExchange("", direct)
	s.addExchange("amq.match", headers)
	s.addExchange("amq.rabbitmq.trace", topic).internal = true // silent, as RabbitMQ's is until tracing is turned on
	for kind, name := range exchangeKinds {
		s.addExchange(reservedPrefix+name, exchangeKind(kind))
	}
	return s
}

// Close drops every queue, which stops their timers. Call it after the connections have closed.
func (s *Server) Close() {
	s.mu.Lock()
	defer s.unlock()
	for _, q := range s.queues {
		q.delete()
	}
	for s.deadLetters.n > 0 {
		s.store.release(s.deadLetters.pop().message)
	}
}

// now is never 0, which stands for "never".
func (s *Server) now() time.Duration { return time.Since(s.started) + 1 }

// propertiesOf decodes into the working space, so the result lasts until the next message is looked at.
func (s *Server) propertiesOf(m *message) *wire.Properties {
	_ = s.properties.Parse(m.properties()) // they were checked on arrival
	return &s.properties
}

// catchUp does the work that methods put off, and any that this leads to.
func (s *Server) catchUp() {
	for {
		switch {
		case s.deadLetters.n > 0 && s.republished < deadLettersPerBatch:
			s.republished++
			s.republish(s.deadLetters.pop())
		case s.scheduled.n > 0:
			q := s.scheduled.pop()
			q.scheduled = false
			q.dispatch()
		default:
			return
		}
	}
}

// unlock finishes the batch: it sends what has been produced, and releases the lock.
func (s *Server) unlock() {
	s.catchUp()
	s.postponeDeadLetters()
	for s.owingConfirms.n > 0 {
		s.owingConfirms.pop().flushConfirms()
	}
	// The margin keeps a full store from blocking and unblocking its publishers with every message.
	for limit := s.config.MaxQueuedBytes; s.blocked.first != nil && s.store.bytes <= limit-limit/16; {
		s.blocked.first.owner.unblock()
	}
	for s.written.n > 0 {
		s.written.pop().flush()
	}
	s.counters.update(s)
	s.mu.Unlock()
}

// mustBlock reports whether a publisher has to wait. None gets ahead of those that already do.
func (s *Server) mustBlock() bool {
	return s.store.bytes >= s.config.MaxQueuedBytes || s.blocked.first != nil
}
