package client

import (
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/payload"
)

// resumption is how a publisher goes on after its latest reconnect.
type resumption struct {
	// again has the due times of the newest messages, which are still to be sent again.
	again []int64
	// at is when it could send new messages again.
	at int64
}

// interrupt notes that a publisher that will reconnect has lost its connection.
func (o *outbox) interrupt() {
	o.account.Lock()
	defer o.account.Unlock()
	o.account.RecordInterrupted()
}

// rewind makes the unacknowledged messages the first that Take offers, or else leaves them unknown.
func (o *outbox) rewind(sendAgain bool) {
	o.account.Lock()
	defer o.account.Unlock()
	if !sendAgain {
		o.account.LeaveUnknown()
	}
	o.resumption = &resumption{again: o.account.UnackedDues()}
}

// takeAgain is Take while there are messages to send again. Each is written from its number and its due time, as it was at first.
func (o *outbox) takeAgain(r *resumption, batch []driver.Message) int {
	n, topics := min(len(batch), len(r.again)), int64(len(o.plan.Streams))
	number := o.account.Published - int64(len(r.again))
	for i, due := range r.again[:n] {
		m := &batch[i]
		m.Topic = int(number % topics)
		m.Body = o.writer.Write(&m.Stamp, &m.Buffer, payload.Stamp{Stream: o.plan.Streams[m.Topic], Seq: number / topics, Due: due})
		number++
	}
	o.account.RecordResent(int64(n))
	if r.again = r.again[n:]; len(r.again) == 0 {
		o.wakeAt(o.set.now())
	}
	return n
}

// reattach continues on a new connection after an interruption. The messages that fell due meanwhile go at once.
func (o *outbox) reattach(conn driver.Conn) {
	o.attach(conn)
	o.emptyWindow()
	o.account.Lock()
	defer o.account.Unlock()
	if r := o.resumption; r != nil {
		r.at = o.set.now()
		o.wakeAt(r.at)
	}
}

// emptyWindow stops a closed loop from waiting for the messages that it has sent, which an interruption may have lost.
func (o *outbox) emptyWindow() { o.release(o.window.inFlight.Load()) }

func (s *Set) emptyWindows(streams []uint32) {
	for _, id := range streams {
		if loop := s.closedLoops[id]; loop != nil {
			for _, o := range loop.publishers {
				o.emptyWindow()
			}
		}
	}
}
