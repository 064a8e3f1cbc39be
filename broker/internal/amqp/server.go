// Package amqp is the AMQP 0-9-1 side of the broker: exchanges, queues, and the state of each connection.
// It handles no sockets itself. Where the standard leaves a choice, it does what RabbitMQ does.
//
// One lock guards all the state. A connection takes the lock once for a whole read, which is called a batch, and each
// receiver gets its output from that batch in one write as the lock is released. Reading and writing sockets, which is
// most of a message's cost, happens outside the lock, on every core. Lock order: Server.mu, then the store's locks, then a
// Transport's own lock.
package amqp

import (
	"log/slog"
	"net/netip"
	"sync"
	"time"

	"mqlab/broker/internal/auth"
	"mqlab/broker/internal/counter"
	"mqlab/broker/internal/store"
	wire "mqlab/internal/wire/amqp"
)

// Config sets up a Server. Every limit must be positive.
type Config struct {
	Passwords *auth.Passwords // nil admits guest alone
	Counters  *counter.Set
	Log       *slog.Logger
	Store     *store.Store // keeps what is durable; nil keeps nothing. See NewLoader.
	Isolate   bool         // at MaxQueuedBytes, drop from the largest queue rather than block publishers

	MaxMessageBytes   int           // the size of one message's body
	MaxQueuedBytes    int64         // in all queues, unacknowledged messages included; at the limit publishers are blocked
	MaxTopologyBytes  int64         // the memory of all queues, exchanges and bindings
	MaxConsumers      int           // on one connection
	MaxPendingBytes   int           // output that one client has not yet read
	ConnectTimeout    time.Duration // from accepting to connection.open
	SlowReaderTimeout time.Duration // how long a client whose output is over the limit may read nothing
}

// A Transport is a client's connection. Its methods are documented on transport.Conn.
type Transport interface {
	RemoteAddr() netip.AddrPort
	Write(b []byte) (pending int)
	WriteUnheld(b []byte)
	Pending() int
	HoldOutput(commit uint64) (isNew bool)
	ReleaseOutput(commit uint64)
	NotifyDrained(level int)
	Pause()
	Resume()
	HoldOpen(hold bool)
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
	// MaxQueuedBytes, because a blocked publisher could never finish them, and their memory would never be freed.
	maxUnfinishedBytes int64

	mu             sync.Mutex
	exchanges      map[string]*exchange
	lastExchange   *exchange // saves two map lookups for most messages
	queues         map[string]*queue
	topologyBytes  int64
	pool           pool
	journal        journal
	loadedBytes    int64 // of the messages restored at the start, which may exceed a lowered limit
	holdings       map[holdingID]*holding
	blocked        waitList[*Conn] // publishers that wait for room under MaxQueuedBytes
	nextBlockedLog time.Duration
	// stopping is set once the broker shuts down. The queues then stand still, so that closing connections deletes nothing durable.
	stopping bool

	// Work that is spread over batches; see task.go.
	work           int   // done in this batch
	requester      *Conn // the connection whose frame or task is being handled, or nil
	tasks          ring[task]
	tasksScheduled bool

	// Work deferred to the end of the current AMQP method.
	scheduled            ring[*queue]
	deadLetters          ring[deadLetter]
	republished          uint64 // how many have left deadLetters
	deadLettersPostponed bool   // a task republishes them
	deadLetterStored     bool   // the last one added records
	// Work deferred to unlock.
	pendingConfirms      ring[*channel]
	pendingOutput        ring[*Conn]
	published, delivered int64

	// Scratch space that is reused between messages.
	router       router
	method       wire.Method
	properties   wire.Properties
	spareOutputs [][]byte
	spareBytes   int
}

const (
	// maxWindow is enough to keep a consumer's socket busy. More would only take messages from consumers that are ready for them.
	maxWindow = 256 << 10
	// maxSpareOutput bounds the output buffers that are kept for reuse.
	maxSpareOutput = 8 << 20
)

// NewServer returns a server with the standard exchanges and no queues.
func NewServer(config Config) *Server {
	s := &Server{
		config: config, counters: newCounters(config.Counters), started: time.Now(),
		window: min(config.MaxPendingBytes, maxWindow), maxUnfinishedBytes: max(4*int64(config.MaxMessageBytes), 64<<20),
		exchanges: map[string]*exchange{}, queues: map[string]*queue{}, holdings: map[holdingID]*holding{},
	}
	s.router.server, s.journal.store = s, config.Store
	s.addStandardExchange("", direct)
	s.addStandardExchange("amq.match", headers)
	s.addStandardExchange("amq.rabbitmq.trace", topic).internal = true // unused, like RabbitMQ's until tracing is turned on
	for kind, name := range exchangeKinds {
		s.addStandardExchange(reservedPrefix+name, exchangeKind(kind))
	}
	return s
}

// Close finishes the operations that are under way. It then drops every queue from memory, which stops their timers, and deletes
// nothing from the store. Call it after the connections have closed.
func (s *Server) Close() {
	s.mu.Lock()
	defer s.unlock()
	s.stopping = true
	s.runAllTasks()
	s.journal.close(s.queues)
	for _, q := range s.queues {
		q.delete()
	}
	s.runAllTasks()
}

func (s *Server) runAllTasks() {
	for s.runDeferred(); s.tasks.n > 0; s.runDeferred() {
		s.work = 0
		s.runTasks()
	}
}

// now reads the server's clock. It never returns 0, because a time of 0 means "never".
func (s *Server) now() time.Duration { return time.Since(s.started) + 1 }

// propertiesOf decodes into scratch space, so the result is valid only until another message's properties are decoded.
func (s *Server) propertiesOf(m *message) *wire.Properties {
	_ = s.properties.Parse(m.properties()) // they were checked on arrival
	return &s.properties
}

// runDeferred republishes dead letters and dispatches scheduled queues, including any that this work adds.
func (s *Server) runDeferred() {
	for {
		switch {
		case s.deadLetters.n > 0 && !s.deadLettersPostponed:
			s.startRepublishing()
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
	s.requester = nil
	s.runDeferred()
	for s.pendingConfirms.n > 0 {
		s.pendingConfirms.pop().flushConfirms()
	}
	for s.blocked.first != nil && s.hasRoomToSpare() {
		s.blocked.first.owner.unblock()
	}
	for s.pendingOutput.n > 0 {
		s.pendingOutput.pop().flush()
	}
	s.journal.end()
	s.scheduleTasks()
	s.work = 0
	s.counters.update(s)
	s.mu.Unlock()
}

// hasRoomToSpare reports whether an overload is over. The margin keeps one from ending and starting again with every message.
func (s *Server) hasRoomToSpare() bool {
	return s.pool.bytes <= s.config.MaxQueuedBytes-max(s.config.MaxQueuedBytes/16, 1)
}

// mustBlock reports whether a publisher has to wait. No publisher may overtake those that are already blocked.
func (s *Server) mustBlock() bool {
	return s.pool.bytes >= s.config.MaxQueuedBytes || s.blocked.first != nil
}
