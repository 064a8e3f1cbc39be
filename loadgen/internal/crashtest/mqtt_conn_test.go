//go:build peers && linux

package crashtest

import (
	"bufio"
	"errors"
	"fmt"
	"math"
	"net"
	"slices"

	"mqlab/internal/wire/mqtt"
)

const readBytes = 64 << 10

// errProtocol marks what a broker must never send. Any other error is the end of a connection, which faults cause.
var errProtocol = errors.New("the broker broke the protocol")

// mqttConn is one connection. It sends what has been written when it next has to wait for input.
type mqttConn struct {
	conn    net.Conn
	version mqtt.Version
	out     *bufio.Writer
	// buffer is the array that holds unread.
	buffer, unread []byte
}

// connectMQTT starts a persistent session, or with no client id a clean one.
func connectMQTT(conn net.Conn, version mqtt.Version, clientID string) (c *mqttConn, sessionPresent bool, err error) {
	c = &mqttConn{conn: conn, version: version, out: bufio.NewWriter(conn)}
	connect := mqtt.Connect{Version: version, ClientID: clientID, CleanStart: clientID == ""}
	if clientID != "" {
		connect.Properties = connect.Properties.AppendUint(mqtt.SessionExpiry, math.MaxUint32)
	}
	c.write(connect.Append(nil))
	packet, err := c.expect(mqtt.CONNACK)
	if err != nil {
		return nil, false, err
	}
	var answer mqtt.Connack
	if err := answer.Parse(packet, version); err != nil {
		return nil, false, err
	}
	if answer.Reason.Failed() {
		return nil, false, fmt.Errorf("the connection was refused: %v", answer.Reason)
	}
	return c, answer.SessionPresent, nil
}

func (c *mqttConn) write(packet []byte) {
	_, _ = c.out.Write(packet) // the next Flush returns the error
}

func (c *mqttConn) writeAck(kind mqtt.Type, id uint16) {
	c.write(mqtt.Ack{Type: kind, ID: id}.Append(nil, c.version))
}

// read returns the next packet, which is valid until the next call. A DISCONNECT is an error.
func (c *mqttConn) read() (mqtt.Packet, error) {
	for {
		packet, size, err := mqtt.Next(c.unread, mqtt.MaxPacketSize)
		if err != nil {
			return packet, err
		}
		if c.unread = c.unread[size:]; size > 0 {
			if packet.Type() == mqtt.DISCONNECT {
				return packet, errors.New("the broker sent DISCONNECT")
			}
			return packet, nil
		}
		if err := c.out.Flush(); err != nil {
			return packet, err
		}
		c.buffer = slices.Grow(append(c.buffer[:0], c.unread...), readBytes)
		n, err := c.conn.Read(c.buffer[len(c.buffer):cap(c.buffer)])
		if err != nil {
			return packet, err
		}
		c.unread = c.buffer[:len(c.buffer)+n]
	}
}

func (c *mqttConn) expect(kinds ...mqtt.Type) (mqtt.Packet, error) {
	packet, err := c.read()
	if err == nil && !slices.Contains(kinds, packet.Type()) {
		err = fmt.Errorf("%w: it sent %v in place of %v", errProtocol, packet.Type(), kinds)
	}
	return packet, err
}

func (c *mqttConn) readAck(kinds ...mqtt.Type) (ack mqtt.Ack, err error) {
	packet, err := c.expect(kinds...)
	if err == nil {
		err = ack.Parse(packet, c.version)
	}
	return ack, err
}

// subscribe asks for the filters. The caller reads the SUBACK, since messages may come before it.
func (c *mqttConn) subscribe(qos byte, filters ...string) {
	request := mqtt.Subscribe{ID: 1}
	for _, filter := range filters {
		request.Subscriptions = append(request.Subscriptions, mqtt.Subscription{Filter: filter, QoS: qos})
	}
	c.write(request.Append(nil, c.version))
}

// session is what an MQTT client knows of its persistent session.
type session struct {
	clientID string
	version  mqtt.Version
	begun    bool
}

// connect also reports a session that the broker should have had.
func (s *session) connect(conn net.Conn, a *account) (c *mqttConn, present bool, err error) {
	if c, present, err = connectMQTT(conn, s.version, s.clientID); err != nil {
		return nil, false, err
	}
	if s.begun && !present {
		a.report(lostSession, s.clientID)
	}
	s.begun = true
	return c, present, nil
}
