package transport

import "slices"

// A hold keeps back the output that follows it until a commit has been synced.
type hold struct {
	commit uint64
	before *buffer // the output between the previous hold and this one, or nil
}

// HoldOutput keeps back what is written from now on until ReleaseOutput is called with this commit or a later one. What has been
// written before is sent as usual, held output counts as pending, and Close waits for the hold as for output.
// It reports false if such a hold is already in place.
func (c *Conn) HoldOutput(commit uint64) (isNew bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.holds == nil {
		c.holds = new([]hold)
	}
	if c.requested.closing || c.holding() && (*c.holds)[len(*c.holds)-1].commit >= commit {
		return false
	}
	*c.holds = append(*c.holds, hold{commit, c.out})
	c.out = nil
	return true
}

// Holding reports whether a hold is in place.
func (c *Conn) Holding() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.holding()
}

func (c *Conn) holding() bool { return c.holds != nil && len(*c.holds) > 0 }

// ReleaseOutput ends the holds up to a commit.
func (c *Conn) ReleaseOutput(commit uint64) {
	c.mu.Lock()
	for c.holding() && (*c.holds)[0].commit <= commit {
		before := (*c.holds)[0].before
		*c.holds = slices.Delete(*c.holds, 0, 1)
		if next := c.sendable(); *next == nil {
			*next = before
		} else if before != nil {
			before = before.with((*next).bytes)
			(*next).free()
			*next = before
		}
	}
	c.unlockAndSchedule()
}

// WriteUnheld is like Write, but b goes ahead of all held output. It is for a heartbeat, which a slow commit must not delay.
func (c *Conn) WriteUnheld(b []byte) {
	c.mu.Lock()
	if out := c.sendable(); !c.requested.closing {
		if *out == nil {
			*out = newBuffer(len(b))
		}
		*out, c.pending = (*out).with(b), c.pending+len(b)
	}
	c.unlockAndSchedule()
}

// sendable returns the place of the output that no hold keeps back. The caller holds c.mu.
func (c *Conn) sendable() **buffer {
	if c.holding() {
		return &(*c.holds)[0].before
	}
	return &c.out
}
