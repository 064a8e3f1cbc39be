package amqp

import (
	"fmt"
	"strings"

	wire "mqlab/internal/wire/amqp"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/spec"
	"mqlab/loadgen/internal/spec/topic"
)

// settings is what a declaration shows of a queue or an exchange that exists.
type settings struct {
	// difference is the broker's reason if it is not as declared.
	difference string
	// hidden says that the user lacks the permission to configure it, without which nothing shows.
	hidden bool
}

// differsIn reports whether the difference is RabbitMQ's for a declaration that differs in that setting.
func (s settings) differsIn(setting string) bool {
	return strings.Contains(s.difference, "inequivalent arg '"+setting+"'")
}

func (s settings) autoDelete() bool { return s.differsIn("auto_delete") }

// firstDifference declares something that exists, which changes nothing. AMQP has no other way to read its settings.
// It tries both durabilities, so that the difference is in another setting.
func firstDifference(r *requester, declare func(ch channel, durable bool) error) (_ settings, err error) {
	for _, durable := range []bool{true, false} {
		err = r.do(func(ch channel) error { return declare(ch, durable) })
		if replyCode(err) != wire.PreconditionFailed {
			break
		}
		if s := (settings{difference: replyReason(err)}); !s.differsIn("durable") {
			return s, nil
		}
		// RabbitMQ 4 closes the connection on a declaration that is not durable, unless the queue's own settings refuse it first.
	}
	if replyCode(err) != 0 && !r.session.isClosed() {
		return settings{hidden: replyCode(err) == wire.AccessRefused}, nil
	}
	return settings{}, err
}

// inspectExchange looks at an exchange that mqlab did not create. Its other settings show only in a declaration with the right type.
func (t *topology) inspectExchange(r *requester) (settings, error) {
	switch err := r.do(t.exchangeResource().find); {
	case replyCode(err) != 0:
		return settings{hidden: replyCode(err) == wire.AccessRefused}, nil // declaring it might create it
	case err != nil:
		return settings{}, err
	}
	consumed := t.load.Has((*spec.Group).Subscribes) // otherwise nothing depends on the type
	kinds := []string{t.load.Exchange, "topic", "fanout", "direct", headersExchange}
	for _, kind := range kinds {
		found, err := firstDifference(r, func(ch channel, durable bool) error {
			return declareExchange(ch, t.exchange, kind, durable)
		})
		if found.differsIn("type") {
			continue
		}
		if kind != t.load.Exchange && consumed {
			t.findings.add(otherType, t.exchange, kind, t.load.Exchange)
		}
		return found, err
	}
	if consumed {
		t.findings.add(otherType, t.exchange, "of a plugin", t.load.Exchange)
	}
	return settings{}, nil
}

// inspectQueue looks at a queue whose name has no random part, before the driver's first client uses it.
func (t *topology) inspectQueue(r *requester, name string, s *lookup, consumes bool) error {
	queue, visible := statusOf(r, name)
	if consumes && queue.messages > 0 {
		s.held.Store(int64(queue.messages))
		t.findings.add(heldMessages, name)
	} else if s.existing && queue.messages > 0 {
		t.findings.add(addedTo, name)
	}
	if !s.existing {
		return nil
	}
	t.findings.add(unknownLimits, name)
	if len(t.load.Topology.QueueArguments) > 0 || t.load.QueueType == "quorum" {
		t.findings.add(settingsNotApplied, name)
	}
	if !visible || !consumes || queue.consumers > 0 {
		return nil
	}
	found, err := firstDifference(r, func(ch channel, durable bool) error {
		return ask(ch, &wire.Method{ID: wire.QueueDeclare, Queue: []byte(name), Durable: durable})
	})
	if found.hidden {
		t.findings.add(maybeAutoDelete, resource{kind: queueKind, name: name}, "consumer")
	} else if found.autoDelete() {
		return driver.Mismatch(fmt.Errorf("the queue %q is auto-delete, so the broker would delete it when this run's consumers leave; use another queue", name))
	}
	return err
}

// statusOf returns a queue's numbers of messages and consumers. If it failed with the connection, the next request shows that.
func statusOf(r *requester, name string) (queue queueStatus, found bool) {
	err := r.do(func(ch channel) (err error) {
		queue, err = ch.call(&wire.Method{ID: wire.QueueDeclare, Queue: []byte(name), Passive: true})
		return err
	})
	return queue, err == nil
}

// lookForOtherConsumers is called by a client while it consumes. The broker gives only the number of consumers,
// so others show when all of the load's are there: to the last that subscribes, and to the first that leaves.
func (t *topology) lookForOtherConsumers(r *requester, client *driver.Client) {
	if t.queueOf(client).unique {
		return
	}
	_, bare := t.cutPrefix(client.Queue)
	if queue, _ := statusOf(r, client.Queue); queue.consumers > max(1, t.consumers()[bare]) {
		t.findings.add(otherConsumers, client.Queue)
	}
}

// countConsumers leaves the prefix out of the queues' names. A name that has a default client id in it has one consumer.
func (t *topology) countConsumers() map[string]int {
	counts := map[string]int{}
	for group, g := range t.load.Groups {
		for i := 0; i < g.Count && g.Subscribes() && g.Queue != ""; i++ {
			counts[topic.Nth(g.Queue, t.load.Fields(group, i, ""), 0)]++
		}
	}
	return counts
}

// lookForUnprefixed has the first client of a group look for a queue that has its queue's name without the random prefix.
func (t *topology) lookForUnprefixed(r *requester, client *driver.Client) {
	if client.Index > 0 {
		return
	}
	prefix, rest := t.cutPrefix(client.Queue)
	_, bare, _ := strings.Cut(rest, ".")
	if _, looked := t.lookedFor.LoadOrStore(bare, true); !looked {
		if _, found := statusOf(r, prefix+bare); found {
			t.findings.add(unprefixed, prefix+bare)
		}
	}
}

// cutPrefix cuts a queue's name after the load's TopicPrefix and its separator.
func (t *topology) cutPrefix(queue string) (prefix, rest string) {
	if prefix = t.load.TopicPrefix; prefix != "" && !strings.HasSuffix(prefix, ".") {
		prefix += "."
	}
	return prefix, strings.TrimPrefix(queue, prefix)
}
