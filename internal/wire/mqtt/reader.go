package mqtt

import "encoding/binary"

// A reader reads fields from a packet's body. After the first error it returns zeros, so a parser checks once, at the end.
type reader struct {
	rest []byte
	err  error
}

// open checks the fixed flags of a packet other than PUBLISH [MQTT-2.2.2-2], and returns a reader of its body.
func open(p Packet, v Version) reader {
	r, want := reader{rest: p.Body}, p.Type().header()
	// MQTT 3.1 sets DUP on these when it sends them again.
	if repeated := v == V31 && want&2 != 0 && p.Header == want|8; p.Header != want && !repeated {
		r.fail(MalformedPacket, "reserved header flags are wrong")
	}
	r.checkLength(p, v)
	return r
}

func (r *reader) checkLength(p Packet, v Version) {
	if p.Padded && v >= V5 {
		r.fail(MalformedPacket, "the remaining length has more bytes than it needs") // [MQTT5-1.5.5-1]
	}
}

func (r *reader) fail(reason Reason, detail string) {
	if r.err == nil {
		r.err = &Error{reason, detail}
	}
	r.rest = nil
}

func (r *reader) more() bool { return len(r.rest) > 0 }

func (r *reader) end() error {
	if r.more() {
		r.fail(MalformedPacket, "bytes follow the last field")
	}
	return r.err
}

func (r *reader) take(n int) []byte {
	if n > len(r.rest) {
		r.fail(MalformedPacket, "a field runs past the end of the packet")
		return nil
	}
	field := r.rest[:n:n]
	r.rest = r.rest[n:]
	return field
}

func (r *reader) uint8() byte {
	if b := r.take(1); len(b) == 1 {
		return b[0]
	}
	return 0
}

func (r *reader) uint16() uint16 {
	if b := r.take(2); len(b) == 2 {
		return binary.BigEndian.Uint16(b)
	}
	return 0
}

func (r *reader) varint() int {
	value, width := varint(r.rest)
	if width <= 0 || width != varintSize(value) {
		r.fail(MalformedPacket, "a variable byte integer is cut short or too long")
		return 0
	}
	r.rest = r.rest[width:]
	return value
}

func (r *reader) packetID() uint16 {
	id := r.uint16()
	if id == 0 {
		r.fail(ProtocolError, "the packet identifier is 0") // [MQTT-2.3.1-1]
	}
	return id
}

func (r *reader) binary() []byte { return r.take(int(r.uint16())) }

func (r *reader) text() []byte {
	text := r.binary()
	if !validText(text) {
		r.fail(MalformedPacket, "a string is not UTF-8, or holds U+0000") // [MQTT-1.5.3-1] [MQTT-1.5.3-2]
	}
	return text
}

func (r *reader) checkTopic(topic []byte) {
	switch {
	case ValidTopic(topic):
	case !validText(topic):
		r.fail(MalformedPacket, "a topic name is not UTF-8, or holds U+0000")
	case len(topic) == 0:
		r.fail(ProtocolError, "a topic name is empty") // [MQTT-4.7.3-1]
	default:
		r.fail(TopicNameInvalid, "a topic name holds a wildcard") // [MQTT-3.3.2-2]
	}
}

func (r *reader) filter() []byte {
	filter := r.text()
	if !ValidFilter(filter) {
		r.fail(MalformedPacket, "a topic filter is empty or misplaces a wildcard")
	}
	return filter
}
