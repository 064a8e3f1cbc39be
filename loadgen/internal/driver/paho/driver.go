// Package paho drives the Eclipse Paho clients: paho.mqtt.golang for MQTT 3.1.1, and paho.golang for MQTT 5.
//
// The libraries encode, decode and run the acknowledgement flows. This package supplies the socket, and handles the
// cases in which they would drop a message, deliver one twice or not report an error.
package paho

import (
	"context"

	"mqlab/internal/wire/mqtt"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/driver/mqttclient"
)

type pahoDriver struct {
	*driver.Base
	config  driver.Config
	version mqtt.Version
}

// Open returns a driver for the load's MQTT version.
func Open(config driver.Config) (driver.Driver, error) {
	return &pahoDriver{Base: driver.NewBase(config), config: config, version: mqttclient.Version(config.Load)}, nil
}

func (d *pahoDriver) Connect(ctx context.Context, client *driver.Client) (driver.Conn, error) {
	stream, err := d.Dialer.DialOver(ctx, client.Link, client.Login().Certificate)
	if err != nil {
		return nil, err
	}
	if err := d.WhileOpen(func() error { d.Running.Add(1); return nil }); err != nil {
		stream.Close()
		return nil, err
	}
	c := newConn(d, client, stream)
	if err := c.connect(ctx); err != nil {
		return nil, d.Dialer.ExplainHandshake(ctx, err)
	}
	return c, nil
}

func (d *pahoDriver) CleanUp(ctx context.Context, clients []*driver.Client) error {
	return mqttclient.CleanUp(ctx, d.config, clients)
}
