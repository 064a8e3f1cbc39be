package amqp

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"strings"

	wire "mqlab/internal/wire/amqp"
	"mqlab/loadgen/internal/spec"
)

// AMQP cannot say who created a queue or an exchange, and the clean-up may run in another process than the creator.
// So the broker keeps the record. What has a random name is ours. Anything else that we create gets a marker: an
// auto-delete exchange that is named after it and the repetition, and bound to it alone. The broker deletes the marker with the last
// binding, so a marker never outlives what it marks, and cannot claim a later queue or exchange of the same name.

type resourceKind string

const (
	queueKind    resourceKind = "queue"
	exchangeKind resourceKind = "exchange"
)

// resource is a queue or an exchange.
type resource struct {
	kind resourceKind
	name string
	// unique says that the name has the wave's random token, so that only the wave can have created it.
	unique bool
	// owner is in the marker's name, so that another run, which may still be going, does not take the resource for its own.
	owner string
}

func (x resource) String() string { return fmt.Sprintf("%s %q", x.kind, x.name) }

// marker returns the resource's marker. Its name begins with the resource's, because permissions are usually granted by prefix.
func (x resource) marker() resource {
	const maxName, kept = 255, 200
	suffix := "." + string(x.kind) + "-made-by-mqlab-" + x.owner
	name := x.name
	if len(name)+len(suffix) > maxName {
		name = fmt.Sprintf("%s.%.8x", strings.ToValidUTF8(name[:kept], ""), sha256.Sum256([]byte(name)))
	}
	return resource{kind: exchangeKind, name: name + suffix}
}

// find fails with NotFound unless the resource exists. It changes nothing.
func (x resource) find(ch channel) error {
	if x.kind == exchangeKind {
		return ask(ch, &wire.Method{ID: wire.ExchangeDeclare, Exchange: []byte(x.name), Passive: true})
	}
	return ask(ch, &wire.Method{ID: wire.QueueDeclare, Queue: []byte(x.name), Passive: true})
}

func (x resource) delete(ch channel) error {
	if x.kind == exchangeKind {
		return ask(ch, &wire.Method{ID: wire.ExchangeDelete, Exchange: []byte(x.name)})
	}
	return ask(ch, &wire.Method{ID: wire.QueueDelete, Queue: []byte(x.name)})
}

func (x resource) declareMarker(ch channel) error {
	return ask(ch, &wire.Method{ID: wire.ExchangeDeclare, Exchange: []byte(x.marker().name), Type: []byte("fanout"), Durable: true, AutoDelete: true, Internal: true})
}

func (x resource) bindMarker(ch channel) error {
	if x.kind == exchangeKind {
		return ask(ch, &wire.Method{ID: wire.ExchangeBind, Destination: []byte(x.name), Exchange: []byte(x.marker().name)})
	}
	return ask(ch, &wire.Method{ID: wire.QueueBind, Queue: []byte(x.name), Exchange: []byte(x.marker().name)})
}

// deleteUnboundMarker fails with PreconditionFailed if the marker is bound.
func (x resource) deleteUnboundMarker(ch channel) error {
	return ask(ch, &wire.Method{ID: wire.ExchangeDelete, Exchange: []byte(x.marker().name), IfUnused: true})
}

// adoptOrCreate creates and marks a resource that is missing, and reports whether it exists without being this repetition's.
// Any number of clients may call it at once, in any processes.
func (t *topology) adoptOrCreate(r *requester, x resource, declare func(channel) error) (existing bool, err error) {
	switch err := r.do(x.find); {
	case replyCode(err) == wire.NotFound:
		if t.expectsToFind(x) {
			t.findings.add(created, x)
		}
		return false, t.create(r, x, declare)
	case replyCode(err) == wire.AccessRefused: // a user who may not look for it may not create it either
		return true, nil
	case err != nil:
		return false, err
	}
	if err = r.do(x.marker().find); err == nil {
		// Another client or an earlier wave created it. Declaring it again waits until it is ready.
		err = r.do(declare)
	}
	if code := replyCode(err); code == wire.NotFound || code == wire.AccessRefused {
		return true, nil
	}
	return false, err
}

// expectsToFind reports whether a resource is of no use to the load unless others use it too.
func (t *topology) expectsToFind(x resource) bool {
	publishes := t.load.Clients(spec.Publisher) > 0
	if x.kind == queueKind {
		return !publishes && t.load.Topology.ExchangeName == ""
	}
	return !publishes || !t.load.Has(func(g *spec.Group) bool { return g.Subscribes() || g.Queue != "" })
}

// create declares the marker first, so that a client that finds the resource also finds the marker.
func (t *topology) create(r *requester, x resource, declare func(channel) error) error {
	marking := r.do(x.declareMarker)
	if marking != nil && replyCode(marking) != wire.AccessRefused {
		return marking
	}
	if err := r.do(declare); err != nil {
		if marking == nil {
			_ = r.do(x.deleteUnboundMarker) // the clean-up tries again
		}
		return err
	}
	if marking == nil {
		marking = r.do(x.bindMarker)
	}
	if replyCode(marking) == wire.AccessRefused {
		t.findings.add(notMarked, x, x.marker().name)
		return nil
	}
	return marking
}

var errNotTheCreator = errors.New("this user cannot have created it")

// remove deletes the resource if this repetition created it.
func (x resource) remove(r *requester) error {
	proof := x
	if !x.unique {
		proof = x.marker()
	}
	err := r.do(proof.find)
	if code := replyCode(err); code == wire.NotFound {
		return nil
	} else if code == wire.AccessRefused {
		return errNotTheCreator
	}
	if err == nil && !x.unique {
		// A marker that is not bound proves nothing: its client was stopped, or refused, before it had created the resource.
		if err = r.do(x.deleteUnboundMarker); replyCode(err) != wire.PreconditionFailed {
			return err
		}
		err = nil
	}
	if err != nil {
		return err
	}
	return r.do(x.delete)
}
