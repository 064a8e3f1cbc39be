//go:build unix

package local

import "syscall"

// fileLimit returns how many files may be open. Go has already raised the soft limit to the hard one.
func fileLimit() (limit uint64, known bool) {
	var l syscall.Rlimit
	err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &l)
	return l.Cur, err == nil
}
