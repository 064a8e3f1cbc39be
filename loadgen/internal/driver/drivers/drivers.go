// Package drivers has the table of drivers, from which the key "driver" takes its values.
package drivers

import (
	"context"
	"errors"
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

// all lists every driver, with a row for each implementation of it.
var all = []entry{
	{"paho", mqtt, paho.Open, mqttclient.Probe},
	{"native", mqtt, native.Open, mqttclient.Probe},
	{"native", []spec.Protocol{spec.AMQP}, amqp.OpenNative, amqp.Probe},
	{"amqp091", []spec.Protocol{spec.AMQP}, amqp.Open, amqp.Probe},
}

// Names returns the names of the drivers that speak the protocol, or of all drivers if it is empty.
func Names(protocol spec.Protocol) (names []string) {
	for _, e := range all {
		if (protocol == "" || slices.Contains(e.protocols, protocol)) && !slices.Contains(names, e.name) {
			names = append(names, e.name)
		}
	}
	return names
}

// Beyond these limits, a run would measure paho and not the broker.
const (
	MaxPahoClients   = 2000
	MaxPahoPerSecond = 20_000
)

// Default returns the driver for a load that names none.
func Default(l *spec.Load) string {
	if l.Protocol == spec.AMQP {
		return "amqp091"
	}
	perSecond := 0.0
	for _, g := range l.Groups {
		perSecond += g.Rate.Peak() * float64(g.Count)
	}
	atMaxRate := l.Has(func(g *spec.Group) bool { return g.Rate.Max && !g.Transient })
	if atMaxRate || l.TotalClients() > MaxPahoClients || perSecond > MaxPahoPerSecond {
		return "native"
	}
	return "paho"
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

// Probe connects once, as a temporary client that leaves no state in the broker and is not counted in any driver's Traffic.
// ErrRefused means that a retry cannot succeed.
func Probe(ctx context.Context, config driver.Config) error {
	e, err := find(config.Load)
	if err != nil {
		return err
	}
	err = e.probe(ctx, config)
	if g := config.ProbeGroup(); errors.Is(err, driver.ErrRefused) && g.Identities.Describe(0) != "" {
		return fmt.Errorf("%s: %w", g.ClientName(0), err)
	}
	return err
}
