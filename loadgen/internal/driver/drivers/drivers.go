// Package drivers is the list of drivers.
package drivers

import (
	"context"
	"fmt"
	"slices"

	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/driver/amqp"
	"mqlab/loadgen/internal/driver/mqttclient"
	"mqlab/loadgen/internal/driver/native"
	"mqlab/loadgen/internal/driver/paho"
	"mqlab/loadgen/internal/spec"
)

type entry struct {
	name      string
	protocols []spec.Protocol
	open      func(driver.Config) (driver.Driver, error)
	probe     func(context.Context, driver.Config) error
}

var mqtt = []spec.Protocol{spec.MQTT311, spec.MQTT5}

var all = []entry{
	{"paho", mqtt, paho.Open, mqttclient.Probe},
	{"native", mqtt, native.Open, mqttclient.Probe},
	{"amqp091", []spec.Protocol{spec.AMQP}, amqp.Open, amqp.Probe},
}

func find(load *spec.Load) (entry, error) {
	for _, e := range all {
		if e.name == load.Driver && slices.Contains(e.protocols, load.Protocol) {
			return e, nil
		}
	}
	return entry{}, driver.Mismatch(fmt.Errorf("--driver: there is no driver %q for %s", load.Driver, load.Protocol))
}

// Open returns the load's driver, with nothing connected.
func Open(config driver.Config) (driver.Driver, error) {
	e, err := find(config.Load)
	if err != nil {
		return nil, err
	}
	return e.open(config)
}

// Probe shakes hands once, as a throwaway client that leaves nothing behind and is part of no driver's Traffic.
// ErrRefused means that trying again is of no use.
func Probe(ctx context.Context, config driver.Config) error {
	e, err := find(config.Load)
	if err != nil {
		return err
	}
	return e.probe(ctx, config)
}
