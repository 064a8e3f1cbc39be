package amqp

import (
	"maps"
	"time"

	"mqlab/broker/internal/counter"
	wire "mqlab/internal/wire/amqp"
)

// state is a connection's stage in the protocol.
type state uint8

const (
	wantProtocol state = iota
	wantStartOk
	checkingPassword
	wantTuneOk
	wantOpen
	running
	wantCloseOk // the server sent connection.close, and ignores everything but the reply
	closed
)

// closeTimeout is how long a client has to answer connection.close.
const closeTimeout = 3 * time.Second

// A Conn is the state of one client's connection. It is a transport.Handler.
type Conn struct {
	server    *Server
	transport Transport
	state     state

	user                      string
	wantsCancel, wantsBlocked bool // the client understands these notices
	wantsLoginError           bool
	frameMax                  int
	channelMax                uint16

	channels        map[uint16]*channel
	lastChannel     *channel // saves a map lookup for most frames
	exclusive       map[*queue]struct{}
	consumers       int
	unfinishedBytes int64

	out          []byte // produced in this batch; nil outside one
	pending      int    // the transport's Pending, when it was last read
	waiting      waitList[*consumer]
	blocked      waitNode[*Conn]
	stalledSince time.Duration // while the output is over the limit, when the client last read any of it; otherwise 0

	tasks       int    // what must end before the next frame is handled: tasks, and a wait for the disk
	lateReply   []byte // sent when they have
	requeues    int    // how many of its channels' decisions to requeue are unfinished
	repeatFrame bool   // see repeatAfter
	heldOpen    bool   // see holdOpen
	held        heldOutput
	needsSync   bool // this batch's output must wait for the store
	wasHeld     bool // output has waited for the store since the last tick

	heartbeat      time.Duration
	received, sent bool // whether there was input, and output, since the last tick
	silentTicks    int
	probing        bool // the timer is set for a paused connection
}

// Accept starts the protocol on a new connection.
func (s *Server) Accept(transport Transport) *Conn {
	c := &Conn{server: s, transport: transport, frameMax: handshakeFrameMax}
	c.blocked.owner, c.held.transport = c, transport
	transport.SetTimer(s.config.ConnectTimeout)
	return c
}

// Data acts on the complete frames in its input, and returns their size.
func (c *Conn) Data(in []byte) (consumed int) {
	s := c.server
	s.mu.Lock()
	defer s.unlock()
	c.received, s.requester = true, c
	if c.state == wantProtocol {
		if consumed = c.protocolHeader(in); consumed == 0 {
			return 0
		}
	}
	for c.state != closed {
		// Like RabbitMQ, allow for clients that take the frame size to mean the payload's.
		f, n, err := wire.ParseFrame(in[consumed:], c.frameMax)
		if err != nil {
			c.fail(err, 0)
			c.closeAfterFlush() // the start of the next frame cannot be found
			break
		}
		if n == 0 || !c.mayHandle(f) {
			c.holdOpen(n > 0 && c.blocked.list == nil && c.stalledSince == 0)
			return consumed
		}
		added := s.journal.added
		c.repeatFrame = false
		if c.frame(f); !c.repeatFrame {
			consumed += n
		}
		if s.journal.added != added {
			c.waitForDisk()
		}
		s.runDeferred()
	}
	return len(in)
}

func (c *Conn) frame(f wire.Frame) {
	m := &c.server.method
	cause := wire.BasicPublish
	var err *wire.Error
	switch f.Type {
	case wire.FrameHeartbeat:
		if f.Channel != 0 {
			c.fail(wire.Errorf(wire.UnexpectedFrame, "heartbeat on channel %d", f.Channel), 0)
		}
		return
	case wire.FrameMethod:
		err = m.Parse(f.Payload)
		cause = m.ID
	}
	var ch *channel
	switch {
	case err != nil:
	case f.Channel == 0 && f.Type == wire.FrameMethod:
		err = c.method(m)
	case c.state == wantCloseOk:
	case f.Channel == 0 || c.state != running:
		err = wire.Errorf(wire.UnexpectedFrame, "unexpected frame of type %d on channel %d", f.Type, f.Channel)
	default:
		switch ch = c.channel(f.Channel); {
		case ch == nil:
			err = c.openChannel(f, m)
		case f.Type == wire.FrameMethod:
			err = ch.method(m)
		default:
			err = ch.content(f)
		}
	}
	switch {
	case err == nil:
	case ch != nil && !err.Code.Hard():
		ch.fail(err, cause)
	default:
		c.fail(err, cause)
	}
}

func (c *Conn) channel(id uint16) *channel {
	if c.lastChannel == nil || c.lastChannel.id != id {
		c.lastChannel = c.channels[id]
	}
	return c.lastChannel
}

func (c *Conn) removeChannel(ch *channel) {
	delete(c.channels, ch.id)
	c.lastChannel = nil
}

// openChannel handles a frame on a channel that is not open.
func (c *Conn) openChannel(f wire.Frame, m *wire.Method) *wire.Error {
	switch {
	case f.Type != wire.FrameMethod:
		return wire.Errorf(wire.UnexpectedFrame, "content on channel %d, which is not open", f.Channel)
	case m.ID == wire.ChannelCloseOk:
		return nil
	case m.ID != wire.ChannelOpen:
		return wire.Errorf(wire.ChannelError, "expected 'channel.open'")
	case len(c.channels) >= int(c.channelMax):
		return wire.Errorf(wire.NotAllowed, "number of channels opened has reached the negotiated channel_max (%d)", c.channelMax)
	}
	c.channels[f.Channel] = &channel{conn: c, id: f.Channel}
	c.send(f.Channel, &wire.Method{ID: wire.ChannelOpenOk})
	return nil
}

// method handles a method on channel 0.
func (c *Conn) method(m *wire.Method) *wire.Error {
	switch {
	case m.ID == wire.ConnectionClose:
		c.closeAfterFlush()
		c.transport.SetTimer(0) // a tick would end the connection before a late reply
		c.sendAfterTasks(0, &wire.Method{ID: wire.ConnectionCloseOk})
	case c.state == wantCloseOk:
		if m.ID == wire.ConnectionCloseOk {
			c.closeAfterFlush()
		}
	case c.state == wantStartOk && m.ID == wire.ConnectionStartOk:
		return c.startOk(m)
	case c.state == wantTuneOk && m.ID == wire.ConnectionTuneOk:
		return c.tuneOk(m)
	case c.state == wantOpen && m.ID == wire.ConnectionOpen:
		return c.open(m)
	case c.state == running && m.ID == wire.ConnectionUpdateSecret:
		// A password does not expire, so there is nothing to renew. RabbitMQ does not look at the secret of such a login either.
		c.send(0, &wire.Method{ID: wire.ConnectionUpdateSecretOk})
	case m.ID == wire.ConnectionBlocked || m.ID == wire.ConnectionUnblocked: // RabbitMQ sends these when it acts as a client
	case m.ID.OfConnection():
		return wire.Errorf(wire.CommandInvalid, "unexpected method %v", m.ID)
	default:
		return wire.Errorf(wire.ChannelError, "unexpected method %v on channel 0", m.ID)
	}
	return nil
}

// fail starts to close the connection with an exception.
func (c *Conn) fail(err *wire.Error, cause wire.MethodID) {
	if c.state >= wantCloseOk {
		return
	}
	c.report(c.server.counters.connectionErrors, err.Code.String(), err.Text)
	loggedIn := c.state > checkingPassword
	if c.sendClose(err, cause); !loggedIn {
		c.closeAfterFlush()
	}
}

// report counts and logs an abnormal close. The log is throttled by kind, so kind must not contain text from the client.
func (c *Conn) report(count *counter.Counter, kind, cause string) {
	count.Add(1)
	c.server.config.Log.Warn("closing an AMQP connection: "+kind, "cause", cause, "user", c.user, "from", c.transport.RemoteAddr())
}

func (c *Conn) sendClose(err *wire.Error, cause wire.MethodID) {
	c.release()
	c.send(0, &wire.Method{ID: wire.ConnectionClose, Code: err.Code, Text: []byte(err.Text), Cause: cause})
	c.state = wantCloseOk
	c.transport.SetTimer(closeTimeout)
}

// closeAfterFlush releases the connection's resources, and makes flush close the transport after writing this batch's output,
// or the late reply to connection.close.
func (c *Conn) closeAfterFlush() {
	c.release()
	c.state = closed
	c.output()
}

// release frees the connection's channels and exclusive queues, and removes it from the list of blocked publishers.
func (c *Conn) release() {
	for _, ch := range c.channels {
		ch.released = true // so that releasing one channel delivers nothing on another
	}
	for _, ch := range c.channels {
		ch.release()
	}
	c.server.complete(func() bool { return removeEach(c.server, maps.Keys(c.exclusive), func(q *queue) { q.delete() }) })
	c.channels, c.lastChannel, c.lateReply = nil, nil, nil
	c.leaveBlocked()
}

// Stopping tells the client why it is about to lose its connection.
func (c *Conn) Stopping() {
	c.server.mu.Lock()
	defer c.server.unlock()
	c.server.stopping = true
	if c.state > wantProtocol && c.state < wantCloseOk {
		c.sendClose(wire.Errorf(wire.ConnectionForced, "broker forced connection closure with reason 'shutdown'"), 0)
	}
}

// Closed requeues what the connection had not acknowledged, and deletes its exclusive queues.
func (c *Conn) Closed() {
	c.server.mu.Lock()
	defer c.server.unlock()
	c.closeAfterFlush()
}
