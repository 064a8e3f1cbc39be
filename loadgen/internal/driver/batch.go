package driver

// For a driver that reads and writes in batches, most of the cost of a message is a lock and a few atomic operations in
// the Outbox or Inbox. The interfaces below pay that cost once for each batch.

// BatchOutbox is an Outbox that hands over many messages at once.
type BatchOutbox interface {
	Outbox
	// TakeBatch acts like calling Take for each element of batch until Take reports false. It returns how many it filled in.
	TakeBatch(now int64, batch []Message) int
}

// BatchInbox is an Inbox that receives many messages at once.
type BatchInbox interface {
	Inbox
	// ReceiveBatch acts like calling Receive for each delivery, in order.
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
