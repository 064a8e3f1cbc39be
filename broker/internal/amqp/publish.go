package amqp

import (
	"bytes"
	"strconv"

	wire "mqlab/internal/wire/amqp"
)

// stage is the frame that a channel expects next.
type stage uint8

const (
	wantMethod stage = iota
	wantHeader
	wantBody
)

// initialBodyBytes is the most that is allocated for a body before any of it arrives, whatever size the header declares.
const initialBodyBytes = 256

// publication is a message that has not reached a queue: it is still arriving, or waits for a commit.
type publication struct {
	message   *message
	mandatory bool
	queues    int   // how many entries of channel.destinations belong to it
	cost      int64 // its share of Conn.unfinishedBytes
}

func (ch *channel) basicPublish(m *wire.Method) *wire.Error {
	if m.Immediate {
		return wire.Errorf(wire.NotImplemented, "immediate=true")
	}
	x, err := ch.conn.server.findExchange(m.Exchange)
	if err != nil {
		return err
	}
	if x.internal {
		return wire.Errorf(wire.AccessRefused, "cannot publish to internal exchange '%s' in vhost '/'", x.name)
	}
	ch.address = append(append(ch.address[:0], m.Exchange...), m.RoutingKey...)
	ch.keyAt, ch.stage = len(m.Exchange), wantHeader
	ch.incoming.mandatory = m.Mandatory
	return nil
}

func (ch *channel) contentHeader(payload []byte) *wire.Error {
	s := ch.conn.server
	header, err := wire.ParseHeader(payload)
	if err != nil {
		return err
	}
	if header.BodySize > uint64(s.config.MaxMessageBytes) {
		s.counters.refusedTooLarge.Add(1)
		return wire.Errorf(wire.PreconditionFailed, "message size %d is larger than configured max size %d",
			header.BodySize, s.config.MaxMessageBytes)
	}
	p := &s.properties
	if err := p.Parse(header.Properties); err != nil {
		return err
	}
	if p.Present&wire.UserID != 0 && string(p.UserID) != ch.conn.user {
		return wire.Errorf(wire.PreconditionFailed, "user_id property set to '%s' but authenticated user was '%s'", p.UserID, ch.conn.user)
	}
	if string(p.ReplyTo) == directReplyTo {
		return unsupported("direct reply-to", directReplyTo)
	}
	ttl := int64(noTTL)
	if p.Present&wire.Expiration != 0 {
		var bad error
		if ttl, bad = strconv.ParseInt(string(p.Expiration), 10, 64); bad != nil || ttl < 0 || ttl > maxTTL {
			return wire.Errorf(wire.PreconditionFailed, "invalid expiration '%s': want milliseconds, from 0 to %d", p.Expiration, int64(maxTTL))
		}
	}
	otherKeys, err := ccRoutingKeys(p.Headers)
	if err != nil {
		return err
	}
	if p.Headers.Get("BCC").Present() {
		p.Headers = p.Headers.Without("BCC")
		header.Properties = p.Append(nil)
	}
	ch.stage, ch.bodyLeft = wantBody, int(header.BodySize)
	m := s.pool.build(ch.address[:ch.keyAt], ch.address[ch.keyAt:], header.Properties, min(ch.bodyLeft, initialBodyBytes))
	m.ttl, m.otherKeys, m.persistent = ttl, otherKeys, isPersistent(p)
	ch.incoming.message = m
	return ch.countReceived(m.cost())
}

// ccRoutingKeys returns the additional routing keys that a sender put in the CC and BCC headers.
func ccRoutingKeys(headers wire.Table) (keys [][]byte, err *wire.Error) {
	for name, v := range headers.All() {
		if string(name) != "CC" && string(name) != "BCC" {
			continue
		}
		if v.Kind != wire.KindArray {
			return nil, wire.Errorf(wire.PreconditionFailed, "invalid message: the %s header must be an array", string(name))
		}
		for item := range v.Items() {
			if item.Kind == wire.KindString && len(item.Data) <= maxName {
				keys = append(keys, bytes.Clone(item.Data))
			}
		}
	}
	return keys, nil
}

func (ch *channel) contentBody(part []byte) *wire.Error {
	if len(part) > ch.bodyLeft {
		return wire.Errorf(wire.FrameError, "the body is longer than its header declared")
	}
	ch.bodyLeft -= len(part)
	ch.conn.server.pool.extend(ch.incoming.message, part, ch.bodyLeft)
	return ch.countReceived(int64(len(part)))
}

// countReceived accounts for more bytes of the incoming message, and passes the message on if it is complete.
func (ch *channel) countReceived(cost int64) *wire.Error {
	c := ch.conn
	ch.incoming.cost += cost
	c.unfinishedBytes += cost
	if limit := c.server.maxUnfinishedBytes; c.unfinishedBytes > limit {
		c.server.counters.refusedTooLarge.Add(1)
		return wire.Errorf(wire.PreconditionFailed, "this connection's uncommitted and unfinished messages exceed %d bytes", limit)
	}
	if ch.bodyLeft > 0 {
		return nil
	}
	p := ch.incoming
	ch.incoming, ch.stage = publication{}, wantMethod
	if ch.transactional {
		ch.addToTransaction(p)
		return nil
	}
	return ch.publish(p)
}

// publish routes a complete message outside a transaction. A message that the store refuses reaches none of its queues.
func (ch *channel) publish(p publication) *wire.Error {
	c, s := ch.conn, ch.conn.server
	queues := s.router.route(p.message)
	if err := c.checkStorable(p.message, queues); err != nil {
		ch.dropPublication(p)
		if !ch.confirming {
			return err
		}
		ch.confirm(false)
		return nil
	}
	c.unfinishedBytes -= p.cost
	added := s.journal.added
	if ok := ch.enqueue(p.message, queues, p.mandatory); ch.confirming {
		ch.confirm(ok)
		if s.journal.added != added {
			c.awaitSync()
		}
	}
	return nil
}

func (ch *channel) dropPublication(p publication) {
	ch.conn.unfinishedBytes -= p.cost
	ch.conn.server.pool.put(p.message)
}

// enqueue hands a message to its queues, and reports false if any of them refused it.
func (ch *channel) enqueue(m *message, queues []*queue, mandatory bool) bool {
	s := ch.conn.server
	s.published++
	s.pool.retain(m)
	if len(queues) == 0 {
		s.counters.unroutable.Add(1)
		if mandatory {
			ch.sendContent(&wire.Method{
				ID: wire.BasicReturn, Code: wire.NoRoute, Text: []byte(wire.NoRoute.String()), Exchange: m.exchange(), RoutingKey: m.key(),
			}, m)
		}
	}
	ok := true
	for _, q := range queues {
		ok = q.enqueue(m) && ok
	}
	s.pool.release(m)
	return ok
}

func (ch *channel) confirmSelect(m *wire.Method) *wire.Error {
	if ch.transactional {
		return wire.Errorf(wire.PreconditionFailed, "cannot switch from tx to confirm mode")
	}
	ch.confirming = true
	return ch.reply(m, &wire.Method{ID: wire.ConfirmSelectOk})
}

// confirm acks or nacks the next publication. Publications in the same batch share one basic.ack; see flushConfirms.
func (ch *channel) confirm(ok bool) {
	if !ok {
		ch.flushConfirms()
		ch.published++
		ch.confirmed++
		ch.send(&wire.Method{ID: wire.BasicNack, DeliveryTag: ch.published})
		return
	}
	if ch.published == ch.confirmed {
		ch.conn.server.pendingConfirms.push(ch)
	}
	ch.published++
}

func (ch *channel) flushConfirms() {
	if unconfirmed := ch.published - ch.confirmed; unconfirmed > 0 {
		ch.confirmed = ch.published
		ch.send(&wire.Method{ID: wire.BasicAck, DeliveryTag: ch.published, Multiple: unconfirmed > 1})
	}
}
