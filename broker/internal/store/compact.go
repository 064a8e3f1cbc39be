package store

import (
	"context"
	"errors"
	"fmt"
	"os"
	"sync/atomic"
	"time"
)

// A compaction copies the live records to a new file in the background, and then the commits that have come since.
// The writer copies the last few and renames the file. Until then the old file is complete, so a crash loses nothing.

const (
	// slackBytes is how much the file may exceed twice the live data.
	slackBytes = 16 << 20
	// minGainBytes is the least that a compaction must free on a full disk, where it does not wait for the usual size.
	minGainBytes = 1 << 20
	// copyFrameBytes is the size from which a frame of copied records is written.
	copyFrameBytes = 1 << 20
	// copySyncBytes is how much is copied between syncs. A sync of much more would delay the writer's own.
	copySyncBytes = 16 << 20
	// catchUpRounds bounds how often the copy catches up with the writer before it leaves the rest to it.
	catchUpRounds = 8
	// compactionRetryDelay is the wait after a compaction has failed.
	compactionRetryDelay = 10 * time.Second
)

type compaction struct {
	from   reader
	to     *dataFile
	sync   func(*os.File) error
	copied int64 // the offset in the old file up to which it has been copied
	frame  []byte
	synced int64

	cancel context.CancelFunc
	done   chan struct{}
	err    error
}

// finished returns a channel that is closed when the background work is done. c may be nil.
func (c *compaction) finished() <-chan struct{} {
	if c == nil {
		return nil
	}
	return c.done
}

// considerCompaction publishes the file's size, and starts a compaction if one is due.
func (w *writer) considerCompaction() {
	w.mu.Lock()
	live, uncommitted := w.liveBytes, !w.filling.empty()
	w.mu.Unlock()
	w.committedEnd.Store(w.file.end)
	w.count.fileBytes.Store(w.file.end)
	w.count.liveBytes.Store(live)

	needed := live + live/4 // live is rounded down
	due := w.file.end > 2*live+slackBytes || w.freeBytes < reserveBytes && !uncommitted && w.file.end > needed+minGainBytes
	if !due || w.compaction != nil || needed > w.freeBytes || time.Now().Before(w.compactAfter) {
		return
	}
	to, err := createDataFile(w.path(newName))
	if err != nil {
		w.compactionFailed(err)
		return
	}
	ctx, cancel := context.WithCancel(context.Background())
	c := &compaction{
		from: reader{file: w.file.File, marker: w.file.marker}, to: to, sync: w.sync, frame: newFrame(nil), cancel: cancel, done: make(chan struct{}),
	}
	w.compaction = c
	go func() {
		defer close(c.done)
		c.err = c.run(ctx, &w.committedEnd)
	}()
}

func (c *compaction) run(ctx context.Context, end *atomic.Int64) error {
	old := contents{header: header{marker: c.from.marker}, live: liveSet{words: map[ID]uint64{}}, end: end.Load()}
	_, err := c.from.operations(old.end, func(op operation) error {
		if op.id%1024 == 0 && ctx.Err() != nil {
			return ctx.Err()
		}
		return old.live.apply(op)
	})
	if err == nil {
		c.copied, err = old.end, old.eachLive(c.from.file, func(op operation) error { return c.copy(ctx, op.raw) })
	}
	for round := 0; err == nil && round < catchUpRounds && (round == 0 || end.Load()-c.copied > copyFrameBytes); round++ {
		err = c.catchUp(ctx, end.Load())
	}
	return err
}

// catchUp copies the commits up to an offset of the old file, and syncs the new one.
func (c *compaction) catchUp(ctx context.Context, end int64) (err error) {
	c.copied, err = c.from.frames(c.copied, end, func(operations []byte) error { return c.copy(ctx, operations) })
	if err == nil {
		err = c.flush()
	}
	if err == nil {
		err = c.to.markSynced() // the file is not used before the sync
	}
	if err == nil {
		c.synced, err = c.to.end, c.sync(c.to.File)
	}
	return err
}

func (c *compaction) copy(ctx context.Context, operations []byte) error {
	if c.frame = append(c.frame, operations...); len(c.frame) < copyFrameBytes {
		return nil
	}
	if err := errors.Join(ctx.Err(), c.flush()); err != nil || c.to.end-c.synced < copySyncBytes {
		return err
	}
	c.synced = c.to.end
	return c.sync(c.to.File)
}

func (c *compaction) flush() error {
	if len(c.frame) == frameHeaderSize {
		return nil
	}
	err := c.to.appendFrame(c.frame)
	c.frame = newFrame(c.frame)
	return err
}

// finishCompaction returns an error only if the store cannot go on.
func (w *writer) finishCompaction() error {
	c := w.compaction
	if c.err == nil && c.copied < w.file.end {
		c.err = c.catchUp(context.Background(), w.file.end)
	}
	if c.err != nil {
		w.cancelCompaction()
		if errors.As(c.err, new(*damageError)) { // the next start would refuse the file, with all that is acknowledged until then
			return fmt.Errorf("%s: %w", w.path(dataName), c.err)
		}
		w.compactionFailed(c.err)
		return nil
	}
	c.cancel()
	w.compaction = nil
	if err := w.install(c.to); err != nil {
		return err
	}
	w.count.compactions.Add(1)
	w.checkSpace()
	return nil
}

func (w *writer) compactionFailed(err error) {
	w.count.errors.Add(1)
	w.compactAfter = time.Now().Add(compactionRetryDelay)
	w.config.Log.Warn("cannot compact the data file; trying again later", "error", err)
}

func (w *writer) cancelCompaction() {
	if c := w.compaction; c != nil {
		c.cancel()
		<-c.done
		c.to.Close()
		_ = os.Remove(w.path(newName)) // otherwise the next compaction or start removes it
		w.compaction = nil
	}
}

// install makes a new, synced file the data file. Except on Windows it needs no free file descriptor, since clients may have taken them all.
func (w *writer) install(next *dataFile) error {
	old := w.file.File
	if canReplaceOpenFile {
		defer w.background.Go(func() { old.Close() }) // freeing a large file's blocks takes long
	} else {
		old.Close()
		next.Close()
	}
	w.file = *next
	if err := os.Rename(w.path(newName), w.path(dataName)); err != nil {
		return err
	}
	// It is opened again so that errors give its new name.
	if renamed, err := os.OpenFile(w.path(dataName), os.O_RDWR, 0); err == nil {
		next.Close()
		w.file.File = renamed
	} else if !canReplaceOpenFile {
		return err
	}
	return syncFolder(w.folder)
}
