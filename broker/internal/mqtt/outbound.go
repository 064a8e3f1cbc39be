package mqtt

import (
	"math"
	"time"

	"mqlab/broker/internal/transport"
	wire "mqlab/internal/wire/mqtt"
)

// An outbound is the sending side of a session's connection, which publishers write to. session.mu guards it.
type outbound struct {
	conn      *transport.Conn
	client    *client
	state     *propertyState // allocated for the first message that needs it
	maxPacket int32
	window    uint16 // how many QoS 1 and 2 messages may await acknowledgement
	aliases   uint8  // how many topic aliases the server may use
	version   wire.Version
}

type propertyState struct {
	aliases    map[string]uint8 // assigned to the first topics sent, and never reassigned
	properties wire.Properties
}

func newOutbound(c *client, requested wire.Properties) outbound {
	o := outbound{conn: c.conn, client: c, version: c.version, maxPacket: wire.MaxPacketSize, window: math.MaxUint16}
	if size, ok := requested.Uint(wire.MaximumPacketSize); ok {
		o.maxPacket = int32(min(size, wire.MaxPacketSize))
	}
	if window, ok := requested.Uint(wire.ReceiveMaximum); ok {
		o.window = uint16(window)
	}
	aliases, _ := requested.Uint(wire.TopicAliasMaximum)
	o.aliases = uint8(min(aliases, topicAliasMaximum))
	return o
}

// acceptsRaw reports whether the client can be sent a message in the encoding that it arrived in.
func (o *outbound) acceptsRaw(p *publication) bool {
	return p.rawVersion == o.version && o.aliases == 0 && len(p.raw) <= int(o.maxPacket)
}

// write encodes a message into the output, unless it is too large for the client [MQTT5-3.1.2-24].
func (o *outbound) write(p *publication, d *delivery, id uint16, dup bool) (pending int, ok bool) {
	out := wire.Publish{Topic: p.Topic, Payload: p.Payload, Properties: p.Properties, ID: id, QoS: d.qos, Retain: d.retain, Dup: dup}
	if o.version == wire.V5 && (d.ids != "" || p.expires != 0 || o.aliases > 0) {
		o.addSubscriberProperties(&out, d.ids, p.expires)
	}
	size := out.Size(o.version)
	if size > int(o.maxPacket) {
		return 0, false
	}
	return o.conn.Commit(out.Append(o.conn.Reserve(size), o.version)), true
}

// addSubscriberProperties adds the properties that differ from one subscriber to the next.
func (o *outbound) addSubscriberProperties(out *wire.Publish, ids string, expires time.Duration) {
	if o.state == nil {
		o.state = &propertyState{aliases: map[string]uint8{}}
	}
	x := o.state
	out.Properties = append(append(x.properties[:0], out.Properties...), ids...)
	if expires != 0 { // send the remaining interval, rounded up [MQTT5-3.3.2-6]
		left := max(expires-transport.Now()+time.Second-1, 0) / time.Second
		out.Properties = out.Properties.AppendUint(wire.MessageExpiry, uint32(left))
	}
	const aliasSize = 4 // three bytes for the property, and one in case a length field grows
	if alias, known := x.aliases[string(out.Topic)]; known {
		out.Topic, out.Properties = nil, out.Properties.AppendUint(wire.TopicAlias, uint32(alias))
	} else if len(x.aliases) < int(o.aliases) && len(out.Topic) > aliasSize && out.Size(o.version)+aliasSize < int(o.maxPacket) {
		alias = uint8(len(x.aliases) + 1)
		x.aliases[string(out.Topic)] = alias
		out.Properties = out.Properties.AppendUint(wire.TopicAlias, uint32(alias))
	}
	x.properties = out.Properties
}
