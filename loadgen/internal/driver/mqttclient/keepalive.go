package mqttclient

import (
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"mqlab/loadgen/internal/clock"
)

// PingTimeout returns how long a ping may go unanswered. Its minimum keeps a short stall from counting as a lost connection.
func PingTimeout(keepAlive time.Duration) time.Duration { return max(keepAlive, 5*time.Second) }

// Pinger is the connection that a KeepAlive monitors.
type Pinger interface {
	// Ping sends a PINGREQ. It may block.
	Ping()
	// Fail ends the connection.
	Fail(err error)
}

// KeepAlive pings when a connection has written nothing for a while, and fails the connection if nothing is read after that.
// Anything counts as an answer, because a PINGRESP can wait behind a long backlog. It is safe for concurrent use.
type KeepAlive struct {
	lastWrite, lastRead atomic.Int64

	mu                sync.Mutex
	conn              Pinger // nil unless running
	stopped           bool
	timer             *time.Timer
	interval, timeout time.Duration
	pingSentAt        int64 // when the oldest unanswered ping was sent, or 0
}

// Start begins monitoring, unless keepAlive is zero. delay extends the timeout, as a slow consumer reads nothing for that long.
func (k *KeepAlive) Start(conn Pinger, keepAlive, delay time.Duration) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if keepAlive > 0 && !k.stopped {
		// Ping a little early, because the keep-alive is the longest gap that is allowed [MQTT-3.1.2-23].
		k.conn, k.interval, k.timeout = conn, keepAlive-keepAlive/20, PingTimeout(keepAlive)+delay
		k.timer = time.AfterFunc(k.interval-time.Duration(clock.Now()-k.lastWrite.Load()), k.check)
	}
}

// Stop ends the monitoring. It cannot be started again.
func (k *KeepAlive) Stop() {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.conn, k.stopped = nil, true; k.timer != nil {
		k.timer.Stop()
	}
}

// NoteWrite notes that a packet was sent at now, a reading of clock.Now.
func (k *KeepAlive) NoteWrite(now int64) { k.lastWrite.Store(now) }

// NoteRead notes that something arrived.
func (k *KeepAlive) NoteRead(now int64) { k.lastRead.Store(now) }

func (k *KeepAlive) check() {
	k.mu.Lock()
	conn, now := k.conn, clock.Now()
	if conn == nil {
		k.mu.Unlock()
		return
	}
	if k.lastRead.Load() >= k.pingSentAt {
		k.pingSentAt = 0
	}
	if k.pingSentAt != 0 && now-k.pingSentAt >= int64(k.timeout) {
		k.mu.Unlock()
		conn.Fail(PingTimeoutError(k.timeout))
		return
	}
	due := now-k.lastWrite.Load() >= int64(k.interval)
	if due {
		if k.lastWrite.Store(now); k.pingSentAt == 0 {
			k.pingSentAt = now
		}
	}
	next := k.lastWrite.Load() + int64(k.interval)
	if k.pingSentAt != 0 {
		next = min(next, k.pingSentAt+int64(k.timeout))
	}
	k.timer.Reset(time.Duration(next - now))
	k.mu.Unlock()
	if due {
		conn.Ping()
	}
}

// PingTimeoutError returns the error for a ping that got no answer.
func PingTimeoutError(timeout time.Duration) error {
	return fmt.Errorf("the broker did not answer a keep-alive ping within %v", timeout)
}
