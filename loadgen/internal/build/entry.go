package build

import (
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"mqlab/internal/atomicfile"
)

const (
	suffixLength = 8
	// lockFile marks a folder as mqlab's. Whoever builds or uses the entry holds a shared lock on it.
	lockFile = "mqlab.lock"
	// finishedFile is written once the command has succeeded. It holds the export's notices, and its time is that of the last use.
	finishedFile = "mqlab-finished.json"
)

// entry is the folder of one build, whose name is the key, a hyphen and a random suffix.
type entry struct {
	dir, key string
	finished bool
	used     time.Time
	notices  []string
	lock     *lock
}

// readEntry reports false for a folder that mqlab did not make.
func readEntry(dir string) (*entry, bool) {
	key, suffix, _ := strings.Cut(filepath.Base(dir), "-")
	if _, err := os.Lstat(filepath.Join(dir, lockFile)); err != nil || len(key) != keyLength || len(suffix) != suffixLength {
		return nil, false
	}
	e, path := &entry{dir: dir, key: key}, filepath.Join(dir, finishedFile)
	if info, err := os.Stat(path); err == nil {
		text, err := os.ReadFile(path)
		e.used, e.finished = info.ModTime(), err == nil && json.Unmarshal(text, &e.notices) == nil
	}
	return e, true
}

// tree is one level down, so that a command which builds in ../build still writes to its own entry.
func (e *entry) tree() string { return filepath.Join(e.dir, "src") }

func (e *entry) intact() bool {
	info, err := os.Stat(e.tree())
	return err == nil && info.IsDir()
}

func (e *entry) use() (err error) {
	e.lock, err = tryLock(filepath.Join(e.dir, lockFile), shared)
	return err
}

func (e *entry) inUse() bool {
	l, err := tryLock(filepath.Join(e.dir, lockFile), exclusive)
	if err == nil {
		_ = l.Close()
	}
	return errors.Is(err, errLocked)
}

func (e *entry) finish(notices []string) error {
	text, err := json.Marshal(notices)
	if err != nil {
		return err
	}
	if err := atomicfile.Write(filepath.Join(e.dir, finishedFile), text); err != nil {
		return err
	}
	return e.touch()
}

func (e *entry) touch() error {
	now := time.Now()
	return os.Chtimes(filepath.Join(e.dir, finishedFile), now, now)
}

// remove keeps an order in which an interruption leaves an unfinished entry, which is then removed again.
func (e *entry) remove() error {
	if err := removeAll(filepath.Join(e.dir, finishedFile)); err != nil {
		return err
	}
	if err := removeAll(e.tree()); err != nil {
		return err
	}
	return removeAll(e.dir)
}

// removeAll also removes read-only folders, such as those of a Go module cache. It follows no symbolic link.
func removeAll(path string) error {
	if os.RemoveAll(path) == nil {
		return nil
	}
	_ = filepath.WalkDir(path, func(path string, file fs.DirEntry, _ error) error {
		if file != nil && file.IsDir() {
			_ = os.Chmod(path, 0o700)
		}
		return nil
	})
	return os.RemoveAll(path)
}
