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
	at          time.Time
	cpuS, waitS float64
	node        *record.Host
}

func read() reading {
	self := sample.Self()
	return reading{time.Now(), self.CPUS(), self.WaitS(), self.Host()}
}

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

// describe fills in the worker's CPU and waiting time, and the share of its node's cores that was in use throughout the busiest quarter of the phase.
func (e *effort) describe(w *record.Worker) {
	e.cancel()
	<-e.done
	readings := e.readings
	if e.open {
		readings = append(slices.DeleteFunc(readings, func(r reading) bool { return !r.at.Before(e.last.at) }), e.last)
	}
	if len(readings) < 2 {
		return
	}
	var busy []float64
	for i, to := range readings[1:] {
		if from := readings[i]; from.node != nil && to.node != nil && to.at.Sub(from.at) >= effortStep/2 {
			busy = append(busy, min(1, (to.node.BusyS-from.node.BusyS)/to.at.Sub(from.at).Seconds()/float64(nodeCores())))
		}
	}
	if slices.Sort(busy); len(busy) > 0 {
		w.NodeBusy = busy[len(busy)*3/4]
	}
	first, last := readings[0], readings[len(readings)-1]
	seconds := last.at.Sub(first.at).Seconds()
	w.CPUPercent, w.WaitPercent = 100*(last.cpuS-first.cpuS)/seconds, 100*(last.waitS-first.waitS)/seconds
}
