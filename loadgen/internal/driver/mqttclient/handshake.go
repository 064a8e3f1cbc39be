// Package mqttclient holds the code that the MQTT drivers share, so that they send the same requests and treat the answers alike.
package mqttclient

import (
	"bufio"
	"errors"
	"fmt"
	"math"
	"strings"
	"time"

	"mqlab/internal/wire/mqtt"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/driver/session"
	"mqlab/loadgen/internal/spec"
)

// Version returns the protocol level of a load.
func Version(load *spec.Load) mqtt.Version {
	if load.Protocol == spec.MQTT5 {
		return mqtt.V5
	}
	return mqtt.V311
}

// ConnectPacket returns a client's CONNECT packet.
func ConnectPacket(config *driver.Config, c *driver.Client, s *session.Session) mqtt.Connect {
	connect := baseConnect(config, c.ID, c.Login())
	connect.CleanStart = !c.Group.Persistent || s.Connect()
	connect.KeepAlive = uint16(keepAlive(c.Group) / time.Second)
	if c.Will != nil {
		connect.Will = &mqtt.Publish{Topic: []byte(c.Will.Topic), Payload: c.Will.Payload, QoS: c.Group.QoS}
	}
	if c.Group.Persistent {
		// The extra hour covers connecting and draining. The sessions of a run that is killed still expire.
		expiry := config.Load.Warmup + config.Load.Duration + c.Group.AwayTime() + time.Hour
		connect.Properties = connect.Properties.AppendUint(mqtt.SessionExpiry, uint32(min(expiry/time.Second, math.MaxInt32)))
	}
	return connect
}

func baseConnect(config *driver.Config, id string, login spec.Login) mqtt.Connect {
	connect := mqtt.Connect{Version: Version(config.Load), ClientID: id, CleanStart: true}
	name, password := config.Endpoint.As(login)
	if name != "" {
		connect.Username = []byte(name)
	}
	// Before MQTT 5 a password needs a user name [MQTT-3.1.2-22].
	if password != "" && (connect.Username != nil || connect.Version == mqtt.V5) {
		connect.Password = []byte(password)
	}
	return connect
}

// keepAlive rounds up to whole seconds, so that a fraction does not turn it off.
func keepAlive(g *spec.Group) time.Duration {
	return min((g.KeepAlive+time.Second-1)/time.Second, math.MaxUint16) * time.Second
}

// CheckFirstByte looks at the first byte that a broker sends, which must begin a CONNACK [MQTT-3.2.0-1].
func CheckFirstByte(in []byte) error {
	const tlsAlert = 0x15
	switch {
	case mqtt.Type(in[0]>>4) == mqtt.CONNACK:
		return nil
	case in[0] == tlsAlert:
		return driver.Mismatch(errors.New("the port speaks TLS; use mqtts://, or the broker's plain port"))
	}
	return driver.Mismatch(fmt.Errorf("the answer to CONNECT is not MQTT but %q; check the URL's scheme and port", in[:min(len(in), 16)]))
}

// PeekConnack waits for the CONNACK without consuming it. The properties that it returns point into the reader's buffer.
func PeekConnack(r *bufio.Reader, v mqtt.Version) (ack mqtt.Connack, err error) {
	for need := 1; ; {
		if _, err := r.Peek(need); err != nil {
			return ack, err
		}
		in, _ := r.Peek(r.Buffered())
		if err := CheckFirstByte(in); err != nil {
			return ack, err
		}
		packet, size, err := mqtt.Next(in, r.Size())
		if err == nil && size == 0 {
			need = len(in) + 1
			continue
		}
		if err == nil {
			err = ack.Parse(packet, v)
		}
		return ack, ProtocolViolation(err)
	}
}

// Accept checks a CONNACK. It also returns ErrRefused if the broker's limits rule out the client's workload.
func Accept(c *driver.Client, s *session.Session, v mqtt.Version, ack *mqtt.Connack) (driver.Negotiated, error) {
	if ack.Reason.Failed() {
		return driver.Negotiated{}, refusal("the connection", ack.Reason, ack.Properties)
	}
	if err := checkLimits(c, v, ack.Properties); err != nil {
		return driver.Negotiated{}, err
	}
	s.Begin(ack.SessionPresent)
	negotiated := driver.Negotiated{ReceiveMaximum: math.MaxUint16, KeepAlive: keepAlive(c.Group), Resumed: ack.SessionPresent}
	if n, ok := ack.Properties.Uint(mqtt.ReceiveMaximum); ok {
		negotiated.ReceiveMaximum = int(n)
	}
	if seconds, ok := ack.Properties.Uint(mqtt.ServerKeepAlive); ok {
		negotiated.KeepAlive = time.Duration(seconds) * time.Second
	}
	return negotiated, nil
}

func checkLimits(c *driver.Client, v mqtt.Version, limits mqtt.Properties) error {
	g := c.Group
	lacks := func(feature mqtt.Property) bool {
		available, stated := limits.Uint(feature)
		return stated && available == 0
	}
	if _, ok := limits.Bytes(mqtt.AuthenticationMethod); ok {
		return ProtocolViolation(&mqtt.Error{Reason: mqtt.ProtocolError, Detail: "CONNACK names an authentication method that was not asked for"})
	}
	if seconds, ok := limits.Uint(mqtt.SessionExpiry); ok && g.Persistent && time.Duration(seconds)*time.Second <= g.AwayTime() {
		return fmt.Errorf("%w to keep a session for more than %d s; raise its session expiry limit, or use clean sessions", driver.ErrRefused, seconds)
	}
	for _, filter := range c.Filters() {
		if lacks(mqtt.SharedAvailable) && strings.HasPrefix(filter, "$share/") {
			return fmt.Errorf("%w the filter %q: it has no shared subscriptions", driver.ErrRefused, filter)
		}
		if lacks(mqtt.WildcardsAvailable) && strings.ContainsAny(filter, "+#") {
			return fmt.Errorf("%w the filter %q: it has no wildcard subscriptions", driver.ErrRefused, filter)
		}
	}
	if c.Outbox == nil {
		return nil
	}
	if highest, ok := limits.Uint(mqtt.MaximumQoS); ok && uint32(g.QoS) > highest {
		return fmt.Errorf("%w QoS %d: its maximum is %d; run with --qos %d", driver.ErrRefused, g.QoS, highest, highest)
	}
	if g.Retain && lacks(mqtt.RetainAvailable) {
		return fmt.Errorf("%w retained messages; turn retain off", driver.ErrRefused)
	}
	if limit, ok := limits.Uint(mqtt.MaximumPacketSize); ok {
		payload := g.MaxSize
		if g.Text != "" {
			payload = len(g.Text)
		}
		for _, topic := range c.Topics {
			var header [8]byte
			if size := len(AppendPublishHeader(header[:0], v, g, topic, 1, payload)) + payload; int64(size) > int64(limit) {
				return fmt.Errorf("%w packets of %d bytes: its maximum is %d; lower --size, or raise its limit", driver.ErrRefused, size, limit)
			}
		}
	}
	return nil
}
