// Package native is the generator's own MQTT client, for loads that a library's client is too slow or too large for.
//
// A conn is the protocol's state: it takes bytes and gives bytes. A carrier moves them: an event loop for plain TCP on
// Linux, with no goroutine or buffer for an idle client, and a pair of goroutines otherwise. Nothing is allocated for a
// message, and nothing waits for a batch to fill: a write holds what was due when it was made.
package native

import (
	"context"
	"net"
	"sync"

	"mqlab/internal/wire/mqtt"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/driver/mqttclient"
)

type nativeDriver struct {
	config   driver.Config
	version  mqtt.Version
	dialer   *driver.Dialer
	sessions mqttclient.Sessions
	loops    *loops // nil where there are none

	ctx     context.Context // ends with Close
	cancel  context.CancelFunc
	mu      sync.RWMutex // keeps Close from coming in the middle of a connection's start
	running sync.WaitGroup
}

// Open returns a driver for the load's MQTT version.
func Open(config driver.Config) (driver.Driver, error) {
	d := &nativeDriver{config: config, version: mqttclient.Version(config.Load), dialer: driver.NewDialer(config.Endpoint)}
	if d.dialer.Plain() {
		var err error
		if d.loops, err = startLoops(&d.running); err != nil {
			return nil, driver.Exhausted(err)
		}
	}
	d.ctx, d.cancel = context.WithCancel(context.Background())
	return d, nil
}

func (d *nativeDriver) Connect(ctx context.Context, client *driver.Client) (driver.Conn, error) {
	c := newConn(d, client)
	answer := c.expect(mqtt.CONNACK)
	if err := d.carry(ctx, c); err != nil {
		return nil, err
	}
	hello := mqttclient.Hello(&d.config, client, c.session)
	c.send(hello.Append)
	var err error
	select {
	case err = <-answer:
	case <-ctx.Done():
		c.Fail(ctx.Err())
		<-c.whenOver()
		err = ctx.Err()
	}
	if err == nil {
		err = c.establish()
	}
	if err != nil {
		return nil, d.dialer.ExplainHandshake(ctx, err)
	}
	return c, nil
}

// carry dials, and gives the connection its carrier. A slow consumer sleeps, so it cannot share a loop.
func (d *nativeDriver) carry(ctx context.Context, c *conn) error {
	if d.loops != nil && c.client.Group.ConsumeDelay == 0 {
		tcp, err := d.dialer.DialTCP(ctx)
		if err != nil {
			return err
		}
		defer tcp.Close()
		return d.whileOpen(func() error { return driver.Exhausted(d.loops.adopt(c, tcp)) })
	}
	stream, err := d.dialer.Dial(ctx)
	if err != nil {
		return err
	}
	// If the driver has closed, its dialer closes the stream.
	return d.whileOpen(func() error {
		startStream(c, stream)
		return nil
	})
}

func (d *nativeDriver) whileOpen(start func() error) error {
	d.mu.RLock()
	defer d.mu.RUnlock()
	if d.ctx.Err() != nil {
		return net.ErrClosed
	}
	return start()
}

func (d *nativeDriver) Traffic() (written, read uint64) { return d.dialer.Traffic() }

func (d *nativeDriver) Blocked() int64 { return d.dialer.Blocked() }

func (d *nativeDriver) Forget(ctx context.Context, clients []*driver.Client) error {
	d.sessions.Drop(clients)
	return mqttclient.Forget(ctx, d.config, clients)
}

func (d *nativeDriver) Close() {
	d.mu.Lock()
	d.cancel()
	d.mu.Unlock()
	d.dialer.Close()
	if d.loops != nil {
		d.loops.stop()
	}
	d.running.Wait()
}
