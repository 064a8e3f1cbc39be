package amqp

import (
	"cmp"
	"time"

	wire "mqlab/internal/wire/amqp"
	"mqlab/loadgen/internal/clock"
	"mqlab/loadgen/internal/driver/transport"
	"mqlab/loadgen/internal/spec"
)

// prepareMessages works out a publisher's properties, and checks that its messages can be encoded.
func (c *nativeConn) prepareMessages(user string) error {
	p := c.driver.topology.messageProperties(c.client.Group, user)
	c.properties = p
	return cmp.Or(checkNames(c.driver.topology.exchange), checkNames(c.client.Topics...),
		checkNames(p.ContentType, p.ContentEncoding, p.CorrelationID, p.ReplyTo, p.Expiration, p.MessageID, p.MessageType, p.UserID, p.AppID))
}

func (c *nativeConn) Wake() {
	c.mu.Lock()
	c.woken = true
	c.mu.Unlock()
	if c.client.Group.Rate.Max { // the rest of the input that woke a closed loop makes more messages due
		c.transport.FlushSoon()
		return
	}
	c.transport.Flush()
}

// Produce implements transport.Handler.
func (c *nativeConn) Produce() (out *transport.Buffer, next transport.Step) {
	c.taking.Lock()
	defer c.taking.Unlock()
	c.mu.Lock()
	out, c.control = c.control, nil
	publish, frameMax := c.woken && !c.closing && c.cause == nil, c.frameMax
	c.woken = false
	c.mu.Unlock()
	if out == nil && !publish {
		return nil, transport.Idle
	}

	now := clock.Now()
	if out == nil {
		out = transport.GetBuffer()
	}
	if publish && !c.take(out, now, frameMax) {
		c.mu.Lock()
		c.woken, next = true, transport.More
		c.mu.Unlock()
	}
	if len(out.Bytes) == 0 {
		out.Release()
		return nil, transport.Idle
	}
	c.heartbeat.lastWrite.Store(now)
	return out, next
}

// take encodes the messages that are due until the batch is full, and reports whether it has emptied the Outbox.
func (c *nativeConn) take(out *transport.Buffer, now int64, frameMax int) (emptied bool) {
	client, topology := c.client, c.driver.topology
	scratch, spare := transport.GetScratch(), transport.GetBuffer()
	defer scratch.Release()
	defer spare.Release()
	stampSize := 0
	if client.Group.BinaryStamp() {
		stampSize = spec.StampSize
	}
	// Messages in a row often have the same key and size, and then their method and header frames are the same.
	var head []byte
	to, topic, size, taken := out.Bytes, -1, 0, 0
	for !emptied && len(to) < transport.BatchSize {
		fit := (transport.BatchSize-len(to))/(client.Group.MaxSize+len(c.properties.Headers)+1) + 1
		messages := scratch.Messages[:min(fit, len(scratch.Messages))]
		n := client.Outbox.Take(now, messages)
		taken, emptied = taken+n, n < len(messages)
		for i := range n {
			m := &messages[i]
			if m.Topic == topic && stampSize+len(m.Body) == size {
				to = append(to, head...)
			} else {
				start, key := len(to), client.Topics[m.Topic]
				topic, size = m.Topic, stampSize+len(m.Body)
				to = wire.AppendPublish(to, ownChannel, topology.exchange, key, topology.mandatory)
				to = wire.AppendHeader(to, ownChannel, size, c.encodeProperties(spare, key))
				head = to[start:]
			}
			to = wire.AppendBody(to, ownChannel, m.Stamp[:stampSize], m.Body, frameMax)
		}
	}
	if out.Bytes = to; client.Group.Confirm {
		c.confirms.published.Add(uint64(taken))
	}
	return emptied
}

// encodeProperties returns the properties of a message with that routing key. They lie in spare, which is empty for a batch's first message.
func (c *nativeConn) encodeProperties(spare *transport.Buffer, key string) []byte {
	routesByHeader := c.driver.topology.load.Exchange == headersExchange
	if len(spare.Bytes) > 0 && !routesByHeader {
		return spare.Bytes
	}
	p, to := *c.properties, spare.Bytes[:0]
	if p.Present&wire.Timestamp != 0 {
		p.Timestamp = uint64(time.Now().Unix())
	}
	if routesByHeader {
		to = append(append(to, key...), p.Headers...)
		to = wire.Table(to).Add(spec.RoutingHeader, wire.Value{Kind: wire.KindString, Data: to[:len(key)]})
		p.Headers = to[len(key):]
	}
	spare.Bytes = p.Append(to)
	return spare.Bytes[len(to):]
}
