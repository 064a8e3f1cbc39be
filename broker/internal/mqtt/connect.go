package mqtt

import (
	"crypto/rand"
	"math"
	"time"

	"mqlab/broker/internal/auth"
	"mqlab/broker/internal/transport"
	wire "mqlab/internal/wire/mqtt"
)

// A joiner is what a CONNECT asked for, kept until the client has its session. It is passed by value, so only one that waits is allocated.
type joiner struct {
	client     *client
	id         string
	assigned   bool // the id is ours
	cleanStart bool
	expiry     uint32
	access     *auth.Access
	link       link
	capped     bool // the keep-alive is ours
}

// bareConnackSize is that of an MQTT 5 CONNACK with no properties, such as a refusal.
const bareConnackSize = 5

var errConnackTooLarge = &refusal{wire.PacketTooLarge, "its maximum packet size is too small for the CONNACK", nil}

func (c *client) connect(packet wire.Packet) error {
	var request wire.Connect
	err := request.Parse(packet)
	if c.version = request.Version; err != nil {
		return err
	}
	if most, ok := request.Properties.Uint(wire.MaximumPacketSize); ok && most < bareConnackSize {
		c.version = 0 // so that it is sent nothing [MQTT5-3.1.2-24]
		return errConnackTooLarge
	}
	c.phase = joining
	j, err := c.newJoiner(&request)
	if err != nil {
		return err
	}
	passwords := c.server.config.Passwords
	if passwords == nil {
		j.join()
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
				j.join()
			} else if c.phase == joining {
				c.fail(&refusal{wire.BadUserNameOrPassword, "wrong password, or no such user: " + user, c.server.count.loginsRefused})
			}
		})
	})
	return nil
}

func (c *client) newJoiner(request *wire.Connect) (joiner, error) {
	config, properties := &c.server.config, request.Properties
	j := joiner{client: c, id: request.ClientID, cleanStart: request.CleanStart, link: newLink(c, properties)}
	if _, ok := properties.Bytes(wire.AuthenticationMethod); ok {
		return joiner{}, &refusal{wire.BadAuthenticationMethod, "enhanced authentication is not supported", c.server.count.loginsRefused}
	}
	if j.id == "" {
		if c.version == wire.V31 || c.version == wire.V311 && !j.cleanStart {
			return joiner{}, &refusal{wire.ClientIDNotValid, "the client identifier is empty", nil} // [MQTT-3.1.3-8]
		}
		j.id, j.assigned = rand.Text()[:23], true // [MQTT-3.1.3-6]
	}
	if j.expiry, _ = properties.Uint(wire.SessionExpiry); c.version < wire.V5 && !j.cleanStart {
		j.expiry = never
	}
	c.keepAlive = request.KeepAlive
	// Only MQTT 5 can tell a client of another keep-alive.
	if most := uint16(min(config.MaxKeepAlive/time.Second, math.MaxUint16)); most > 0 && c.version == wire.V5 && (c.keepAlive == 0 || c.keepAlive > most) {
		c.keepAlive, j.capped = most, true
	}
	if j.link.maxPacket < wire.MaxPacketSize && len(j.connack(false)) > int(j.link.maxPacket) {
		return joiner{}, errConnackTooLarge // [MQTT5-3.1.2-24]
	}
	j.access = config.ACL.For(string(request.Username), j.id)
	if request.Will != nil {
		if c.server.tooDeep(request.Will.Topic) {
			return joiner{}, &refusal{wire.TopicNameInvalid, "the will's topic has too many levels", c.server.count.topicsTooDeep}
		}
		if !j.access.MayWrite(request.Will.Topic) {
			return joiner{}, &refusal{wire.NotAuthorized, "the ACL denies the will's topic", c.server.count.denied}
		}
		c.will = newWill(request.Will)
	}
	return j, nil
}

// join gives the client its session. If another connection has it, that one is closed first, on its own loop,
// and join runs again: so a session's input is never handled by two loops at once.
func (j joiner) join() {
	c := j.client
	if c.phase != joining {
		return
	}
	s, err := c.server.attach(j)
	switch {
	case err != nil:
		c.fail(err)
	case s == nil:
		c.pause(true)
	default:
		c.session, c.phase, c.heard = s, connected, transport.Now()
		c.setTimer()
		c.settle()
	}
}

func (j joiner) connack(sessionPresent bool) []byte {
	c, connack := j.client, wire.Connack{SessionPresent: sessionPresent}
	if c.version == wire.V5 {
		p := make(wire.Properties, 0, 64).
			AppendUint(wire.ReceiveMaximum, receiveMaximum).
			AppendUint(wire.TopicAliasMaximum, topicAliasMaximum).
			AppendUint(wire.MaximumPacketSize, uint32(c.server.config.MaxPacketBytes))
		if j.assigned {
			p = p.AppendString(wire.AssignedClientID, j.id)
		}
		if j.capped {
			p = p.AppendUint(wire.ServerKeepAlive, uint32(c.keepAlive))
		}
		connack.Properties = p
	}
	return connack.Append(make([]byte, 0, 8+len(connack.Properties)), c.version)
}
