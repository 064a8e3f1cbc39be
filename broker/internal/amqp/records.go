package amqp

import (
	"math"

	"mqlab/broker/internal/store"
	wire "mqlab/internal/wire/amqp"
)

// This file has the layouts of the records in the store. They are part of store.Format, so a change needs a new format.
//
//	64 exchange:    name, type, auto-delete (bool), internal (bool), arguments (table)
//	65 queue:       name, auto-delete (bool), arguments (table)
//	66 binding:     source, the destination is a queue (bool), destination, routing key, arguments (table)
//	67 message:     exchange, routing key, number of CC and BCC keys (uint), those keys, properties (bytes), body (the rest)
//	68 entry:       queue (ID), message (ID), when it expires (uint: Unix milliseconds, or 0 for never)
//	69 undelivered: queue (ID), the first of its entries that has never been delivered (ID)
//
// The fields are those of store.Fields, and one with no type is bytes, at most 255 of them. A table is bytes that hold an AMQP
// field table without its length. Properties are as in a content header, from the property flags on.
//
// A record refers only to earlier ones, by name or by ID, and is void if one of them has been deleted. The standard exchanges have
// no records. A queue's entries are in the order of their IDs. An undelivered record is written at a clean shutdown and deleted at
// the next start; without one, any entry of the queue may have been delivered.
const (
	kindExchange = store.FirstAMQPKind + iota
	kindQueue
	kindBinding
	kindMessage
	kindEntry
	kindUndelivered
)

// A decoder also checks the fields that the protocol restricts. The results point into the record's data.
type decoder struct {
	store.Decoder
	invalid bool
}

func (d *decoder) name() []byte {
	name := d.Bytes()
	d.invalid = d.invalid || len(name) > maxName
	return name
}

func (d *decoder) table() wire.Table {
	table := wire.Table(d.Bytes())
	d.invalid = d.invalid || !table.WellFormed()
	return table
}

func (d *decoder) ok() bool { return !d.invalid && d.Err() == nil }

func encodeExchange(f store.Fields, x *exchange) store.Fields {
	var arguments wire.Table
	if x.alternate.Present() {
		arguments = arguments.Add("alternate-exchange", x.alternate)
	}
	return f.Text(x.name).Text(exchangeKinds[x.kind]).Bool(x.autoDelete).Bool(x.internal).Bytes(arguments)
}

// exchange returns the declaration that makes the exchange.
func (d *decoder) exchange() *wire.Method {
	return &wire.Method{Exchange: d.name(), Type: d.name(), Durable: true, AutoDelete: d.Bool(), Internal: d.Bool(), Arguments: d.table()}
}

func encodeQueue(f store.Fields, q *queue) store.Fields {
	arguments := q.arguments
	if q.quorum {
		arguments = append(wire.Table{}.Add("x-queue-type", wire.String("quorum")), arguments...)
	}
	return f.Text(q.name).Bool(q.autoDelete).Bytes(arguments)
}

// queue returns the declaration that makes the queue.
func (d *decoder) queue() *wire.Method {
	return &wire.Method{Queue: d.name(), Durable: true, AutoDelete: d.Bool(), Arguments: d.table()}
}

type bindingRecord struct {
	source           []byte
	toQueue          bool
	destination, key []byte
	arguments        wire.Table
}

func encodeBinding(f store.Fields, b *binding) store.Fields {
	return f.Text(b.source.name).Bool(b.to.queue != nil).Text(b.to.name).Text(b.key).Text(b.arguments)
}

func (d *decoder) binding() bindingRecord {
	return bindingRecord{d.name(), d.Bool(), d.name(), d.name(), d.table()}
}

type messageRecord struct {
	exchange, key    []byte
	otherKeys        [][]byte
	properties, body []byte
}

// encodeMessage leaves out the body, which follows, so that it is copied only once.
func encodeMessage(f store.Fields, m *message) store.Fields {
	f = f.Bytes(m.exchange()).Bytes(m.key()).Uint(uint64(len(m.otherKeys)))
	for _, key := range m.otherKeys {
		f = f.Bytes(key)
	}
	return f.Bytes(m.properties())
}

func (d *decoder) message() messageRecord {
	r := messageRecord{exchange: d.name(), key: d.name()}
	for range d.Uint(frameMax) { // the keys arrived in one frame
		r.otherKeys = append(r.otherKeys, d.name())
	}
	r.properties, r.body = d.Bytes(), d.Rest()
	return r
}

type entryRecord struct {
	queue, message store.ID
	expires        int64
}

func (r entryRecord) encode(f store.Fields) store.Fields {
	return f.ID(r.queue).ID(r.message).Uint(uint64(r.expires))
}

func (d *decoder) entry() entryRecord {
	return entryRecord{d.ID(), d.ID(), int64(d.Uint(math.MaxInt64))}
}

type undeliveredRecord struct{ queue, entry store.ID }

func (r undeliveredRecord) encode(f store.Fields) store.Fields { return f.ID(r.queue).ID(r.entry) }

func (d *decoder) undelivered() undeliveredRecord { return undeliveredRecord{d.ID(), d.ID()} }
