package amqp

import (
	"cmp"
	"context"
	"errors"
	"net"
	"sync"

	wire "mqlab/internal/wire/amqp"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/driver/transport"
)

// ownChannel is the channel on which a client publishes and consumes.
const ownChannel = 1

// nativeConn is the state of one connection of our own client. It parses input and produces output, and package transport
// does the I/O. Lock order: taking, then mu. The Outbox and Inbox are never called under mu.
type nativeConn struct {
	driver     *amqpDriver
	client     *driver.Client
	transport  transport.Conn
	properties *wire.Properties // of a publisher's messages
	heartbeat  heartbeat
	confirms   confirms
	incoming   incoming // used only by the receiving goroutine

	// taking is held while messages are taken from the Outbox.
	taking sync.Mutex

	mu       sync.Mutex
	control  *transport.Buffer // frames other than those of messages that wait to be written
	pending  []request
	consumer *consumer // nil unless deliveries are expected
	queue    string    // set by Subscribe
	blocked  *string   // the broker's reason while it blocks publishing
	cause    error
	loss     error         // the cause as the user is told it; set at the end, after which no answer can come
	done     chan struct{} // closed at the end; awaitEnd makes it on first use

	frameMax                int
	channelMax, lastChannel uint16

	established bool // Connect has returned the connection
	woken       bool // the Outbox may have messages
	closing     bool // Close was called before any failure
	closeQueued bool // connection.close or its answer is in the output, so nothing more may be queued
	reported    bool // the Observer will not be called again
}

func (d *amqpDriver) newNativeConn(client *driver.Client) *nativeConn {
	return &nativeConn{driver: d, client: client, frameMax: wire.MinFrameMax}
}

func (d *amqpDriver) connectNative(ctx context.Context, client *driver.Client) (driver.Conn, error) {
	c, credentials := d.newNativeConn(client), newCredentials(d.endpoint, client.Login())
	if client.Outbox != nil {
		if err := c.prepareMessages(credentials.user); err != nil {
			return nil, err
		}
	}
	start := c.expect(0, wire.ConnectionStart)
	if err := d.transports.Dial(ctx, c); err != nil {
		return nil, err
	}
	stopAbort := context.AfterFunc(ctx, c.abort)
	err := c.logIn(start, credentials)
	if !stopAbort() {
		err = ctx.Err()
	}
	if err != nil {
		err = d.Dialer.ExplainHandshake(ctx, c.explain(err))
	} else if err = within(ctx, c, openingChannel, c.open); err == nil {
		err = c.establish()
	}
	if err != nil {
		c.abort()
		c.awaitEnd() // the client may change once this call has returned
		return nil, err
	}
	return c, nil
}

// open opens the client's own channel.
func (c *nativeConn) open() error {
	own, err := c.openChannel()
	if err == nil {
		err = c.driver.preparePublisher(c, own, c.client)
	}
	return err
}

// establish returns the error of a connection that has failed already. Otherwise a later failure is reported to the Observer.
func (c *nativeConn) establish() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.established = c.cause == nil
	return driver.ExplainLoss(c.explain(c.cause))
}

// Client implements transport.Handler.
func (c *nativeConn) Client() *driver.Client { return c.client }

// Attach implements transport.Handler.
func (c *nativeConn) Attach(t transport.Conn) { c.transport = t }

func (c *nativeConn) Negotiated() driver.Negotiated {
	return driver.Negotiated{KeepAlive: c.heartbeat.interval}
}

func (c *nativeConn) Subscribe(ctx context.Context) error {
	return within(ctx, c, subscribing, func() error {
		r, own := &requester{session: c}, &nativeChannel{conn: c, id: ownChannel}
		queue, state, err := c.driver.prepareConsumer(r, own, c.client)
		if err == nil {
			c.mu.Lock()
			c.consumer = state
			c.mu.Unlock()
			err = ask(own, &wire.Method{ID: wire.BasicConsume, Queue: []byte(queue), ConsumerTag: []byte(consumerTag), NoAck: c.client.Group.AckEvery == 0})
		}
		if err != nil {
			r.close()
			return err
		}
		c.mu.Lock()
		c.queue = queue
		c.mu.Unlock()
		look := func() {
			c.driver.topology.lookForOtherConsumers(r, c.client)
			r.close()
		}
		if c.client.Group.ConsumeDelay == 0 {
			look()
			return nil
		}
		// A slow consumer gets the answers only after the deliveries that are ahead of them.
		return c.driver.WhileOpen(func() error { c.driver.Running.Go(look); return nil })
	})
}

func (c *nativeConn) Close(ctx context.Context) error {
	c.mu.Lock()
	first := !c.closing && c.cause == nil
	c.closing = c.closing || first
	queue := c.queue
	c.mu.Unlock()
	var err error
	if first {
		c.transport.StopConsuming()
		err = within(ctx, c, closingConnection, func() error {
			err := c.driver.leave(c, &nativeChannel{conn: c, id: ownChannel}, c.client, queue, c.awaitConfirms)
			if err == nil {
				_, err = c.call(0, &wire.Method{ID: wire.ConnectionClose, Code: replySuccess}, wire.ConnectionCloseOk)
			}
			return err
		})
		c.abort()
	}
	c.awaitEnd()
	return cmp.Or(driver.Refusal(c.loss), err)
}

// replySuccess is the reply code for closing without an error.
const replySuccess wire.Code = 200

// fail ends the connection. The first cause is the one reported.
func (c *nativeConn) fail(cause error) {
	c.mu.Lock()
	c.cause = cmp.Or(c.cause, cause)
	c.mu.Unlock()
	c.transport.Abort()
}

func (c *nativeConn) abort() { c.fail(net.ErrClosed) }

func (c *nativeConn) isClosed() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.cause != nil
}

func (c *nativeConn) explain(err error) error {
	if e, ok := errors.AsType[*exception](err); ok {
		return e.classify()
	}
	return err
}

// awaitEnd waits until the Outbox, the Inbox and the Observer will not be called again.
func (c *nativeConn) awaitEnd() {
	c.mu.Lock()
	if c.done == nil && !c.reported {
		c.done = make(chan struct{})
	}
	done := c.done
	c.mu.Unlock()
	if done != nil {
		<-done
	}
}

// End implements transport.Handler.
func (c *nativeConn) End(err error) {
	c.heartbeat.stop()
	c.incoming.reset()
	c.taking.Lock()
	c.mu.Lock()
	c.cause = cmp.Or(c.cause, err)
	if c.loss = driver.ExplainLoss(c.explain(c.cause)); c.blocked != nil {
		c.loss = whileBlocked(c.loss, *c.blocked)
	}
	c.control.Release()
	for _, r := range c.pending {
		r.answer <- answer{err: c.cause}
	}
	c.control, c.pending = nil, nil
	report := c.established && !c.closing
	c.mu.Unlock()
	c.taking.Unlock()

	if report && c.driver.Open.Err() == nil {
		c.client.Observer.Lost(c.loss)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.reported = true; c.done != nil {
		close(c.done)
	}
}
