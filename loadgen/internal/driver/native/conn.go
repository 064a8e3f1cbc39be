package native

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"time"

	"mqlab/internal/wire/mqtt"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/driver/mqttclient"
	"mqlab/loadgen/internal/driver/session"
	"mqlab/loadgen/internal/driver/transport"
)

// connectID identifies CONNECT among the pending requests. No SUBSCRIBE has it as its packet identifier.
const connectID = 0

// outputPollInterval is how often a connection that leaves without DISCONNECT checks whether its output has been written.
const outputPollInterval = 5 * time.Millisecond

// conn is the state of one MQTT connection. Lock order: taking, then mu. The Outbox and Inbox are never called under mu.
type conn struct {
	driver     *nativeDriver
	client     *driver.Client
	session    *session.Session
	transport  transport.Conn
	keepAlive  mqttclient.KeepAlive
	gotConnack bool // used only by the receiving goroutine

	// taking is held while messages are taken from the Outbox, and while the connection ends.
	taking sync.Mutex

	mu         sync.Mutex
	control    *transport.Buffer // packets other than PUBLISH that wait to be written
	inFlight   mqttclient.InFlight
	negotiated driver.Negotiated
	pending    []request
	done       chan struct{} // closed at the end; whenDone makes it on first use
	cause      error

	established      bool // Connect has returned the connection
	woken            bool // the Outbox may have messages
	receiving        bool // messages are being delivered whose acknowledgements are not yet in control
	closing          bool // Close was called
	skipDisconnect   bool // the output ends without the DISCONNECT packet
	disconnectQueued bool // DISCONNECT is in the output, so nothing more may be queued
	ended            bool
}

func newConn(d *nativeDriver, client *driver.Client) *conn {
	return &conn{driver: d, client: client, session: mqttclient.SessionOf(client)}
}

// Client implements transport.Handler.
func (c *conn) Client() *driver.Client { return c.client }

// Attach implements transport.Handler.
func (c *conn) Attach(t transport.Conn) { c.transport = t }

// send queues a packet other than PUBLISH, and flushes.
func (c *conn) send(appendPacket func([]byte) []byte) {
	c.mu.Lock()
	if !c.disconnectQueued && c.cause == nil {
		if c.control == nil {
			c.control = transport.GetBuffer()
		}
		c.control.Bytes = appendPacket(c.control.Bytes)
	}
	c.mu.Unlock()
	c.transport.Flush()
}

// request is a CONNECT or SUBSCRIBE that has no answer yet.
type request struct {
	id     uint16
	answer chan reply
}

// reply is the outcome of CONNECT or SUBSCRIBE.
type reply struct {
	suback *mqtt.Suback
	err    error
}

// expect returns a channel for the outcome of a request, or for the reason that the connection ended before it.
func (c *conn) expect(id uint16) <-chan reply {
	answer := make(chan reply, 1)
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.ended {
		answer <- reply{err: c.cause}
	} else {
		c.pending = append(c.pending, request{id, answer})
	}
	return answer
}

// complete passes the outcome to the caller that waits for request id, and reports whether that request was pending.
func (c *conn) complete(id uint16, outcome reply) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	i := slices.IndexFunc(c.pending, func(r request) bool { return r.id == id })
	if i < 0 {
		return false
	}
	c.pending[i].answer <- outcome
	if c.pending = slices.Delete(c.pending, i, i+1); len(c.pending) == 0 {
		c.pending = nil // an idle connection keeps nothing
	}
	return true
}

// establish returns the error of a connection that has failed already. Otherwise a later failure is reported to the Observer.
func (c *conn) establish() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.established = c.cause == nil
	return c.cause
}

func (c *conn) Subscribe(ctx context.Context) error {
	return mqttclient.Subscribe(ctx, c.client, c.session, c.subscribe)
}

func (c *conn) subscribe(ctx context.Context, id uint16, filters []string) (*mqtt.Suback, error) {
	packet := mqtt.Subscribe{ID: id}
	for _, filter := range filters {
		packet.Subscriptions = append(packet.Subscriptions, mqtt.Subscription{Filter: filter, QoS: c.client.Group.QoS})
	}
	answer := c.expect(id)
	c.send(func(to []byte) []byte { return packet.Append(to, c.driver.version) })
	select {
	case got := <-answer:
		return got.suback, driver.ExplainLoss(got.err)
	case <-ctx.Done():
		return nil, mqttclient.SubackTimeoutError(ctx)
	}
}

// Resend implements driver.Resender.
func (c *conn) Resend(ctx context.Context) {
	write := func(packet []byte) { c.send(func(to []byte) []byte { return append(to, packet...) }) }
	mqttclient.Resend(ctx, c.client, c.session, c.driver.version, write, c.whenDone())
}

func (c *conn) Wake() {
	c.mu.Lock()
	c.woken = true
	c.mu.Unlock()
	if c.client.Group.Rate.Max {
		// In a closed loop the first delivery of a batch wakes the publisher, and the rest of the batch makes more messages due.
		c.transport.FlushSoon()
	} else {
		c.transport.Flush()
	}
}

func (c *conn) Ping() {
	c.send(func(to []byte) []byte { return mqtt.AppendEmpty(to, mqtt.PINGREQ) })
}

func (c *conn) Fail(err error) {
	c.mu.Lock()
	if c.cause == nil {
		c.cause = err
	}
	c.mu.Unlock()
	c.transport.Abort()
}

func (c *conn) Close(ctx context.Context) error {
	err := c.close(ctx)
	c.taking.Lock() // this waits until the Observer has been told of a loss
	defer c.taking.Unlock()
	return err
}

func (c *conn) close(ctx context.Context) error {
	c.mu.Lock()
	c.closing, c.skipDisconnect = true, c.client.SkipDisconnect
	c.mu.Unlock()
	c.keepAlive.Stop()
	c.transport.StopConsuming()
	c.transport.Flush()
	done := c.whenDone()
	period := mqttclient.CloseGracePeriod
	if c.client.SkipDisconnect { // the broker has no reason to close first
		period = outputPollInterval
		c.transport.CloseWrite()
	}
	grace := time.NewTicker(period)
	defer grace.Stop()
	for {
		select {
		case <-done:
			return driver.Refusal(c.cause)
		case <-grace.C:
			c.transport.CloseWrite()
		case <-ctx.Done():
			select {
			case <-done:
				return driver.Refusal(c.cause)
			default:
			}
			c.Fail(ctx.Err())
			<-done
			return cmp.Or(driver.Refusal(c.cause), mqttclient.CloseTimeoutError(ctx))
		}
	}
}

func (c *conn) Negotiated() driver.Negotiated {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.negotiated
}

var alreadyDone = func() chan struct{} {
	closed := make(chan struct{})
	close(closed)
	return closed
}()

// whenDone returns a channel that is closed once the Outbox and Inbox will not be called again.
func (c *conn) whenDone() <-chan struct{} {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.ended {
		return alreadyDone
	}
	if c.done == nil {
		c.done = make(chan struct{})
	}
	return c.done
}

// End implements transport.Handler.
func (c *conn) End(err error) {
	c.keepAlive.Stop()
	c.taking.Lock()
	defer c.taking.Unlock()
	c.mu.Lock()
	if c.ended = true; c.cause == nil {
		c.cause = err
	}
	if !c.inFlight.Empty() {
		c.session.Abandon()
	}
	c.control.Release()
	c.control = nil
	for _, r := range c.pending {
		r.answer <- reply{err: c.cause}
	}
	c.pending = nil
	if c.done != nil {
		close(c.done)
	}
	report, cause := c.established && !c.closing, c.cause
	c.mu.Unlock()
	if report && c.driver.Open.Err() == nil {
		c.client.Observer.Lost(driver.ExplainLoss(cause))
	}
}
