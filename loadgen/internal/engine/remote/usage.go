package remote

import (
	"context"
	"slices"
	"sync"
	"time"

	"mqlab/internal/wait"
	"mqlab/loadgen/internal/host/sample"
	"mqlab/record"
)

// usageStep is long enough to measure a machine's busy time, which moves in ticks of 10 ms.
const usageStep = 500 * time.Millisecond

var machineCores = sync.OnceValue(func() int { return sample.Machine().Cores })

// usageMeter follows the CPU time of a worker and of its machine through the publishing phase.
type usageMeter struct {
	cancel context.CancelFunc
	done   chan struct{}
	// openEnded says that the phase has no set length. It then lasts until the last call of extend, whose reading is last.
	openEnded bool
	last      reading
	readings  []reading
}

type reading struct {
	at          time.Time
	cpuS, waitS float64
	machine     *record.Host
}

func read() reading {
	return reading{time.Now(), sample.OwnCPUS(), sample.OwnWaitS(), sample.Host()}
}

func watchUsage(ctx context.Context, from time.Time, length time.Duration) *usageMeter {
	e := &usageMeter{done: make(chan struct{}), openEnded: length == 0}
	ctx, e.cancel = context.WithCancel(ctx)
	go func() {
		defer close(e.done)
		for offset := time.Duration(0); wait.Until(ctx, from.Add(offset)) == nil; {
			if e.readings = append(e.readings, read()); !e.openEnded && offset == length {
				return
			}
			if offset += usageStep; !e.openEnded && offset > length-usageStep/2 {
				offset = length
			}
		}
	}()
	return e
}

func (e *usageMeter) extend() {
	if e.openEnded {
		e.last = read()
	}
}

// describe fills in the worker's CPU and waiting time, and the share of its machine's cores that was in use throughout the busiest quarter of the phase.
func (e *usageMeter) describe(w *record.Worker) {
	e.cancel()
	<-e.done
	readings := e.readings
	if e.openEnded {
		readings = append(slices.DeleteFunc(readings, func(r reading) bool { return !r.at.Before(e.last.at) }), e.last)
	}
	if len(readings) < 2 {
		return
	}
	var busy []float64
	for i, to := range readings[1:] {
		if from := readings[i]; from.machine != nil && to.machine != nil && to.at.Sub(from.at) >= usageStep/2 {
			busy = append(busy, min(1, (to.machine.BusyS-from.machine.BusyS)/to.at.Sub(from.at).Seconds()/float64(machineCores())))
		}
	}
	if slices.Sort(busy); len(busy) > 0 {
		w.NodeBusy = busy[len(busy)*3/4]
	}
	first, last := readings[0], readings[len(readings)-1]
	seconds := last.at.Sub(first.at).Seconds()
	w.CPUPercent, w.WaitPercent = 100*(last.cpuS-first.cpuS)/seconds, 100*(last.waitS-first.waitS)/seconds
}
