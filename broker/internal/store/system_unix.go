//go:build unix

package store

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

const canReplaceOpenFile = true

// lockFile takes a lock that lasts until the file is closed or the process ends.
func lockFile(f *os.File) (inUse bool, err error) {
	err = unix.Flock(int(f.Fd()), unix.LOCK_EX|unix.LOCK_NB)
	return errors.Is(err, unix.EWOULDBLOCK), os.NewSyscallError("flock", err)
}

// syncFolder makes the names in a folder survive a power loss.
func syncFolder(folder *os.File) error { return folder.Sync() }

func isDiskFull(err error) bool { return errors.Is(err, unix.ENOSPC) || errors.Is(err, unix.EDQUOT) }
