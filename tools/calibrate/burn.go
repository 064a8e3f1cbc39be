//go:build linux || darwin

package main

import (
	"context"
	"runtime"
	"time"

	"golang.org/x/sys/unix"

	"mqlab/broker"
)

// serveWithCost serves the bundled broker, and burns extra CPU time equal to the given fraction of what the broker itself uses.
func serveWithCost(ctx context.Context, address string, share float64) error {
	b, err := broker.New(broker.Config{MQTT: address})
	if err != nil {
		return err
	}
	go func() {
		// Every build wakes this often, even one that burns nothing, so that they differ only in the CPU time that they burn.
		ticker := time.NewTicker(10 * time.Millisecond)
		defer ticker.Stop()
		extraCPU := burner{share: share, origin: clock(unix.CLOCK_PROCESS_CPUTIME_ID)}
		for range ticker.C {
			extraCPU.catchUp()
		}
	}()
	return b.Serve(ctx)
}

// burner uses up CPU time equal to a fraction (share) of what the rest of the process has used since origin.
type burner struct {
	share          float64
	origin, burned time.Duration
}

func (b *burner) catchUp() {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	work := clock(unix.CLOCK_PROCESS_CPUTIME_ID) - b.origin - b.burned
	toBurn := time.Duration(b.share*float64(work)) - b.burned
	var spent time.Duration
	for start := clock(unix.CLOCK_THREAD_CPUTIME_ID); spent < toBurn; {
		// This spins in user space, as a slower function would.
		for began := time.Now(); time.Since(began) < toBurn-spent; {
			continue
		}
		spent = clock(unix.CLOCK_THREAD_CPUTIME_ID) - start
	}
	b.burned += spent
}

func clock(id int32) time.Duration {
	var t unix.Timespec
	_ = unix.ClockGettime(id, &t) // it fails only for a clock that does not exist
	return time.Duration(t.Nano())
}
