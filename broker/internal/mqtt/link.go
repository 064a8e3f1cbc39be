package mqtt

import (
	"math"
	"time"

	"mqlab/broker/internal/transport"
	wire "mqlab/internal/wire/mqtt"
)

// A link is a session's connection as publishers see it. session.mu guards it.
type link struct {
	conn      *transport.Conn
	client    *client
	extras    *extras // from the first message that needs them
	maxPacket int32
	window    uint16 // how many QoS 1 and 2 messages may await acknowledgement
	aliases   uint8  // how many topic aliases we may use
	version   wire.Version
}

type extras struct {
	aliases    map[string]uint8 // the first topics sent keep them
	properties wire.Properties
}

func newLink(c *client, asked wire.Properties) link {
	l := link{conn: c.conn, client: c, version: c.version, maxPacket: wire.MaxPacketSize, window: math.MaxUint16}
	if size, ok := asked.Uint(wire.MaximumPacketSize); ok {
		l.maxPacket = int32(min(size, wire.MaxPacketSize))
	}
	if window, ok := asked.Uint(wire.ReceiveMaximum); ok {
		l.window = uint16(window)
	}
	aliases, _ := asked.Uint(wire.TopicAliasMaximum)
	l.aliases = uint8(min(aliases, topicAliasMaximum))
	return l
}

// takesAsIs reports whether the client can be sent a message in the encoding that it came in.
func (l *link) takesAsIs(p *publication) bool {
	return p.plainVersion == l.version && l.aliases == 0 && len(p.plain) <= int(l.maxPacket)
}

// write encodes a message into the output, unless it is too large for the client [MQTT5-3.1.2-24].
func (l *link) write(p *publication, d *delivery, id uint16, dup bool) (pending int, ok bool) {
	out := wire.Publish{Topic: p.Topic, Payload: p.Payload, Properties: p.Properties, ID: id, QoS: d.qos, Retain: d.retain, Dup: dup}
	if l.version == wire.V5 && (d.ids != "" || p.expires != 0 || l.aliases > 0) {
		l.personalize(&out, d.ids, p.expires)
	}
	size := out.Size(l.version)
	if size > int(l.maxPacket) {
		return 0, false
	}
	return l.conn.Commit(out.Append(l.conn.Reserve(size), l.version)), true
}

// personalize adds the properties that differ from one subscriber to the next.
func (l *link) personalize(out *wire.Publish, ids string, expires time.Duration) {
	if l.extras == nil {
		l.extras = &extras{aliases: map[string]uint8{}}
	}
	x := l.extras
	out.Properties = append(append(x.properties[:0], out.Properties...), ids...)
	if expires != 0 { // what is left of it, rounded up [MQTT5-3.3.2-6]
		left := max(expires-transport.Now()+time.Second-1, 0) / time.Second
		out.Properties = out.Properties.AppendUint(wire.MessageExpiry, uint32(left))
	}
	const aliasSize = 4 // the property, and perhaps a longer length
	if alias, known := x.aliases[string(out.Topic)]; known {
		out.Topic, out.Properties = nil, out.Properties.AppendUint(wire.TopicAlias, uint32(alias))
	} else if len(x.aliases) < int(l.aliases) && len(out.Topic) > aliasSize && out.Size(l.version)+aliasSize < int(l.maxPacket) {
		alias = uint8(len(x.aliases) + 1)
		x.aliases[string(out.Topic)] = alias
		out.Properties = out.Properties.AppendUint(wire.TopicAlias, uint32(alias))
	}
	x.properties = out.Properties
}
