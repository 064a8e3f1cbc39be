package driver

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
)

// Link is the network between some clients and one node, on which the faults reset and cut act. It is safe for concurrent use.
// A nil Link is one that no fault acts on.
type Link struct {
	// MayBeCut says that Cut may be called. Only connections from Dialer.DialOver can be cut.
	MayBeCut bool

	// restored is set while the link is cut, and is closed at the end of that.
	restored atomic.Pointer[chan struct{}]

	mu           sync.Mutex
	open         map[Resetter]struct{}
	resets, cuts int // the faults in progress, which may overlap
}

// Resetter is a connection on a link.
type Resetter interface {
	// Reset ends the connection at once with a TCP reset. It does not block.
	Reset()
}

var errLinkDown = errors.New("a fault keeps the client from connecting")

// Reset breaks every connection, and refuses new ones until end is called.
func (l *Link) Reset() (end func()) {
	l.mu.Lock()
	l.resets++
	open := slices.Collect(maps.Keys(l.open))
	l.mu.Unlock()
	for _, c := range open {
		c.Reset()
	}
	return func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.resets--
	}
}

// Cut keeps the connections from carrying anything, and new ones from being made, until end is called.
func (l *Link) Cut() (end func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.cuts++; l.cuts == 1 {
		l.restored.Store(new(make(chan struct{})))
	}
	return func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		if l.cuts--; l.cuts == 0 {
			close(*l.restored.Swap(nil))
		}
	}
}

// Admit is called before dialling. It waits while the link is cut, and fails while it is reset.
func (l *Link) Admit(ctx context.Context) error {
	if l == nil {
		return nil
	}
	for restored := l.restored.Load(); restored != nil; restored = l.restored.Load() {
		select {
		case <-*restored:
		case <-ctx.Done():
			return fmt.Errorf("%w (%w)", errLinkDown, ctx.Err())
		}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.resets > 0 {
		return errLinkDown
	}
	return nil
}

// Add puts a new connection on the link, until Remove. It resets one that was being dialled when a reset began.
func (l *Link) Add(c Resetter) {
	if l == nil {
		return
	}
	l.mu.Lock()
	if l.open == nil {
		l.open = map[Resetter]struct{}{}
	}
	l.open[c] = struct{}{}
	down := l.resets > 0
	l.mu.Unlock()
	if down {
		c.Reset()
	}
}

// Remove takes a connection that has ended off the link.
func (l *Link) Remove(c Resetter) {
	if l != nil {
		l.mu.Lock()
		defer l.mu.Unlock()
		delete(l.open, c)
	}
}

// afterCut calls f on another goroutine once the link is restored, and reports true, if the link is cut.
func (l *Link) afterCut(f func()) bool {
	restored := l.restored.Load()
	if restored != nil {
		go func() {
			<-*restored
			f()
		}()
	}
	return restored != nil
}
