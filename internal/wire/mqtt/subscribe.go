package mqtt

// RetainHandling says when a subscription is sent the retained messages.
type RetainHandling byte

// The choices of RetainHandling.
const (
	SendRetained RetainHandling = iota
	SendRetainedIfNew
	SendNoRetained
)

// A Subscription is a topic filter and its options, of which the older versions have only QoS.
type Subscription struct {
	Filter            string
	QoS               byte
	NoLocal           bool
	RetainAsPublished bool
	RetainHandling    RetainHandling
}

// Subscribe is a SUBSCRIBE packet.
type Subscribe struct {
	ID            uint16
	Properties    Properties
	Subscriptions []Subscription
}

// Parse replaces s with a packet's content.
func (s *Subscribe) Parse(packet Packet, v Version) error {
	r := open(packet, v)
	*s = Subscribe{ID: r.packetID(), Properties: r.properties(SUBSCRIBE, v)}
	if !r.more() {
		r.fail(ProtocolError, "there is no topic filter") // [MQTT-3.8.3-3]
	}
	for r.more() {
		filter, options := r.filter(), r.uint8()
		sub := Subscription{string(filter), options & 3, options&4 != 0, options&8 != 0, RetainHandling(options >> 4 & 3)}
		if options>>6 != 0 || v < V5 && options > 2 {
			r.fail(MalformedPacket, "reserved subscription options are set") // [MQTT-3.8.3-4]
		} else if sub.QoS == 3 || sub.RetainHandling > SendNoRetained {
			r.fail(ProtocolError, "a subscription option is out of range")
		}
		s.Subscriptions = append(s.Subscriptions, sub)
	}
	return r.err
}

// Append encodes s.
func (s *Subscribe) Append(to []byte, v Version) []byte {
	start := len(to)
	to = appendProperties(appendUint16(to, s.ID), s.Properties, v)
	for _, sub := range s.Subscriptions {
		options := sub.QoS
		if v >= V5 {
			options |= bit(sub.NoLocal, 2) | bit(sub.RetainAsPublished, 3) | byte(sub.RetainHandling)<<4
		}
		to = append(appendField(to, sub.Filter), options)
	}
	return frame(to, start, SUBSCRIBE)
}

// Unsubscribe is an UNSUBSCRIBE packet.
type Unsubscribe struct {
	ID         uint16
	Properties Properties
	Filters    []string
}

// Parse replaces u with a packet's content.
func (u *Unsubscribe) Parse(packet Packet, v Version) error {
	r := open(packet, v)
	*u = Unsubscribe{ID: r.packetID(), Properties: r.properties(UNSUBSCRIBE, v)}
	if !r.more() {
		r.fail(ProtocolError, "there is no topic filter") // [MQTT-3.10.3-2]
	}
	for r.more() {
		u.Filters = append(u.Filters, string(r.filter()))
	}
	return r.err
}

// Append encodes u.
func (u *Unsubscribe) Append(to []byte, v Version) []byte {
	start := len(to)
	to = appendProperties(appendUint16(to, u.ID), u.Properties, v)
	for _, filter := range u.Filters {
		to = appendField(to, filter)
	}
	return frame(to, start, UNSUBSCRIBE)
}

// Suback is a SUBACK or UNSUBACK packet, with a reason for each filter. Before MQTT 5 an UNSUBACK has none,
// and a SUBACK's only refusal is UnspecifiedError.
type Suback struct {
	Type       Type
	ID         uint16
	Properties Properties
	Reasons    []Reason
}

// Parse replaces s with a packet's content.
func (s *Suback) Parse(packet Packet, v Version) error {
	r := open(packet, v)
	*s = Suback{Type: packet.Type(), ID: r.packetID(), Properties: r.properties(packet.Type(), v)}
	if v < V5 && s.Type == UNSUBACK {
		return r.end()
	}
	if !r.more() {
		r.fail(ProtocolError, "there is no reason code")
	}
	for r.more() {
		reason := Reason(r.uint8())
		if s.Type == SUBACK && reason > 2 && (!reason.Failed() || v < V5 && reason != UnspecifiedError) {
			r.fail(MalformedPacket, "a return code is unknown")
		}
		s.Reasons = append(s.Reasons, reason)
	}
	return r.err
}

// Append encodes s.
func (s *Suback) Append(to []byte, v Version) []byte {
	start := len(to)
	to = appendProperties(appendUint16(to, s.ID), s.Properties, v)
	for _, reason := range s.Reasons {
		if v >= V5 {
			to = append(to, byte(reason))
		} else if s.Type == SUBACK {
			to = append(to, byte(min(reason, UnspecifiedError)))
		}
	}
	return frame(to, start, s.Type)
}
