package mqttclient

import (
	"context"

	"mqlab/internal/wire/mqtt"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/driver/session"
)

// SessionOf returns the session for a client's next connection.
func SessionOf(c *driver.Client) *session.Session {
	switch g := c.Group; {
	case !g.Persistent:
		return &session.Session{}
	case c.Session != nil:
	case g.Reconnect && g.QoS > 0 && c.Outbox != nil:
		c.Session = session.NewResending()
	default:
		c.Session = &session.Session{}
	}
	return c.Session
}

// Resend implements driver.Resender for a connection that writes one packet with write, and closes ended when it is over.
// It writes the packets itself, because the libraries would give the messages new identifiers.
func Resend(ctx context.Context, c *driver.Client, s *session.Session, v mqtt.Version, write func([]byte), ended <-chan struct{}) {
	const dup = 1 << 3
	unacked, allAnswered := s.BeginResend()
	if len(unacked) == 0 {
		return
	}
	messages := make([]driver.Message, len(unacked))
	c.Outbox.Take(0, messages) // the Outbox has at least as many to send again, whatever the time is
	var packet []byte
	for i, u := range unacked {
		m, stamp := &messages[i], []byte(nil)
		if c.Group.BinaryStamp() {
			stamp = m.Stamp[:]
		}
		if u.Released {
			packet = mqtt.Ack{Type: mqtt.PUBREL, ID: u.ID}.Append(packet[:0], v)
		} else {
			packet = AppendPublishHeader(packet[:0], v, c.Group, c.Topics[m.Topic], u.ID, len(stamp)+len(m.Body))
			packet = append(append(packet, stamp...), m.Body...)
			packet[0] |= dup
		}
		write(packet)
	}
	select {
	case <-allAnswered:
	case <-ended:
	case <-ctx.Done():
	}
}

// AnswerResent handles a PUBACK, a PUBCOMP, or a PUBREC with a failure code that the load tolerates, while the session is Resending.
// A failure code in a PUBCOMP then says only that the broker had finished with the message before the connection was lost.
func AnswerResent(c *driver.Client, s *session.Session, ack mqtt.Ack) {
	s.Answer(ack.ID, func(position, acked int) {
		if ack.Reason.Failed() && ack.Type != mqtt.PUBCOMP {
			c.Outbox.Refused(position, ack.Reason)
		}
		if acked > 0 {
			c.Outbox.Acked(acked)
		}
	})
}

// EndsResent reports whether an acknowledgement is one for AnswerResent.
func EndsResent(config *driver.Config, s *session.Session, ack mqtt.Ack) bool {
	if !s.Resending() {
		return false
	}
	if ack.Reason.Failed() {
		return ack.Type == mqtt.PUBCOMP || Tolerated(config.Load, ack.Type)
	}
	return ack.Type != mqtt.PUBREC
}
