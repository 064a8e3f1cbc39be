package amqp

import (
	"strings"
	"time"

	"mqlab/internal/version"
	wire "mqlab/internal/wire/amqp"
)

// What the server proposes in connection.tune. They are RabbitMQ's defaults.
const (
	channelMax       = 2047
	frameMax         = 128 << 10
	heartbeatSeconds = 60

	handshakeFrameMax = 8 << 10
	guest             = "guest"
)

var connectionStart = func() []byte {
	var capabilities wire.Table
	for _, name := range []string{
		"publisher_confirms", "exchange_exchange_bindings", "basic.nack", "consumer_cancel_notify",
		"connection.blocked", "authentication_failure_close", "per_consumer_qos",
	} {
		capabilities = capabilities.Add(name, wire.True())
	}
	start := wire.Method{
		ID: wire.ConnectionStart, Mechanism: []byte("PLAIN AMQPLAIN"), Locale: []byte("en_US"),
		// Clients choose their behaviour by product and version, so those two are RabbitMQ's. The other fields identify mqlab.
		Arguments: wire.Table{}.Add("capabilities", capabilities.Value()).
			Add("product", wire.String("RabbitMQ")).Add("version", wire.String("3.10.0")).
			Add("platform", wire.String("mqlab "+version.String())).Add("cluster_name", wire.String("mqlab")).
			Add("information", wire.String("This is mqlab's bundled broker, not RabbitMQ. It speaks the dialect of RabbitMQ 3.10.")),
	}
	return start.Append(nil, 0)
}()

// protocolHeader returns how much of the input it used. For any other protocol it sends the AMQP 0-9-1 header and closes.
func (c *Conn) protocolHeader(in []byte) int {
	n := min(len(in), len(wire.ProtocolHeader))
	switch {
	case string(in[:n]) != wire.ProtocolHeader[:n]:
		c.report(c.server.counters.connectionErrors, "wrong protocol", "the first bytes are not the header of AMQP 0-9-1")
		c.out = append(c.output(), wire.ProtocolHeader...)
		c.closeAfterFlush()
	case n < len(wire.ProtocolHeader):
		return 0
	default:
		c.out = append(c.output(), connectionStart...)
		c.state = wantStartOk
	}
	return n
}

func (c *Conn) startOk(m *wire.Method) *wire.Error {
	capabilities := m.Arguments.Get("capabilities").Table()
	c.wantsCancel = capabilities.Get("consumer_cancel_notify").IsTrue()
	c.wantsBlocked = capabilities.Get("connection.blocked").IsTrue()
	c.wantsLoginError = capabilities.Get("authentication_failure_close").IsTrue()

	var password string
	switch string(m.Mechanism) {
	case "PLAIN":
		_, credentials, _ := strings.Cut(string(m.Response), "\x00")
		c.user, password, _ = strings.Cut(credentials, "\x00")
	case "AMQPLAIN":
		table := wire.Table(m.Response)
		c.user, password = string(table.Get("LOGIN").Data), string(table.Get("PASSWORD").Data)
	default:
		return wire.Errorf(wire.CommandInvalid, "unknown authentication mechanism '%s': mqlab has PLAIN and AMQPLAIN", m.Mechanism)
	}

	switch passwords := c.server.config.Passwords; {
	case c.user == guest && !c.transport.RemoteAddr().Addr().Unmap().IsLoopback():
		c.refuseLogin("user 'guest' can only connect via localhost")
	case passwords == nil || (c.user == guest && !passwords.Has(guest)):
		c.finishLogin(c.user == guest && password == guest)
	default:
		c.state = checkingPassword
		c.transport.Pause()
		passwords.Check(c.user, password, func(ok bool) { c.transport.Run(func() { c.resumeLogin(ok) }) })
	}
	return nil
}

func (c *Conn) resumeLogin(ok bool) {
	c.server.mu.Lock()
	defer c.server.unlock()
	if c.state == checkingPassword {
		c.finishLogin(ok)
	}
	c.transport.Resume()
}

func (c *Conn) finishLogin(ok bool) {
	if !ok {
		c.refuseLogin("Login was refused: wrong user name or password")
		return
	}
	c.state = wantTuneOk
	c.send(0, &wire.Method{ID: wire.ConnectionTune, ChannelMax: channelMax, FrameMax: frameMax, Heartbeat: heartbeatSeconds})
}

// refuseLogin sends the reason only to a client that asked for it, because the standard has the server close without a reply.
func (c *Conn) refuseLogin(why string) {
	c.report(c.server.counters.refusedLogins, wire.AccessRefused.String(), why)
	if c.wantsLoginError {
		c.sendClose(wire.Errorf(wire.AccessRefused, "%s", why), 0)
	}
	c.closeAfterFlush()
}

func (c *Conn) tuneOk(m *wire.Method) *wire.Error {
	if m.FrameMax < wire.MinFrameMax || m.FrameMax > frameMax {
		return wire.Errorf(wire.NotAllowed, "negotiated frame_max = %d is not from %d to %d", m.FrameMax, wire.MinFrameMax, frameMax)
	}
	if m.ChannelMax == 0 || m.ChannelMax > channelMax {
		return wire.Errorf(wire.NotAllowed, "negotiated channel_max = %d is not from 1 to %d", m.ChannelMax, channelMax)
	}
	c.frameMax, c.channelMax, c.heartbeat = int(m.FrameMax), m.ChannelMax, time.Duration(m.Heartbeat)*time.Second
	c.state = wantOpen
	return nil
}

func (c *Conn) open(m *wire.Method) *wire.Error {
	if string(m.VirtualHost) != "/" {
		return wire.Errorf(wire.NotAllowed, "vhost %s not found: mqlab has only the virtual host /", m.VirtualHost)
	}
	c.state, c.channels, c.exclusive = running, map[uint16]*channel{}, map[*queue]struct{}{}
	c.transport.SetTimer(c.tickPeriod())
	c.awaitLoading()
	c.send(0, &wire.Method{ID: wire.ConnectionOpenOk})
	return nil
}
