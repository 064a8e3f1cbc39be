// Package amqp drives AMQP 0-9-1 brokers with amqp091-go. Each client has a connection with one channel.
package amqp

import (
	"context"
	"net"
	"sync"
	"sync/atomic"

	"mqlab/loadgen/internal/driver"
)

type amqpDriver struct {
	endpoint driver.Endpoint
	dialer   *driver.Dialer
	topology *topology
	notices  atomic.Int64 // of connection.blocked

	ctx    context.Context // ends with Close
	cancel context.CancelFunc
	mu     sync.Mutex // orders the start of a connection before conns.Wait
	conns  sync.WaitGroup
}

// Open returns a driver with nothing connected.
func Open(config driver.Config) (driver.Driver, error) {
	d := &amqpDriver{endpoint: config.Endpoint, dialer: driver.NewDialer(config.Endpoint), topology: newTopology(config)}
	d.ctx, d.cancel = context.WithCancel(context.Background())
	return d, nil
}

// Probe logs in and leaves.
func Probe(ctx context.Context, config driver.Config) error {
	dialer := driver.NewDialer(config.Endpoint)
	defer dialer.Close()
	s, err := dial(ctx, dialer, config.Endpoint, "mqlab probe", 0)
	if err != nil {
		return dialer.Diagnose(ctx, err)
	}
	defer s.cut()
	return s.call(ctx, "connection.close", s.connection.Close)
}

func (d *amqpDriver) Connect(ctx context.Context, client *driver.Client) (driver.Conn, error) {
	s, err := dial(ctx, d.dialer, d.endpoint, client.ID, client.Group.KeepAlive)
	if err != nil {
		return nil, err
	}
	c := newConn(d, client, s)
	err = s.call(ctx, "the opening of a channel", c.open)
	d.mu.Lock()
	defer d.mu.Unlock()
	if err == nil && d.ctx.Err() != nil {
		err = net.ErrClosed
	}
	if err != nil {
		c.cut()
		return nil, err
	}
	c.start()
	return c, nil
}

func (d *amqpDriver) Traffic() (written, read uint64) { return d.dialer.Traffic() }

// Blocked includes the broker's notices, which come while the socket still has room.
func (d *amqpDriver) Blocked() int64 { return d.dialer.Blocked() + d.notices.Load() }

func (d *amqpDriver) Forget(ctx context.Context, clients []*driver.Client) error {
	dialer := driver.NewDialer(d.endpoint) // so that this is no part of Traffic
	defer dialer.Close()
	s, err := dial(ctx, dialer, d.endpoint, "mqlab clean-up", 0)
	if err != nil {
		return err
	}
	defer s.cut()
	return s.call(ctx, "the deletion of the queues", func() error {
		if err := d.topology.remove(s.connection, clients); err != nil {
			return err
		}
		return s.connection.Close()
	})
}

func (d *amqpDriver) Close() {
	d.mu.Lock()
	d.cancel()
	d.mu.Unlock()
	d.dialer.Close()
	d.conns.Wait()
}
