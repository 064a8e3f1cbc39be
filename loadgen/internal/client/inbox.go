package client

import (
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/ledger"
	"mqlab/loadgen/internal/payload"
)

// inbox identifies and records a subscriber's messages, and releases their publishers' windows. It implements driver.Inbox.
type inbox struct {
	set     *Set
	account *ledger.Subscriber
	batches int64 // the number of calls that brought messages of any kind; the account's lock guards it
}

// activity returns a number that rises whenever messages arrive.
func (in *inbox) activity() int64 {
	in.account.Lock()
	defer in.account.Unlock()
	return in.batches
}

func (in *inbox) Receive(now int64, batch []driver.Delivery) {
	s, account := in.set, in.account
	now -= s.origin.Load()
	// Consecutive messages of one publisher are released together, and without the lock, because that may wake the publisher.
	var pending *closedLoop
	var receipts int64
	account.Lock()
	in.batches++
	for i := range batch {
		m := &batch[i]
		stamp, stamped, ours := s.codec.Identify(now, m.Topic, m.Payload)
		if !ours || !stamped && m.Flags&driver.Untagged != 0 {
			in.receiveOther(now, m)
			continue
		}
		n := account.Record(now, &ledger.Receipt{Stream: stamp.Stream, Seq: stamp.Seq, Due: stamp.Due, Stamped: stamped,
			Retained: m.Flags&driver.Retained != 0, Redelivered: m.Flags&driver.Redelivered != 0})
		loop := s.closedLoops[stamp.Stream]
		if n == 0 || loop == nil || loop.perReceipt.Load() == 0 || !account.HoldsBackClosedLoops() {
			continue
		}
		if receipts > 0 && (loop != pending || len(loop.publishers) > 1) {
			account.Unlock()
			pending.release(receipts)
			receipts = 0
			account.Lock()
		}
		pending, receipts = loop, receipts+n
	}
	account.Unlock()
	if receipts > 0 {
		pending.release(receipts)
	}
}

// receiveOther records a message that no publisher of the plan has sent: a last will, or a foreign one.
func (in *inbox) receiveOther(now int64, m *driver.Delivery) {
	if in.set.hasWills {
		if stream, seq, ours := payload.IdentifyWill(in.set.plan, m.Topic, m.Payload); ours {
			in.account.RecordWill(stream, seq, m.Flags&driver.Redelivered != 0)
			return
		}
	}
	in.account.RecordForeign(now, m.Flags&driver.Retained != 0)
}
