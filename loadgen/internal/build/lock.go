package build

import (
	"errors"
	"fmt"
	"os"
)

var errLocked = errors.New("it is in use")

type lockKind int

const (
	shared lockKind = iota
	exclusive
)

// lock is a lock on a file, which the system releases if the process is killed. Two locks of one process conflict as
// those of two processes do.
type lock struct{ file *os.File }

// tryLock creates the file if it is missing. It returns errLocked instead of waiting.
func tryLock(path string, kind lockKind) (*lock, error) {
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}
	if err := lockOpenFile(file, kind); err != nil {
		file.Close()
		return nil, fmt.Errorf("lock %s: %w", path, err)
	}
	return &lock{file}, nil
}

// Close unlocks before it closes, because a child process that is just starting shares the open file.
func (l *lock) Close() error { return errors.Join(unlockOpenFile(l.file), l.file.Close()) }
