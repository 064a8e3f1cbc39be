package mqtt

import (
	"bytes"
	"time"

	"mqlab/broker/internal/store"
	wire "mqlab/internal/wire/mqtt"
)

// A publisher is the part of a client's state that is needed only for publishing, and for input that waits.
type publisher struct {
	session    *session
	message    publication
	route      route
	aliases    [][]byte        // topics by alias, from 1
	properties wire.Properties // backs message's properties when they differ from those received
	stored     bool            // the last message needed a record, so its acknowledgement waits for the disk
	refusal    string          // why the last message was refused

	unfinished       *filterRequest // the blocked packet, if it is one that has been partly handled
	excess           int            // bytes added to congested sessions since the allowance was reset
	excessResetAt    time.Duration  // when excess was last reset by time; unblock also resets excess
	heldOpen         bool           // the last value passed to Conn.HoldOpen
	work             int            // done in this turn of the loop
	received, routed int64          // messages since the last flushCounters
}

// flushCounters adds the publisher's counts to the shared counters. p may be nil.
func (p *publisher) flushCounters(to *counters) {
	if p != nil && p.received > 0 {
		to.received.Add(p.received)
		to.routed.Add(p.routed)
		p.received, p.routed = 0, 0
	}
}

const (
	// workPerTurn is how many subscribers a client's messages may be offered to before the other connections of its loop are served.
	workPerTurn = 256 << 10
	// storedCopyWork is the further work of a copy that needs a record.
	storedCopyWork = 15
)

func (c *client) ensurePublisher() *publisher {
	if c.publisher == nil {
		c.publisher = &publisher{session: c.session}
	}
	return c.publisher
}

// publish handles the packet in the first size bytes of in. It returns the bytes consumed, which exceed size if it starts a batch.
func (c *client) publish(packet wire.Packet, in []byte, size int) (consumed int, err error) {
	p := c.ensurePublisher()
	if p.work >= workPerTurn {
		return 0, c.yield()
	}
	m := &p.message
	if err := m.Parse(packet, c.version); err != nil {
		return 0, err
	}
	m.raw, m.rawVersion, m.coalesced = nil, c.version, 0
	if canForwardRaw(packet) {
		m.raw = in[:size]
	}
	if len(m.Properties) > 0 {
		if err := p.takeProperties(); err != nil {
			return 0, err
		}
	}
	if m.raw != nil && size < len(in) && len(p.route.groups) == 0 && p.route.current(&c.server.router, m.Topic) {
		m.coalesce(packet, in, min(maxBatchBytes, c.server.config.MaxPacketBytes))
		size = len(m.raw)
	}
	return size, c.accept()
}

// accept routes the client's message and acknowledges it.
func (c *client) accept() error {
	m := &c.publisher.message
	ack := wire.Ack{Type: wire.PUBACK, ID: m.ID}
	qos, unreleased := m.QoS, c.session.unreleased
	if qos == 2 {
		ack.Type = wire.PUBREC
		if _, repeated := unreleased[m.ID]; repeated { // [MQTT-4.3.3-2]
			m.done()
			c.reply(ack) // with a store, this follows a PUBREC or CONNACK that is held until the message is synced
			return nil
		}
	}
	// QoS 1 is acknowledged at once, so only QoS 2 ever uses up the quota.
	if qos > 0 && c.version == wire.V5 && len(unreleased) >= receiveMaximum {
		return &wire.Error{Reason: wire.ReceiveMaximumExceeded, Detail: "too many QoS 2 messages await PUBREL"}
	}
	var err error
	c.publisher.stored = false
	if ack.Reason, err = c.route(); err != nil || qos == 0 {
		return err
	}
	if qos == 2 && (!ack.Reason.Failed() || c.version < wire.V5) && (c.session.stored == nil || !c.publisher.stored) { // otherwise saveUnreleased has added it
		c.session.addUnreleased(ack.ID, 0)
	}
	if c.publisher.stored {
		c.server.config.Store.Await(c.conn)
	}
	c.reply(ack)
	return nil
}

func (s *session) addUnreleased(id uint16, record store.Ref) {
	if s.unreleased == nil {
		s.unreleased = map[uint16]store.Ref{}
	}
	s.unreleased[id] = record
}

// takeProperties resolves the topic alias, and removes the properties that are not passed on as they are.
// It does not modify the input, which may be offered again.
func (p *publisher) takeProperties() error {
	m := &p.message
	if _, ok := m.Properties.Uint(wire.SubscriptionID); ok {
		return violation("a client's PUBLISH has a subscription identifier") // [MQTT5-3.3.4-6]
	}
	alias, aliased := m.Properties.Uint(wire.TopicAlias)
	if _, expires := m.Properties.Uint(wire.MessageExpiry); !aliased && !expires {
		return nil
	}
	p.properties = p.properties[:0].AppendExcept(m.Properties, wire.TopicAlias)
	m.Properties, m.raw = p.properties, nil
	m.takeExpiry()
	switch {
	case !aliased:
		return nil
	case alias > topicAliasMaximum:
		return &wire.Error{Reason: wire.TopicAliasInvalid, Detail: "the topic alias is over the maximum"}
	case p.aliases == nil:
		p.aliases = make([][]byte, topicAliasMaximum+1)
	}
	if len(m.Topic) > 0 {
		p.aliases[alias] = append(p.aliases[alias][:0], m.Topic...)
	} else if m.Topic = p.aliases[alias]; len(m.Topic) == 0 {
		return violation("the topic alias has not been set")
	}
	return nil
}

// route passes the client's message on, and returns the reason code for its acknowledgement.
func (c *client) route() (wire.Reason, error) {
	s, p, m := c.server, c.publisher, &c.publisher.message
	if m.coalesced == 0 && !p.route.current(&s.router, m.Topic) { // publish has just checked a batch's route
		if s.tooDeep(m.Topic) {
			return 0, &refusal{wire.TopicNameInvalid, "a topic has too many levels", s.count.topicsTooDeep}
		}
		if !c.session.access.MayWrite(m.Topic) {
			// Before MQTT 5 the only answers are a plain acknowledgement and a close [MQTT-3.3.5-2].
			s.count.denied.Add(1)
			c.warn("dropping an MQTT message", "the ACL denies writing to "+string(m.Topic))
			m.done()
			return wire.NotAuthorized, nil
		}
		p.route.find(&s.router, c.session, m.Topic)
	}
	switch outcome := s.dispatch(p, c); {
	case outcome == waiting:
		c.blocked = true
		return 0, errBlocked
	case outcome != accepted && c.version < wire.V5:
		return 0, &refusal{wire.QuotaExceeded, p.refusal, nil} // before MQTT 5, closing is the only way to refuse
	case outcome != accepted:
		c.warn("refusing an MQTT message", p.refusal)
		return wire.QuotaExceeded, nil
	case len(p.route.targets) == 0:
		return wire.NoMatchingSubscribers, nil
	default:
		return wire.Success, nil
	}
}

func (s *Server) tooDeep(topic []byte) bool {
	return len(topic) >= s.config.MaxTopicLevels && bytes.Count(topic, []byte("/")) >= s.config.MaxTopicLevels
}

func (c *client) pubrel(packet wire.Packet) error {
	var ack wire.Ack
	if err := c.parseAck(&ack, packet); err != nil {
		return err
	}
	reply := wire.Ack{Type: wire.PUBCOMP, ID: ack.ID}
	record, ok := c.session.unreleased[ack.ID]
	if !ok {
		reply.Reason = wire.PacketIDNotFound
	}
	delete(c.session.unreleased, ack.ID)
	if c.session.stored != nil { // after PUBCOMP the client may use the identifier for a new message
		c.server.deleteRecord(record)
		c.session.awaitIfStored(c.conn)
	}
	c.reply(reply)
	return nil
}
