// Package clock is the monotonic clock by which messages are scheduled and timed.
package clock

import (
	"math"
	"time"
)

// epoch is when the clock showed zero.
var epoch = time.Now()

// Unix turns a reading into Unix nanoseconds, by the time of day at which the process started.
// Setting the time of day later does not move it.
func Unix(reading int64) int64 { return epoch.UnixNano() + reading }

// Step measures the clock's resolution, in nanoseconds.
func Step() int64 { return step(Now) }

// step takes the smallest of a few advances, since the thread may be interrupted during one.
func step(now func() int64) int64 {
	const advances = 5
	least, last := int64(math.MaxInt64), now()
	for seen := 0; seen < advances; {
		if reading := now(); reading > last {
			least, last = min(least, reading-last), reading
			seen++
		}
	}
	return least
}

// nanoseconds converts a count of ticks without overflow. At 10 MHz, the plain product overflows after 15 minutes.
func nanoseconds(ticks, perSecond int64) int64 {
	return ticks/perSecond*1e9 + ticks%perSecond*1e9/perSecond
}
