package native

import (
	"math"

	"mqlab/internal/wire/mqtt"
	"mqlab/loadgen/internal/clock"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/driver/mqttclient"
	"mqlab/loadgen/internal/spec"
)

// What follows a batch.
type sequel uint8

const (
	nothing sequel = iota // until the next flush
	more                  // the batch is full, so produce again
	last                  // it ends with DISCONNECT
)

// produce returns the bytes for one write, which the carrier releases, or nil if there are none.
func (c *conn) produce() (out *buffer, next sequel) {
	c.taking.Lock()
	defer c.taking.Unlock()
	c.mu.Lock()
	out, c.control = c.control, nil
	room, id := 0, uint16(0)
	switch {
	case c.cause != nil || c.goodbye:
	case c.leaving:
		if c.goodbye = !c.receiving; c.goodbye {
			next = last
		}
	case c.woken && c.client.Group.QoS == 0:
		room, c.woken = math.MaxInt, false
	case c.woken:
		room, id = c.flight.Room(c.terms.ReceiveMaximum), c.flight.NextID()
		c.woken = room == 0
	}
	c.mu.Unlock()
	if out == nil && room == 0 && next == nothing {
		return nil, nothing
	}

	if out == nil {
		out = getBuffer()
	}
	now := clock.Now()
	if next == last {
		out.bytes = (&mqtt.Disconnect{}).Append(out.bytes, c.driver.version)
	} else if room > 0 {
		next = c.take(out, now, room, id)
	}
	if len(out.bytes) == 0 {
		out.release()
		return nil, nothing
	}
	c.keepAlive.Wrote(now)
	return out, next
}

// take encodes up to room messages that are due, the first with the packet identifier id.
func (c *conn) take(out *buffer, now int64, room int, id uint16) sequel {
	client, version := c.client, c.driver.version
	stamped := client.Group.Stamped()
	scratch := scratches.Get().(*scratch)
	defer scratches.Put(scratch)
	to, taken, emptied := out.bytes, 0, false
	for !emptied && taken < room && len(to) < batchSize {
		fit := (batchSize-len(to))/(client.Group.MaxSize+1) + 1
		messages := scratch.messages[:min(room-taken, fit, len(scratch.messages))]
		n := driver.TakeBatch(client.Outbox, now, messages)
		taken, emptied = taken+n, n < len(messages)
		for i := range n {
			m := &messages[i]
			size := len(m.Body)
			if stamped {
				size += spec.StampSize
			}
			to = mqttclient.AppendPublishHeader(to, version, client.Group, client.Topics[m.Topic], id, size)
			if stamped {
				to = append(to, m.Stamp[:]...)
			}
			to = append(to, m.Body...)
			id = mqttclient.NextID(id)
		}
	}
	out.bytes = to
	if emptied && client.Group.QoS == 0 {
		return nothing
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if client.Group.QoS > 0 {
		c.flight.Add(taken)
	}
	if emptied {
		return nothing
	}
	c.woken = true
	return more
}
