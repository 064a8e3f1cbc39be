//go:build peers && linux

package crashtest

import (
	"context"
	"fmt"
	"net"
	"slices"

	"mqlab/internal/wire/mqtt"
)

// mqttPublisher publishes one stream in a persistent session.
type mqttPublisher struct {
	*load
	session
	stream   stream
	inFlight []inFlight // in the order of sending
}

type inFlight struct {
	id       uint16
	sequence int
	// received means that the PUBREC has come.
	received bool
}

func (p *mqttPublisher) serve(ctx context.Context, conn net.Conn) error {
	c, present, err := p.connect(conn, p.account)
	if err != nil {
		return err
	}
	for _, m := range p.inFlight { // [MQTT-4.4.0-1] [MQTT-4.6.0-1]
		if m.received {
			c.writeAck(mqtt.PUBREL, m.id)
		} else {
			p.publish(c, m, present)
		}
	}
	for ctx.Err() == nil {
		if sequence, ok := p.take(p.stream, len(p.inFlight)); ok {
			m := inFlight{id: p.freeID(), sequence: sequence}
			p.inFlight = append(p.inFlight, m)
			p.publish(c, m, false)
		} else if len(p.inFlight) > 0 {
			if err := p.readAnswer(c); err != nil {
				return err
			}
		}
	}
	return nil
}

func (p *mqttPublisher) find(id uint16) int {
	return slices.IndexFunc(p.inFlight, func(m inFlight) bool { return m.id == id })
}

// freeID returns the lowest, so that a broker which remembers a finished exchange soon takes a new message for a repeat.
func (p *mqttPublisher) freeID() (id uint16) {
	for id = 1; p.find(id) >= 0; id++ {
	}
	return id
}

func (p *mqttPublisher) publish(c *mqttConn, m inFlight, again bool) {
	s := p.stream
	packet := mqtt.Publish{Topic: []byte(s.topic(m.sequence)), Payload: s.payload(m.sequence), ID: m.id, QoS: s.qos, Retain: s.retained, Dup: again}
	c.write(packet.Append(nil, c.version))
}

func (p *mqttPublisher) readAnswer(c *mqttConn) error {
	ack, err := c.readAck(mqtt.PUBACK, mqtt.PUBREC, mqtt.PUBCOMP)
	if err != nil {
		return err
	}
	i := p.find(ack.ID)
	if i < 0 || (ack.Type == mqtt.PUBACK) != (p.stream.qos == 1) || (ack.Type == mqtt.PUBCOMP) != p.inFlight[i].received {
		return fmt.Errorf("%w: no message of %s waits for %v %d", errProtocol, p.clientID, ack.Type, ack.ID)
	}
	if ack.Type != mqtt.PUBCOMP {
		p.account.answer(p.stream, p.inFlight[i].sequence, !ack.Reason.Failed())
	}
	if ack.Type == mqtt.PUBREC && !ack.Reason.Failed() {
		p.inFlight[i].received = true
		c.writeAck(mqtt.PUBREL, ack.ID)
	} else {
		p.inFlight = slices.Delete(p.inFlight, i, i+1)
	}
	return nil
}

// mqttSubscriber subscribes once, and relies on its persistent session from then on.
type mqttSubscriber struct {
	*load
	session
	qos     byte
	streams []stream
	// unreleased has the packet identifiers of the QoS 2 messages that wait for their PUBREL. Nothing else tells it of a repeat.
	unreleased map[uint16]bool
}

func (s *mqttSubscriber) serve(_ context.Context, conn net.Conn) error {
	c, present, err := s.connect(conn, s.account)
	if err != nil {
		return err
	}
	if !present {
		s.unreleased = map[uint16]bool{}
		var filters []string
		for _, each := range s.streams {
			filters = append(filters, each.filter())
		}
		c.subscribe(s.qos, filters...)
	}
	for {
		packet, err := c.expect(mqtt.PUBLISH, mqtt.PUBREL, mqtt.SUBACK)
		if err == nil {
			err = s.handle(c, packet)
		}
		if err != nil {
			return err
		}
	}
}

func (s *mqttSubscriber) handle(c *mqttConn, packet mqtt.Packet) error {
	switch packet.Type() {
	case mqtt.SUBACK:
		s.subscribed.Add(1)
	case mqtt.PUBREL:
		var release mqtt.Ack
		if err := release.Parse(packet, c.version); err != nil {
			return err
		}
		delete(s.unreleased, release.ID)
		c.writeAck(mqtt.PUBCOMP, release.ID)
	default:
		var m mqtt.Publish
		if err := m.Parse(packet, c.version); err != nil {
			return err
		}
		if m.QoS == 0 {
			return fmt.Errorf("%w: %s got a message on %s at QoS 0", errProtocol, s.clientID, m.Topic)
		}
		if m.QoS == 1 || !s.unreleased[m.ID] {
			s.account.deliver(s.clientID, string(m.Topic), m.Payload)
		}
		if m.QoS == 1 {
			c.writeAck(mqtt.PUBACK, m.ID)
		} else {
			s.unreleased[m.ID] = true
			c.writeAck(mqtt.PUBREC, m.ID)
		}
	}
	return nil
}

// checkRetained subscribes afresh, and checks that each topic of a stream has its last acknowledged value or a later one.
func checkRetained(conn net.Conn, a *account, s stream) error {
	c, _, err := connectMQTT(conn, mqtt.V311, "")
	if err != nil {
		return err
	}
	c.subscribe(0, s.filter())
	for expected := a.retainedValues(s); len(expected) > 0; {
		packet, err := c.expect(mqtt.PUBLISH, mqtt.SUBACK)
		if err != nil {
			a.report(lostRetained, fmt.Sprintf("%d topics of %s had none (%v)", len(expected), s.name, err))
			break
		}
		if packet.Type() == mqtt.PUBLISH {
			var m mqtt.Publish
			if err := m.Parse(packet, c.version); err != nil {
				return err
			}
			a.checkRetained(expected, string(m.Topic), m.Payload)
		}
	}
	return nil
}
