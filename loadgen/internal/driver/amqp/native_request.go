package amqp

import (
	"errors"
	"fmt"
	"slices"

	wire "mqlab/internal/wire/amqp"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/driver/transport"
)

// request is a caller that waits for a method on a channel.
type request struct {
	channel uint16
	want    wire.MethodID
	answer  chan answer
}

// answer is the method that was waited for, or the reason that it will not come.
type answer struct {
	method *wire.Method
	err    error
}

func (c *nativeConn) expect(channel uint16, want wire.MethodID) <-chan answer {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.expectLocked(channel, want)
}

func (c *nativeConn) expectLocked(channel uint16, want wire.MethodID) <-chan answer {
	r := request{channel, want, make(chan answer, 1)}
	if c.loss != nil {
		r.answer <- answer{err: c.cause}
	} else {
		c.pending = append(c.pending, r)
	}
	return r.answer
}

// completeLocked answers the oldest request on the channel that waits for the method id, or for any method if id is 0.
// It reports whether there was one.
func (c *nativeConn) completeLocked(channel uint16, id wire.MethodID, a answer) bool {
	i := slices.IndexFunc(c.pending, func(r request) bool { return r.channel == channel && (id == 0 || r.want == id) })
	if i < 0 {
		return false
	}
	c.pending[i].answer <- a
	if c.pending = slices.Delete(c.pending, i, i+1); len(c.pending) == 0 {
		c.pending = nil // an idle connection keeps nothing
	}
	return true
}

// queueLocked adds frames to the output. The caller must then flush.
func (c *nativeConn) queueLocked(frames []byte) {
	if c.closeQueued || c.cause != nil {
		return
	}
	if c.control == nil {
		c.control = transport.GetBuffer()
	}
	c.control.Bytes = append(c.control.Bytes, frames...)
}

// send writes frames that have no answer.
func (c *nativeConn) send(frames []byte) {
	c.mu.Lock()
	c.queueLocked(frames)
	c.mu.Unlock()
	c.transport.Flush()
}

// call sends a method, and waits for the one that answers it.
func (c *nativeConn) call(channel uint16, m *wire.Method, want wire.MethodID) (*wire.Method, error) {
	if err := checkNames(m.Queue, m.Exchange, m.Destination, m.RoutingKey, m.VirtualHost); err != nil {
		return nil, err
	}
	frame := m.Append(nil, channel)
	c.mu.Lock()
	answered := c.expectLocked(channel, want)
	c.queueLocked(frame)
	c.closeQueued = c.closeQueued || m.ID == wire.ConnectionClose
	c.mu.Unlock()
	c.transport.Flush()
	a := <-answered
	return a.method, a.err
}

// checkNames refuses a name that does not fit a short string.
func checkNames[S string | []byte](names ...S) error {
	for _, name := range names {
		if len(name) > wire.MaxShortString {
			return driver.Mismatch(fmt.Errorf("the name %.60q... has %d bytes, and AMQP allows %d", name, len(name), wire.MaxShortString))
		}
	}
	return nil
}

// openChannel gives out ownChannel first, and then the other numbers in turn. No more than two of those are open at a time.
func (c *nativeConn) openChannel() (channel, error) {
	c.mu.Lock()
	if c.lastChannel >= c.channelMax {
		c.lastChannel = ownChannel
	}
	c.lastChannel++
	ch, allowed := &nativeChannel{conn: c, id: c.lastChannel}, c.lastChannel <= c.channelMax
	c.mu.Unlock()
	if !allowed {
		return nil, errOneChannel
	}
	if err := ask(ch, &wire.Method{ID: wire.ChannelOpen}); err != nil {
		return nil, err
	}
	return ch, nil
}

var errOneChannel = errors.New("the broker allows a connection only one channel, and a client needs a second to look at exchanges and queues")

// nativeChannel is the channel of our own client.
type nativeChannel struct {
	conn    *nativeConn
	id      uint16
	refused bool // the broker has closed it
}

func (ch *nativeChannel) call(m *wire.Method) (queueStatus, error) {
	ok, err := ch.conn.call(ch.id, m, m.ID+1) // each of our requests is answered by the method with the next number
	if err != nil {
		ch.refused = ch.refused || replyCode(err) != 0
		return queueStatus{}, err
	}
	return queueStatus{string(ok.Queue), int(ok.MessageCount), int(ok.ConsumerCount)}, nil
}

func (ch *nativeChannel) close() {
	if !ch.refused {
		_ = ask(ch, &wire.Method{ID: wire.ChannelClose, Code: replySuccess}) // it fails only with the connection, which the next request shows
	}
}
