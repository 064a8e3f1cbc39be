//go:build peers && linux

package crashtest

import (
	"math/rand/v2"
	"time"
)

type action string

const (
	kill      action = "kill"
	powerLoss action = "power loss"
)

// A moment says what the broker is doing when a fault comes.
type moment string

const (
	atRandom         moment = "at a random time"
	duringCompaction moment = "during a compaction"
	afterCompaction  moment = "just after a compaction"
	duringRecovery   moment = "during recovery"
)

// moments are taken in turn, so a random time is twice as likely as each of the others.
var moments = []moment{atRandom, duringCompaction, duringRecovery, afterCompaction, atRandom}

const (
	// These are the longest waits from the start of each moment. A wait is halved whenever its moment has ended first.
	maxRandomDelay          = 200 * time.Millisecond
	maxCompactionDelay      = 40 * time.Millisecond
	maxAfterCompactionDelay = 10 * time.Millisecond
	maxRecoveryDelay        = 15 * time.Millisecond

	// maxAttempts is how often a fault may miss its moment.
	maxAttempts = 50
	// minBacklog is how many messages of each stream wait for the clients that are offline, when a fault comes.
	minBacklog = 100
)

type fault struct {
	action action
	moment moment
}

// A step is a fault, with the seeded choices that go with it.
type step struct {
	fault
	// delay is the part of the moment's longest delay that passes first.
	delay float64
	// offline says whether the clients that go offline are so before the fault.
	offline bool
}

// schedule returns the faults in a seeded order.
func schedule(seed uint64, kills, powerLosses int, moments []moment) (steps []step) {
	random := rand.New(rand.NewPCG(seed, 0))
	for i := range kills {
		steps = append(steps, step{fault: fault{kill, moments[i%len(moments)]}})
	}
	for i := range powerLosses {
		steps = append(steps, step{fault: fault{powerLoss, moments[i%len(moments)]}})
	}
	random.Shuffle(len(steps), func(i, j int) { steps[i], steps[j] = steps[j], steps[i] })
	for i, offline := 0, true; i < len(steps); offline = !offline {
		for stretch := 1 + random.IntN(4); stretch > 0 && i < len(steps); stretch, i = stretch-1, i+1 {
			steps[i].delay, steps[i].offline = random.Float64(), offline
		}
	}
	return steps
}

// A tally counts the faults that have happened, by what the broker was seen to be doing.
type tally struct {
	faults map[fault]int
	// withBacklog counts those at which the broker held at least minBacklog messages of a stream for a client that was offline.
	withBacklog int
}

// suffer does the steps to a broker that is serving the load, and leaves it so.
func (l *load) suffer(steps []step) tally {
	b := l.broker
	b.t.Helper()
	done := tally{faults: map[fault]int{}}
	serving := true
	strike := func(a action, seen moment) {
		if a == kill {
			b.kill()
		} else {
			b.losePower()
		}
		l.suspend()
		serving = false
		done.faults[fault{a, seen}]++
		if l.offline && l.account.position(qos2V5).backlog >= minBacklog {
			done.withBacklog++
		}
	}
	for _, s := range steps {
		for attempt, hit := 0, false; !hit; attempt++ {
			if attempt == maxAttempts {
				b.t.Fatalf("%d attempts at a %s %s have all come too late", attempt, s.action, s.moment)
			}
			if s.moment == duringRecovery && serving { // a recovery follows a fault
				l.prepare(s, serving)
				strike(kill, atRandom)
			}
			if !serving {
				b.start()
			}
			if s.moment != duringRecovery {
				l.prepare(s, serving)
			}
			serving = true
			if hit = b.reach(s, attempt); hit {
				strike(s.action, s.moment)
			} else if b.thaw(); s.moment == duringRecovery {
				l.resume()
			}
		}
	}
	if !serving {
		b.start()
		l.resume()
	}
	return done
}

// prepare returns when every publisher is at work, and the clients that are offline have a backlog.
func (l *load) prepare(s step, serving bool) {
	l.broker.t.Helper()
	if !serving {
		l.offline = s.offline
		l.resume()
	} else if l.offline != s.offline {
		l.setOffline(s.offline)
	}
	l.awaitProgress(1)
	if s.offline {
		l.awaitBacklog(minBacklog)
	}
}

// reach waits for a step's moment, and reports whether the broker is in it. If the moment could pass, it freezes the broker before it looks.
func (b *broker) reach(s step, attempt int) bool {
	b.t.Helper()
	sleep := func(longest time.Duration) { time.Sleep(time.Duration(s.delay*float64(longest)) >> attempt) }
	switch s.moment {
	case duringRecovery:
		b.awaitLog("reading the data folder")
		sleep(maxRecoveryDelay)
		b.freeze()
		return b.recovering()
	case duringCompaction:
		b.await("a compaction begins", b.compacting)
		sleep(maxCompactionDelay)
		b.freeze()
		return b.compacting()
	case afterCompaction:
		b.await("a compaction begins", b.compacting)
		b.await("the compaction ends", func() bool { return !b.compacting() })
		sleep(maxAfterCompactionDelay)
	default:
		sleep(maxRandomDelay)
	}
	return true
}
