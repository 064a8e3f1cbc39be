package amqp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"mqlab/loadgen/internal/driver"
)

type conn struct {
	*session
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

func newConn(d *amqpDriver, client *driver.Client, s *session) *conn {
	c := &conn{session: s, driver: d, client: client, wake: make(chan struct{}, 1), done: make(chan struct{})}
	c.active, c.deactivate = context.WithCancel(d.Open)
	return c
}

func (c *conn) open() (err error) {
	if c.channel, err = c.connection.Channel(); err != nil {
		return err
	}
	// The channel is also notified when the connection closes.
	c.closed = c.channel.NotifyClose(make(chan *amqp091.Error, 1))
	if c.client.Outbox == nil {
		return nil
	}
	r, topology := &requester{connection: c.connection}, c.driver.topology
	defer r.close()
	if _, err = topology.prepareExchange(r); err == nil && c.client.Group.FillsQueue() {
		_, err = topology.prepareQueue(r, c.channel, c.client, c.client.Topics)
	}
	if err == nil && c.client.Group.Confirm {
		err = c.channel.Confirm(false)
	}
	return err
}

func (c *conn) start() {
	c.blocked = c.connection.NotifyBlocked(make(chan amqp091.Blocking, 1))
	c.cancelled = c.channel.NotifyCancel(make(chan string, 1))
	if c.client.Outbox != nil {
		c.startPublishing()
	}
	c.driver.Running.Go(c.watch)
}

// watch waits for the connection's end, and reports it.
func (c *conn) watch() {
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
				c.fail(errors.New("the broker cancelled the consumer; its queue was deleted or has failed"))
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
				cause = fmt.Errorf("%w, while the broker had blocked publishing (%s)", cause, state.Reason)
			}
			c.ended(cause)
			return
		}
	}
}

func (c *conn) ended(cause error) {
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
func (c *conn) fail(cause error) {
	c.mu.Lock()
	if c.cause == nil {
		c.cause = cause
	}
	c.mu.Unlock()
	c.abort()
}

func (c *conn) abort() {
	c.deactivate()
	c.session.abort()
}

func (c *conn) Close(ctx context.Context) error {
	c.mu.Lock()
	alreadyClosing := c.closing || c.cause != nil
	c.closing = c.closing || !alreadyClosing
	c.mu.Unlock()
	var err error
	if !alreadyClosing {
		err = c.call(ctx, "the request to close", c.closeGracefully)
		c.abort()
	}
	<-c.done
	return cmp.Or(driver.Refusal(c.cause), err)
}

func (c *conn) Negotiated() driver.Negotiated {
	return driver.Negotiated{KeepAlive: c.connection.Config.Heartbeat}
}

// closeGracefully waits until the messages taken are confirmed and those delivered are acknowledged, and then closes.
func (c *conn) closeGracefully() error {
	c.deactivate()
	if c.queue != "" {
		c.driver.topology.lookForOtherConsumers(&requester{connection: c.connection}, c.client)
		if err := c.channel.Cancel(consumerTag, false); err != nil {
			return err
		}
	}
	c.workers.Wait()
	// A queue that only this client uses is deleted with its connection, even where it cannot be declared exclusive.
	if c.queue != "" && c.client.Queue == "" && c.driver.topology.persistent {
		if _, err := c.channel.QueueDelete(c.queue, false, false, false); err != nil {
			return err
		}
	}
	// A broker need not return messages once it is asked to close. Its answer to any request on the channel comes after the last.
	if c.driver.topology.mandatory && c.client.Outbox != nil && !c.client.Group.Confirm {
		if err := c.channel.Qos(0, 0, false); err != nil {
			return err
		}
	}
	return c.connection.Close()
}
