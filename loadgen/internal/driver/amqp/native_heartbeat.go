package amqp

import (
	"math"
	"sync"
	"sync/atomic"
	"time"

	wire "mqlab/internal/wire/amqp"
	"mqlab/loadgen/internal/clock"
)

// notReading is the lastRead of a slow consumer that is busy with a message. That time is not the broker's silence.
const notReading = math.MaxInt64

var heartbeatFrame = wire.AppendFrame(nil, wire.Frame{Type: wire.FrameHeartbeat})

// heartbeat sends a heartbeat when a connection has written nothing for half the interval, and fails the connection when
// it has read nothing for two intervals.
type heartbeat struct {
	lastWrite, lastRead atomic.Int64  // on clock.Now
	interval            time.Duration // set once, in the handshake

	mu      sync.Mutex
	timer   *time.Timer
	stopped bool
}

// start does nothing for an interval of zero.
func (h *heartbeat) start(c *nativeConn, interval time.Duration) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.interval = interval; interval > 0 && !h.stopped {
		h.timer = time.AfterFunc(interval/2, func() { h.check(c) })
	}
}

func (h *heartbeat) stop() {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.stopped = true; h.timer != nil {
		h.timer.Stop()
	}
}

func (h *heartbeat) check(c *nativeConn) {
	now, timeout := clock.Now(), 2*h.interval
	untilTimeout := timeout - time.Duration(max(0, now-h.lastRead.Load()))
	if untilTimeout <= 0 {
		c.fail(silenceError(timeout))
		return
	}
	untilDue := h.interval/2 - time.Duration(now-h.lastWrite.Load())
	if untilDue <= 0 {
		c.send(heartbeatFrame)
		untilDue = h.interval / 2
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if !h.stopped {
		h.timer.Reset(min(untilDue, untilTimeout))
	}
}
