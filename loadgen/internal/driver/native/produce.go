package native

import (
	"math"

	"mqlab/internal/wire/mqtt"
	"mqlab/loadgen/internal/clock"
	"mqlab/loadgen/internal/driver/mqttclient"
	"mqlab/loadgen/internal/spec"
)

// nextStep says what the transport does after it has written a batch.
type nextStep uint8

const (
	stepIdle    nextStep = iota // wait for the next flush
	stepProduce                 // the batch is full, so produce again
	stepStop                    // the batch ends with DISCONNECT, so write nothing more
)

// produce returns the bytes for one write, or nil if there are none. The transport must release the buffer.
func (c *conn) produce() (out *buffer, next nextStep) {
	c.taking.Lock()
	defer c.taking.Unlock()
	c.mu.Lock()
	out, c.control = c.control, nil
	room, id := 0, uint16(0)
	switch {
	case c.cause != nil || c.disconnectQueued:
	case c.closing:
		if c.disconnectQueued = !c.receiving; c.disconnectQueued {
			next = stepStop
		}
		if c.skipDisconnect {
			c.mu.Unlock()
			return out, next
		}
	case c.woken && c.client.Group.QoS == 0:
		room, c.woken = math.MaxInt, false
	case c.woken:
		room, id = c.inFlight.Room(c.negotiated.ReceiveMaximum), c.inFlight.NextID()
		c.woken = room == 0
	}
	c.mu.Unlock()
	if out == nil && room == 0 && next == stepIdle {
		return nil, stepIdle
	}

	if out == nil {
		out = getBuffer()
	}
	now := clock.Now()
	if next == stepStop {
		out.bytes = (&mqtt.Disconnect{}).Append(out.bytes, c.driver.version)
	} else if room > 0 {
		next = c.take(out, now, room, id)
	}
	if len(out.bytes) == 0 {
		out.release()
		return nil, stepIdle
	}
	c.keepAlive.NoteWrite(now)
	return out, next
}

// take encodes up to room messages that are due, the first with the packet identifier id.
func (c *conn) take(out *buffer, now int64, room int, id uint16) nextStep {
	client, version := c.client, c.driver.version
	stamped := client.Group.BinaryStamp()
	scratch := scratchPool.Get().(*scratch)
	defer scratchPool.Put(scratch)
	to, first, taken, emptied := out.bytes, id, 0, false
	for !emptied && taken < room && len(to) < batchSize {
		fit := (batchSize-len(to))/(client.Group.MaxSize+1) + 1
		messages := scratch.messages[:min(room-taken, fit, len(scratch.messages))]
		n := client.Outbox.Take(now, messages)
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
	if c.session.Resends() {
		for range taken {
			c.session.NoteSent(first)
			first = mqttclient.NextID(first)
		}
	}
	if emptied && client.Group.QoS == 0 {
		return stepIdle
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if client.Group.QoS > 0 {
		c.inFlight.Add(taken)
	}
	if emptied {
		return stepIdle
	}
	c.woken = true
	return stepProduce
}
