package store

import (
	"errors"
	"os"

	"golang.org/x/sys/windows"
)

const canReplaceOpenFile = false

// lockFile takes a lock that lasts until the file is closed or the process ends.
func lockFile(f *os.File) (inUse bool, err error) {
	err = windows.LockFileEx(windows.Handle(f.Fd()), windows.LOCKFILE_EXCLUSIVE_LOCK|windows.LOCKFILE_FAIL_IMMEDIATELY, 0, 1, 0, new(windows.Overlapped))
	return errors.Is(err, windows.ERROR_LOCK_VIOLATION), os.NewSyscallError("LockFileEx", err)
}

// syncFolder does nothing, because os.File cannot sync a folder on Windows.
func syncFolder(*os.File) error { return nil }

func isDiskFull(err error) bool {
	return errors.Is(err, windows.ERROR_DISK_FULL) || errors.Is(err, windows.ERROR_HANDLE_DISK_FULL)
}
