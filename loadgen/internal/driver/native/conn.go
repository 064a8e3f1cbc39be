package native

import (
	"cmp"
	"context"
	"fmt"
	"sync"
	"time"

	"mqlab/internal/wire/mqtt"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/driver/mqttclient"
)

// A carrier moves a connection's bytes. It gives input to conn.receive and then calls conn.end, from one goroutine,
// and writes what conn.produce gives it, from one goroutine at a time. Its methods never block.
type carrier interface {
	// flush has the output written, at once where that is possible.
	flush()
	// flushSoon has the output written when the input at hand has been dealt with, as that may add to it.
	flushSoon()
	// leave says that a slow consumer need consume no more.
	leave()
	closeWrite()
	// cut makes the carrier end the connection.
	cut()
}

// subscribeID is the packet identifier of SUBSCRIBE. Subscribers send one at a time, and nothing else that has one.
const subscribeID = 1

// conn is the state of one MQTT connection. Lock order: taking, then mu. The Outbox and Inbox are never called under mu.
type conn struct {
	driver    *nativeDriver
	client    *driver.Client
	session   *mqttclient.Session
	carrier   carrier
	keepAlive mqttclient.KeepAlive
	greeted   bool // CONNACK has come; for the receiving goroutine alone

	// taking is held while messages are taken from the Outbox.
	taking sync.Mutex

	mu      sync.Mutex
	control *buffer // packets other than PUBLISH that wait to be written
	flight  mqttclient.Flight
	terms   driver.Terms
	awaited mqtt.Type // what answer is for
	answer  chan reply
	over    chan struct{} // made by whoever waits for the end
	cause   error

	established bool // Connect has returned it
	woken       bool // the Outbox may have messages
	receiving   bool // messages are being delivered whose acknowledgements are not yet in control
	leaving     bool // Close was called
	goodbye     bool // DISCONNECT is in the output
	ended       bool
}

func newConn(d *nativeDriver, client *driver.Client) *conn {
	return &conn{driver: d, client: client, session: d.sessions.Of(client)}
}

// send queues a packet other than PUBLISH, and flushes.
func (c *conn) send(appendPacket func([]byte) []byte) {
	c.mu.Lock()
	if !c.goodbye && c.cause == nil {
		if c.control == nil {
			c.control = getBuffer()
		}
		c.control.bytes = appendPacket(c.control.bytes)
	}
	c.mu.Unlock()
	c.carrier.flush()
}

// reply is the outcome of CONNECT or SUBSCRIBE.
type reply struct {
	suback *mqtt.Suback
	err    error
}

// expect returns a channel for the outcome of a request, or for the reason that the connection ended before it.
func (c *conn) expect(t mqtt.Type) <-chan reply {
	answer := make(chan reply, 1)
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.ended {
		answer <- reply{err: c.cause}
	} else {
		c.awaited, c.answer = t, answer
	}
	return answer
}

// settle gives the outcome to whoever expects a packet of this type, and reports whether anyone does.
func (c *conn) settle(t mqtt.Type, outcome reply) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.answer == nil || c.awaited != t {
		return false
	}
	c.answer <- outcome
	c.answer = nil
	return true
}

// establish makes the end of the connection the Observer's news, unless it has come already.
func (c *conn) establish() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.established = c.cause == nil
	return c.cause
}

func (c *conn) Subscribe(ctx context.Context) error {
	return mqttclient.Subscribe(c.client, c.session, func(filters []string) (*mqtt.Suback, error) { return c.subscribe(ctx, filters) })
}

func (c *conn) subscribe(ctx context.Context, filters []string) (*mqtt.Suback, error) {
	request := mqtt.Subscribe{ID: subscribeID}
	for _, filter := range filters {
		request.Subscriptions = append(request.Subscriptions, mqtt.Subscription{Filter: filter, QoS: c.client.Group.QoS})
	}
	answer := c.expect(mqtt.SUBACK)
	c.send(func(to []byte) []byte { return request.Append(to, c.driver.version) })
	select {
	case got := <-answer:
		return got.suback, driver.ExplainLoss(got.err)
	case <-ctx.Done():
		return nil, fmt.Errorf("the broker did not answer SUBSCRIBE (%w)", ctx.Err())
	}
}

func (c *conn) Wake() {
	c.mu.Lock()
	c.woken = true
	c.mu.Unlock()
	if c.client.Group.Rate.Max {
		// A closed loop is woken by the first of a run of receipts, and the rest of the run makes more messages due.
		c.carrier.flushSoon()
	} else {
		c.carrier.flush()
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
	c.carrier.cut()
}

func (c *conn) Close(ctx context.Context) error {
	c.mu.Lock()
	c.leaving = true
	c.mu.Unlock()
	c.keepAlive.Stop()
	c.carrier.leave()
	c.carrier.flush()
	over := c.whenOver()
	grace := time.NewTicker(mqttclient.Grace)
	defer grace.Stop()
	for {
		select {
		case <-over:
			return driver.Refusal(c.cause)
		case <-grace.C:
			c.carrier.closeWrite()
		case <-ctx.Done():
			select {
			case <-over:
				return driver.Refusal(c.cause)
			default:
			}
			c.Fail(ctx.Err())
			<-over
			return cmp.Or(driver.Refusal(c.cause), mqttclient.Unclosed(ctx))
		}
	}
}

func (c *conn) Terms() driver.Terms {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.terms
}

var alreadyOver = func() chan struct{} {
	closed := make(chan struct{})
	close(closed)
	return closed
}()

// whenOver returns a channel that is closed once the Outbox and Inbox are left alone.
func (c *conn) whenOver() <-chan struct{} {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.ended {
		return alreadyOver
	}
	if c.over == nil {
		c.over = make(chan struct{})
	}
	return c.over
}

// end is the carrier's last call, after it has closed the socket.
func (c *conn) end(err error) {
	c.keepAlive.Stop()
	c.taking.Lock()
	c.mu.Lock()
	if c.ended = true; c.cause == nil {
		c.cause = err
	}
	if !c.flight.Empty() {
		c.session.Abandon()
	}
	c.control.release()
	c.control = nil
	if c.answer != nil {
		c.answer <- reply{err: c.cause}
		c.answer = nil
	}
	if c.over != nil {
		close(c.over)
	}
	report, cause := c.established && !c.leaving, c.cause
	c.mu.Unlock()
	c.taking.Unlock()
	if report && c.driver.Open.Err() == nil {
		c.client.Observer.Lost(driver.ExplainLoss(cause))
	}
}
