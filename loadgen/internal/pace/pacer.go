package pace

import (
	"container/heap"
	"math"
	"sync"

	"mqlab/loadgen/internal/clock"
)

// Alarm is a function that a Pacer calls at a set time.
type Alarm struct {
	// Fire runs on the pacer's goroutine, with no lock held. It must not block.
	Fire     func()
	at       int64
	position int // the alarm's index in the queue plus one, or zero while it is not set
}

// Pacer fires alarms on time, all from one goroutine.
type Pacer struct {
	mu      sync.Mutex
	queue   alarms
	timer   timer
	wakeAt  int64 // when the pacer's goroutine will wake, or zero while it is awake
	stopped bool
	done    chan struct{}
}

// timer sleeps more finely than Go's own, which can be a millisecond late.
type timer interface {
	// set makes the current or next wait return after about this many nanoseconds.
	set(ns int64)
	// wait may return early.
	wait()
	close()
}

// Start returns a running Pacer.
func Start() (*Pacer, error) {
	t, err := newTimer()
	if err != nil {
		return nil, err
	}
	p := &Pacer{timer: t, done: make(chan struct{})}
	go p.run()
	return p, nil
}

// Set makes the alarm fire once, when clock.Now shows at. It replaces any time that the alarm was set to.
func (p *Pacer) Set(a *Alarm, at int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	a.at = at
	if a.position == 0 {
		heap.Push(&p.queue, a)
	} else {
		heap.Fix(&p.queue, a.position-1)
	}
	if p.wakeAt != 0 && at < p.wakeAt {
		p.wakeAt = max(at, 1)
		p.timer.set(at - clock.Now())
	}
}

// Stop ends the Pacer. No alarm fires after it returns.
func (p *Pacer) Stop() {
	p.mu.Lock()
	p.stopped, p.wakeAt = true, 0
	p.timer.set(0)
	p.mu.Unlock()
	<-p.done
	p.timer.close()
}

func (p *Pacer) run() {
	defer close(p.done)
	var due []*Alarm
	var awake int64 // since when the pacer has fired alarms without sleeping
	for {
		p.mu.Lock()
		if p.stopped {
			p.mu.Unlock()
			return
		}
		now := clock.Now()
		due, p.wakeAt = due[:0], 0
		for len(p.queue) > 0 && p.queue[0].at <= now {
			due = append(due, p.queue[0])
			heap.Pop(&p.queue)
		}
		if len(due) == 0 {
			p.wakeAt = now + math.MaxInt32
			if len(p.queue) > 0 {
				p.wakeAt = min(p.wakeAt, p.queue[0].at)
			}
			p.timer.set(p.wakeAt - now)
		}
		p.mu.Unlock()

		if len(due) == 0 {
			p.timer.wait()
			awake = 0
			continue
		}
		for _, a := range due {
			a.Fire()
		}
		if awake == 0 {
			awake = now
		} else if now-awake > maxAwake {
			// Go polls the network only when no goroutine can run, or every 10 ms. Without this short sleep,
			// a pacer that is behind would keep the subscribers on one core from reading, and add to their latency.
			p.mu.Lock()
			p.timer.set(minSleep)
			p.mu.Unlock()
			p.timer.wait()
			awake = 0
		}
	}
}

const (
	maxAwake = 200_000 // how many nanoseconds the pacer may fire alarms without a pause
	minSleep = 10_000  // long enough that the timer has not fired by the time that it is waited for
)

// alarms is a heap, the earliest first.
type alarms []*Alarm

func (q alarms) Len() int           { return len(q) }
func (q alarms) Less(i, j int) bool { return q[i].at < q[j].at }
func (q alarms) Swap(i, j int) {
	q[i], q[j] = q[j], q[i]
	q[i].position, q[j].position = i+1, j+1
}

func (q *alarms) Push(x any) {
	a := x.(*Alarm)
	*q = append(*q, a)
	a.position = len(*q)
}

func (q *alarms) Pop() any {
	last := len(*q) - 1
	a := (*q)[last]
	*q, a.position = (*q)[:last], 0
	return a
}
