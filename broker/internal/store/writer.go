package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/shirou/gopsutil/v3/disk"
)

const (
	// commitDelay is how long operations that nothing waits for, such as deletions, wait for others to share their sync.
	commitDelay = 20 * time.Millisecond
	// upkeepInterval is the time between checks of the free space, and between updates of the header.
	upkeepInterval = time.Second
	// retryInterval is the time between attempts to write to a full disk.
	retryInterval = 100 * time.Millisecond
	// reserveBytes is the free space below which publishers are refused. It leaves room to record what consumers acknowledge.
	reserveBytes = 32 << 20
	// spaceCheckBytes is how much may be written between two checks of the free space.
	spaceCheckBytes = 1 << 20
	// maxSpareBytes is the largest buffer that is kept for the next commit.
	maxSpareBytes = 4 << 20
)

// The writer is the goroutine that commits, and owns the files.
type writer struct {
	*Store
	sync func(*os.File) error
	free func(folder string) (int64, error)

	folder, lock *os.File
	file         dataFile
	found        contents // from Open until Load
	tornBytes    int64

	committedEnd   atomic.Int64 // the synced length of file, for a compaction to read
	freeBytes      int64
	uncheckedBytes int
	failure        error

	compaction    *compaction
	compactAfter  time.Time
	background    sync.WaitGroup
	stop, stopped chan struct{}
}

func (w *writer) run() {
	defer close(w.stopped)
	upkeep, delay := time.NewTicker(upkeepInterval), time.NewTimer(commitDelay)
	defer upkeep.Stop()
	defer delay.Stop()
	for stopping := false; !stopping && w.failure == nil; {
		w.considerCompaction()
		var err error
		select {
		case <-w.written:
			delay.Reset(commitDelay)
		case <-w.due:
			delay.Stop()
			err = w.commit()
		case <-delay.C:
			err = w.commit()
		case <-upkeep.C:
			w.checkSpace()
			err = errors.Join(w.updateHeader(), w.checkFileIsInPlace())
		case <-w.compaction.finished():
			err = w.finishCompaction()
		case <-w.stop:
			stopping = true
			w.cancelCompaction()
			if err = w.commit(); err == nil {
				err = errors.Join(w.updateHeader(), w.checkFileIsInPlace())
			}
		}
		if err != nil {
			w.fail(err)
		}
	}
	w.cancelCompaction()
}

// commit writes and syncs the operations so far, and then releases what waits for them.
func (w *writer) commit() error {
	w.transactions.Lock()
	w.mu.Lock()
	next := batch{number: w.filling.number + 1, frame: newFrame(w.committing.frame), outputs: w.committing.outputs}
	w.committing, w.filling = w.filling, next
	select {
	case <-w.written:
	default:
	}
	frame := w.committing.frame
	if w.committing.empty() {
		w.synced = w.committing.number
	}
	w.mu.Unlock()
	w.transactions.Unlock()
	w.resumeWaiting()
	if len(frame) == frameHeaderSize {
		return nil
	}

	w.commitSince.Store(new(time.Now()))
	defer w.commitSince.Store(nil)
	if err := w.write(frame); err != nil {
		return err
	}
	w.count.commits.Add(1)
	if w.uncheckedBytes += len(frame); w.uncheckedBytes > spaceCheckBytes {
		w.checkSpace()
	}
	if cap(frame) > maxSpareBytes {
		frame = nil
	}

	w.mu.Lock()
	done := w.committing
	w.committing, w.synced = batch{frame: frame[:0], outputs: done.outputs[:0]}, done.number
	w.mu.Unlock()
	for _, o := range done.outputs {
		o.ReleaseOutput(done.number)
	}
	clear(done.outputs)
	return nil
}

// write appends a frame and syncs it. It waits for room on a full disk, since clients may have seen the effects of the frame.
func (w *writer) write(frame []byte) error {
	before := w.file.end
	err := w.file.appendFrame(frame)
	for isDiskFull(err) {
		w.count.errors.Add(1)
		w.setRefusal(fmt.Errorf("the disk is full: %w", err))
		w.uncheckedBytes = spaceCheckBytes
		w.cancelCompaction()
		w.resumeWaiting()
		select {
		case <-w.stop:
			return err
		case <-time.After(retryInterval):
			err = w.file.appendFrame(frame)
		}
	}
	if err == nil {
		err = w.sync(w.file.File)
	}
	if err != nil {
		// The page cache may keep a frame that never reaches the disk, which the next start must not build on.
		_ = w.file.Truncate(before)
	}
	return err
}

// resumeWaiting calls back those whom MustWait has told to wait.
func (w *writer) resumeWaiting() {
	w.mu.Lock()
	callbacks := append(w.committing.callbacks, w.filling.callbacks...) //nolint:gocritic // both are emptied
	w.committing.callbacks, w.filling.callbacks = nil, nil
	w.backlogged.Store(false)
	w.mu.Unlock()
	for _, resume := range callbacks {
		resume()
	}
}

// updateHeader lets a reader tell damage in the last commit from an incomplete write.
func (w *writer) updateHeader() error {
	if w.file.synced == w.file.end {
		return nil
	}
	if err := w.file.markSynced(); isDiskFull(err) { // a copy-on-write file system needs room even for this
		return nil
	} else if err != nil {
		return err
	}
	return w.sync(w.file.File)
}

// checkFileIsInPlace returns an error if the next start would not find the file that is being written.
func (w *writer) checkFileIsInPlace() error {
	own, ownErr := w.file.Stat()
	named, err := os.Stat(w.path(dataName))
	if errors.Is(err, fs.ErrNotExist) || err == nil && ownErr == nil && !os.SameFile(own, named) {
		return errors.New(w.path(dataName) + " was removed or replaced while the broker ran")
	}
	return nil
}

// fail ends all writing. A sync is never tried again, since the system may have dropped the data and would then report success.
func (w *writer) fail(cause error) {
	w.failure = fmt.Errorf("the data folder %s has failed: %w", w.config.Folder, cause)
	w.count.errors.Add(1)
	w.refusal.Store(&w.failure)
	w.config.Log.Error("the data folder has failed; whatever needs it is refused until the broker is restarted", "error", cause)
	w.mu.Lock()
	w.failed = true
	for _, b := range []*batch{&w.committing, &w.filling} {
		for _, o := range b.outputs {
			o.Abort()
		}
		b.frame, b.outputs = nil, nil
	}
	w.mu.Unlock()
	w.resumeWaiting()
}

// checkSpace starts or ends the refusal of publishers.
func (w *writer) checkSpace() {
	free, err := w.free(w.config.Folder)
	if err != nil { // a write will find out
		free = 1 << 62
	}
	if w.freeBytes, w.uncheckedBytes = free, 0; free < reserveBytes {
		w.setRefusal(fmt.Errorf("the disk of the data folder %s is full: less than %d MiB is free", w.config.Folder, reserveBytes>>20))
	} else if w.refusal.Swap(nil) != nil {
		w.config.Log.Info("the disk has room again; publishers are accepted")
	}
}

func (w *writer) setRefusal(why error) {
	if w.refusal.Swap(&why) == nil {
		w.config.Log.Error("refusing messages that would have to be stored, until the disk has room; free some space, or drain the queues until the live data fits in what is free", "cause", why)
	}
}

func freeBytes(folder string) (int64, error) {
	usage, err := disk.Usage(folder)
	switch {
	case err != nil:
		return 0, err
	case usage.Total == 0:
		return 0, errors.New("the file system does not report its size")
	}
	return int64(min(usage.Free, 1<<62)), nil
}
