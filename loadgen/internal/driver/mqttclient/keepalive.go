package mqttclient

import (
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"mqlab/loadgen/internal/clock"
)

// Patience returns how long a ping may go unanswered. A short keep-alive does not make a short stall a lost connection.
func Patience(keepAlive time.Duration) time.Duration { return max(keepAlive, 5*time.Second) }

// Pinger is the connection that a KeepAlive looks after.
type Pinger interface {
	// Ping sends a PINGREQ. It may block.
	Ping()
	// Fail ends the connection.
	Fail(err error)
}

// KeepAlive pings when a connection has written nothing for a while, and fails it if nothing at all is heard after that.
// Anything counts as an answer, because a PINGRESP can wait behind a long backlog. It is safe for concurrent use.
type KeepAlive struct {
	wrote, heard atomic.Int64

	mu                 sync.Mutex
	conn               Pinger // nil unless running
	stopped            bool
	timer              *time.Timer
	interval, patience time.Duration
	asked              int64 // when the oldest unanswered ping was sent, or 0
}

// Start begins to watch, unless keepAlive is zero. A slow consumer is deaf for its delay with each message.
func (k *KeepAlive) Start(conn Pinger, keepAlive, delay time.Duration) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if keepAlive > 0 && !k.stopped {
		// A little early, as the keep-alive is the longest that the gap may be [MQTT-3.1.2-23].
		k.conn, k.interval, k.patience = conn, keepAlive-keepAlive/20, Patience(keepAlive)+delay
		k.timer = time.AfterFunc(k.interval-time.Duration(clock.Now()-k.wrote.Load()), k.check)
	}
}

// Stop ends the watch for good.
func (k *KeepAlive) Stop() {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.conn, k.stopped = nil, true; k.timer != nil {
		k.timer.Stop()
	}
}

// Wrote notes that a packet was sent at now, a reading of clock.Now.
func (k *KeepAlive) Wrote(now int64) { k.wrote.Store(now) }

// Heard notes that something arrived.
func (k *KeepAlive) Heard(now int64) { k.heard.Store(now) }

func (k *KeepAlive) check() {
	k.mu.Lock()
	conn, now := k.conn, clock.Now()
	if conn == nil {
		k.mu.Unlock()
		return
	}
	if k.heard.Load() >= k.asked {
		k.asked = 0
	}
	if k.asked != 0 && now-k.asked >= int64(k.patience) {
		k.mu.Unlock()
		conn.Fail(Unanswered(k.patience))
		return
	}
	due := now-k.wrote.Load() >= int64(k.interval)
	if due {
		if k.wrote.Store(now); k.asked == 0 {
			k.asked = now
		}
	}
	next := k.wrote.Load() + int64(k.interval)
	if k.asked != 0 {
		next = min(next, k.asked+int64(k.patience))
	}
	k.timer.Reset(time.Duration(next - now))
	k.mu.Unlock()
	if due {
		conn.Ping()
	}
}

// Unanswered returns the error for a ping that got no answer.
func Unanswered(patience time.Duration) error {
	return fmt.Errorf("the broker did not answer a keep-alive ping within %v", patience)
}
