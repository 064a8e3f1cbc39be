package mqtt

import (
	"errors"
	"time"

	"mqlab/broker/internal/counter"
	"mqlab/broker/internal/transport"
	wire "mqlab/internal/wire/mqtt"
)

type phase byte

const (
	awaitingConnect phase = iota
	connecting            // the password is being checked, or the session's previous connection is being closed
	connected
	closed
)

// A client is one connection. Only its loop may use it, except for the conn field, which any goroutine may use.
type client struct {
	server         *Server
	conn           *transport.Conn
	session        *session   // set while connected
	publisher      *publisher // set at the first PUBLISH
	will           *will
	lastPacketAt   time.Duration
	stall          *stallState // set while the session is congested
	heldBytes      int         // bytes of input that wait behind a blocked packet
	scannedBytes   int         // how many of heldBytes have been searched for acknowledgements
	keepAlive      uint16      // seconds
	version        wire.Version
	phase          phase
	blocked        bool // the next packet waits for room in a subscriber's session, for the disk, or for the loop's next turn
	disconnectSeen bool // the held input contains a DISCONNECT
	outputFull     bool // reading is paused because the client does not read its output
	paused         bool
}

// errBlocked means that a packet was not consumed, and will be offered again.
var errBlocked = errors.New("blocked")

// A refusal ends a connection because of a limit or a rule of this server, and not because of a protocol violation.
type refusal struct {
	reason wire.Reason
	detail string
	count  *counter.Counter // or nil
}

func (r *refusal) Error() string { return r.detail }

func violation(detail string) error { return &wire.Error{Reason: wire.ProtocolError, Detail: detail} }

// Data implements transport.Handler.
func (c *client) Data(in []byte) (consumed int) {
	if c.phase == awaitingConnect && wire.Type(in[0]>>4) != wire.CONNECT {
		c.fail(violation("the first packet is not CONNECT")) // [MQTT-3.1.0-1]
	}
	budget := filterBudget
	if c.publisher != nil {
		c.publisher.work = 0
	}
	for !c.blocked && (c.phase == connected || c.phase == awaitingConnect) {
		packet, size, err := wire.Next(in[consumed:], c.server.config.MaxPacketBytes)
		if size > 0 && (packet.Header != handledMarker || consumed >= c.scannedBytes) {
			switch t := packet.Type(); {
			case t == wire.PUBLISH && c.phase == connected:
				size, err = c.publish(packet, in[consumed:], size)
			case (t == wire.SUBSCRIBE || t == wire.UNSUBSCRIBE) && c.phase == connected:
				err = c.changeSubscriptions(packet, &budget)
			default:
				err = c.handle(packet)
			}
		}
		if err != nil && !errors.Is(err, errBlocked) {
			c.fail(err)
		}
		if err != nil || size == 0 {
			break
		}
		consumed += size
	}
	c.scannedBytes = max(c.scannedBytes-consumed, 0)
	c.publisher.flushCounters(&c.server.count)
	if consumed > 0 {
		c.lastPacketAt = transport.Now()
	}
	if c.blocked && c.phase == connected {
		c.holdOpen(true)
		c.scanAhead(in[consumed:])
	} else if c.publisher != nil {
		c.holdOpen(false)
	}
	if c.phase == connected {
		c.updateFlowControl()
	}
	return consumed
}

func (c *client) handle(packet wire.Packet) error {
	if c.phase == awaitingConnect {
		return c.connect(packet)
	}
	switch packet.Type() {
	case wire.PUBACK, wire.PUBREC, wire.PUBCOMP:
		return c.acknowledge(packet)
	case wire.PUBREL:
		return c.pubrel(packet)
	case wire.PINGREQ:
		return c.pingreq(packet)
	case wire.DISCONNECT:
		return c.disconnect(packet)
	default:
		return violation(packet.Type().String() + " is out of place") // [MQTT-3.1.0-2] [MQTT-4.8.0-1]
	}
}

func (c *client) pingreq(packet wire.Packet) error {
	if err := wire.ParseEmpty(packet, c.version); err != nil {
		return err
	}
	c.conn.Commit(wire.AppendEmpty(c.conn.Reserve(2), wire.PINGRESP))
	return nil
}

func (c *client) disconnect(packet wire.Packet) error {
	var d wire.Disconnect
	if err := d.Parse(packet, c.version); err != nil {
		return err
	}
	if !d.Reason.DefinedFor(wire.DISCONNECT) {
		return errUndefinedReason // [MQTT5-3.14.2-1]
	}
	if expiry, ok := d.Properties.Uint(wire.SessionExpiry); ok && !c.session.changeExpiry(expiry) {
		return violation("DISCONNECT gives an expiry to a session that had none")
	}
	stored := c.session.stored != nil || c.will != nil && c.will.record != 0
	if d.Reason == wire.Success {
		c.server.cancelWill(c.will) // [MQTT-3.14.4-3]
		c.will = nil
	}
	if c.detach(); stored {
		c.server.config.Store.Await(c.conn) // DISCONNECT has no acknowledgement, but the close waits for the sync
	}
	c.conn.Close()
	return nil
}

var errUndefinedReason = violation("the reason code is not one of this packet's")

func (c *client) parseAck(ack *wire.Ack, packet wire.Packet) error {
	err := ack.Parse(packet, c.version)
	if err == nil && ack.Reason != wire.Success && !ack.Reason.DefinedFor(ack.Type) {
		return errUndefinedReason // [MQTT5-3.4.2-1] [MQTT5-3.5.2-1] [MQTT5-3.6.2-1] [MQTT5-3.7.2-1]
	}
	return err
}

func (c *client) reply(ack wire.Ack) {
	c.conn.Commit(ack.Append(c.conn.Reserve(wire.MaxAckSize), c.version))
}

// Timeout implements transport.Handler.
func (c *client) Timeout() {
	now := transport.Now()
	switch {
	case c.phase != connected:
		c.fail(&refusal{wire.ServerUnavailable, "CONNECT took too long", c.server.count.connectTimeouts})
	case c.stalled(now):
		cause := "it acknowledged nothing from a full backlog, while a publisher waited"
		if c.stall.pending {
			cause = "its backlog is full, and its socket accepted nothing for the slow-reader timeout; a reader that is only slow needs a longer one"
		}
		c.fail(&refusal{wire.QuotaExceeded, cause, c.server.count.slowReaders})
		c.conn.Abort()
	case c.blocked || c.outputFull: // the client's pings may be in the input that has not been read
		c.lastPacketAt = now
		c.setTimer()
	case c.keepAlive > 0 && now >= c.keepAliveDeadline():
		c.fail(&refusal{wire.KeepAliveTimeout, "it was silent for one and a half keep-alive periods", c.server.count.keepAliveTimeouts})
	default:
		c.setTimer()
	}
}

// keepAliveDeadline returns when the client times out unless it sends another packet [MQTT-3.1.2-24].
func (c *client) keepAliveDeadline() time.Duration {
	return c.lastPacketAt + time.Duration(c.keepAlive)*1500*time.Millisecond
}

func (c *client) setTimer() {
	var wait time.Duration
	if c.keepAlive > 0 {
		wait = max(c.keepAliveDeadline()-transport.Now(), 1)
	}
	if check := max(c.server.config.SlowReaderTimeout/4, 1); c.stall != nil && (wait == 0 || check < wait) {
		wait = check
	}
	c.conn.SetTimer(wait)
}

// fail counts and logs an error, and closes the connection.
func (c *client) fail(err error) {
	var (
		protocolErr *wire.Error
		refused     *refusal
	)
	switch {
	case errors.As(err, &refused):
	case errors.As(err, &protocolErr) && protocolErr.Reason == wire.PacketTooLarge:
		refused = &refusal{reason: protocolErr.Reason, count: c.server.count.packetsTooLarge}
	default:
		refused = &refusal{reason: protocolErr.Reason, count: c.server.count.protocolErrors}
	}
	if refused.count != nil {
		refused.count.Add(1)
	}
	c.warn("closing an MQTT connection: "+refused.reason.String(), err.Error())
	// Before MQTT 5, a CONNECT that no return code fits gets no CONNACK [MQTT-3.1.4-1] [MQTT-3.2.2-6].
	hasCode := c.phase == connecting && refused.reason != wire.TopicNameInvalid || refused.reason == wire.UnsupportedVersion
	if c.version == wire.V5 || hasCode {
		c.sendReason(refused.reason)
	}
	c.detach()
	c.conn.Close()
}

func (c *client) warn(message, cause string) {
	id := ""
	if c.session != nil {
		id = c.session.id
	}
	c.server.config.Log.Warn(message, "cause", cause, "client", id, "from", c.conn.RemoteAddr())
}

// sendReason sends a final CONNACK or MQTT 5 DISCONNECT. It detaches the session first, so that no message follows that packet.
func (c *client) sendReason(reason wire.Reason) {
	accepted := c.phase == connected
	c.detach()
	if !accepted {
		c.conn.Write((&wire.Connack{Reason: reason}).Append(nil, c.version))
	} else if c.version == wire.V5 {
		c.conn.Write((&wire.Disconnect{Reason: reason}).Append(nil, c.version))
	}
}

// closeWithReason closes a connection that has caused no error, as in a session takeover or a shutdown.
func (c *client) closeWithReason(reason wire.Reason) {
	if c.phase == connected {
		c.sendReason(reason)
	}
	c.detach()
	c.conn.Close()
}

// Stopping implements transport.Handler.
func (c *client) Stopping() {
	c.server.stopping.Store(true)
	c.closeWithReason(wire.ServerShuttingDown)
}

// Closed implements transport.Handler.
func (c *client) Closed() { c.detach() }

// detach separates the client from its session at once, without waiting for the socket to close.
func (c *client) detach() {
	if c.phase == connected {
		if c.blocked && !c.server.stopping.Load() {
			c.server.count.inputDiscarded.Add(1)
			c.warn("discarding what an MQTT client had sent", "its connection was closed while that waited, as for a slow subscriber")
		}
		c.publisher.flushCounters(&c.server.count)
		c.server.detach(c.session, c.will)
	}
	c.phase, c.session, c.will, c.publisher = closed, nil, nil, nil
}
