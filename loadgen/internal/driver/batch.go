package driver

// A lock and a few atomic operations for each message are most of what a message costs a driver that reads and writes
// in batches. An Outbox or Inbox can spare it that.

// BatchOutbox is an Outbox that hands over many messages at once.
type BatchOutbox interface {
	Outbox
	// TakeBatch is Take for each message of the batch, until that reports false. It returns how many it filled in.
	TakeBatch(now int64, batch []Message) int
}

// BatchInbox is an Inbox that is told of many messages at once.
type BatchInbox interface {
	Inbox
	// ReceiveBatch is Receive for each delivery, in order.
	ReceiveBatch(now int64, batch []Delivery)
}

// Delivery is a message that has arrived.
type Delivery struct {
	Topic, Payload []byte
	Flags          Flags
}

// TakeBatch takes a batch from any Outbox.
func TakeBatch(o Outbox, now int64, batch []Message) int {
	if batched, ok := o.(BatchOutbox); ok {
		return batched.TakeBatch(now, batch)
	}
	n := 0
	for n < len(batch) && o.Take(now, &batch[n]) {
		n++
	}
	return n
}

// ReceiveBatch gives a batch to any Inbox.
func ReceiveBatch(in Inbox, now int64, batch []Delivery) {
	if batched, ok := in.(BatchInbox); ok {
		batched.ReceiveBatch(now, batch)
		return
	}
	for _, m := range batch {
		in.Receive(now, m.Topic, m.Payload, m.Flags)
	}
}
