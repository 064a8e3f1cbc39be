//go:build !linux

package sample

// ownWait is zero, as only Linux reports it.
func ownWait() float64 { return 0 }
