// Package native is the generator's own MQTT client, for loads that a library's client is too slow or too large for.
//
// A conn holds the protocol state: it parses input and produces output. Package transport does the I/O. Nothing is
// allocated for a message, and nothing waits for a batch to fill: a write holds the messages that were due when it was made.
package native

import (
	"context"

	"mqlab/internal/wire/mqtt"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/driver/mqttclient"
	"mqlab/loadgen/internal/driver/transport"
)

type nativeDriver struct {
	*driver.Base
	config     driver.Config
	version    mqtt.Version
	transports *transport.Dialer
}

// Open returns a driver for the load's MQTT version.
func Open(config driver.Config) (driver.Driver, error) {
	base := driver.NewBase(config)
	transports, err := transport.NewDialer(base)
	if err != nil {
		return nil, err
	}
	return &nativeDriver{Base: base, config: config, version: mqttclient.Version(config.Load), transports: transports}, nil
}

func (d *nativeDriver) Connect(ctx context.Context, client *driver.Client) (driver.Conn, error) {
	c := newConn(d, client)
	answer := c.expect(connectID)
	if err := d.transports.Dial(ctx, c); err != nil {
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

func (d *nativeDriver) CleanUp(ctx context.Context, clients []*driver.Client) error {
	return mqttclient.CleanUp(ctx, d.config, clients)
}
