package mqtt

import (
	"encoding/binary"
	"slices"
)

// A Property identifies an MQTT 5 property.
type Property byte

// The properties.
const (
	PayloadFormat           Property = 0x01
	MessageExpiry           Property = 0x02
	ContentType             Property = 0x03
	ResponseTopic           Property = 0x08
	CorrelationData         Property = 0x09
	SubscriptionID          Property = 0x0b
	SessionExpiry           Property = 0x11
	AssignedClientID        Property = 0x12
	ServerKeepAlive         Property = 0x13
	AuthenticationMethod    Property = 0x15
	AuthenticationData      Property = 0x16
	RequestProblemInfo      Property = 0x17
	WillDelay               Property = 0x18
	RequestResponseInfo     Property = 0x19
	ResponseInfo            Property = 0x1a
	ServerReference         Property = 0x1c
	ReasonString            Property = 0x1f
	ReceiveMaximum          Property = 0x21
	TopicAliasMaximum       Property = 0x22
	TopicAlias              Property = 0x23
	MaximumQoS              Property = 0x24
	RetainAvailable         Property = 0x25
	UserProperty            Property = 0x26
	MaximumPacketSize       Property = 0x27
	WildcardsAvailable      Property = 0x28
	SubscriptionIDAvailable Property = 0x29
	SharedAvailable         Property = 0x2a
)

type encoding byte

const (
	asFlag encoding = iota + 1
	asUint16
	asUint32
	asVarint
	asText
	asBinary
	asPair
)

// inWill is a pseudo packet type for the properties of a will.
const inWill Type = 0

const (
	inMessage          = 1<<PUBLISH | 1<<inWill
	inConnectOrConnack = 1<<CONNECT | 1<<CONNACK
	inReply            = 1<<CONNACK | 1<<PUBACK | 1<<PUBREC | 1<<PUBREL | 1<<PUBCOMP | 1<<SUBACK | 1<<UNSUBACK | 1<<DISCONNECT | 1<<AUTH
)

var propertyRules = [256]struct {
	encoding encoding
	allowed  uint16 // a bit for each packet type
	nonzero  bool
}{
	PayloadFormat:           {asFlag, inMessage, false},
	MessageExpiry:           {asUint32, inMessage, false},
	ContentType:             {asText, inMessage, false},
	ResponseTopic:           {asText, inMessage, false},
	CorrelationData:         {asBinary, inMessage, false},
	SubscriptionID:          {asVarint, 1<<PUBLISH | 1<<SUBSCRIBE, true},
	SessionExpiry:           {asUint32, inConnectOrConnack | 1<<DISCONNECT, false},
	AssignedClientID:        {asText, 1 << CONNACK, false},
	ServerKeepAlive:         {asUint16, 1 << CONNACK, false},
	AuthenticationMethod:    {asText, inConnectOrConnack | 1<<AUTH, false},
	AuthenticationData:      {asBinary, inConnectOrConnack | 1<<AUTH, false},
	RequestProblemInfo:      {asFlag, 1 << CONNECT, false},
	WillDelay:               {asUint32, 1 << inWill, false},
	RequestResponseInfo:     {asFlag, 1 << CONNECT, false},
	ResponseInfo:            {asText, 1 << CONNACK, false},
	ServerReference:         {asText, 1<<CONNACK | 1<<DISCONNECT, false},
	ReasonString:            {asText, inReply, false},
	ReceiveMaximum:          {asUint16, inConnectOrConnack, true},
	TopicAliasMaximum:       {asUint16, inConnectOrConnack, false},
	TopicAlias:              {asUint16, 1 << PUBLISH, false},
	MaximumQoS:              {asFlag, 1 << CONNACK, false},
	RetainAvailable:         {asFlag, 1 << CONNACK, false},
	UserProperty:            {asPair, 0xffff, false},
	MaximumPacketSize:       {asUint32, inConnectOrConnack, true},
	WildcardsAvailable:      {asFlag, 1 << CONNACK, false},
	SubscriptionIDAvailable: {asFlag, 1 << CONNACK, false},
	SharedAvailable:         {asFlag, 1 << CONNACK, false},
}

// Properties is a list of MQTT 5 properties as they are encoded, without the length before them.
type Properties []byte

// A property is one decoded property. The value of a user property is not kept.
type property struct {
	id     Property
	number uint32
	bytes  []byte
}

func (r *reader) property() property {
	p := property{id: Property(r.uint8())}
	switch propertyRules[p.id].encoding {
	case asFlag:
		p.number = uint32(r.uint8())
	case asUint16:
		p.number = uint32(r.uint16())
	case asUint32:
		p.number = uint32(r.uint16())<<16 | uint32(r.uint16())
	case asVarint:
		p.number = uint32(r.varint())
	case asText:
		p.bytes = r.text()
	case asBinary:
		p.bytes = r.binary()
	case asPair:
		r.text()
		r.text()
	default:
		r.fail(MalformedPacket, "a property is unknown")
	}
	return p
}

// properties reads and checks the list, in a version that has one.
func (r *reader) properties(in Type, v Version) Properties {
	if v < V5 {
		return nil
	}
	all := r.take(r.varint())
	if len(all) == 0 {
		return nil
	}
	var seen uint64
	list := reader{rest: all}
	for list.more() {
		p := list.property()
		rule, repeats := propertyRules[p.id], p.id == UserProperty || p.id == SubscriptionID && in == PUBLISH
		switch {
		case rule.allowed&(1<<in) == 0:
			list.fail(MalformedPacket, "a property does not belong in this packet")
		case seen&(1<<p.id) != 0 && !repeats:
			list.fail(ProtocolError, "a property is given twice")
		case rule.nonzero && p.number == 0, rule.encoding == asFlag && p.number > 1:
			list.fail(ProtocolError, "a property's value is out of range")
		case p.id == TopicAlias && p.number == 0:
			list.fail(TopicAliasInvalid, "the topic alias is 0")
		case p.id == ResponseTopic && !ValidTopic(p.bytes):
			list.fail(ProtocolError, "the response topic is not a topic name")
		}
		seen |= 1 << p.id
	}
	if list.err != nil {
		r.rest, r.err = nil, list.err
	}
	return all
}

func (p Properties) find(id Property) (property, bool) {
	for r := (reader{rest: p}); r.more(); {
		if found := r.property(); found.id == id {
			return found, true
		}
	}
	return property{}, false
}

// Uint returns the first value of a numeric property.
func (p Properties) Uint(id Property) (value uint32, ok bool) {
	found, ok := p.find(id)
	return found.number, ok
}

// Bytes returns the value of a string or binary property.
func (p Properties) Bytes(id Property) (value []byte, ok bool) {
	found, ok := p.find(id)
	return found.bytes, ok
}

// AppendUint adds a numeric property.
func (p Properties) AppendUint(id Property, value uint32) Properties {
	p = append(p, byte(id))
	switch propertyRules[id].encoding {
	case asFlag:
		return append(p, byte(value))
	case asUint16:
		return appendUint16(p, uint16(value))
	case asVarint:
		return appendVarint(p, int(value))
	default:
		return binary.BigEndian.AppendUint32(p, value)
	}
}

// AppendString adds a string or binary property.
func (p Properties) AppendString(id Property, value string) Properties {
	return appendField(append(p, byte(id)), value)
}

// AppendExcept adds the properties of another list, in order, except those named. That list may share p's memory.
func (p Properties) AppendExcept(from Properties, except ...Property) Properties {
	for r := (reader{rest: from}); r.more(); {
		start := r.rest
		if !slices.Contains(except, r.property().id) {
			p = append(p, start[:len(start)-len(r.rest)]...)
		}
	}
	return p
}

func appendProperties(to []byte, p Properties, v Version) []byte {
	if v < V5 {
		return to
	}
	return append(appendVarint(to, len(p)), p...)
}
