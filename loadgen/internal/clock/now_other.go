//go:build !windows

package clock

import "time"

// Now returns the nanoseconds since the process started.
func Now() int64 { return int64(time.Since(epoch)) }

// At returns what Now shows at a time.
func At(t time.Time) int64 { return int64(t.Sub(epoch)) }
