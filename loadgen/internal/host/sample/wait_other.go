//go:build !linux

package sample

// OwnWaitS is zero, as only Linux reports it.
func OwnWaitS() float64 { return 0 }
