package amqp

import (
	"time"

	"mqlab/broker/internal/store"
)

// A journal writes the changes to durable state to the store. Without a store, it writes nothing and returns zero Refs.
//
// All the changes of one batch are one transaction of the store, so a crash leaves all or none of them. The transaction begins at the
// first change, so that transient traffic takes none of the store's locks. Beginning under Server.mu cannot deadlock, because the
// transaction ends before Server.mu is released: no goroutine waits for Server.mu during one.
type journal struct {
	store         *store.Store
	inTransaction bool
	added         int          // how many records have been added, to tell whether an operation added any
	fields        store.Fields // scratch space

	topology commitWatch // the latest change to a queue, exchange or binding
	loading  commitWatch // the deletions made while loading
}

func (j *journal) begin() *store.Store {
	if !j.inTransaction {
		j.inTransaction = true
		j.store.Begin()
	}
	return j.store
}

func (j *journal) end() {
	if j.inTransaction {
		j.inTransaction = false
		j.store.End()
	}
}

// keeps reports whether a queue or exchange outlives the process.
func (j *journal) keeps(d *destination) bool { return d.durable && j.store != nil }

func (j *journal) add(kind store.Kind, fields store.Fields) store.Ref {
	j.fields = fields[:0]
	j.added++
	return j.begin().Add(kind, fields)
}

func (j *journal) addTopology(kind store.Kind, fields store.Fields) (record store.Ref, commit uint64) {
	record = j.add(kind, fields)
	j.store.Await(&j.topology)
	return record, j.topology.awaited.Load()
}

func (j *journal) addExchange(x *exchange) {
	if j.keeps(&x.destination) {
		x.record, x.commit = j.addTopology(kindExchange, encodeExchange(j.fields, x))
	}
}

func (j *journal) addQueue(q *queue) {
	if j.keeps(&q.destination) {
		q.record, q.commit = j.addTopology(kindQueue, encodeQueue(j.fields, q))
	}
}

func (j *journal) addBinding(b *binding) {
	if j.keeps(b.to) && b.source.durable {
		b.record, b.commit = j.addTopology(kindBinding, encodeBinding(j.fields, b))
	}
}

// deleteTopology deletes the record of a queue, exchange or binding, if it has one.
func (j *journal) deleteTopology(record store.Ref) {
	if record != 0 && j.store != nil {
		j.begin().Delete(record)
		j.store.Await(&j.topology)
	}
}

// addEntry records that a message is in a queue for ttl milliseconds, and adds the message unless another queue has done so.
func (j *journal) addEntry(q *queue, m *message, ttl int64) store.Ref {
	j.fields = encodeMessage(j.fields, m)
	r := entryRecord{queue: q.record.ID(), message: j.begin().Share(&m.stored, kindMessage, j.fields, m.body())}
	if ttl != noTTL {
		r.expires = max(time.Now().UnixMilli()+ttl, 1)
	}
	return j.add(kindEntry, r.encode(j.fields[:0]))
}

// deleteEntry deletes the record of an entry that has one, and its message's if no other queue has the message.
func (j *journal) deleteEntry(e entry) {
	if j.store != nil {
		j.begin().Unshare(&e.message.stored, e.record)
	}
}

// close records which messages have never been delivered, and then detaches the store, so that nothing more is deleted from it.
func (j *journal) close(queues map[string]*queue) {
	if j.store == nil {
		return
	}
	for _, q := range queues {
		for i := 0; q.record != 0 && i < q.ready.fresh.n; i++ {
			if e := q.ready.fresh.at(i); e.record != 0 && e.position > q.lastDelivered {
				j.add(kindUndelivered, undeliveredRecord{q.record.ID(), e.record.ID()}.encode(j.fields))
				break
			}
		}
	}
	j.end()
	j.store = nil
}
