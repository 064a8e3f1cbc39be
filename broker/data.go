package broker

import (
	"time"

	"mqlab/broker/internal/store"
)

func (b *Broker) openStore(folder string) (err error) {
	if folder != "" {
		b.log.Info("reading the data folder", "folder", folder)
		b.store, err = store.Open(store.Config{Folder: folder, Counters: &b.counters, Log: b.log})
	}
	return err
}

// load restores both protocols, so that the data of one whose listeners are off is kept too.
func (b *Broker) load() error {
	if b.store == nil {
		return nil
	}
	began, records := time.Now(), 0
	mqtt, amqp := b.mqtt.NewLoader(), b.amqp.NewLoader()
	err := b.store.Load(func(r store.Record) error {
		if records++; r.Kind >= store.FirstAMQPKind {
			return amqp.Restore(r)
		}
		return mqtt.Restore(r)
	})
	if err != nil {
		return err
	}
	mqtt.Finish()
	amqp.Finish()
	b.log.Info("restored the state", "records", records, "time", time.Since(began).Round(time.Millisecond))
	return nil
}

// health returns why publishers are refused, or nil.
func (b *Broker) health() error {
	if b.store == nil {
		return nil
	}
	return b.store.Refusal()
}
