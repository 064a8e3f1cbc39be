package amqp

import (
	"encoding/binary"
	"math/bits"
)

// headerPrefix is the size of the class, weight and body size fields.
const headerPrefix = 12

// Header is the payload of a content header frame.
type Header struct {
	BodySize uint64
	// Properties are still encoded, so that a broker can pass them on as they came. See [Properties.Parse].
	Properties []byte
}

// ParseHeader decodes the payload of a content header frame.
func ParseHeader(payload []byte) (Header, *Error) {
	if len(payload) < headerPrefix {
		return Header{}, Errorf(FrameError, "cannot decode content header")
	}
	if class := binary.BigEndian.Uint16(payload); class != classBasic {
		return Header{}, Errorf(UnexpectedFrame, "expected content header for class 60, got one for class %d instead", class)
	}
	return Header{binary.BigEndian.Uint64(payload[4:]), payload[headerPrefix:]}, nil
}

// Property is a set of message properties.
type Property uint16

// The properties of the basic class, in wire order.
const (
	ContentType Property = 1 << (15 - iota)
	ContentEncoding
	Headers
	DeliveryMode
	Priority
	CorrelationID
	ReplyTo
	Expiration
	MessageID
	Timestamp
	MessageType
	UserID
	AppID
	ClusterID
)

// Properties are a message's properties. A field is valid only if its bit is set in Present.
type Properties struct {
	Present                Property
	DeliveryMode, Priority uint8
	Timestamp              uint64
	Headers                Table

	ContentType, ContentEncoding, CorrelationID, ReplyTo, Expiration []byte
	MessageID, MessageType, UserID, AppID, ClusterID                 []byte
}

// Parse replaces p with the encoded properties.
func (p *Properties) Parse(encoded []byte) *Error {
	*p = Properties{}
	c := cursor{buf: encoded}
	p.layout(&c)
	if !c.complete() {
		return Errorf(FrameError, "cannot decode the message's properties")
	}
	return nil
}

// Append appends the encoded properties.
func (p *Properties) Append(out []byte) []byte {
	c := cursor{buf: out, writing: true}
	p.layout(&c)
	return c.buf
}

func (p *Properties) layout(c *cursor) {
	c.short((*uint16)(&p.Present))
	for left := p.Present; left != 0; {
		next := ContentType >> bits.LeadingZeros16(uint16(left))
		left &^= next
		switch next {
		case ContentType:
			c.shortstr(&p.ContentType)
		case ContentEncoding:
			c.shortstr(&p.ContentEncoding)
		case Headers:
			c.table(&p.Headers)
		case DeliveryMode:
			c.octet(&p.DeliveryMode)
		case Priority:
			c.octet(&p.Priority)
		case CorrelationID:
			c.shortstr(&p.CorrelationID)
		case ReplyTo:
			c.shortstr(&p.ReplyTo)
		case Expiration:
			c.shortstr(&p.Expiration)
		case MessageID:
			c.shortstr(&p.MessageID)
		case Timestamp:
			c.longlong(&p.Timestamp)
		case MessageType:
			c.shortstr(&p.MessageType)
		case UserID:
			c.shortstr(&p.UserID)
		case AppID:
			c.shortstr(&p.AppID)
		case ClusterID:
			c.shortstr(&p.ClusterID)
		default:
			c.failed = true
		}
	}
}
