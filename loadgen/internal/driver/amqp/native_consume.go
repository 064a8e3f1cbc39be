package amqp

import (
	"bytes"

	wire "mqlab/internal/wire/amqp"
	"mqlab/loadgen/internal/clock"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/driver/transport"
	"mqlab/loadgen/internal/spec"
)

// maxBodySize is the largest message that RabbitMQ can be set to accept. A client takes no larger message or frame.
const maxBodySize = 512 << 20

// stage says which frame of a message comes next.
type stage uint8

const (
	noMessage stage = iota
	awaitingHeader
	awaitingBody
)

// incoming is the delivered or returned message whose frames are arriving. One with a single body frame that arrives
// within one read is never copied.
type incoming struct {
	stage     stage
	returned  bool
	flags     driver.Flags
	tag       uint64
	remaining int    // the bytes of the body that have yet to come
	key       []byte // it lies in the input, unless there is a copy
	// copied has the key and then the body so far.
	copied *transport.Buffer
}

// keep makes the message independent of the input.
func (m *incoming) keep() {
	if m.copied == nil {
		m.copied = transport.GetBuffer()
		m.copied.Bytes = append(m.copied.Bytes, m.key...)
		m.key = m.copied.Bytes
	}
}

func (m *incoming) reset() {
	m.copied.Release()
	*m = incoming{}
}

func (c *nativeConn) beginDelivery(b *readBatch, payload []byte) error {
	var d wire.Deliver
	if malformed := d.Parse(payload); malformed != nil {
		return violation("%v", malformed)
	}
	if string(d.ConsumerTag) != consumerTag || b.consumer == nil && c.client.Inbox == nil {
		return violation("it delivered to the consumer %.60q, which the client did not start", string(d.ConsumerTag))
	}
	m := &c.incoming
	if m.stage, m.tag, m.key = awaitingHeader, d.DeliveryTag, d.RoutingKey; d.Redelivered {
		m.flags = driver.Redelivered
	}
	return nil
}

func (c *nativeConn) receiveHeader(b *readBatch, frame wire.Frame) error {
	m := &c.incoming
	if frame.Channel != ownChannel || m.stage != awaitingHeader {
		return violation("it sent a content header that no method announced")
	}
	header, malformed := wire.ParseHeader(frame.Payload)
	if malformed == nil && (b.properties == nil || !bytes.Equal(header.Properties, b.properties)) {
		malformed = b.parseProperties(header.Properties, c.driver.topology)
	}
	switch {
	case malformed != nil:
		return violation("%v", malformed)
	case header.BodySize > maxBodySize:
		return violation("it announced a message of %d bytes, and the most is %d", header.BodySize, maxBodySize)
	case b.untagged:
		m.flags |= driver.Untagged
	}
	if m.stage, m.remaining = awaitingBody, int(header.BodySize); m.remaining == 0 {
		return c.finishMessage(b, nil)
	}
	return nil
}

func (b *readBatch) parseProperties(encoded []byte, t *topology) *wire.Error {
	var p wire.Properties
	if malformed := p.Parse(encoded); malformed != nil {
		return malformed
	}
	if b.properties = encoded; t.tagged {
		tag := p.Headers.Get(spec.RunHeader)
		b.untagged = tag.Kind != wire.KindString || string(tag.Data) != t.name
	}
	return nil
}

func (c *nativeConn) receiveBody(b *readBatch, frame wire.Frame) error {
	m, body := &c.incoming, frame.Payload
	if frame.Channel != ownChannel || m.stage != awaitingBody || len(body) > m.remaining {
		return violation("it sent more of a body than a content header announced")
	}
	if m.remaining -= len(body); !m.returned && (m.remaining > 0 || m.copied != nil) {
		m.keep()
		m.copied.Bytes = append(m.copied.Bytes, body...)
		body = m.copied.Bytes[len(m.key):]
	}
	if m.remaining > 0 {
		return nil
	}
	return c.finishMessage(b, body)
}

// finishMessage counts the message that has arrived. It drops one that comes after the consumer was cancelled, or that a
// slow consumer leaves behind.
func (c *nativeConn) finishMessage(b *readBatch, body []byte) (err error) {
	m, slow := &c.incoming, c.client.Group.ConsumeDelay > 0
	switch {
	case m.returned:
		c.driver.returned.Add(1)
	case b.consumer == nil:
	case !slow:
		c.deliver(b, body)
	default:
		c.heartbeat.lastRead.Store(notReading)
		if err = c.settle(b); err == nil && c.transport.AwaitDelay() {
			b.now = clock.Now()
			c.deliver(b, body)
			err = c.settle(b)
		}
	}
	m.reset()
	return err
}

func (c *nativeConn) deliver(b *readBatch, body []byte) {
	if b.scratch == nil {
		b.scratch = transport.GetScratch()
	}
	m, d := &c.incoming, &b.scratch.Deliveries[b.arrived]
	d.Topic, d.Payload, d.Flags = m.key, body, m.flags
	if b.arrived++; b.arrived == len(b.scratch.Deliveries) || m.copied != nil {
		c.flushDeliveries(b)
	}
	if b.consumer.count(m.tag, b.now) {
		b.acknowledge()
	}
}

func (c *nativeConn) flushDeliveries(b *readBatch) {
	if n := b.arrived; n > 0 {
		b.arrived = 0
		c.client.Inbox.Receive(b.now, b.scratch.Deliveries[:n])
	}
}

func (b *readBatch) acknowledge() {
	if tag, multiple, due := b.consumer.takeAck(); due {
		out := b.out()
		out.Bytes = wire.AppendAck(out.Bytes, ownChannel, tag, multiple)
	}
}
