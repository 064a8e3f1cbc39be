// Package amqp drives AMQP 0-9-1 brokers with amqp091-go. Each client has a connection with one channel.
package amqp

import (
	"context"
	"sync/atomic"
	"time"

	"mqlab/loadgen/internal/driver"
)

type amqpDriver struct {
	*driver.Base
	endpoint             driver.Endpoint
	topology             *topology
	blockedNotifications atomic.Int64 // the number of connection.blocked methods received
	returned             atomic.Int64 // the number of basic.return methods received
	heldReceived         atomic.Int64 // see driver.Inspector
	heldFrom, heldUntil  atomic.Int64 // on clock.Now: when the first consumer of held messages started, and when the last such message came
}

var _ driver.Inspector = (*amqpDriver)(nil)

// Open returns a driver with nothing connected.
func Open(config driver.Config) (driver.Driver, error) {
	return &amqpDriver{Base: driver.NewBase(config), endpoint: config.Endpoint, topology: newTopology(config)}, nil
}

// Probe logs in as the first client, and disconnects.
func Probe(ctx context.Context, config driver.Config) error {
	dialer := driver.NewDialer(config.Endpoint)
	defer dialer.Close()
	_, login := config.ProbeIdentity()
	s, err := dial(ctx, dialer, nil, config.Endpoint, login, "mqlab probe", 0)
	if err != nil {
		return dialer.Diagnose(ctx, err)
	}
	defer s.abort()
	return s.call(ctx, "connection.close", s.connection.Close)
}

func (d *amqpDriver) Connect(ctx context.Context, client *driver.Client) (driver.Conn, error) {
	s, err := dial(ctx, d.Dialer, client.Link, d.endpoint, client.Login(), client.ID, client.Group.KeepAlive)
	if err != nil {
		return nil, err
	}
	c := newConn(d, client, s)
	if err = s.call(ctx, "the opening of a channel", c.open); err == nil {
		err = d.WhileOpen(func() error { c.start(); return nil })
	}
	if err != nil {
		c.abort()
		return nil, err
	}
	return c, nil
}

// Blocked includes the broker's connection.blocked notifications, which arrive while the socket still has room.
func (d *amqpDriver) Blocked() int64 { return d.Dialer.Blocked() + d.blockedNotifications.Load() }

// HeldReceived implements driver.Inspector.
func (d *amqpDriver) HeldReceived() (messages int64, took time.Duration) {
	return d.heldReceived.Load(), time.Duration(max(0, d.heldUntil.Load()-d.heldFrom.Load()))
}

// Returned implements driver.Inspector.
func (d *amqpDriver) Returned() int64 { return d.returned.Load() }
