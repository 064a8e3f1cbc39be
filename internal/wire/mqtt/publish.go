package mqtt

// Publish is a PUBLISH packet.
type Publish struct {
	Topic      []byte // empty only if there is a topic alias
	Payload    []byte
	Properties Properties
	ID         uint16 // used only above QoS 0
	QoS        byte
	Retain     bool
	Dup        bool
}

// Parse replaces p with a packet's content.
func (p *Publish) Parse(packet Packet, v Version) error {
	r := reader{rest: packet.Body}
	p.QoS, p.Retain, p.Dup = packet.Header>>1&3, packet.Header&1 != 0, packet.Header&8 != 0
	p.Topic, p.ID, p.Properties = r.binary(), 0, nil
	switch {
	case p.QoS == 3:
		return malformed("the QoS is 3") // [MQTT-3.3.1-4]
	case p.QoS > 0:
		p.ID = r.packetID()
	case p.Dup:
		return malformed("DUP is set at QoS 0") // [MQTT-3.3.1-2]
	}
	aliased := false
	if v >= V5 {
		r.checkLength(packet, v)
		if p.Properties = r.properties(PUBLISH, v); len(p.Topic) == 0 {
			_, aliased = p.Properties.Uint(TopicAlias)
		}
	}
	if !aliased {
		r.checkTopic(p.Topic)
	}
	p.Payload = r.rest
	return r.err
}

func (p *Publish) bodySize(v Version) int {
	size := 2 + len(p.Topic) + len(p.Payload)
	if p.QoS > 0 {
		size += 2
	}
	if v >= V5 {
		size += varintSize(len(p.Properties)) + len(p.Properties)
	}
	return size
}

// Size returns how many bytes Append adds.
func (p *Publish) Size(v Version) int {
	body := p.bodySize(v)
	return 1 + varintSize(body) + body
}

// Append encodes p. The payload comes last, so a caller may overwrite it afterwards, for example with a timestamp.
func (p *Publish) Append(to []byte, v Version) []byte {
	header := byte(PUBLISH)<<4 | bit(p.Dup, 3) | p.QoS<<1 | bit(p.Retain, 0)
	to = appendField(appendVarint(append(to, header), p.bodySize(v)), p.Topic)
	if p.QoS > 0 {
		to = appendUint16(to, p.ID)
	}
	return append(appendProperties(to, p.Properties, v), p.Payload...)
}

func bit(set bool, position int) byte {
	if set {
		return 1 << position
	}
	return 0
}

// Ack is a PUBACK, PUBREC, PUBREL or PUBCOMP packet. Its properties are checked, but not kept.
type Ack struct {
	Type   Type
	Reason Reason
	ID     uint16
}

// MaxAckSize is the most that Ack.Append adds.
const MaxAckSize = 5

// Parse replaces a with a packet's content.
func (a *Ack) Parse(packet Packet, v Version) error {
	if b := packet.Body; len(b) == 2 && b[0]|b[1] != 0 && !packet.Padded && packet.Header == packet.Type().header() {
		*a = Ack{Type: packet.Type(), ID: uint16(b[0])<<8 | uint16(b[1])}
		return nil
	}
	r := open(packet, v)
	*a = Ack{Type: packet.Type(), ID: r.packetID()}
	a.Reason, _ = r.reasonAndProperties(a.Type, v)
	return r.end()
}

// reasonAndProperties reads a reason code and properties, either of which may be left off the end of a packet.
func (r *reader) reasonAndProperties(in Type, v Version) (reason Reason, properties Properties) {
	if v >= V5 && r.more() {
		if reason = Reason(r.uint8()); r.more() {
			properties = r.properties(in, v)
		}
	}
	return reason, properties
}

// Append encodes a.
func (a Ack) Append(to []byte, v Version) []byte {
	if v < V5 || a.Reason == Success {
		return append(to, a.Type.header(), 2, byte(a.ID>>8), byte(a.ID))
	}
	return append(to, a.Type.header(), 3, byte(a.ID>>8), byte(a.ID), byte(a.Reason))
}
