package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
)

// The files in a data folder.
const (
	dataName = "mqlab.data"
	newName  = "mqlab.data.new" // the next data file, until it is complete
	lockName = "mqlab.lock"
)

// inUseError wraps the system's error, as that of a port in use does.
type inUseError struct {
	folder string
	cause  error
}

func (e *inUseError) Error() string {
	return "another broker is using the data folder " + e.folder + "; stop it, or give this one a folder of its own"
}

func (e *inUseError) Unwrap() error { return e.cause }

// Open locks a data folder, which it makes if need be, and checks its file. An existing file is not changed until Start.
func Open(config Config) (*Store, error) {
	s := &Store{
		config: config, count: newCounters(config.Counters), filling: batch{number: 1, frame: newFrame(nil)},
		written: make(chan struct{}, 1), due: make(chan struct{}, 1),
	}
	s.writer = writer{Store: s, sync: syncData, free: freeBytes}
	if err := s.writer.open(); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func (s *Store) path(name string) string { return filepath.Join(s.config.Folder, name) }

func (w *writer) open() (err error) {
	if err = makeFolder(w.config.Folder); err == nil {
		w.folder, err = os.Open(w.config.Folder)
	}
	if err == nil {
		w.lock, err = os.OpenFile(w.path(lockName), os.O_RDWR|os.O_CREATE, 0o600)
	}
	if err != nil {
		return fmt.Errorf("cannot use the data folder %s: %w", w.config.Folder, err)
	}
	// The folder itself is locked too where that is possible, since someone may delete a lock file that looks stale.
	if inUse, err := lockFile(w.folder); inUse {
		return &inUseError{w.config.Folder, err}
	}
	if inUse, err := lockFile(w.lock); inUse {
		return &inUseError{w.config.Folder, err}
	} else if err != nil {
		return fmt.Errorf("cannot lock the data folder %s: %w", w.config.Folder, err)
	}
	if _, err = os.Lstat(w.path(dataName)); errors.Is(err, fs.ErrNotExist) {
		err = w.create()
	} else {
		w.file.File, err = os.OpenFile(w.path(dataName), os.O_RDWR, 0)
	}
	if err != nil {
		return fmt.Errorf("cannot use the data folder %s: %w", w.config.Folder, err)
	}
	info, err := w.file.Stat()
	if err == nil {
		w.found, err = inspect(w.file, info.Size())
	}
	if err != nil {
		return w.refuseFile(err)
	}
	w.file.header, w.file.end, w.tornBytes, w.lastID = w.found.header, w.found.end, info.Size()-w.found.end, w.found.live.lastID
	return nil
}

// create makes the first data file, under another name until its header has been synced.
func (w *writer) create() error {
	next, err := createDataFile(w.path(newName))
	if err != nil {
		return err
	}
	if err := w.sync(next.File); err != nil {
		return errors.Join(err, next.Close())
	}
	return w.install(next)
}

// makeFolder makes a folder and its parents so that they survive a power loss.
func makeFolder(path string) error {
	path = filepath.Clean(path)
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) || filepath.Dir(path) == path {
		return err
	}
	if err := makeFolder(filepath.Dir(path)); err != nil {
		return err
	}
	if err := os.Mkdir(path, 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	parent, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	defer parent.Close()
	return syncFolder(parent)
}

func (s *Store) refuseFile(cause error) error {
	advice := ""
	if errors.As(cause, new(*damageError)) {
		advice = "; restore it from a copy, or move it away to start with no data"
	}
	return fmt.Errorf("cannot use %s, and left it unchanged: %w%s", s.path(dataName), cause, advice)
}

// Load passes every record to restore, in the order in which they were added. restore may already delete records.
func (s *Store) Load(restore func(Record) error) error {
	w := &s.writer
	var loaded int64
	err := w.found.eachLive(w.file, func(op operation) error {
		r := newRef(op.id, len(op.raw))
		loaded += r.size()
		return restore(Record{op.kind, r, op.data})
	})
	if w.found = (contents{}); err != nil {
		return s.refuseFile(err)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.liveBytes += loaded
	return nil
}

// Start removes what a crash has left behind, and begins to commit.
func (s *Store) Start() error {
	w := &s.writer
	if w.tornBytes > 0 {
		s.config.Log.Warn("dropping an incomplete write at the end of the data file, as a crash leaves it", "file", s.path(dataName), "bytes", w.tornBytes)
	}
	// A compaction will have to make this file.
	probe, err := os.OpenFile(s.path(newName), os.O_WRONLY|os.O_CREATE, 0o600)
	if err == nil {
		err = errors.Join(probe.Close(), os.Remove(s.path(newName)))
	}
	if err == nil || isDiskFull(err) {
		err = w.file.Truncate(w.file.end)
	}
	// After a kill, what has been read may be only in the page cache. Acknowledgements will rely on it.
	if err = errors.Join(err, w.sync(w.file.File), syncFolder(w.folder)); err != nil {
		return fmt.Errorf("cannot use the data folder %s: %w", s.config.Folder, err)
	}
	w.checkSpace()
	w.stop, w.stopped = make(chan struct{}), make(chan struct{})
	go w.run()
	return nil
}

// Close commits what is left, if the store was started, and unlocks the folder. It reports changes that could not be synced.
func (s *Store) Close() (err error) {
	w := &s.writer
	if w.stop != nil {
		close(w.stop)
		<-w.stopped
		err = w.failure
	}
	w.background.Wait()
	s.mu.Lock()
	s.failed = true
	s.mu.Unlock()
	// All that matters has been synced, so an error in closing loses nothing.
	w.file.Close()
	w.folder.Close()
	w.lock.Close()
	return err
}
