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

	PasswordFile string // as mosquitto_passwd writes it; with one, every client must log in
	ACLFile      string // in Mosquitto's format; with one, what it does not allow an MQTT client is denied

	Limits Limits
	Log    *slog.Logger // nil for none
}

// Limits bound what clients can cost. A field left at zero takes its value from DefaultLimits.
type Limits struct {
	MaxPacketBytes     int           // of one MQTT packet, or the body of one AMQP message; more than MQTT's own 256 MiB counts as that
	MaxConnections     int           // over all listeners; by default only the file limit applies
	ConnectTimeout     time.Duration // from accepting a connection to the end of its handshake
	MaxKeepAlive       time.Duration // that an MQTT 5 client may have, in whole seconds, capped at 65,535; by default any
	MaxSubscriptions   int           // of one session, or consumers of one AMQP connection
	MaxTopicLevels     int           // of a topic or a filter
	MaxRetainedBytes   int           // of all retained messages
	MaxOfflineSessions int           // at which new persistent sessions are refused
	MaxOfflineBytes    int           // queued for one offline session
	MaxQueuedBytes     int           // queued for all offline sessions, and as much again in all AMQP queues
	MaxTopologyBytes   int           // of all AMQP queues, exchanges and bindings, without their messages
	MaxPendingBytes    int           // waiting for one connected client, at which those who publish to it must wait
	SlowReaderTimeout  time.Duration // that such a client may take nothing before it is disconnected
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
	// These are added to and multiplied, which must not overflow. No machine can tell the caps from what was asked.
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
