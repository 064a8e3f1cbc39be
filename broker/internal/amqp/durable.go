package amqp

import (
	"math"
	"sync/atomic"

	wire "mqlab/internal/wire/amqp"
)

// This file is what a connection sees of the store: replies that wait for a sync, refusals, and pauses for a slow disk.

// A commitWatch is a store.Output that only tells whether the commit that it last awaited has been synced.
// After Abort it awaits one that never comes.
type commitWatch struct{ awaited, synced atomic.Uint64 }

func (w *commitWatch) HoldOutput(commit uint64) bool { return w.awaited.Swap(commit) != commit }
func (w *commitWatch) ReleaseOutput(commit uint64)   { w.synced.Store(commit) }
func (w *commitWatch) Abort()                        { w.awaited.Store(math.MaxUint64) }
func (w *commitWatch) pending() bool                 { return w.synced.Load() < w.awaited.Load() }

// A heldOutput is a connection as a store.Output. It watches the commits too, so that no timeout blames the client for a slow one.
type heldOutput struct {
	commitWatch
	transport Transport
}

func (h *heldOutput) HoldOutput(commit uint64) bool {
	return h.transport.HoldOutput(commit) && h.commitWatch.HoldOutput(commit)
}

func (h *heldOutput) ReleaseOutput(commit uint64) {
	h.transport.ReleaseOutput(commit)
	h.commitWatch.ReleaseOutput(commit)
}

func (h *heldOutput) Abort() { h.transport.Abort() }

// awaitSync makes this batch's output, and all later output, wait until the changes so far have been synced.
func (c *Conn) awaitSync() {
	c.needsSync = true
	c.output()
}

// holdOutput carries out awaitSync, once for the batch.
func (c *Conn) holdOutput() {
	if st := c.server.journal.store; st != nil {
		st.Await(&c.held)
	}
	c.wasHeld = true
	c.needsSync = c.tasks > 0 // the reply is still to come, after more changes
}

// replyOnceSynced replies to a request about a queue, exchange or binding once a commit has been synced; 0 stands for none.
// A request that changed nothing waits too, because another connection may just have made the change.
func (ch *channel) replyOnceSynced(commit uint64, request, answer *wire.Method) *wire.Error {
	if c := ch.conn; !request.Passive && commit > c.server.journal.topology.synced.Load() {
		if err := c.checkStore(true); err != nil {
			return err
		}
		c.awaitSync()
	}
	return ch.reply(request, answer)
}

// replyOnceDeleted replies to a deletion. What is gone has no commit of its own, so if it may have been durable the reply waits for
// the latest change to any queue, exchange or binding.
func (ch *channel) replyOnceDeleted(durable bool, request, answer *wire.Method) *wire.Error {
	if !durable {
		return ch.reply(request, answer)
	}
	return ch.replyOnceSynced(ch.conn.server.journal.topology.awaited.Load(), request, answer)
}

// awaitLoading keeps a new connection from receiving a message while the store still says that it has never been delivered.
func (c *Conn) awaitLoading() {
	if j := &c.server.journal; j.loading.pending() && !j.store.Failed() {
		c.awaitSync()
	}
}

// checkStore refuses a change to something durable if it could never be synced.
func (c *Conn) checkStore(durable bool) *wire.Error {
	if st := c.server.journal.store; durable && st != nil && st.Failed() {
		return c.refuse("change", st.Refusal())
	}
	return nil
}

// checkStorable refuses a message that one of its queues would have to store, if the store takes no messages now.
func (c *Conn) checkStorable(m *message, queues []*queue) *wire.Error {
	if st := c.server.journal.store; st != nil {
		if cause := st.Refusal(); cause != nil {
			for _, q := range queues {
				if q.stores(m) {
					return c.refuse("message", cause)
				}
			}
		}
	}
	return nil
}

func (c *Conn) refuse(what string, cause error) *wire.Error {
	c.server.counters.refusedByStore.Add(1)
	c.server.config.Log.Warn("refusing an AMQP "+what+" that cannot be stored", "cause", cause, "user", c.user, "from", c.transport.RemoteAddr())
	return wire.Errorf(wire.PreconditionFailed, "cannot store the %s: %v", what, cause)
}

// waitForDisk pauses a connection that has just added records, if the disk is too far behind.
func (c *Conn) waitForDisk() {
	if st := c.server.journal.store; st.Backlogged() && st.MustWait(func() { c.transport.Run(c.diskCaughtUp) }) {
		c.tasks++
	}
}

func (c *Conn) diskCaughtUp() {
	c.server.mu.Lock()
	defer c.server.unlock()
	c.taskDone()
}
