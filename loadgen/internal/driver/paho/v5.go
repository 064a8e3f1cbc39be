package paho

import (
	"context"
	"net"

	"github.com/eclipse/paho.golang/packets"
	"github.com/eclipse/paho.golang/paho"
	"github.com/eclipse/paho.golang/paho/log"
	"github.com/eclipse/paho.golang/paho/session/state"

	"mqlab/internal/wire/mqtt"
	"mqlab/loadgen/internal/driver/mqttclient"
)

// receiveMaximum is also the length of the library's queue of deliveries. At the protocol's default that queue takes
// half a megabyte for each client, and hides a slow consumer from the broker for 65,535 messages.
const receiveMaximum = 1024

// v5 implements library with paho.golang.
type v5 struct {
	conn   *conn
	client *paho.Client
	state  *state.State
}

func (l *v5) connect(connect *mqtt.Connect) error {
	c := l.conn
	l.state = state.NewInMemory()
	l.client = paho.NewClient(paho.ClientConfig{
		Conn:               &coalescingWriter{socket: c.socket},
		Session:            observedSession{l.state, c},
		PingHandler:        pinger{c},
		PacketTimeout:      noTimeout,
		OnPublishReceived:  []func(paho.PublishReceived) (bool, error){l.receive},
		OnClientError:      func(err error) { c.ended(c.explain(err)) },
		OnServerDisconnect: l.disconnected,
	})
	properties := &paho.ConnectProperties{RequestProblemInfo: true, ReceiveMaximum: new(uint16(receiveMaximum))}
	if seconds, ok := connect.Properties.Uint(mqtt.SessionExpiry); ok {
		properties.SessionExpiryInterval = &seconds
	}
	var will *paho.WillMessage
	if w := connect.Will; w != nil {
		will = &paho.WillMessage{Topic: string(w.Topic), Payload: w.Payload, QoS: w.QoS, Retain: w.Retain}
	}
	_, err := l.client.Connect(context.Background(), &paho.Connect{
		ClientID: connect.ClientID, CleanStart: connect.CleanStart, KeepAlive: connect.KeepAlive, Properties: properties, WillMessage: will,
		Username: string(connect.Username), UsernameFlag: connect.Username != nil,
		Password: connect.Password, PasswordFlag: connect.Password != nil,
	})
	return err
}

func (l *v5) disconnected(d *paho.Disconnect) {
	packet := mqtt.Disconnect{Reason: mqtt.Reason(d.ReasonCode)}
	if d.Properties != nil {
		packet.Properties = reasonString(d.Properties.ReasonString)
	}
	l.conn.ended(mqttclient.Disconnected(l.conn.client, &packet))
}

func reasonString(text string) (properties mqtt.Properties) {
	if text == "" {
		return nil
	}
	return properties.AppendString(mqtt.ReasonString, text)
}

func (l *v5) receive(received paho.PublishReceived) (bool, error) {
	m := received.Packet
	l.conn.receive(delivery{m.Topic, m.Payload, m.PacketID, m.QoS, mqttclient.Flags(m.Retain, m.Duplicate())}, func() {
		if err := l.state.Ack(&packets.Publish{PacketID: m.PacketID, QoS: m.QoS}); err != nil {
			l.conn.Fail(mqttclient.ProtocolViolation(err)) // writes never fail, so the packet is invalid
		}
	})
	return true, nil
}

func (l *v5) subscribe(ctx context.Context, filters []string) (*mqtt.Suback, error) {
	request := &paho.Subscribe{}
	for _, filter := range filters {
		request.Subscriptions = append(request.Subscriptions, paho.SubscribeOptions{Topic: filter, QoS: l.conn.client.Group.QoS})
	}
	answer, err := l.client.Subscribe(ctx, request)
	if answer == nil {
		return nil, err
	}
	ack := &mqtt.Suback{}
	for _, code := range answer.Reasons {
		ack.Reasons = append(ack.Reasons, mqtt.Reason(code))
	}
	if answer.Properties != nil {
		ack.Properties = reasonString(answer.Properties.ReasonString)
	}
	return ack, nil
}

func (l *v5) publish(topic string, payload []byte) error {
	g := l.conn.client.Group
	_, err := l.client.PublishWithOptions(context.Background(), &paho.Publish{Topic: topic, QoS: g.QoS, Retain: g.Retain, Payload: payload},
		paho.PublishOptions{Method: paho.PublishMethod_AsyncSend})
	return err
}

// disconnect bypasses the library, whose own Disconnect stops reading at once.
func (l *v5) disconnect() {
	_, _ = l.conn.socket.Write((&mqtt.Disconnect{}).Append(nil, mqtt.V5)) // this never fails
}

// observedSession wraps the library's session to see the acknowledgements. The library reports one only to a caller that
// blocks for the message, and several such callers would race and publish out of order.
type observedSession struct {
	*state.State
	conn *conn
}

func (w observedSession) PacketReceived(packet *packets.ControlPacket, deliveries chan<- *packets.Publish) error {
	if w.conn.session.Resending() && w.answersResent(packet) {
		return nil
	}
	var finished uint16
	var code byte
	switch p := packet.Content.(type) {
	case *packets.Puback:
		finished, code = p.PacketID, p.ReasonCode
	case *packets.Pubrec:
		if code = p.ReasonCode; mqtt.Reason(code).Failed() {
			finished = p.PacketID
		}
	case *packets.Suback: // the library numbers SUBSCRIBE and PUBLISH in one series
		w.conn.mu.Lock()
		w.conn.inFlight.Skip(p.PacketID)
		w.conn.mu.Unlock()
	case *packets.Pubcomp:
		finished, code = p.PacketID, p.ReasonCode
	case *packets.Pubrel:
		w.conn.session.Release(p.PacketID)
	}
	if reason := mqtt.Reason(code); reason.Failed() && mqttclient.Tolerated(w.conn.driver.config.Load, mqtt.Type(packet.Type)) {
		w.conn.refused(finished, reason)
	} else if reason.Failed() {
		refusal := mqttclient.RefusedMessage(reason)
		w.conn.Fail(refusal)
		return refusal
	}
	err := w.State.PacketReceived(packet, deliveries)
	if finished != 0 {
		w.conn.acknowledged(finished)
	}
	return err
}

// answersResent handles an answer to a message that was sent again, of which the library knows nothing, and reports whether it was one.
func (w observedSession) answersResent(packet *packets.ControlPacket) bool {
	c, ack := w.conn, mqtt.Ack{Type: mqtt.Type(packet.Type)}
	switch p := packet.Content.(type) {
	case *packets.Puback:
		ack.ID, ack.Reason = p.PacketID, mqtt.Reason(p.ReasonCode)
	case *packets.Pubrec:
		ack.ID, ack.Reason = p.PacketID, mqtt.Reason(p.ReasonCode)
	case *packets.Pubcomp:
		ack.ID, ack.Reason = p.PacketID, mqtt.Reason(p.ReasonCode)
	default:
		return false
	}
	switch {
	case mqttclient.EndsResent(&c.driver.config, c.session, ack):
		c.answerResent(ack)
	case ack.Reason.Failed():
		return false
	default:
		_, _ = c.socket.Write(mqtt.Ack{Type: mqtt.PUBREL, ID: ack.ID}.Append(nil, mqtt.V5)) // this never fails
	}
	return true
}

// Ack does nothing: the library would acknowledge even what was not delivered.
func (observedSession) Ack(*packets.Publish) error { return nil }

// pinger replaces the library's pinger, which pings as soon as it connects and times out on a slow consumer.
type pinger struct{ conn *conn }

func (p pinger) Run(context.Context, net.Conn, uint16) error {
	p.conn.socket.keepAlive.Start(p.conn, p.conn.negotiated.KeepAlive, p.conn.client.Group.ConsumeDelay)
	return nil
}

func (pinger) PacketSent()         {}
func (pinger) PacketReceived()     {}
func (pinger) PingResp()           {}
func (pinger) SetDebug(log.Logger) {}
