package amqp

import (
	"cmp"
	"errors"
	"slices"
	"strings"
	"time"

	wire "mqlab/internal/wire/amqp"
)

// defaultChannelMax is what a client answers to a broker that sets no limit.
const defaultChannelMax = 2047

// capabilities are those that amqp091-go states, so that a broker treats both clients alike.
var capabilities = wire.Table{}.Add("connection.blocked", wire.True()).Add("consumer_cancel_notify", wire.True()).
	Add("basic.nack", wire.True()).Add("publisher_confirms", wire.True())

// logIn performs the handshake up to connection.open-ok. started gives the broker's connection.start.
func (c *nativeConn) logIn(started <-chan answer, credentials credentials) error {
	c.send([]byte(wire.ProtocolHeader))
	start := <-started
	if start.err != nil {
		return start.err
	}
	offered := strings.Fields(string(start.method.Mechanism))
	i := slices.IndexFunc(credentials.mechanisms, func(m string) bool { return slices.Contains(offered, m) })
	if i < 0 {
		return errNoMechanism
	}
	mechanism, response := credentials.mechanisms[i], "\x00"+credentials.user+"\x00"+credentials.password
	if mechanism == external {
		response = "\x00*\x00*" // the broker ignores it; this is what amqp091-go sends
	}
	tune, err := c.call(0, &wire.Method{
		ID: wire.ConnectionStartOk, Arguments: clientProperties(c.client.ID).Add("capabilities", capabilities.Value()),
		Mechanism: []byte(mechanism), Response: []byte(response), Locale: []byte(locale),
	}, wire.ConnectionTune)
	if err != nil {
		if replyCode(err) == 0 && !errors.Is(err, errProtocol) {
			return credentials.refused(mechanism)
		}
		return err
	}
	c.tune(tune)
	_, err = c.call(0, &wire.Method{ID: wire.ConnectionOpen, VirtualHost: []byte(credentials.virtualHost)}, wire.ConnectionOpenOk)
	return err
}

// tune accepts the broker's limits, and the shorter of the two heartbeats. In a proposal, 0 means no preference.
func (c *nativeConn) tune(proposal *wire.Method) {
	agreed := wire.Method{
		ID:         wire.ConnectionTuneOk,
		ChannelMax: cmp.Or(proposal.ChannelMax, defaultChannelMax),
		FrameMax:   min(max(cmp.Or(proposal.FrameMax, maxBodySize), wire.MinFrameMax), maxBodySize),
		Heartbeat:  proposal.Heartbeat,
	}
	if own := uint16(c.client.Group.KeepAlive / time.Second); own > 0 {
		agreed.Heartbeat = min(own, cmp.Or(proposal.Heartbeat, own))
	}
	c.mu.Lock()
	c.channelMax, c.frameMax = agreed.ChannelMax, int(agreed.FrameMax)
	c.mu.Unlock()
	c.send(agreed.Append(nil, 0))
	c.heartbeat.start(c, time.Duration(agreed.Heartbeat)*time.Second)
}
