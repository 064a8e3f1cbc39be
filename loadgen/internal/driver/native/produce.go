package native

import (
	"math"

	"mqlab/internal/wire/mqtt"
	"mqlab/loadgen/internal/clock"
	"mqlab/loadgen/internal/driver/mqttclient"
	"mqlab/loadgen/internal/driver/transport"
	"mqlab/loadgen/internal/spec"
)

// Produce implements transport.Handler. The last batch ends with DISCONNECT.
func (c *conn) Produce() (out *transport.Buffer, next transport.Step) {
	c.taking.Lock()
	defer c.taking.Unlock()
	c.mu.Lock()
	out, c.control = c.control, nil
	room, id := 0, uint16(0)
	switch {
	case c.cause != nil || c.disconnectQueued:
	case c.closing:
		if c.disconnectQueued = !c.receiving; c.disconnectQueued {
			next = transport.Stop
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
	if out == nil && room == 0 && next == transport.Idle {
		return nil, transport.Idle
	}

	if out == nil {
		out = transport.GetBuffer()
	}
	now := clock.Now()
	if next == transport.Stop {
		out.Bytes = (&mqtt.Disconnect{}).Append(out.Bytes, c.driver.version)
	} else if room > 0 {
		next = c.take(out, now, room, id)
	}
	if len(out.Bytes) == 0 {
		out.Release()
		return nil, transport.Idle
	}
	c.keepAlive.NoteWrite(now)
	return out, next
}

// take encodes up to room messages that are due, the first with the packet identifier id.
func (c *conn) take(out *transport.Buffer, now int64, room int, id uint16) transport.Step {
	client, version := c.client, c.driver.version
	stamped := client.Group.BinaryStamp()
	scratch := transport.GetScratch()
	defer scratch.Release()
	to, first, taken, emptied := out.Bytes, id, 0, false
	for !emptied && taken < room && len(to) < transport.BatchSize {
		fit := (transport.BatchSize-len(to))/(client.Group.MaxSize+1) + 1
		messages := scratch.Messages[:min(room-taken, fit, len(scratch.Messages))]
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
	out.Bytes = to
	if c.session.Resends() {
		for range taken {
			c.session.NoteSent(first)
			first = mqttclient.NextID(first)
		}
	}
	if emptied && client.Group.QoS == 0 {
		return transport.Idle
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if client.Group.QoS > 0 {
		c.inFlight.Add(taken)
	}
	if emptied {
		return transport.Idle
	}
	c.woken = true
	return transport.More
}
