package amqp

import (
	"cmp"
	"context"
	"sync"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"mqlab/loadgen/internal/driver"
)

// libraryConn is a client's connection through amqp091-go.
type libraryConn struct {
	*librarySession
	driver  *amqpDriver
	client  *driver.Client
	channel *amqp091.Channel
	queue   string // set by Subscribe

	// The library blocks on a notification that nobody receives, so watch reads these channels until the connection ends.
	closed    chan *amqp091.Error
	blocked   chan amqp091.Blocking
	cancelled chan string
	returns   chan amqp091.Return // nil unless the client publishes with the mandatory flag

	// active is cancelled when Close is called or the connection ends.
	active     context.Context
	deactivate context.CancelFunc
	wake       chan struct{}
	workers    sync.WaitGroup // the goroutines that use the Outbox or the Inbox
	done       chan struct{}  // closed when the connection and the workers have ended

	mu                sync.Mutex
	cause             error
	closing, hasEnded bool // closing: Close was called before any failure; hasEnded: the library has stopped
}

func (d *amqpDriver) connectLibrary(ctx context.Context, client *driver.Client) (driver.Conn, error) {
	s, err := dialLibrary(ctx, d.Dialer, client.Link, d.endpoint, client.Login(), client.ID, client.Group.KeepAlive)
	if err != nil {
		return nil, err
	}
	c := &libraryConn{librarySession: s, driver: d, client: client, wake: make(chan struct{}, 1), done: make(chan struct{})}
	c.active, c.deactivate = context.WithCancel(d.Open)
	if err = within(ctx, s, openingChannel, c.open); err == nil {
		err = d.WhileOpen(func() error { c.start(); return nil })
	}
	if err != nil {
		c.abort()
		return nil, err
	}
	return c, nil
}

func (c *libraryConn) open() (err error) {
	if c.channel, err = c.connection.Channel(); err != nil {
		return err
	}
	// The channel is also notified when the connection closes.
	c.closed = c.channel.NotifyClose(make(chan *amqp091.Error, 1))
	return c.driver.preparePublisher(c, libraryChannel{c.channel}, c.client)
}

func (c *libraryConn) start() {
	c.blocked = c.connection.NotifyBlocked(make(chan amqp091.Blocking, 1))
	c.cancelled = c.channel.NotifyCancel(make(chan string, 1))
	if c.client.Outbox != nil {
		c.startPublishing()
	}
	c.driver.Running.Go(c.watch)
}

// watch waits for the connection's end, and reports it.
func (c *libraryConn) watch() {
	var state amqp091.Blocking
	for {
		select {
		case notification, ok := <-c.blocked:
			if !ok {
				c.blocked = nil
			} else if state = notification; state.Active {
				c.driver.blockedNotifications.Add(1)
			}
		case _, ok := <-c.cancelled:
			if c.cancelled = nil; ok {
				c.fail(errCancelled)
			}
		case _, ok := <-c.returns:
			if ok {
				c.driver.returned.Add(1)
			} else {
				c.returns = nil
			}
		case reply := <-c.closed:
			cause := driver.ExplainLoss(c.explain(cmp.Or(reply, amqp091.ErrClosed)))
			if state.Active {
				cause = whileBlocked(cause, state.Reason)
			}
			c.ended(cause)
			return
		}
	}
}

func (c *libraryConn) ended(cause error) {
	c.fail(cause)
	c.mu.Lock()
	c.hasEnded = true
	report := !c.closing && c.driver.Open.Err() == nil
	c.mu.Unlock()
	c.workers.Wait()
	if report {
		c.client.Observer.Lost(c.cause)
	}
	close(c.done)
}

// fail ends the connection. The first cause is the one reported.
func (c *libraryConn) fail(cause error) {
	c.mu.Lock()
	if c.cause == nil {
		c.cause = cause
	}
	c.mu.Unlock()
	c.abort()
}

func (c *libraryConn) abort() {
	c.deactivate()
	c.librarySession.abort()
}

func (c *libraryConn) Close(ctx context.Context) error {
	c.mu.Lock()
	alreadyClosing := c.closing || c.cause != nil
	c.closing = c.closing || !alreadyClosing
	c.mu.Unlock()
	var err error
	if !alreadyClosing {
		err = within(ctx, c, closingConnection, c.closeGracefully)
		c.abort()
	}
	<-c.done
	return cmp.Or(driver.Refusal(c.cause), err)
}

func (c *libraryConn) Negotiated() driver.Negotiated {
	return driver.Negotiated{KeepAlive: c.connection.Config.Heartbeat}
}

// closeGracefully waits until the messages taken are confirmed and those delivered are acknowledged, and then closes.
func (c *libraryConn) closeGracefully() error {
	c.deactivate()
	if err := c.driver.leave(c, libraryChannel{c.channel}, c.client, c.queue, func() error { c.workers.Wait(); return nil }); err != nil {
		return err
	}
	return c.connection.Close()
}
