//go:build !linux

package sample

import "time"

// ownWait is zero, as only Linux reports it.
func ownWait() time.Duration { return 0 }
