//go:build unix

package sample

import (
	"time"

	"golang.org/x/sys/unix"
)

func ownCPU() time.Duration {
	var clock unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_PROCESS_CPUTIME_ID, &clock) // cannot fail for this clock
	return time.Duration(clock.Nano())
}
