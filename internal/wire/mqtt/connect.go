package mqtt

import "slices"

// Connect is a CONNECT packet.
type Connect struct {
	Version    Version
	CleanStart bool
	KeepAlive  uint16 // seconds
	Properties Properties
	ClientID   string
	Will       *Publish // nil for none; its ID and Dup are unused
	Username   []byte   // nil for none, which differs from empty
	Password   []byte   // nil for none, which differs from empty
}

const (
	flagReserved = iota
	flagCleanStart
	flagWill
	flagWillQoS // two bits
	_
	flagWillRetain
	flagPassword
	flagUsername
)

func (v Version) protocolName() string {
	if v == V31 {
		return "MQIsdp"
	}
	return "MQTT"
}

// Parse replaces c with a packet's content. After an error, Version is set if it was read and is supported.
func (c *Connect) Parse(packet Packet) error {
	*c = Connect{}
	r := open(packet, V311)
	name, v := r.binary(), Version(r.uint8())
	switch {
	case r.err != nil:
		return r.err
	case string(name) != V31.protocolName() && string(name) != V311.protocolName():
		return malformed("the protocol name is not MQTT") // [MQTT-3.1.2-1]
	case v < V31 || v > V5 || string(name) != v.protocolName():
		return &Error{UnsupportedVersion, "the protocol level is not that of MQTT 3.1, 3.1.1 or 5"} // [MQTT-3.1.2-2]
	}
	r.checkLength(packet, v)
	flags := r.uint8()
	has := func(flag int) bool { return flags>>flag&1 != 0 }
	c.Version, c.CleanStart, c.KeepAlive = v, has(flagCleanStart), r.uint16()
	c.Properties = r.properties(CONNECT, v)
	c.ClientID = string(r.text())
	willQoS := flags >> flagWillQoS & 3
	switch {
	case has(flagReserved):
		r.fail(MalformedPacket, "the reserved connect flag is set") // [MQTT-3.1.2-3]
	case willQoS == 3, !has(flagWill) && (willQoS != 0 || has(flagWillRetain)):
		r.fail(MalformedPacket, "the will's flags are wrong") // [MQTT-3.1.2-13] [MQTT-3.1.2-14] [MQTT-3.1.2-15]
	case v < V5 && has(flagPassword) && !has(flagUsername):
		r.fail(MalformedPacket, "there is a password but no user name") // [MQTT-3.1.2-22]
	case has(flagWill):
		c.Will = &Publish{QoS: willQoS, Retain: has(flagWillRetain), Properties: r.properties(inWill, v)}
		c.Will.Topic, c.Will.Payload = r.binary(), r.binary()
		r.checkTopic(c.Will.Topic)
	}
	if has(flagUsername) {
		c.Username = r.text()
	}
	if has(flagPassword) {
		c.Password = r.binary()
	}
	_, hasMethod := c.Properties.Bytes(AuthenticationMethod)
	if _, hasData := c.Properties.Bytes(AuthenticationData); hasData && !hasMethod {
		r.fail(ProtocolError, "there is authentication data but no method")
	}
	return r.end()
}

// Append encodes c.
func (c *Connect) Append(to []byte) []byte {
	start := len(to)
	flags := bit(c.CleanStart, flagCleanStart) | bit(c.Username != nil, flagUsername) | bit(c.Password != nil, flagPassword)
	if c.Will != nil {
		flags |= 1<<flagWill | c.Will.QoS<<flagWillQoS | bit(c.Will.Retain, flagWillRetain)
	}
	to = append(appendField(to, c.Version.protocolName()), byte(c.Version), flags)
	to = appendProperties(appendUint16(to, c.KeepAlive), c.Properties, c.Version)
	to = appendField(to, c.ClientID)
	if c.Will != nil {
		to = appendProperties(to, c.Will.Properties, c.Version)
		to = appendField(appendField(to, c.Will.Topic), c.Will.Payload)
	}
	if c.Username != nil {
		to = appendField(to, c.Username)
	}
	if c.Password != nil {
		to = appendField(to, c.Password)
	}
	return frame(to, start, CONNECT)
}

// Connack is a CONNACK packet. The return codes of the older versions are translated to and from reason codes.
type Connack struct {
	SessionPresent bool
	Reason         Reason
	Properties     Properties
}

// returnCodes is indexed by the older versions' return code.
var returnCodes = []Reason{Success, UnsupportedVersion, ClientIDNotValid, ServerUnavailable, BadUserNameOrPassword, NotAuthorized}

// Parse replaces c with a packet's content. It also understands an older server's refusal of MQTT 5.
func (c *Connack) Parse(packet Packet, v Version) error {
	r := open(packet, v)
	flags, code := r.uint8(), r.uint8()
	*c = Connack{SessionPresent: flags&1 != 0, Reason: Reason(code)}
	switch {
	case flags > 1:
		r.fail(MalformedPacket, "reserved acknowledge flags are set")
	case v >= V5 && (code != 1 || r.more()):
		c.Properties = r.properties(CONNACK, v)
	case int(code) < len(returnCodes):
		c.Reason = returnCodes[code]
	default:
		r.fail(MalformedPacket, "the return code is unknown")
	}
	return r.end()
}

// Append encodes c. A refusal that an older version has no code for becomes "server unavailable".
func (c *Connack) Append(to []byte, v Version) []byte {
	code := int(c.Reason)
	if v < V5 {
		if code = slices.Index(returnCodes, c.Reason); code < 0 {
			code = slices.Index(returnCodes, ServerUnavailable)
		}
	}
	start := len(to)
	to = append(to, bit(c.SessionPresent && v > V31, 0), byte(code))
	return frame(appendProperties(to, c.Properties, v), start, CONNACK)
}

// Disconnect is a DISCONNECT packet.
type Disconnect struct {
	Reason     Reason
	Properties Properties
}

// Parse replaces d with a packet's content.
func (d *Disconnect) Parse(packet Packet, v Version) error {
	r := open(packet, v)
	d.Reason, d.Properties = r.reasonAndProperties(DISCONNECT, v)
	return r.end()
}

// Append encodes d.
func (d *Disconnect) Append(to []byte, v Version) []byte {
	start := len(to)
	if v >= V5 && (d.Reason != Success || len(d.Properties) > 0) {
		to = appendProperties(append(to, byte(d.Reason)), d.Properties, v)
	}
	return frame(to, start, DISCONNECT)
}
