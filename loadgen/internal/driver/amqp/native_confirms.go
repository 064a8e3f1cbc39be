package amqp

import (
	"slices"
	"sync/atomic"

	wire "mqlab/internal/wire/amqp"
)

// confirms tracks which of a channel's messages the broker has answered. Their tags count up from 1.
// It needs no memory for them while the broker answers in order, and otherwise a byte for each message in flight.
type confirms struct {
	published atomic.Uint64
	// reported is the number that the Outbox knows to be answered. The receiving goroutine changes it under the connection's mu.
	reported uint64

	// Only the receiving goroutine uses the rest. Every tag up to answered has its answer, and early[i] says whether answered+1+i has.
	answered uint64
	early    []bool
}

// note records an answer to the tag, and with multiple to all before it. The tag must have been published. refused, unless
// nil, gets each message that had no answer before, as its position among those that are not reported.
func (f *confirms) note(tag uint64, multiple bool, refused func(position int)) {
	if tag <= f.answered {
		return
	}
	last := int(tag - f.answered - 1)
	first := last
	if multiple {
		first = 0
	}
	for i := first; refused != nil && i <= last; i++ {
		if i >= len(f.early) || !f.early[i] {
			refused(int(f.answered-f.reported) + i)
		}
	}
	if first > 0 {
		for len(f.early) <= last {
			f.early = append(f.early, false)
		}
		f.early[last] = true
		return
	}
	done := last + 1
	for done < len(f.early) && f.early[done] {
		done++
	}
	f.answered += uint64(done)
	f.early = slices.Delete(f.early, 0, min(done, len(f.early)))
}

// confirm handles basic.ack and basic.nack.
func (c *nativeConn) confirm(m *wire.Method) error {
	f := &c.confirms
	if m.DeliveryTag == 0 || m.DeliveryTag > f.published.Load() {
		return violation("it confirmed message %d, which was not published with confirms", m.DeliveryTag)
	}
	if m.ID == wire.BasicAck {
		f.note(m.DeliveryTag, m.Multiple, nil)
		return nil
	}
	if !c.driver.topology.load.TolerateRefusals {
		return errNacked
	}
	f.note(m.DeliveryTag, m.Multiple, func(position int) { c.client.Outbox.Refused(position, nack{}) })
	return nil
}

// reportConfirms tells the Outbox of the answers that have come, in the order of publishing.
func (c *nativeConn) reportConfirms() {
	f := &c.confirms
	if f.answered == f.reported {
		return
	}
	c.client.Outbox.Acked(int(f.answered - f.reported))
	c.mu.Lock()
	defer c.mu.Unlock()
	if f.reported = f.answered; c.closing && f.reported == f.published.Load() {
		c.completeLocked(ownChannel, wire.BasicAck, answer{})
	}
}

// awaitConfirms waits until the messages that a closing connection has taken are answered.
func (c *nativeConn) awaitConfirms() error {
	var settled <-chan answer
	c.taking.Lock()
	c.mu.Lock()
	if c.confirms.reported < c.confirms.published.Load() {
		settled = c.expectLocked(ownChannel, wire.BasicAck)
	}
	c.mu.Unlock()
	c.taking.Unlock()
	if settled == nil {
		return nil
	}
	return (<-settled).err
}
