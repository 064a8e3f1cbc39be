package store

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// syncData syncs a file's data and length, but not its times.
func syncData(f *os.File) error {
	for {
		if err := unix.Fdatasync(int(f.Fd())); !errors.Is(err, unix.EINTR) {
			return os.NewSyscallError("fdatasync", err)
		}
	}
}
