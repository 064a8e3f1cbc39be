// Package driver is the contract between the generator and the client libraries that it drives.
//
// A driver only moves messages. Its Outbox decides what to send and when, and its Inbox accounts for what arrives, so
// that every driver is paced and counted in the same way.
package driver

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"net/netip"
	"net/url"
	"time"

	"mqlab/loadgen/internal/driver/session"
	"mqlab/loadgen/internal/spec"
	"mqlab/record"
)

// Endpoint is a broker's address, with the credentials and settings for connecting to it.
type Endpoint struct {
	// URL has the scheme mqtt, mqtts, ws, wss, amqp or amqps, and no user or password.
	URL                *url.URL
	Username, Password string
	// TLS is nil for the system's defaults.
	TLS *tls.Config
	// Sources are local addresses to dial from, in turn.
	Sources []netip.Addr
}

// Config holds the settings that a driver is opened with.
type Config struct {
	Endpoint Endpoint
	Load     *spec.Load
	// Name is unique to the repetition. It names what the clients share, such as an AMQP exchange.
	Name string
	// Node is the index of the endpoint among the broker's nodes.
	Node int
	// Probe says how a probe connects.
	Probe ProbeKind
}

// ProbeKind is a way for a probe to connect. The kinds differ only for MQTT clients with identities of their own.
type ProbeKind uint8

// The kinds of probe.
const (
	// ProbeWithSpareID has the first client's login, and that client's id with a random suffix.
	ProbeWithSpareID ProbeKind = iota
	// ProbeAsClient has the first client's login and id, so it must be made before any client connects.
	ProbeAsClient
	// ProbeTwoSpareIDs fails unless the broker keeps two connections with spare ids at once. One that makes the login
	// the client id does not, and ProbeWithSpareID would disconnect the first client there.
	ProbeTwoSpareIDs
	// ProbeWithoutLogin asks for a protocol version that does not exist, and takes any answer as a success.
	ProbeWithoutLogin
)

// ProbeGroup returns the group of the node's first client, or an empty one.
func (c *Config) ProbeGroup() *spec.Group {
	for i := range c.Load.Groups {
		if g := &c.Load.Groups[i]; g.Count > 0 && (g.Node == 0 || g.Node == c.Node+1) {
			return g
		}
	}
	return &spec.Group{}
}

// ProbeIdentity returns the id, if it is not random, and the login of the first client of the node.
func (c *Config) ProbeIdentity() (id string, login spec.Login) {
	first := &c.ProbeGroup().Identities
	return first.ClientID(0), first.Login(0)
}

// As returns the user name and the password for a client. Each of its own takes the place of the endpoint's.
func (e *Endpoint) As(login spec.Login) (username, password string) {
	return cmp.Or(login.Username, e.Username), cmp.Or(login.Password, e.Password)
}

// Driver connects clients to one broker. It is safe for concurrent use.
type Driver interface {
	// Connect dials and performs the handshake once, and gives up when ctx ends. It never reconnects.
	Connect(ctx context.Context, c *Client) (Conn, error)
	// Traffic returns the bytes written to and read from the sockets so far.
	Traffic() (written, read uint64)
	// Blocked returns how many writes have had to wait because a socket's send buffer was full. A full buffer is the only
	// backpressure on messages that the broker does not acknowledge.
	Blocked() int64
	// TLS returns each different outcome of the clients' TLS handshakes so far.
	TLS() []record.TLS
	// CleanUp removes what these clients left on a broker that keeps running: persistent sessions, retained messages, queues
	// and exchanges. All the clients must have disconnected.
	CleanUp(ctx context.Context, clients []*Client) error
	// Close aborts every connection that is still open, and ends the driver's goroutines.
	Close()
}

// Inspector is a Driver that learns from the broker what the plan cannot know, because the load uses queues or an exchange that existed.
type Inspector interface {
	// HeldReceived returns how many have arrived of the messages that the queues held before the clients came,
	// and the time from the start of consuming until the last of them did.
	HeldReceived() (messages int64, took time.Duration)
	// Returned returns how many messages the broker has returned because they reached no queue.
	Returned() int64
	// Warnings returns what a reader of the result must know of the queues and the exchange, given the clients' final counts.
	Warnings(counts record.Counts) []record.Warning
}

// Client is one publisher, subscriber or idle client. It has one connection at a time.
type Client struct {
	ID    string
	Group *spec.Group
	// Index is the client's index in its group.
	Index int
	// Topics are a publisher's topics or routing keys, or a subscriber's filters or binding keys, prefix included.
	Topics []string
	// Subscriptions has the filters or binding keys of a publisher that subscribes too.
	Subscriptions []string
	// Queue is the AMQP queue that a subscriber shares. If it is empty, the subscriber gets a queue of its own.
	// For a publisher that does not subscribe, it is a queue without consumers.
	Queue string
	// Will, if set, is the last will of the next MQTT connection, at the group's QoS.
	Will *Will
	// Link, if set, is what the next connection runs over.
	Link *Link
	// Session is where the MQTT drivers keep a persistent client's session between its connections.
	Session *session.Session
	// SkipDisconnect makes Close end an MQTT connection by closing its half of the socket, without a DISCONNECT.
	SkipDisconnect bool
	// A client that publishes has an Outbox, and one that subscribes has an Inbox. It may have both, or neither.
	Outbox Outbox
	Inbox  Inbox
	// Observer is notified if a connection fails after Connect has returned it.
	Observer Observer
	// OnSuback, if set, is called from any goroutine as each SUBSCRIBE of an MQTT client is answered.
	OnSuback func()
}

// Filters returns the filters or binding keys that the client subscribes to.
func (c *Client) Filters() []string {
	if c.Group.Role == spec.Subscriber {
		return c.Topics
	}
	return c.Subscriptions
}

// Login returns the client's own credentials.
func (c *Client) Login() spec.Login { return c.Group.Identities.Login(c.Index) }

// Will is a last will.
type Will struct {
	Topic   string
	Payload []byte
}

// Observer is notified of lost connections. It must not block.
type Observer interface {
	// Lost is called once for a connection that ends other than by Close. The error gives the cause, with the broker's
	// reason if it sent one. A message that the broker refuses (with a failure code or a nack) ends the connection with
	// ErrRefused, or with ErrBusy if the reason is a quota or a rate, unless the load tolerates refusals.
	Lost(err error)
}

// Conn is one connection.
type Conn interface {
	// Subscribe subscribes to the client's Filters and waits for the answer. A refused filter or a lowered QoS is ErrRefused.
	// For a resumed session it does nothing, and that session's messages can reach the Inbox before it is called.
	Subscribe(ctx context.Context) error
	// Wake signals that the Outbox has messages. The connection then takes them, on one goroutine at a time, until Take
	// does not fill its batch. It pauses while the socket is full or the broker's receive maximum is reached. A Wake that comes
	// meanwhile is not lost. Wake never blocks and may send on the caller's goroutine. Any goroutine may call it, also from
	// inside Inbox.Receive and Outbox.Acked, so a driver must not call those two while it holds a lock that Wake needs.
	Wake()
	// Close writes the messages already taken, disconnects gracefully, and waits for the broker to close, so that no TCP
	// reset discards the last messages. It aborts the connection when ctx ends. The Outbox is not called after Close
	// returns, and nor is the Observer. If an ErrRefused or ErrBusy ended the connection, before or during the call, Close returns that error.
	Close(ctx context.Context) error
	// Negotiated returns the settings that were agreed in the handshake.
	Negotiated() Negotiated
}

// Resender is a Conn that can send unacknowledged messages again within a resumed session.
type Resender interface {
	// Resend takes from the Outbox those that an earlier connection wrote, and sends them under their earlier identifiers. It returns when
	// all are acknowledged, or the connection or ctx has ended. The Outbox must offer them first, and Wake must not be called before.
	Resend(ctx context.Context)
}

// Negotiated holds the settings that the broker granted a connection. They can differ from what the client asked for.
type Negotiated struct {
	// ReceiveMaximum is the most messages that may be unacknowledged, or zero where the protocol has no such limit.
	ReceiveMaximum int
	KeepAlive      time.Duration
	// Resumed says that the broker has kept the client's MQTT session.
	Resumed bool
}

// Outbox gives a connection its messages when they are due. After it has been empty, it calls Conn.Wake when more are due.
type Outbox interface {
	// Take fills batch with the messages that are due at now, a recent reading of clock.Now, and returns their number.
	// They count as published from here on. After a reconnect, those that are to be sent again come first. A call takes one lock, whatever the size of the batch, and so does Inbox.Receive.
	Take(now int64, batch []Message) int
	// Acked says that the broker has acknowledged (PUBACK, PUBCOMP or a confirm) the n oldest unacknowledged messages.
	Acked(n int)
	// Refused says that the broker has refused a message, in a load that tolerates refusals. The message is the one at that
	// position, from 0, among those that Acked has not yet covered. Acked must then cover it like any other.
	Refused(position int, reason fmt.Stringer)
}

// Message is a payload of Stamp (where the group has a BinaryStamp) and then Body. A driver must not change Body.
// Where the group has a Payload template, Body lies in Buffer, and is valid until the message is filled again.
type Message struct {
	// Topic indexes Client.Topics.
	Topic        int
	Stamp        [spec.StampSize]byte
	Body, Buffer []byte
}

// Inbox receives each message that arrives, in order, on one goroutine at a time. It must not block: the driver itself
// waits for the group's ConsumeDelay, before it calls Receive and before it acknowledges.
type Inbox interface {
	// Receive keeps none of the slices. now is a reading of clock.Now from after the bytes were read.
	Receive(now int64, batch []Delivery)
}

// Delivery is a message that has arrived.
type Delivery struct {
	Topic, Payload []byte
	Flags          Flags
}

// Flags holds what a delivery says of itself, apart from its topic and payload.
type Flags uint8

// The flags.
const (
	Retained    Flags = 1 << iota
	Redelivered       // DUP in MQTT
	// Untagged says that the message lacks a tag that the driver gives to all of the wave's messages without a stamp.
	Untagged
)
