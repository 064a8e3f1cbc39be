package mqtt

import (
	"fmt"
	"strings"
)

// A Reason is an MQTT 5 reason code. In a SUBACK, 0 to 2 are the QoS granted.
type Reason byte

// The reason codes that the broker sends or acts on.
const (
	Success                 Reason = 0x00
	DisconnectWithWill      Reason = 0x04
	NoMatchingSubscribers   Reason = 0x10
	NoSubscriptionExisted   Reason = 0x11
	UnspecifiedError        Reason = 0x80
	MalformedPacket         Reason = 0x81
	ProtocolError           Reason = 0x82
	UnsupportedVersion      Reason = 0x84
	ClientIDNotValid        Reason = 0x85
	BadUserNameOrPassword   Reason = 0x86
	NotAuthorized           Reason = 0x87
	ServerUnavailable       Reason = 0x88
	ServerShuttingDown      Reason = 0x8b
	BadAuthenticationMethod Reason = 0x8c
	KeepAliveTimeout        Reason = 0x8d
	SessionTakenOver        Reason = 0x8e
	TopicFilterInvalid      Reason = 0x8f
	TopicNameInvalid        Reason = 0x90
	PacketIDNotFound        Reason = 0x92
	ReceiveMaximumExceeded  Reason = 0x93
	TopicAliasInvalid       Reason = 0x94
	PacketTooLarge          Reason = 0x95
	QuotaExceeded           Reason = 0x97
)

var failureNames = [...]string{
	"unspecified error", "malformed packet", "protocol error", "implementation specific error",
	"unsupported protocol version", "client identifier not valid", "bad user name or password", "not authorized",
	"server unavailable", "server busy", "banned", "server shutting down",
	"bad authentication method", "keep alive timeout", "session taken over", "topic filter invalid",
	"topic name invalid", "packet identifier in use", "packet identifier not found", "receive maximum exceeded",
	"topic alias invalid", "packet too large", "message rate too high", "quota exceeded",
	"administrative action", "payload format invalid", "retain not supported", "QoS not supported",
	"use another server", "server moved", "shared subscriptions not supported", "connection rate exceeded",
	"maximum connect time", "subscription identifiers not supported", "wildcard subscriptions not supported",
}

// Failed reports whether the code is a refusal.
func (r Reason) Failed() bool { return r >= UnspecifiedError }

// DefinedFor reports whether the standard lists the code for an acknowledgement of a PUBLISH or for DISCONNECT.
// Parse leaves this check to its caller, because a client should report a server's unexpected code and not call it malformed.
func (r Reason) DefinedFor(t Type) bool {
	switch t {
	case PUBACK, PUBREC:
		return r == Success || strings.IndexByte("\x10\x80\x83\x87\x90\x91\x97\x99", byte(r)) >= 0
	case DISCONNECT:
		return r == Success || r >= 0x93 && r <= 0xa2 || strings.IndexByte("\x04\x80\x81\x82\x83\x87\x89\x8b\x8c\x8d\x8e\x8f\x90", byte(r)) >= 0
	default:
		return r == Success || r == PacketIDNotFound
	}
}

func (r Reason) String() string {
	if r.Failed() && int(r-UnspecifiedError) < len(failureNames) {
		return failureNames[r-UnspecifiedError]
	}
	return fmt.Sprintf("reason code 0x%02x", byte(r))
}

// An Error is a protocol violation. Every error that this package returns is an *Error.
type Error struct {
	Reason Reason // what to tell an MQTT 5 peer
	Detail string
}

func (e *Error) Error() string { return e.Reason.String() + ": " + e.Detail }

func malformed(detail string) error { return &Error{MalformedPacket, detail} }
