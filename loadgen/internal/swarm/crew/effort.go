package crew

import (
	"context"
	"slices"
	"sync"
	"time"

	"mqlab/internal/wait"
	"mqlab/loadgen/internal/sample"
	"mqlab/record"
)

// effortStep is long enough for a machine's busy time, which moves in ticks of 10 ms, to mean something.
const effortStep = 500 * time.Millisecond

var nodeCores = sync.OnceValue(func() int { return sample.Machine().Cores })

// effort follows the CPU time of a worker and of its node through the publishing phase.
type effort struct {
	cancel context.CancelFunc
	done   chan struct{}
	// A phase of no set length lasts until the last call of stillBusy.
	open     bool
	last     reading
	readings []reading
}

type reading struct {
	at   time.Time
	cpuS float64
	node *record.Host
}

func read() reading { return reading{time.Now(), sample.Self().CPUS(), sample.Self().Host()} }

func watchEffort(ctx context.Context, from time.Time, length time.Duration) *effort {
	e := &effort{done: make(chan struct{}), open: length == 0}
	ctx, e.cancel = context.WithCancel(ctx)
	go func() {
		defer close(e.done)
		for offset := time.Duration(0); wait.Until(ctx, from.Add(offset)) == nil; {
			if e.readings = append(e.readings, read()); !e.open && offset == length {
				return
			}
			if offset += effortStep; !e.open && offset > length-effortStep/2 {
				offset = length
			}
		}
	}()
	return e
}

func (e *effort) stillBusy() {
	if e.open {
		e.last = read()
	}
}

// result returns the worker's CPU, and the share of its node's cores that was in use throughout the busiest quarter of the phase.
func (e *effort) result() (cpuPercent, nodeBusy float64) {
	e.cancel()
	<-e.done
	readings := e.readings
	if e.open {
		readings = append(slices.DeleteFunc(readings, func(r reading) bool { return !r.at.Before(e.last.at) }), e.last)
	}
	if len(readings) < 2 {
		return 0, 0
	}
	var busy []float64
	for i, to := range readings[1:] {
		if from := readings[i]; from.node != nil && to.node != nil && to.at.Sub(from.at) >= effortStep/2 {
			busy = append(busy, min(1, (to.node.BusyS-from.node.BusyS)/to.at.Sub(from.at).Seconds()/float64(nodeCores())))
		}
	}
	if slices.Sort(busy); len(busy) > 0 {
		nodeBusy = busy[len(busy)*3/4]
	}
	first, last := readings[0], readings[len(readings)-1]
	return 100 * (last.cpuS - first.cpuS) / last.at.Sub(first.at).Seconds(), nodeBusy
}
