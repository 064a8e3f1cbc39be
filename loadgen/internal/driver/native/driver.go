// Package native is the generator's own MQTT client, for loads that a library's client is too slow or too large for.
//
// A conn holds the protocol state: it parses input and produces output. A transport does the I/O. For plain TCP on Linux
// that is an event loop, where an idle client has no goroutine or buffer; otherwise it is a pair of goroutines. Nothing is
// allocated for a message, and nothing waits for a batch to fill: a write holds the messages that were due when it was made.
package native

import (
	"context"

	"mqlab/internal/wire/mqtt"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/driver/mqttclient"
)

type nativeDriver struct {
	*driver.Base
	config  driver.Config
	version mqtt.Version
	loops   *loops // nil for TLS and WebSocket, and on systems other than Linux
}

// Open returns a driver for the load's MQTT version.
func Open(config driver.Config) (driver.Driver, error) {
	d := &nativeDriver{Base: driver.NewBase(config), config: config, version: mqttclient.Version(config.Load)}
	if d.Dialer.Plain() {
		var err error
		if d.loops, err = startLoops(&d.Running); err != nil {
			return nil, driver.Exhausted(err)
		}
		context.AfterFunc(d.Open, d.loops.stop)
	}
	return d, nil
}

func (d *nativeDriver) Connect(ctx context.Context, client *driver.Client) (driver.Conn, error) {
	c := newConn(d, client)
	answer := c.expect(connectID)
	if err := d.dial(ctx, c); err != nil {
		return nil, err
	}
	connect := mqttclient.ConnectPacket(&d.config, client, c.session)
	c.send(connect.Append)
	var err error
	select {
	case got := <-answer:
		err = got.err
	case <-ctx.Done():
		err = ctx.Err()
	}
	if err == nil {
		err = c.establish()
	}
	if err != nil {
		c.Fail(err)
		<-c.whenDone() // the client may change once this call has returned
		return nil, d.Dialer.ExplainHandshake(ctx, err)
	}
	return c, nil
}

// dial connects, and gives the connection its transport. A slow consumer sleeps, and a connection that is cut waits,
// so neither can share an event loop.
func (d *nativeDriver) dial(ctx context.Context, c *conn) error {
	if link := c.client.Link; d.loops != nil && c.client.Group.ConsumeDelay == 0 && (link == nil || !link.MayBeCut) {
		if err := link.Admit(ctx); err != nil {
			return err
		}
		tcp, err := d.Dialer.DialTCP(ctx)
		if err != nil {
			return err
		}
		defer tcp.Close()
		return d.WhileOpen(func() error { return driver.Exhausted(d.loops.register(c, tcp)) })
	}
	stream, err := d.Dialer.DialOver(ctx, c.client.Link, c.client.Login().Certificate)
	if err != nil {
		return err
	}
	// If the driver has closed, its dialer closes the stream.
	return d.WhileOpen(func() error {
		startStream(c, stream)
		return nil
	})
}

func (d *nativeDriver) CleanUp(ctx context.Context, clients []*driver.Client) error {
	return mqttclient.CleanUp(ctx, d.config, clients)
}
