// Package driver is the contract between the generator and the client libraries that it drives.
//
// A driver only moves messages. What to send and when is its Outbox's business, and what a receipt means
// is its Inbox's, so that every driver is paced and counted alike.
package driver

import (
	"context"
	"crypto/tls"
	"net/netip"
	"net/url"
	"time"

	"mqlab/loadgen/internal/spec"
)

// Endpoint is where a broker listens, and how to get in.
type Endpoint struct {
	// URL has the scheme mqtt, mqtts, ws, wss, amqp or amqps, and no user or password.
	URL                *url.URL
	Username, Password string
	// TLS is nil for the system's defaults.
	TLS *tls.Config
	// Sources are local addresses to dial from, in turn.
	Sources []netip.Addr
}

// Config is what a driver is opened with.
type Config struct {
	Endpoint Endpoint
	Load     *spec.Load
	// Name is unique to the repetition, for naming what the clients share, such as an AMQP exchange.
	Name string
}

// Driver connects clients to one broker. It is safe for concurrent use.
type Driver interface {
	// Connect dials and shakes hands, once, and gives up when ctx ends. It never reconnects.
	Connect(ctx context.Context, c *Client) (Conn, error)
	// Traffic returns the bytes written to and read from the sockets so far.
	Traffic() (written, read uint64)
	// Blocked returns how many writes so far have had to wait for room in a socket, which is how a broker
	// pushes back on messages that it does not acknowledge.
	Blocked() int64
	// CleanUp removes what these clients, all gone by now, left on a broker that goes on running:
	// persistent sessions, retained messages, queues and exchanges.
	CleanUp(ctx context.Context, clients []*Client) error
	// Close cuts any connection still open, at once, and ends the driver's goroutines.
	Close()
}

// Client is one publisher or subscriber. It has one connection at a time.
type Client struct {
	ID    string
	Group *spec.Group
	// Topics are a publisher's topics or routing keys, or a subscriber's filters or binding keys, prefix included.
	Topics []string
	// Queue is the AMQP queue that a subscriber shares; empty is an exclusive one of its own.
	Queue string
	// A publisher has an Outbox, a subscriber an Inbox.
	Outbox Outbox
	Inbox  Inbox
	// Observer hears of a connection that fails after Connect has returned it.
	Observer Observer
	// OnSuback, if set, is called from any goroutine as each SUBSCRIBE of an MQTT client is answered.
	OnSuback func()
}

// Observer is told of trouble. It does not block.
type Observer interface {
	// Lost is called once for a connection that ends other than by Close. The error says why, in the broker's words
	// where it gave any. A message that the broker refuses (a failure code, a nack) ends it with ErrRefused,
	// or with ErrBusy where the reason is a quota or a rate.
	Lost(err error)
}

// Conn is one connection.
type Conn interface {
	// Subscribe subscribes to the client's Topics and waits for the answer. A refused filter or a lowered QoS is ErrRefused.
	// Messages of a resumed session can reach the Inbox before it is called, and it has nothing to do for one.
	Subscribe(ctx context.Context) error
	// Wake says that the Outbox has messages. The connection then takes them, one goroutine at a time, until Take
	// reports false, and pauses while the socket or the broker's receive maximum has no room. A Wake that comes
	// while it is taking is not lost. Wake never blocks, may send on the caller's goroutine, and may be called
	// from any goroutine, also from inside Inbox.Receive and Outbox.Acked, so those must not be called under a lock that it needs.
	Wake()
	// Close writes out what was taken, says goodbye, and waits for the broker to close, so that no reset discards
	// the last messages. When ctx ends it cuts the connection. After it returns the Outbox is left alone.
	// If an ErrRefused or ErrBusy ended the connection, before the call or during it, Close returns that.
	Close(ctx context.Context) error
	// Terms returns what the handshake settled.
	Terms() Terms
}

// Terms are what a broker holds a connection to, which need not be what the client asked for.
type Terms struct {
	// ReceiveMaximum is the most messages that may be unacknowledged, or zero where the protocol has no such limit.
	ReceiveMaximum int
	KeepAlive      time.Duration
	// Resumed says that the broker has kept the client's MQTT session.
	Resumed bool
}

// Outbox hands a connection its messages when they are due. Once empty, it calls Conn.Wake when there is more.
type Outbox interface {
	// Take fills in the next message that is due at now, a recent reading of clock.Now, or reports false.
	// The message counts as published from here on.
	Take(now int64, m *Message) bool
	// Acked says that the broker has acknowledged (PUBACK, PUBCOMP or a confirm) the n oldest unacknowledged messages.
	Acked(n int)
}

// Message is a payload of Stamp (where the group is Stamped) and then Body. Body is shared and never changes.
type Message struct {
	// Topic indexes Client.Topics.
	Topic int
	Stamp [spec.StampSize]byte
	Body  []byte
}

// Inbox is told of each message that arrives, in order, by one goroutine at a time. It does not block:
// the group's ConsumeDelay is the driver's to spend, before it calls Receive and before it acknowledges.
type Inbox interface {
	// Receive keeps neither slice. now is a reading of clock.Now from after the bytes were read.
	Receive(now int64, topic, payload []byte, flags Flags)
}

// Flags is what the broker said of a delivery.
type Flags uint8

// The flags.
const (
	Retained    Flags = 1 << iota
	Redelivered       // DUP in MQTT
)
