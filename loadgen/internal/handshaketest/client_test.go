//go:build peers && linux

package handshaketest

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net"
	"slices"
	"time"

	"mqlab/internal/wire/mqtt"
	"mqlab/loadgen/internal/spec"
)

// hangTimeout serves only to end a round that has hung.
const hangTimeout = time.Minute

// clientConfig offers a key exchange that every broker has.
func clientConfig(authority []byte) *tls.Config {
	config := &tls.Config{ServerName: spec.ThrowawayName, RootCAs: x509.NewCertPool(), MinVersion: tls.VersionTLS13, CurvePreferences: []tls.CurveID{tls.X25519}}
	config.RootCAs.AppendCertsFromPEM(authority)
	return config
}

func dial(address string) (net.Conn, error) {
	socket, err := net.DialTimeout("tcp", address, hangTimeout)
	if err != nil {
		return nil, err
	}
	return socket, socket.SetDeadline(time.Now().Add(hangTimeout))
}

// client speaks MQTT 3.1.1 over TLS.
type client struct {
	*tls.Conn
	unread []byte
}

// connect shakes hands in TLS and in MQTT.
func (c *client) connect(id string) error {
	packet, err := c.ask((&mqtt.Connect{Version: mqtt.V311, CleanStart: true, ClientID: id}).Append(nil))
	if err != nil {
		return err
	}
	var answer mqtt.Connack
	if err := answer.Parse(packet, mqtt.V311); err != nil {
		return err
	}
	if answer.Reason.Failed() {
		return fmt.Errorf("the broker refused %s: %v", id, answer.Reason)
	}
	return nil
}

func (c *client) ask(request []byte) (mqtt.Packet, error) {
	if _, err := c.Write(request); err != nil {
		return mqtt.Packet{}, err
	}
	return c.next()
}

func (c *client) next() (mqtt.Packet, error) {
	for {
		packet, size, err := mqtt.Next(c.unread, 1<<10)
		if c.unread = c.unread[size:]; size > 0 || err != nil {
			return packet, err
		}
		c.unread = slices.Grow(c.unread, 256)
		n, err := c.Read(c.unread[len(c.unread):cap(c.unread)])
		if err != nil {
			return packet, err
		}
		c.unread = c.unread[:len(c.unread)+n]
	}
}
