package amqp

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"

	wire "mqlab/internal/wire/amqp"
	"mqlab/loadgen/internal/clock"
	"mqlab/loadgen/internal/driver/transport"
)

// maxUnsent limits the acknowledgements, in bytes, that wait for a broker that delivers and does not read.
const maxUnsent = 64 << 20

var (
	errProtocol   = errors.New("the broker broke the rules of AMQP 0-9-1")
	errNotReading = fmt.Errorf("the broker goes on sending, and has not read the last %d MiB of answers", maxUnsent>>20)
)

func violation(format string, args ...any) error {
	return fmt.Errorf("%w: %s", errProtocol, fmt.Sprintf(format, args...))
}

// A readBatch collects the deliveries and replies that result from one read.
type readBatch struct {
	now      int64
	consumer *consumer
	replies  *transport.Buffer
	scratch  *transport.Scratch
	arrived  int // deliveries in scratch

	// These are the properties of the last message, which the next usually repeats, and whether they lack the wave's tag.
	properties []byte
	untagged   bool
}

// out returns the buffer for replies.
func (b *readBatch) out() *transport.Buffer {
	if b.replies == nil {
		b.replies = transport.GetBuffer()
	}
	return b.replies
}

// Receive implements transport.Handler.
func (c *nativeConn) Receive(now int64, in []byte) (used int, err error) {
	c.mu.Lock()
	b, frameMax, err := readBatch{now: now, consumer: c.consumer}, c.frameMax, c.cause
	c.mu.Unlock()
	c.heartbeat.lastRead.Store(now)

	for err == nil {
		frame, size, malformed := wire.ParseFrame(in[used:], frameMax)
		if size == 0 {
			if malformed != nil {
				err = explainMalformed(in[used:], malformed)
			}
			break
		}
		used += size
		switch frame.Type {
		case wire.FrameMethod:
			err = c.receiveMethod(&b, frame)
		case wire.FrameHeader:
			err = c.receiveHeader(&b, frame)
		case wire.FrameBody:
			err = c.receiveBody(&b, frame)
		case wire.FrameHeartbeat:
		}
	}
	if c.incoming.stage != noMessage {
		c.incoming.keep()
	}
	if err = cmp.Or(err, c.settle(&b)); err != nil {
		c.mu.Lock()
		c.cause = cmp.Or(c.cause, err)
		c.mu.Unlock()
		c.transport.Flush() // the output may have the answer to the broker's close
	}
	if b.scratch != nil {
		b.scratch.Release()
	}
	if c.client.Group.ConsumeDelay > 0 {
		c.heartbeat.lastRead.Store(clock.Now())
	}
	return used, err
}

func explainMalformed(in []byte, malformed *wire.Error) error {
	if bytes.HasPrefix(in, []byte("AMQP")) {
		return fmt.Errorf("%w: it asks for another version of AMQP", errProtocol)
	}
	return violation("%v", malformed)
}

// settle passes on what the batch has collected. A message reaches the Inbox before its acknowledgement is queued.
func (c *nativeConn) settle(b *readBatch) error {
	c.flushDeliveries(b)
	c.reportConfirms()
	if b.replies == nil {
		return nil
	}
	c.mu.Lock()
	c.queueLocked(b.replies.Bytes)
	overflow := c.control != nil && len(c.control.Bytes) > maxUnsent
	c.mu.Unlock()
	b.replies.Release()
	if b.replies = nil; overflow {
		return errNotReading
	}
	c.transport.FlushSoon()
	return nil
}

// receiveMethod handles the methods that come for each message, and leaves the others to receiveControl.
func (c *nativeConn) receiveMethod(b *readBatch, frame wire.Frame) error {
	own := frame.Channel == ownChannel
	if own && c.incoming.stage != noMessage && !frame.Is(wire.ChannelClose) {
		return violation("it sent a method in the middle of a message")
	}
	if own && frame.Is(wire.BasicDeliver) {
		return c.beginDelivery(b, frame.Payload)
	}
	var m wire.Method
	if malformed := m.Parse(frame.Payload); malformed != nil {
		return violation("%v", malformed)
	}
	switch {
	case own && (m.ID == wire.BasicAck || m.ID == wire.BasicNack):
		return c.confirm(&m)
	case own && m.ID == wire.BasicReturn:
		c.incoming.stage, c.incoming.returned = awaitingHeader, true
		return nil
	case m.ID.OfConnection() != (frame.Channel == 0):
		return violation("it sent the method %v on channel %d", m.ID, frame.Channel)
	}
	return c.receiveControl(b, frame, &m)
}

func (c *nativeConn) receiveControl(b *readBatch, frame wire.Frame, m *wire.Method) error {
	reply := func(r wire.Method) { b.out().Bytes = r.Append(b.out().Bytes, frame.Channel) }
	cancelled := m.ID == wire.BasicCancelOk && b.consumer != nil
	switch {
	case m.ID == wire.ConnectionClose || m.ID == wire.ChannelClose:
		reply(wire.Method{ID: m.ID + 1})
	case m.ID == wire.ChannelFlow:
		reply(wire.Method{ID: wire.ChannelFlowOk, Active: m.Active})
	case cancelled:
		b.acknowledge()
	}
	// A caller that gets its answer may send its next request at once, which must come after the replies so far.
	if err := c.settle(b); err != nil {
		return err
	}

	c.mu.Lock()
	defer c.mu.Unlock()
	switch m.ID {
	case wire.ConnectionClose, wire.ChannelClose:
		// Only a requester's channel can be closed without the end of the client.
		refusal := &exception{m.Code, string(m.Text)}
		if frame.Channel <= ownChannel || !c.completeLocked(frame.Channel, 0, answer{err: refusal}) {
			return refusal
		}
	case wire.ConnectionBlocked:
		c.blocked = new(string(m.Text))
		c.driver.blockedNotifications.Add(1)
	case wire.ConnectionUnblocked:
		c.blocked = nil
	case wire.BasicCancel:
		return errCancelled
	case wire.ChannelFlow:
	default:
		kept := new(wire.Method)
		_ = kept.Parse(bytes.Clone(frame.Payload)) // it has been parsed once
		// The broker answers our channel.close even if it has closed the channel meanwhile.
		if !c.completeLocked(frame.Channel, m.ID, answer{method: kept}) && m.ID != wire.ChannelCloseOk {
			return violation("it sent the method %v on channel %d, which the client did not ask for", m.ID, frame.Channel)
		}
		if cancelled {
			c.consumer, b.consumer = nil, nil
		}
	}
	return nil
}
