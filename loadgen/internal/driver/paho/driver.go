// Package paho drives the Eclipse Paho clients: paho.mqtt.golang for MQTT 3.1.1, and paho.golang for MQTT 5.
//
// The libraries encode, decode and run the acknowledgement flows. The socket under them is ours, and so is whatever
// they would otherwise drop, repeat or leave unsaid.
package paho

import (
	"context"
	"net"
	"sync"

	"mqlab/internal/wire/mqtt"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/driver/mqttclient"
)

type pahoDriver struct {
	config   driver.Config
	version  mqtt.Version
	dialer   *driver.Dialer
	sessions mqttclient.Sessions

	ctx    context.Context // ends with Close
	cancel context.CancelFunc
	mu     sync.Mutex // orders conns.Add before conns.Wait
	conns  sync.WaitGroup
}

// Open returns a driver for the load's MQTT version.
func Open(config driver.Config) (driver.Driver, error) {
	d := &pahoDriver{config: config, version: mqttclient.Version(config.Load), dialer: driver.NewDialer(config.Endpoint)}
	d.ctx, d.cancel = context.WithCancel(context.Background())
	return d, nil
}

func (d *pahoDriver) Connect(ctx context.Context, client *driver.Client) (driver.Conn, error) {
	stream, err := d.dialer.Dial(ctx)
	if err != nil {
		return nil, err
	}
	d.mu.Lock()
	closed := d.ctx.Err() != nil
	if !closed {
		d.conns.Add(1)
	}
	d.mu.Unlock()
	if closed {
		stream.Close()
		return nil, net.ErrClosed
	}
	c := newConn(d, client, stream)
	if err := c.connect(ctx); err != nil {
		return nil, d.dialer.ExplainHandshake(ctx, err)
	}
	return c, nil
}

func (d *pahoDriver) Traffic() (written, read uint64) { return d.dialer.Traffic() }

func (d *pahoDriver) Blocked() int64 { return d.dialer.Blocked() }

func (d *pahoDriver) Forget(ctx context.Context, clients []*driver.Client) error {
	d.sessions.Drop(clients)
	return mqttclient.Forget(ctx, d.config, clients)
}

func (d *pahoDriver) Close() {
	d.mu.Lock()
	d.cancel()
	d.mu.Unlock()
	d.dialer.Close()
	d.conns.Wait()
}
