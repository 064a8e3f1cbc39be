// Package amqp drives AMQP 0-9-1 brokers. Each client has a connection with one channel.
//
// There are two implementations of a client: the files library_*.go use amqp091-go, and native_*.go are our own. They send
// the same frames for a message. The other files are common to both, and make their requests through a session. Probes
// and the clean-up are no part of the load, and always use the library.
package amqp

import (
	"context"
	"sync/atomic"
	"time"

	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/driver/transport"
)

type amqpDriver struct {
	*driver.Base
	endpoint             driver.Endpoint
	topology             *topology
	transports           *transport.Dialer // nil unless the clients are native
	blockedNotifications atomic.Int64      // the number of connection.blocked methods received
	returned             atomic.Int64      // the number of basic.return methods received
	heldReceived         atomic.Int64      // see driver.Inspector
	heldFrom, heldUntil  atomic.Int64      // on clock.Now: when the first consumer of held messages started, and when the last such message came
}

var _ driver.Inspector = (*amqpDriver)(nil)

func newDriver(config driver.Config) *amqpDriver {
	return &amqpDriver{Base: driver.NewBase(config), endpoint: config.Endpoint, topology: newTopology(config)}
}

// Open returns a driver whose clients use amqp091-go.
func Open(config driver.Config) (driver.Driver, error) { return newDriver(config), nil }

// OpenNative returns a driver whose clients are our own.
func OpenNative(config driver.Config) (_ driver.Driver, err error) {
	d := newDriver(config)
	if d.transports, err = transport.NewDialer(d.Base); err != nil {
		return nil, err
	}
	return d, nil
}

// Probe logs in as the first client, and disconnects.
func Probe(ctx context.Context, config driver.Config) error {
	dialer := driver.NewDialer(config.Endpoint)
	defer dialer.Close()
	_, login := config.ProbeIdentity()
	s, err := dialLibrary(ctx, dialer, nil, config.Endpoint, login, "mqlab probe", 0)
	if err != nil {
		return dialer.Diagnose(ctx, err)
	}
	defer s.abort()
	return within(ctx, s, "connection.close", s.connection.Close)
}

func (d *amqpDriver) Connect(ctx context.Context, client *driver.Client) (driver.Conn, error) {
	if d.transports != nil {
		return d.connectNative(ctx, client)
	}
	return d.connectLibrary(ctx, client)
}

// Blocked includes the broker's connection.blocked notifications, which arrive while the socket still has room.
func (d *amqpDriver) Blocked() int64 { return d.Dialer.Blocked() + d.blockedNotifications.Load() }

// HeldReceived implements driver.Inspector.
func (d *amqpDriver) HeldReceived() (messages int64, took time.Duration) {
	return d.heldReceived.Load(), time.Duration(max(0, d.heldUntil.Load()-d.heldFrom.Load()))
}

// Returned implements driver.Inspector.
func (d *amqpDriver) Returned() int64 { return d.returned.Load() }
