package client

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"mqlab/internal/testenv"
	"mqlab/loadgen/internal/clock"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/pace"
	"mqlab/record"
)

func TestABatchReleasesEachPublishersOwnMessages(t *testing.T) {
	const fanIn = "rate: max\nwindow: 8\ngroups:\n- {role: subscriber, count: 1, topics: a}\n- {role: publisher, count: 2, topics: a}\n"
	for _, c := range []struct {
		size string
		room [2]int
		want record.Counts
	}{
		{"size: 64\n", [2]int{5, 1}, record.Counts{Published: 22, Expected: 22, Delivered: 6, Lost: 16, Foreign: 1}},
		// Without stamps a receipt does not say whose it is.
		{"size: 4\n", [2]int{3, 3}, record.Counts{Published: 22, Expected: 22, Delivered: 6, Lost: 16, Foreign: 1, Untimed: 22}},
	} {
		f := newFixture(t, c.size+fanIn)
		one, other := takeBatch(f.outboxes[0], origin), takeBatch(f.outboxes[1], origin)
		if len(one) != 8 || len(other) != 8 {
			t.Fatalf("%d and %d were taken, want a window each", len(one), len(other))
		}
		f.inboxes[0].Receive(origin, slices.Concat(one[:3], other[:1], []driver.Delivery{{Topic: one[0].Topic}}, one[3:5]))
		if room := [2]int{len(takeBatch(f.outboxes[0], origin)), len(takeBatch(f.outboxes[1], origin))}; room != c.room {
			t.Errorf("%sroom for %v, want %v", c.size, room, c.room)
		}
		f.checkCounts(t, c.want)
	}
}

func TestClosedLoopKeepsToItsWindow(t *testing.T) {
	f := newFixture(t, "publishers: 1\nsubscribers: 3\nrate: max\nduration: 1s\nwindow: 6\n")
	sends := func(at time.Duration, want int, when string) []driver.Delivery {
		t.Helper()
		m := f.take(at)
		if len(m) != want {
			t.Fatalf("%s it sends %d, want %d", when, len(m), want)
		}
		return m
	}
	m := sends(0, 6, "at first")
	for inbox := range 3 {
		f.deliver(inbox, 0, m[1]) // the first is lost
	}
	sends(0, 2, "once the second has overtaken the first")
	stall := f.outboxes[0].newStallAlarm()
	checkStall := stall.Fire
	stall.Fire = func() {} // only the test runs the check, and the pacer does not
	checkStall()
	sends(0, 0, "after one check")
	checkStall()
	sends(time.Second, 0, "after the end")
	sends(0, 6, "after a stall")
}

func TestAClosedLoopGoesOnWhenItsSubscriberReturns(t *testing.T) {
	for _, size := range []string{"64", "4"} {
		f := newFixture(t, "clients: 2\nrate: max\nduration: 1s\nwindow: 6\nsize: "+size)
		absence := f.inboxes[0].account.BeginAbsence()
		f.deliver(0, 0, f.take(0)[:2]...) // the rest are published while it is away
		away := len(f.take(0))
		f.set.Clients[0].excuse(absence)
		if back := len(f.take(0)); away != 2 || back != 6 {
			t.Errorf("size %s: it sends %d more during the absence and %d after, want 2 and the window of 6", size, away, back)
		}
	}
}

// The connections here take messages only when they are woken, so a lost wake-up leaves messages unsent.
func TestNoWakeUpIsLost(t *testing.T) {
	for _, settings := range []string{"window: 1\n", "window: 5\n", "window: 1\nqos: 1\n", "window: 5\nqos: 1\n"} {
		const publishers, subscribers, messages = 2, 3, 2000
		f := newUnstartedFixture(t, fmt.Sprintf("rate: max\nmessages: %d\n%sgroups:\n- {role: subscriber, count: %d, topics: a}\n"+
			"- {role: publisher, count: %d, topics: a}\n", messages, settings, subscribers, publishers))
		f.set.Begin(clock.Now())
		ctx, cancel := context.WithCancel(t.Context())
		var running sync.WaitGroup
		var queues []chan []driver.Delivery
		for _, in := range f.inboxes {
			queues = append(queues, serve(ctx, &running, publishers*messages, func(batch []driver.Delivery) { in.Receive(clock.Now(), batch) }))
		}
		for _, o := range f.outboxes {
			acks := serve(ctx, &running, messages, o.Acked)
			woken := serve(ctx, &running, 1, func(struct{}) {
				batch := takeBatch(o, clock.Now()) // no batch is full, so one is enough
				if len(batch) == 0 {
					return
				}
				for _, queue := range queues {
					queue <- batch
				}
				if o.plan.Group.Acknowledged() {
					acks <- len(batch)
				}
			})
			// This is start without its stall alarm, which would hide a lost wake-up.
			o.due = o.times.Next()
			o.attach(fakeConn{wake: func() {
				select {
				case woken <- struct{}{}:
				default:
				}
			}})
			o.resume(pace.Never)
		}
		const all = publishers * subscribers * messages
		testenv.Eventually(t, "every message is delivered", func() bool { p := f.Progress(); return p.Delivered == all && p.Unacked == 0 })
		cancel()
		running.Wait()
		f.checkCounts(t, record.Counts{Published: publishers * messages, Expected: all, Delivered: all})
	}
}

// serve returns a channel whose values a goroutine passes to handle until ctx ends.
func serve[T struct{} | int | []driver.Delivery](ctx context.Context, running *sync.WaitGroup, capacity int, handle func(T)) chan T {
	values := make(chan T, capacity)
	running.Go(func() {
		for {
			select {
			case v := <-values:
				handle(v)
			case <-ctx.Done():
				return
			}
		}
	})
	return values
}
