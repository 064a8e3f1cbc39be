package paho

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"mqlab/internal/wire/mqtt"
	"mqlab/loadgen/internal/clock"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/driver/mqttclient"
	"mqlab/loadgen/internal/driver/session"
)

// library is one of the two Paho clients. Once connect has succeeded, it calls conn.ended when it has stopped.
// Closing the socket makes every method return.
type library interface {
	connect(connect *mqtt.Connect) error
	subscribe(ctx context.Context, filters []string) (*mqtt.Suback, error)
	// publish passes a message to the library, which keeps the order. It may keep the payload.
	publish(topic string, payload []byte) error
	// disconnect sends DISCONNECT after all the messages that were passed to publish.
	disconnect()
}

// maxInFlight is low enough that the libraries never run out of packet identifiers.
const maxInFlight = 1 << 15

type conn struct {
	driver     *pahoDriver
	client     *driver.Client
	session    *session.Session
	socket     *socket
	library    library
	negotiated driver.Negotiated

	// active is cancelled when Close is called or the connection ends.
	active     context.Context
	deactivate context.CancelFunc
	wake       chan struct{}
	publishing sync.WaitGroup
	// stopped is closed when the library has stopped, and done when the Outbox and Inbox will not be called again.
	stopped, done chan struct{}
	acking        sync.WaitGroup

	// receiving is held from a message's delivery to its acknowledgement, so that DISCONNECT cannot come between.
	receiving   sync.Mutex
	dropFromQoS byte // the lowest QoS that is not delivered
	delay       driver.Delay
	batch       [1]driver.Delivery // reused for each message

	mu                           sync.Mutex
	inFlight                     mqttclient.InFlight
	cause                        error
	connected, hasEnded, closing bool
}

func newConn(d *pahoDriver, client *driver.Client, stream driver.Stream) *conn {
	c := &conn{
		driver: d, client: client, session: mqttclient.SessionOf(client), dropFromQoS: 3, delay: driver.Delay{PerMessage: client.Group.ConsumeDelay},
		wake: make(chan struct{}, 1), stopped: make(chan struct{}), done: make(chan struct{}),
	}
	c.active, c.deactivate = context.WithCancel(d.Open)
	c.socket = &socket{Stream: stream, in: bufio.NewReader(stream), handleConnack: c.handleConnack, base: d.Base, session: c.session}
	if client.Group.MaxSize >= d.LargeSize {
		c.socket.published = make(chan struct{}, 1)
	}
	if d.version == mqtt.V5 {
		c.library = &v5{conn: c}
	} else {
		c.library = &v3{conn: c}
	}
	return c
}

func (c *conn) connect(ctx context.Context) error {
	connect := mqttclient.ConnectPacket(&c.driver.config, c.client, c.session)
	stopAbort := context.AfterFunc(ctx, c.abort)
	err := c.library.connect(&connect)
	if !stopAbort() && err == nil {
		<-c.done
		return ctx.Err()
	}
	if failure := c.socket.readErr.Load(); err != nil && failure != nil {
		err = *failure
	}
	if err != nil {
		c.ended(err)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.hasEnded {
		return c.cause
	}
	c.connected = true
	if c.client.Outbox != nil {
		c.publishing.Go(c.publishLoop)
	}
	return nil
}

func (c *conn) handleConnack(in *bufio.Reader) error {
	ack, err := mqttclient.PeekConnack(in, c.driver.version)
	if err == nil {
		c.negotiated, err = mqttclient.Accept(c.client, c.session, c.driver.version, &ack)
	}
	if err != nil {
		c.Fail(err)
	}
	return err
}

func (c *conn) Subscribe(ctx context.Context) error {
	return mqttclient.Subscribe(ctx, c.client, c.session, c.subscribe)
}

// subscribe leaves the packet identifier to the library.
func (c *conn) subscribe(ctx context.Context, _ uint16, filters []string) (*mqtt.Suback, error) {
	ack, err := c.library.subscribe(ctx, filters)
	switch {
	case ack != nil:
		return ack, nil
	case ctx.Err() != nil:
		return nil, mqttclient.SubackTimeoutError(ctx)
	}
	// The library's error says only that the connection is ending. The cause is known once the library has stopped.
	select {
	case <-c.stopped:
		return nil, c.cause
	case <-time.After(time.Second):
		return nil, fmt.Errorf("subscribe: %w", err)
	}
}

// Resend implements driver.Resender.
func (c *conn) Resend(ctx context.Context) {
	mqttclient.Resend(ctx, c.client, c.session, c.driver.version, func(packet []byte) { _, _ = c.socket.Write(packet) }, c.stopped)
}

// answerResent passes on the answer to a message that was sent again, unless the connection has ended: the next one may have begun.
func (c *conn) answerResent(ack mqtt.Ack) {
	c.mu.Lock()
	ended := c.hasEnded
	if !ended {
		c.acking.Add(1)
		defer c.acking.Done()
	}
	c.mu.Unlock()
	if !ended {
		mqttclient.AnswerResent(c.client, c.session, ack)
	}
}

func (c *conn) Wake() {
	select {
	case c.wake <- struct{}{}:
	default:
	}
}

// publishLoop moves messages from the Outbox to the library.
func (c *conn) publishLoop() {
	batch := make([]driver.Message, 1)
	m := &batch[0]
	stamped, large := c.client.Group.BinaryStamp(), c.socket.published != nil
	for {
		select {
		case <-c.wake:
		case <-c.active.Done():
			return
		}
		burst := c.driver.NewBurst(c.client.Group.MaxSize)
		for c.hasRoom() && burst.Next(c.active) && c.client.Outbox.Take(clock.Now(), batch) > 0 {
			payload := m.Body
			if stamped {
				payload = slices.Concat(m.Stamp[:], m.Body)
			}
			m.Body, m.Buffer = nil, nil // the library keeps the payload, so the next one needs another buffer
			if c.client.Group.QoS > 0 {
				c.mu.Lock()
				c.inFlight.Add(1)
				c.mu.Unlock()
			}
			if err := c.library.publish(c.client.Topics[m.Topic], payload); err != nil {
				// Usually the connection is ending, and the library is about to report the cause.
				select {
				case <-c.stopped:
				case <-time.After(time.Second):
					c.Fail(fmt.Errorf("publish: %w", err))
				}
				return
			}
			if large { // otherwise the library would queue the next messages, and copy them without AwaitTurn
				select {
				case <-c.socket.published:
				case <-c.active.Done():
				}
			}
		}
	}
}

func (c *conn) hasRoom() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.inFlight.Room(c.limit()) > 0 && c.cause == nil && c.active.Err() == nil && !c.socket.writeFailed.Load()
}

func (c *conn) limit() int { return min(c.negotiated.ReceiveMaximum, maxInFlight) }

// acknowledged handles a PUBACK or PUBCOMP.
func (c *conn) acknowledged(id uint16) {
	c.mu.Lock()
	wasFull := c.inFlight.Room(c.limit()) == 0
	n := c.inFlight.Ack(id)
	c.mu.Unlock()
	if n > 0 {
		c.session.NoteAcked(n)
		c.client.Outbox.Acked(n)
	}
	if wasFull {
		c.Wake()
	}
}

// refused handles a failure code that the load tolerates. acknowledged must follow.
func (c *conn) refused(id uint16, reason mqtt.Reason) {
	c.mu.Lock()
	position, awaited := c.inFlight.Position(id)
	c.mu.Unlock()
	if awaited {
		c.client.Outbox.Refused(position, reason)
	}
}

// delivery is a PUBLISH from the broker.
type delivery struct {
	topic   string
	payload []byte
	id      uint16
	qos     byte
	flags   driver.Flags
}

// receive delivers a message and calls ack, or does neither. The broker resends what a closing client cannot acknowledge.
func (c *conn) receive(m delivery, ack func()) {
	if m.qos > 2 || m.qos > 0 && m.id == 0 { // the libraries let these through
		c.Fail(mqttclient.ProtocolViolation(&mqtt.Error{Reason: mqtt.MalformedPacket, Detail: "a PUBLISH has QoS 3 or no packet identifier"}))
		return
	}
	if c.delay.PerMessage > 0 && !c.delay.Wait(c.active) {
		return
	}
	c.receiving.Lock()
	defer c.receiving.Unlock()
	if m.qos >= c.dropFromQoS {
		return
	}
	now := clock.Now()
	c.socket.keepAlive.NoteRead(now)
	if c.client.Inbox != nil && (m.qos < 2 || c.session.MarkReceived(m.id, m.flags&driver.Redelivered != 0)) {
		c.batch[0] = driver.Delivery{Topic: append(c.batch[0].Topic[:0], m.topic...), Payload: m.payload, Flags: m.flags}
		c.client.Inbox.Receive(now, c.batch[:])
		c.batch[0].Payload = nil // a large payload must not stay in memory
	}
	if m.qos > 0 {
		ack()
	}
}

// stopDeliveries waits for the current delivery, and then drops all messages of that QoS or higher.
func (c *conn) stopDeliveries(qos byte) {
	c.receiving.Lock()
	defer c.receiving.Unlock()
	c.dropFromQoS = min(c.dropFromQoS, qos)
}

func (c *conn) Close(ctx context.Context) error {
	c.mu.Lock()
	alreadyClosing := c.closing || c.hasEnded
	c.closing = true
	c.mu.Unlock()
	stopAbort := context.AfterFunc(ctx, c.abort)
	if !alreadyClosing {
		c.deactivate()
		c.socket.keepAlive.Stop()
		c.publishing.Wait()
		c.stopDeliveries(1)
		defer time.AfterFunc(mqttclient.CloseGracePeriod, c.closeWrite).Stop()
		c.socket.skipDisconnect.Store(c.client.SkipDisconnect)
		c.library.disconnect()
	}
	<-c.done
	refusal := driver.Refusal(c.cause)
	if !stopAbort() && !alreadyClosing && refusal == nil {
		return mqttclient.CloseTimeoutError(ctx)
	}
	return refusal
}

func (c *conn) Negotiated() driver.Negotiated {
	return driver.Negotiated{ReceiveMaximum: c.limit(), KeepAlive: c.negotiated.KeepAlive, Resumed: c.negotiated.Resumed}
}

// closeWrite closes our half once DISCONNECT has been written.
func (c *conn) closeWrite() {
	for !c.socket.disconnectSent.Load() {
		select {
		case <-c.stopped:
			return
		case <-time.After(mqttclient.CloseGracePeriod):
		}
	}
	c.socket.mu.Lock()
	defer c.socket.mu.Unlock()
	_ = c.socket.CloseWrite() // it fails only if the connection is over
}

func (c *conn) Ping() { _, _ = c.socket.Write(mqtt.AppendEmpty(nil, mqtt.PINGREQ)) }

func (c *conn) Fail(err error) {
	c.mu.Lock()
	if c.cause == nil {
		c.cause = err
	}
	c.mu.Unlock()
	c.abort()
}

func (c *conn) abort() {
	c.deactivate()
	c.socket.Stream.Close()
}

// ended is called when the library has stopped. Only the first call has an effect.
func (c *conn) ended(err error) {
	c.mu.Lock()
	if c.hasEnded {
		c.mu.Unlock()
		return
	}
	if c.hasEnded = true; c.cause == nil {
		c.cause = err
	}
	report := c.connected && !c.closing
	c.mu.Unlock()
	c.abort()
	c.socket.keepAlive.Stop()
	close(c.stopped)
	c.stopDeliveries(0)
	c.publishing.Wait()
	c.acking.Wait()
	if !c.inFlight.Empty() {
		c.session.Abandon()
	}
	if report && c.driver.Open.Err() == nil {
		c.client.Observer.Lost(c.cause)
	}
	close(c.done)
	c.driver.Running.Done()
}

// explain adds the cause to a library's error: a failure of the socket, or else invalid data that the library read from it.
func (c *conn) explain(err error) error {
	if failure := c.socket.readErr.Load(); failure != nil && !errors.Is(*failure, errAborted) {
		return driver.ExplainLoss(*failure)
	}
	if errors.Is(err, errAborted) {
		return err
	}
	return mqttclient.ProtocolViolation(err)
}
