package amqp

import (
	"iter"
	"time"

	wire "mqlab/internal/wire/amqp"
)

// This file bounds how long one batch holds Server.mu. Operations count their work in Server.work, in units of about what it takes to
// queue or release one small message. What does not fit in the batch becomes a task, which a timer continues in batches of its own.

const (
	// workPerBatch is the work after which a connection handles no more frames in this batch. An operation is interrupted only at
	// twice as much, so that a small one never is.
	workPerBatch = 1 << 15
	// taskDelay leaves the lock to the connections between two batches of tasks.
	taskDelay = time.Millisecond

	// The work of the operations that take more than one unit.
	bytesPerWork = 256 // of a message that is copied
	removalWork  = 8   // of a binding, a consumer or a queue
	// deadLetterWork is counted when a message becomes a dead letter and again when it is republished, so that the two keep pace.
	deadLetterWork = 16
)

// A task is the rest of an operation.
type task struct {
	step   func() (done bool) // works until it is done or the batch is exhausted
	waiter *Conn              // handles no frames and gets no reply until the task is done; may be nil
}

// exhausted reports whether operations must leave the rest of their work to a task.
func (s *Server) exhausted() bool { return s.work >= 2*workPerBatch }

// complete runs an operation, as a task if it does not fit in this batch. The connection that caused it, if any, waits for it.
func (s *Server) complete(step func() (done bool)) {
	if !step() {
		s.postpone(s.requester, step)
	}
}

// removeEach removes as many items as the batch has room for. remove must take the item out of the collection.
func removeEach[T any](s *Server, items iter.Seq[T], remove func(T)) (done bool) {
	for item := range items {
		if s.exhausted() {
			return false
		}
		s.work += removalWork
		remove(item)
	}
	return true
}

func (s *Server) postpone(waiter *Conn, step func() (done bool)) {
	if waiter != nil {
		waiter.tasks++
	}
	s.tasks.push(task{step, waiter})
}

// scheduleTasks sets the timer if there are tasks.
func (s *Server) scheduleTasks() {
	if s.tasks.n > 0 && !s.tasksScheduled {
		s.tasksScheduled = true
		time.AfterFunc(taskDelay, func() {
			s.mu.Lock()
			defer s.unlock()
			s.tasksScheduled = false
			s.runTasks()
		})
	}
}

// runTasks gives the tasks a turn each, round-robin, as far as the batch has room.
func (s *Server) runTasks() {
	for n := s.tasks.n; n > 0 && !s.exhausted(); n-- {
		t := s.tasks.pop()
		s.requester = t.waiter
		s.work++
		if !t.step() {
			s.tasks.push(t)
		} else if t.waiter != nil {
			t.waiter.taskDone()
		}
	}
}

// repeatAfter makes the connection handle its current frame again once a task is done. The frame must have changed nothing so far.
// It always returns nil.
func (c *Conn) repeatAfter(step func() (done bool)) *wire.Error {
	c.server.postpone(c, step)
	c.repeatFrame = true
	return nil
}

func (c *Conn) sendAfterTasks(channel uint16, m *wire.Method) {
	if c.tasks > 0 {
		c.lateReply = m.Append(c.lateReply, channel)
	} else {
		c.send(channel, m)
	}
}

// taskDone sends the reply that waited for the connection's last task, and reads the connection again.
func (c *Conn) taskDone() {
	if c.tasks--; c.tasks > 0 {
		return
	}
	if c.state == running || c.lateReply != nil {
		c.out = append(c.output(), c.lateReply...)
	}
	c.lateReply = nil
	c.transport.Resume()
}
