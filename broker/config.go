package broker

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"time"

	wire "mqlab/internal/wire/mqtt"
)

// Config says what a broker serves. An address is HOST:PORT, where port 0 picks a free one; an empty address turns
// that listener off.
type Config struct {
	MQTT         string // MQTT over TCP
	MQTTS        string // MQTT over TLS
	WebSocket    string // MQTT over WebSocket, on any path
	WebSocketTLS string // MQTT over WebSocket over TLS
	AMQP         string // AMQP 0-9-1 over TCP
	AMQPS        string // AMQP 0-9-1 over TLS
	Metrics      string // HTTP: Prometheus metrics at /metrics, and /healthz

	TLS *tls.Config // for the TLS listeners

	PasswordFile string // in the format of mosquitto_passwd; if it is set, every client must log in
	ACLFile      string // in Mosquitto's format; if it is set, MQTT clients are denied whatever it does not allow

	// DataDir is a folder, made if need be, in which state outlives the broker: persistent sessions, retained messages, wills, and
	// AMQP's durable declarations and persistent messages. They are acknowledged only once they are synced. Empty keeps all in memory.
	DataDir string

	Overload Overload // empty for OverloadWait
	Limits   Limits
	Log      *slog.Logger // nil for none
}

// Overload says what a subscriber or queue that is full does to the other clients.
type Overload string

const (
	// OverloadWait makes its publishers wait, or refuses their messages, so that nothing is lost.
	OverloadWait Overload = "wait"
	// OverloadIsolate drops its messages, and serves everyone else as usual.
	OverloadIsolate Overload = "isolate"
)

func (o Overload) check() error {
	if o != "" && o != OverloadWait && o != OverloadIsolate {
		return fmt.Errorf("the overload policy is %q; it must be %s or %s", string(o), OverloadWait, OverloadIsolate)
	}
	return nil
}

// Limits bound the resources that clients can use. A field left at zero takes its value from DefaultLimits.
type Limits struct {
	MaxPacketBytes     int           // size of one MQTT packet or AMQP message body; capped at MQTT's maximum of 256 MiB
	MaxConnections     int           // connections over all listeners; by default only the open-file limit applies
	ConnectTimeout     time.Duration // time from accepting a connection to the end of its handshake
	MaxKeepAlive       time.Duration // longest keep-alive of an MQTT 5 client, in whole seconds, capped at 65,535; by default unlimited
	MaxSubscriptions   int           // subscriptions of one MQTT session, or consumers of one AMQP connection
	MaxTopicLevels     int           // levels in an MQTT topic or filter
	MaxRetainedBytes   int           // memory of all retained messages
	MaxOfflineSessions int           // number of offline sessions at which new persistent sessions are refused
	MaxOfflineBytes    int           // bytes queued for one offline session
	MaxQueuedBytes     int           // bytes queued for all offline sessions and, separately, bytes in all AMQP queues
	MaxTopologyBytes   int           // memory of all AMQP queues, exchanges and bindings, without their messages
	MaxPendingBytes    int           // backlog of one connected client at which its publishers must wait
	SlowReaderTimeout  time.Duration // how long a client with a full backlog may make no progress before it is disconnected
}

// DefaultLimits returns the limits that apply where none is given.
func DefaultLimits() Limits {
	return Limits{
		MaxPacketBytes:     16 << 20,
		ConnectTimeout:     10 * time.Second,
		MaxSubscriptions:   250_000,
		MaxTopicLevels:     128,
		MaxRetainedBytes:   256 << 20,
		MaxOfflineSessions: 100_000,
		MaxOfflineBytes:    64 << 20,
		MaxQueuedBytes:     1 << 30,
		MaxTopologyBytes:   256 << 20,
		MaxPendingBytes:    4 << 20,
		SlowReaderTimeout:  3 * time.Second,
	}
}

// resolve checks the limits and fills in the defaults.
func (l *Limits) resolve() error {
	d := DefaultLimits()
	err := errors.Join(
		orDefault("MaxPacketBytes", &l.MaxPacketBytes, d.MaxPacketBytes),
		orDefault("MaxConnections", &l.MaxConnections, d.MaxConnections),
		orDefault("ConnectTimeout", &l.ConnectTimeout, d.ConnectTimeout),
		orDefault("MaxKeepAlive", &l.MaxKeepAlive, d.MaxKeepAlive),
		orDefault("MaxSubscriptions", &l.MaxSubscriptions, d.MaxSubscriptions),
		orDefault("MaxTopicLevels", &l.MaxTopicLevels, d.MaxTopicLevels),
		orDefault("MaxRetainedBytes", &l.MaxRetainedBytes, d.MaxRetainedBytes),
		orDefault("MaxOfflineSessions", &l.MaxOfflineSessions, d.MaxOfflineSessions),
		orDefault("MaxOfflineBytes", &l.MaxOfflineBytes, d.MaxOfflineBytes),
		orDefault("MaxQueuedBytes", &l.MaxQueuedBytes, d.MaxQueuedBytes),
		orDefault("MaxTopologyBytes", &l.MaxTopologyBytes, d.MaxTopologyBytes),
		orDefault("MaxPendingBytes", &l.MaxPendingBytes, d.MaxPendingBytes),
		orDefault("SlowReaderTimeout", &l.SlowReaderTimeout, d.SlowReaderTimeout),
	)
	if l.MaxKeepAlive%time.Second != 0 {
		err = errors.Join(err, fmt.Errorf("the longest keep-alive is a whole number of seconds, not %v", l.MaxKeepAlive))
	}
	l.MaxPacketBytes = min(l.MaxPacketBytes, wire.MaxPacketSize)
	// These limits are used in sums and products, which must not overflow. The caps are too large ever to be reached.
	const century = 100 * 365 * 24 * time.Hour
	l.MaxPendingBytes = min(l.MaxPendingBytes, math.MaxInt/8)
	l.ConnectTimeout, l.SlowReaderTimeout = min(l.ConnectTimeout, century), min(l.SlowReaderTimeout, century)
	return err
}

func orDefault[T int | time.Duration](name string, limit *T, fallback T) error {
	if *limit = cmp.Or(*limit, fallback); *limit < 0 {
		return fmt.Errorf("the limit %s is negative: %v", name, *limit)
	}
	return nil
}
