//go:build !linux

package proc

import "errors"

// Cores returns nil: processes are pinned to cores only on Linux.
func Cores(int) []int { return nil }

// Siblings returns "": the physical core of a CPU is unknown.
func Siblings(int) string { return "" }

// Pin returns an error unless cores is empty.
func Pin(_ int, cores []int) error {
	if len(cores) > 0 {
		return errors.New("a process can be pinned to cores on Linux only")
	}
	return nil
}
