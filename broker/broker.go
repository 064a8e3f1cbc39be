// Package broker is mqlab's bundled message broker, to run from the command line or inside a Go program or test.
// It speaks MQTT 3.1, 3.1.1 and 5, and AMQP 0-9-1. Its state ends with the broker, unless Config.DataDir is set.
package broker

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"

	"mqlab/broker/internal/amqp"
	"mqlab/broker/internal/auth"
	"mqlab/broker/internal/counter"
	"mqlab/broker/internal/mqtt"
	"mqlab/broker/internal/store"
	"mqlab/broker/internal/transport"
)

// A Broker has bound its listeners, and serves them when Serve is called.
type Broker struct {
	addrs     Addrs
	log       *slog.Logger
	counters  counter.Set
	store     *store.Store // nil without a data folder
	transport *transport.Server
	mqtt      *mqtt.Server
	amqp      *amqp.Server
	metrics   net.Listener
}

// Addrs holds the HOST:PORT that each listener of a Config is bound to. The field of a listener that is off is empty.
type Addrs struct {
	MQTT         string
	MQTTS        string
	WebSocket    string
	WebSocketTLS string
	AMQP         string
	AMQPS        string
	Metrics      string
}

// New reads the files and the data folder that config names, and binds its listeners. Clients may dial at once, and are answered
// once Serve runs. Only Serve releases the listeners and the folder.
func New(config Config) (*Broker, error) {
	limits := &config.Limits
	if err := errors.Join(limits.resolve(), config.Overload.check()); err != nil {
		return nil, err
	}
	passwords, acl, err := loadFiles(&config)
	if err != nil {
		return nil, err
	}
	b := &Broker{log: throttled(config.Log)}
	logACLWarnings(&config, acl, passwords)
	if err := b.openStore(config.DataDir); err != nil {
		return nil, err
	}
	b.transport = transport.NewServer(transport.Config{MaxConnections: limits.MaxConnections, Counters: &b.counters, Log: b.log})
	isolate := config.Overload == OverloadIsolate
	b.mqtt = mqtt.NewServer(mqtt.Config{
		Passwords: passwords, ACL: acl, Store: b.store, Isolate: isolate, Counters: &b.counters, Log: b.log,
		MaxPacketBytes: limits.MaxPacketBytes, ConnectTimeout: limits.ConnectTimeout, MaxKeepAlive: limits.MaxKeepAlive,
		MaxSubscriptions: limits.MaxSubscriptions, MaxTopicLevels: limits.MaxTopicLevels, MaxRetainedBytes: limits.MaxRetainedBytes,
		MaxOfflineSessions: limits.MaxOfflineSessions, MaxOfflineBytes: limits.MaxOfflineBytes, MaxQueuedBytes: limits.MaxQueuedBytes,
		MaxPendingBytes: limits.MaxPendingBytes, SlowReaderTimeout: limits.SlowReaderTimeout,
	})
	b.amqp = amqp.NewServer(amqp.Config{
		Passwords: passwords, Store: b.store, Isolate: isolate, Counters: &b.counters, Log: b.log,
		MaxMessageBytes: limits.MaxPacketBytes, ConnectTimeout: limits.ConnectTimeout, MaxConsumers: limits.MaxSubscriptions,
		MaxQueuedBytes: int64(limits.MaxQueuedBytes), MaxTopologyBytes: int64(limits.MaxTopologyBytes),
		MaxPendingBytes: limits.MaxPendingBytes, SlowReaderTimeout: limits.SlowReaderTimeout,
	})
	if err = b.load(); err == nil {
		err = b.listen(&config)
	}
	if err == nil && b.store != nil {
		err = b.store.Start()
	}
	if err != nil {
		return nil, errors.Join(err, b.close())
	}
	return b, nil
}

func loadFiles(config *Config) (passwords *auth.Passwords, acl *auth.ACL, err error) {
	if config.PasswordFile != "" {
		passwords, err = auth.LoadPasswords(config.PasswordFile)
	}
	if config.ACLFile != "" && err == nil {
		acl, err = auth.LoadACL(config.ACLFile)
	}
	return passwords, acl, err
}

// logACLWarnings writes to config.Log itself, since the broker's throttled log would leave some warnings out.
func logACLWarnings(config *Config, acl *auth.ACL, passwords *auth.Passwords) {
	if config.Log == nil || acl == nil {
		return
	}
	for _, warning := range acl.Warnings(passwords) {
		config.Log.Warn("check the ACL file", "detail", warning)
	}
	if config.AMQP != "" || config.AMQPS != "" {
		config.Log.Warn("the ACL file is for MQTT only; every AMQP user may use every queue and exchange")
	}
}

func (b *Broker) listen(config *Config) error {
	if (config.MQTTS != "" || config.WebSocketTLS != "" || config.AMQPS != "") && config.TLS == nil {
		return errors.New("a TLS listener needs a certificate")
	}
	subprotocols := []string{"mqtt", "mqttv3.1"}
	acceptAMQP := func(c *transport.Conn) transport.Handler { return b.amqp.Accept(c) }
	listeners := []struct {
		name     string
		bound    *string
		endpoint transport.Endpoint
	}{
		{"mqtt", &b.addrs.MQTT, transport.Endpoint{Addr: config.MQTT, Protocol: b.mqtt.Accept}},
		{"mqtts", &b.addrs.MQTTS, transport.Endpoint{Addr: config.MQTTS, Protocol: b.mqtt.Accept, TLS: config.TLS}},
		{"ws", &b.addrs.WebSocket, transport.Endpoint{Addr: config.WebSocket, Protocol: b.mqtt.Accept, WebSocket: subprotocols}},
		{"wss", &b.addrs.WebSocketTLS, transport.Endpoint{Addr: config.WebSocketTLS, Protocol: b.mqtt.Accept, WebSocket: subprotocols, TLS: config.TLS}},
		{"amqp", &b.addrs.AMQP, transport.Endpoint{Addr: config.AMQP, Protocol: acceptAMQP}},
		{"amqps", &b.addrs.AMQPS, transport.Endpoint{Addr: config.AMQPS, Protocol: acceptAMQP, TLS: config.TLS}},
	}
	for _, l := range listeners {
		if l.endpoint.Addr == "" {
			continue
		}
		addr, err := b.transport.Listen(l.endpoint)
		if err != nil {
			return fmt.Errorf("%s listener: %w", l.name, err)
		}
		*l.bound = addr.String()
		b.log.Info("listening", "protocol", l.name, "address", *l.bound)
	}
	if b.addrs == (Addrs{}) {
		return errors.New("every listener is off; give at least one an address")
	}
	if (config.AMQP != "" || config.AMQPS != "") && b.store == nil {
		b.log.Info("AMQP accepts durable and quorum queues and persistent messages, but with no data folder nothing outlives the process")
	}
	return b.listenMetrics(config.Metrics)
}

// Addrs returns where the broker listens.
func (b *Broker) Addrs() Addrs { return b.addrs }

// Serve serves until ctx ends, closes every listener and connection, and returns nil. It returns an error only if
// it had to stop sooner, or if the data folder has failed. Call it once.
func (b *Broker) Serve(ctx context.Context) (err error) {
	if b.store == nil {
		b.log.Info("serving; all state is in memory and ends with the process")
	} else {
		b.log.Info("serving; what is persistent is synced to the data folder before it is acknowledged")
	}
	b.transport.Start()
	if b.metrics != nil {
		err = b.serveMetrics(ctx)
	} else {
		<-ctx.Done()
	}
	return errors.Join(err, b.close())
}

func (b *Broker) close() error {
	b.transport.Close()
	b.mqtt.Close()
	b.amqp.Close()
	if b.metrics != nil {
		b.metrics.Close()
	}
	if b.store == nil {
		return nil
	}
	return b.store.Close()
}
