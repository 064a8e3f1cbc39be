package amqp

import (
	"encoding/binary"
	"math"
	"strconv"

	wire "mqlab/internal/wire/amqp"
	"mqlab/loadgen/internal/spec"
)

// persistentMode is the delivery mode of a persistent message.
const persistentMode = 2

// table returns a new table with the fields. Of two with one name, the later counts.
func table(fields []spec.TableField) (t wire.Table) {
	for _, f := range fields {
		t = t.Without(f.Name).Add(f.Name, fieldValue(f))
	}
	return t
}

// fieldValue relies on package config, which has checked that the text parses.
func fieldValue(f spec.TableField) wire.Value {
	switch f.Type {
	case spec.IntegerField:
		n, _ := strconv.ParseInt(f.Text, 10, 64)
		if n == int64(int32(n)) { // some clients, such as pika 1.2, read 64 bits as unsigned
			return wire.Value{Kind: wire.KindInt32, Data: binary.BigEndian.AppendUint32(nil, uint32(n))}
		}
		return wire.Int64(n)
	case spec.FloatField:
		x, _ := strconv.ParseFloat(f.Text, 64)
		return wire.Value{Kind: wire.KindFloat64, Data: binary.BigEndian.AppendUint64(nil, math.Float64bits(x))}
	case spec.BooleanField:
		if f.Text == "true" {
			return wire.True()
		}
		return wire.Value{Kind: wire.KindBool, Data: []byte{0}}
	default:
		return wire.String(f.Text)
	}
}

// messageProperties returns what all the messages of a publisher have in common. user is the one that it has logged in as.
// The publisher fills in the time, and adds the header for a headers exchange.
func (t *topology) messageProperties(group *spec.Group, user string) *wire.Properties {
	given := &group.Properties
	p := &wire.Properties{Headers: table(given.Headers), Priority: given.Priority}
	set := func(property wire.Property, present bool) {
		if present {
			p.Present |= property
		}
	}
	text := func(property wire.Property, s string) []byte {
		set(property, s != "")
		return []byte(s)
	}
	if given.UserID != spec.OwnUser {
		user = given.UserID
	}
	p.ContentType, p.ContentEncoding = text(wire.ContentType, given.ContentType), text(wire.ContentEncoding, given.ContentEncoding)
	p.MessageType, p.AppID, p.UserID = text(wire.MessageType, given.Type), text(wire.AppID, given.AppID), text(wire.UserID, user)
	p.MessageID, p.CorrelationID = text(wire.MessageID, given.MessageID), text(wire.CorrelationID, given.CorrelationID)
	p.ReplyTo, p.Expiration = text(wire.ReplyTo, given.ReplyTo), text(wire.Expiration, given.Expiration)
	if group.Persistent {
		p.DeliveryMode = persistentMode
	}
	if t.tagged && !group.Stamped() {
		p.Headers = p.Headers.Without(spec.RunHeader).Add(spec.RunHeader, wire.String(t.name))
	}
	if t.load.Exchange == headersExchange {
		p.Headers = p.Headers.Without(spec.RoutingHeader)
	}
	set(wire.Headers, len(p.Headers) > 0 || t.load.Exchange == headersExchange)
	set(wire.DeliveryMode, group.Persistent)
	set(wire.Priority, given.Priority > 0)
	set(wire.Timestamp, given.Timestamp)
	return p
}
