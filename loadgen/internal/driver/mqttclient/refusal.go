package mqttclient

import (
	"context"
	"fmt"

	"mqlab/internal/wire/mqtt"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/spec"
)

// The reason codes that only a client acts on.
const (
	implementationSpecific mqtt.Reason = 0x83
	serverBusy             mqtt.Reason = 0x89
	messageRateTooHigh     mqtt.Reason = 0x96
	payloadFormatInvalid   mqtt.Reason = 0x99
	retainNotSupported     mqtt.Reason = 0x9a
	qosNotSupported        mqtt.Reason = 0x9b
	sharedNotSupported     mqtt.Reason = 0x9e
	connectionRateExceeded mqtt.Reason = 0x9f
	wildcardsNotSupported  mqtt.Reason = 0xa2
)

// remedies has advice for each reason code that is caused by what the client asked for.
var remedies = map[mqtt.Reason]string{
	mqtt.UnsupportedVersion:     "try the other MQTT version with --protocol",
	mqtt.ClientIDNotValid:       "it may limit the length or the characters of client identifiers",
	mqtt.BadUserNameOrPassword:  "check the user name and the password",
	mqtt.NotAuthorized:          "check the user name, the password and the broker's access rules",
	mqtt.TopicFilterInvalid:     "check the scenario's topics",
	mqtt.TopicNameInvalid:       "check the scenario's topics",
	mqtt.PacketTooLarge:         "lower --size, or raise the broker's limit",
	mqtt.ReceiveMaximumExceeded: "lower --window",
	payloadFormatInvalid:        "check the scenario's payload",
	retainNotSupported:          "turn retain off",
	qosNotSupported:             "lower --qos",
	sharedNotSupported:          "use filters without $share",
	wildcardsNotSupported:       "use filters without wildcards",
}

func busy(r mqtt.Reason) bool {
	return r == mqtt.ServerUnavailable || r == serverBusy || r == messageRateTooHigh || r == mqtt.QuotaExceeded || r == connectionRateExceeded
}

func describe(r mqtt.Reason, properties mqtt.Properties) string {
	text := r.String()
	if reasonString, ok := properties.Bytes(mqtt.ReasonString); ok && len(reasonString) > 0 {
		text += fmt.Sprintf(" (%.200q)", reasonString)
	}
	if remedy := remedies[r]; remedy != "" {
		text += "; " + remedy
	}
	return text
}

func refusal(what string, r mqtt.Reason, properties mqtt.Properties) error {
	if busy(r) {
		return fmt.Errorf("%w: it refused %s: %s", driver.ErrBusy, what, describe(r, properties))
	}
	return fmt.Errorf("%w %s: %s", driver.ErrRefused, what, describe(r, properties))
}

// RefusedMessage returns the error for a failure code in an acknowledgement.
func RefusedMessage(r mqtt.Reason) error {
	return fmt.Errorf("%w; to count such refusals and go on, use --tolerate-refusals", refusedMessage(r, nil))
}

// Tolerated reports whether a failure code in an acknowledgement of this type is counted, and ends the message's flow.
// One in a PUBCOMP is no refusal: it says that the broker has forgotten a message that it had accepted.
func Tolerated(load *spec.Load, t mqtt.Type) bool {
	return load.TolerateRefusals && t != mqtt.PUBCOMP
}

func refusedMessage(r mqtt.Reason, properties mqtt.Properties) error {
	err := refusal("a message", r, properties)
	if busy(r) {
		return fmt.Errorf("%w; lower --rate or --window, or raise the broker's limits on messages in flight, queued or retained", err)
	}
	return err
}

// Disconnected returns the error for a DISCONNECT from the broker.
// A broker has no other way to refuse a message at QoS 0, and a publisher sends little else that could be the cause.
func Disconnected(c *driver.Client, d *mqtt.Disconnect) error {
	known := busy(d.Reason) || remedies[d.Reason] != ""
	invalid := d.Reason == mqtt.MalformedPacket || d.Reason == mqtt.ProtocolError || d.Reason == implementationSpecific
	switch {
	case c.Outbox != nil && (known || invalid):
		return fmt.Errorf("%w (it disconnected the publisher)", refusedMessage(d.Reason, d.Properties))
	case known:
		return refusal("to go on", d.Reason, d.Properties)
	}
	return fmt.Errorf("the broker disconnected the client: %s", describe(d.Reason, d.Properties))
}

// ProtocolViolation wraps an error from parsing what the broker sent. It returns nil for nil.
func ProtocolViolation(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("the broker broke the protocol: %w", err)
}

// CloseTimeoutError returns the error for a connection that the broker had not closed, after DISCONNECT, when ctx ended.
func CloseTimeoutError(ctx context.Context) error {
	return fmt.Errorf("the broker did not close the connection after DISCONNECT (%w)", ctx.Err())
}
