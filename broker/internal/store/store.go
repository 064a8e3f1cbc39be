// Package store keeps the broker's state on disk, as records in one checksummed, append-only file. It knows no protocol.
//
// A record is added and later deleted, and never changes. Both only append to a buffer, so an event loop may do them. One goroutine
// commits: it writes the buffer as a frame and syncs it, while the next buffer fills. After a crash the file therefore holds all the
// operations up to some commit. The protocols keep their whole state in memory too, and read the file only at the start.
//
// Lock order: a transaction, the protocol's locks that are taken during one, Store.mu, an Output's own lock.
package store

import (
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"mqlab/broker/internal/counter"
)

// maxBufferBytes is the size of the uncommitted operations at which publishers must wait.
const maxBufferBytes = 16 << 20

// Config sets up a Store.
type Config struct {
	Folder   string
	Counters *counter.Set
	Log      *slog.Logger
}

// An Output is a connection whose output can wait for a commit. Its methods are documented on transport.Conn.
type Output interface {
	HoldOutput(commit uint64) (isNew bool)
	ReleaseOutput(commit uint64)
	Abort()
}

// A batch is the operations of one commit, and what waits for it.
type batch struct {
	number    uint64
	frame     []byte
	outputs   []Output
	callbacks []func()
}

func (b *batch) empty() bool { return len(b.frame) <= frameHeaderSize }

// A Store is an open data folder. Call Open, Load, Start and Close from one goroutine; the other methods are safe for concurrent use.
type Store struct {
	config Config
	count  counters
	writer writer

	transactions sync.RWMutex // each transaction is a reader, and the start of a commit is the writer

	mu         sync.Mutex
	filling    batch
	committing batch  // empty between commits
	synced     uint64 // the number of the last batch that has been committed
	lastID     ID
	liveBytes  int64
	failed     bool

	refusal      atomic.Pointer[error]
	backlogged   atomic.Bool
	commitSince  atomic.Pointer[time.Time] // nil between commits
	written, due chan struct{}             // wake the writer: there is something to commit, and something waits for it
}

type counters struct{ fileBytes, liveBytes, commits, compactions, errors *counter.Counter }

func newCounters(set *counter.Set) counters {
	return counters{
		fileBytes:   set.Gauge("store_file_bytes", "Size of the data file."),
		liveBytes:   set.Gauge("store_live_bytes", "Approximate size of the records in the data file that are still needed."),
		commits:     set.Counter("store_commits_total", "Batches of changes written and synced."),
		compactions: set.Counter("store_compactions_total", "Times that the data file was rewritten without its deleted records."),
		errors:      set.Counter("store_errors_total", "Writes, syncs and compactions that failed."),
	}
}

// Add adds a record whose data is the parts, one after another. It keeps none of them.
func (s *Store) Add(kind Kind, parts ...[]byte) Ref { return s.Replace(0, kind, parts...) }

// Replace deletes a record, if old is not zero, and adds another in the same commit.
func (s *Store) Replace(old Ref, kind Kind, parts ...[]byte) Ref {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.delete(old)
	return s.add(kind, parts)
}

// Delete deletes a record, if r is not zero. It must be called at most once for each.
func (s *Store) Delete(r Ref) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.delete(r)
}

// Share counts one more user of a shared record and returns its ID. It adds the record if there is none.
func (s *Store) Share(shared *Shared, kind Kind, parts ...[]byte) ID {
	s.mu.Lock()
	defer s.mu.Unlock()
	if shared.users++; shared.ref == 0 {
		shared.ref = s.add(kind, parts)
	}
	return shared.ref.ID()
}

// Unshare deletes a record that uses a shared one, and the shared one too if it has no other user. That leaves it as a zero Shared.
func (s *Store) Unshare(shared *Shared, user Ref) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.delete(user)
	shared.users--
	s.deleteUnused(shared)
}

// DeleteUnused deletes a loaded shared record that has found no user, as when a crash came before its first.
func (s *Store) DeleteUnused(shared *Shared) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.deleteUnused(shared)
}

func (s *Store) deleteUnused(shared *Shared) {
	if shared.users == 0 {
		s.delete(shared.ref)
		shared.ref = 0
	}
}

func (s *Store) add(kind Kind, parts [][]byte) Ref {
	s.lastID++
	length := 0
	for _, part := range parts {
		length += len(part)
	}
	frame := append(Fields(s.filling.frame), byte(kind)).ID(s.lastID).Uint(uint64(length))
	for _, part := range parts {
		frame = append(frame, part...)
	}
	r := newRef(s.lastID, len(frame)-len(s.filling.frame))
	s.liveBytes += r.size()
	s.extend(frame)
	return r
}

func (s *Store) delete(r Ref) {
	if r != 0 {
		s.liveBytes -= r.size()
		s.extend(append(Fields(s.filling.frame), deleteOperation).ID(r.ID()))
	}
}

// extend stores the frame that an operation has been appended to.
func (s *Store) extend(frame []byte) {
	if s.failed {
		return
	}
	if s.filling.empty() {
		signal(s.written)
	}
	if s.filling.frame = frame; len(frame) > maxBufferBytes && !s.backlogged.Swap(true) {
		signal(s.due)
	}
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// Begin starts a transaction: all operations until End are in one commit. It waits only for other transactions, never for the disk.
// Transactions must not be nested, and the caller must hold no lock that another goroutine takes during one.
func (s *Store) Begin() { s.transactions.RLock() }

// End ends a transaction.
func (s *Store) End() { s.transactions.RUnlock() }

// Await holds back what is written to a connection from now on, until all operations so far have been synced.
// If they never will be, it aborts the connection. Call it between a change and its acknowledgement.
func (s *Store) Await(o Output) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch b := s.lastBatch(); {
	case s.failed:
		o.Abort()
	case !b.empty() && o.HoldOutput(b.number):
		if b.outputs = append(b.outputs, o); len(b.outputs) == 1 && b == &s.filling {
			signal(s.due)
		}
	}
}

// Mark returns a number for the operations so far, to be passed to Synced.
func (s *Store) Mark() uint64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.lastBatch().number
}

// Synced reports whether the operations up to a Mark have been synced.
func (s *Store) Synced(mark uint64) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return mark <= s.synced
}

// lastBatch returns the batch with the latest operations. It is empty if they have been synced.
func (s *Store) lastBatch() *batch {
	if s.filling.empty() {
		return &s.committing
	}
	return &s.filling
}

// Refusal returns why new messages must not be stored now, or nil. Other operations go on, so that consumers can make room.
func (s *Store) Refusal() error {
	if err := s.refusal.Load(); err != nil {
		return *err
	}
	return nil
}

// Failed reports whether nothing can be synced any more. It lasts until the broker is restarted.
func (s *Store) Failed() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.failed
}

// MustWait reports whether the disk is so far behind that the caller must add nothing for now. If so, resume is called once,
// on another goroutine and under no lock, when the caller may try again or there is a Refusal. resume must not block.
func (s *Store) MustWait(resume func()) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.backlogged.Load() {
		return false
	}
	s.filling.callbacks = append(s.filling.callbacks, resume)
	return true
}

// Backlogged is a cheap test of whether MustWait may return true.
func (s *Store) Backlogged() bool { return s.backlogged.Load() }

// CommitTime returns how long the commit in progress has taken so far. Clients are not to blame for what it holds back.
func (s *Store) CommitTime() time.Duration {
	if since := s.commitSince.Load(); since != nil {
		return time.Since(*since)
	}
	return 0
}
