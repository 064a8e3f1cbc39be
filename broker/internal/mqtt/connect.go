package mqtt

import (
	"crypto/rand"
	"math"
	"time"

	"mqlab/broker/internal/auth"
	"mqlab/broker/internal/transport"
	wire "mqlab/internal/wire/mqtt"
)

// A connectRequest is what a CONNECT asked for, kept until the client has its session. Passed by value, it is allocated only if it waits.
type connectRequest struct {
	client          *client
	id              string
	user            string
	idAssigned      bool // the server chose the id
	cleanStart      bool
	expiry          uint32
	access          *auth.Access
	outbound        outbound
	keepAliveCapped bool // the server chose the keep-alive
}

// minConnackSize is the size of an MQTT 5 CONNACK with no properties, such as a refusal.
const minConnackSize = 5

var errConnackTooLarge = &refusal{wire.PacketTooLarge, "its maximum packet size is too small for the CONNACK", nil}

func (c *client) connect(packet wire.Packet) error {
	var request wire.Connect
	err := request.Parse(packet)
	if c.version = request.Version; err != nil {
		return err
	}
	if limit, ok := request.Properties.Uint(wire.MaximumPacketSize); ok && limit < minConnackSize {
		c.version = 0 // prevents any reply, since none would fit [MQTT5-3.1.2-24]
		return errConnackTooLarge
	}
	c.phase = connecting
	r, err := c.newConnectRequest(&request)
	if err != nil {
		return err
	}
	passwords := c.server.config.Passwords
	if passwords == nil {
		r.acquireSession()
		return nil
	}
	if request.Username == nil {
		return &refusal{wire.NotAuthorized, "it gave no user name", c.server.count.loginsRefused}
	}
	user := string(request.Username)
	c.pause(true)
	passwords.Check(user, string(request.Password), func(ok bool) {
		c.conn.Run(func() {
			if ok {
				r.acquireSession()
			} else if c.phase == connecting {
				c.fail(&refusal{wire.BadUserNameOrPassword, "wrong password, or no such user: " + user, c.server.count.loginsRefused})
			}
		})
	})
	return nil
}

func (c *client) newConnectRequest(request *wire.Connect) (connectRequest, error) {
	config, properties := &c.server.config, request.Properties
	r := connectRequest{client: c, id: request.ClientID, cleanStart: request.CleanStart, outbound: newOutbound(c, properties)}
	if _, ok := properties.Bytes(wire.AuthenticationMethod); ok {
		return connectRequest{}, &refusal{wire.BadAuthenticationMethod, "enhanced authentication is not supported", c.server.count.loginsRefused}
	}
	if r.id == "" {
		if c.version == wire.V31 || c.version == wire.V311 && !r.cleanStart {
			return connectRequest{}, &refusal{wire.ClientIDNotValid, "the client identifier is empty", nil} // [MQTT-3.1.3-8]
		}
		r.id, r.idAssigned = rand.Text()[:23], true // [MQTT-3.1.3-6]
	}
	if r.expiry, _ = properties.Uint(wire.SessionExpiry); c.version < wire.V5 && !r.cleanStart {
		r.expiry = neverExpires
	}
	c.keepAlive = request.KeepAlive
	// Only MQTT 5 lets the server override the client's keep-alive.
	if limit := uint16(min(config.MaxKeepAlive/time.Second, math.MaxUint16)); limit > 0 && c.version == wire.V5 && (c.keepAlive == 0 || c.keepAlive > limit) {
		c.keepAlive, r.keepAliveCapped = limit, true
	}
	if r.outbound.maxPacket < wire.MaxPacketSize && len(r.connack(false)) > int(r.outbound.maxPacket) {
		return connectRequest{}, errConnackTooLarge // [MQTT5-3.1.2-24]
	}
	if config.Store != nil || config.ACL != nil {
		r.user = string(request.Username)
	}
	r.access = config.ACL.For(r.user, r.id)
	if request.Will != nil {
		if c.server.tooDeep(request.Will.Topic) {
			return connectRequest{}, &refusal{wire.TopicNameInvalid, "the will's topic has too many levels", c.server.count.topicsTooDeep}
		}
		if !r.access.MayWrite(request.Will.Topic) {
			return connectRequest{}, &refusal{wire.NotAuthorized, "the ACL denies the will's topic", c.server.count.denied}
		}
		c.will = newWill(request.Will)
	}
	return r, nil
}

// acquireSession gives the client its session. If another connection has the session, that connection is closed first, on
// its own loop, and acquireSession runs again. A session's input is therefore never handled by two loops at once.
func (r connectRequest) acquireSession() {
	c := r.client
	if c.phase != connecting {
		return
	}
	s, err := c.server.attach(r)
	switch {
	case err != nil:
		c.fail(err)
	case s == nil:
		c.pause(true)
	default:
		c.session, c.phase, c.lastPacketAt = s, connected, transport.Now()
		c.setTimer()
		c.updateFlowControl()
	}
}

func (r connectRequest) connack(sessionPresent bool) []byte {
	c, connack := r.client, wire.Connack{SessionPresent: sessionPresent}
	if c.version == wire.V5 {
		p := make(wire.Properties, 0, 64).
			AppendUint(wire.ReceiveMaximum, receiveMaximum).
			AppendUint(wire.TopicAliasMaximum, topicAliasMaximum).
			AppendUint(wire.MaximumPacketSize, uint32(c.server.config.MaxPacketBytes))
		if r.idAssigned {
			p = p.AppendString(wire.AssignedClientID, r.id)
		}
		if r.keepAliveCapped {
			p = p.AppendUint(wire.ServerKeepAlive, uint32(c.keepAlive))
		}
		connack.Properties = p
	}
	return connack.Append(make([]byte, 0, 8+len(connack.Properties)), c.version)
}
