//go:build linux || darwin

package main

import (
	"context"
	"runtime"
	"time"

	"golang.org/x/sys/unix"

	"mqlab/broker"
)

// serveArm serves the bundled broker, made dearer by a share of its own CPU time.
func serveArm(ctx context.Context, address string, share float64) error {
	b, err := broker.New(broker.Config{MQTT: address})
	if err != nil {
		return err
	}
	go func() {
		// Every arm wakes this often, so that the burning is all that sets them apart.
		ticker := time.NewTicker(10 * time.Millisecond)
		defer ticker.Stop()
		fire := burner{share: share, origin: clock(unix.CLOCK_PROCESS_CPUTIME_ID)}
		for range ticker.C {
			fire.catchUp()
		}
	}()
	return b.Serve(ctx)
}

// burner spends a share of the CPU time that the rest of the process has spent since origin.
type burner struct {
	share          float64
	origin, burned time.Duration
}

func (b *burner) catchUp() {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	work := clock(unix.CLOCK_PROCESS_CPUTIME_ID) - b.origin - b.burned
	owed := time.Duration(b.share*float64(work)) - b.burned
	var spent time.Duration
	for start := clock(unix.CLOCK_THREAD_CPUTIME_ID); spent < owed; {
		spent = clock(unix.CLOCK_THREAD_CPUTIME_ID) - start
	}
	b.burned += spent
}

func clock(id int32) time.Duration {
	var t unix.Timespec
	_ = unix.ClockGettime(id, &t) // it fails only for a clock that does not exist
	return time.Duration(t.Nano())
}
