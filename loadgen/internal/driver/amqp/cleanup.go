package amqp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/spec"
)

// maxCleanUpConnections keeps the clean-up from putting a load on the broker.
const maxCleanUpConnections = 16

// removal is the clean-up of one resource. Each login that used the resource tries, until one succeeds.
type removal struct {
	resource
	done atomic.Bool
	mu   sync.Mutex // held for an attempt; it guards err
	err  error      // the first failure
}

// CleanUp deletes the exchange and the queues that mqlab created, logged in as the clients that used them.
func (d *amqpDriver) CleanUp(ctx context.Context, clients []*driver.Client) error {
	var all []*removal
	var logins []spec.Login
	byResource, byLogin := map[resource]*removal{}, map[spec.Login][]*removal{}
	type use struct {
		spec.Login
		resource
	}
	seen := map[use]bool{}
	for _, client := range clients {
		login := client.Login()
		for _, x := range []resource{d.topology.exchangeResource(), d.topology.queueOf(client)} {
			if x.name == "" || client.Group.Role == spec.Idle || seen[use{login, x}] {
				continue
			}
			if seen[use{login, x}] = true; byResource[x] == nil {
				byResource[x] = &removal{resource: x}
				all = append(all, byResource[x])
			}
			if byLogin[login] == nil {
				logins = append(logins, login)
			}
			byLogin[login] = append(byLogin[login], byResource[x])
		}
	}

	dialer := driver.NewDialer(d.endpoint) // a separate dialer keeps the clean-up out of Traffic
	defer dialer.Close()
	var tasks errgroup.Group
	tasks.SetLimit(maxCleanUpConnections)
	for _, login := range logins {
		tasks.Go(func() error {
			c := cleaner{dial: func() (*librarySession, error) {
				return dialLibrary(ctx, dialer, nil, d.endpoint, login, "mqlab clean-up", 0)
			}}
			defer c.close(ctx)
			for _, r := range byLogin[login] {
				c.remove(ctx, r)
			}
			return nil
		})
	}
	_ = tasks.Wait() // the errors are in the removals
	for _, r := range all {
		if !r.done.Load() && r.err != nil {
			return fmt.Errorf("the %v: %w", r.resource, r.err)
		}
	}
	return nil
}

// cleaner is one login's connection. It connects only if there is something left for it to remove.
type cleaner struct {
	dial      func() (*librarySession, error)
	session   *librarySession
	requester requester
	dialErr   error
}

func (c *cleaner) remove(ctx context.Context, r *removal) {
	if r.done.Load() {
		return
	}
	// The lock is taken after the login, because RabbitMQ takes seconds to refuse one, and another may succeed meanwhile.
	if c.session == nil && c.dialErr == nil {
		if c.session, c.dialErr = c.dial(); c.dialErr == nil {
			c.requester.session = c.session
		}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	err := c.dialErr
	if err == nil && !r.done.Load() {
		err = within(ctx, c.session, "its deletion", func() error { return r.remove(&c.requester) })
	}
	if err == nil {
		r.done.Store(true)
	} else if !errors.Is(err, errNotTheCreator) {
		r.err = cmp.Or(r.err, err)
	}
}

func (c *cleaner) close(ctx context.Context) {
	if c.session != nil {
		_ = within(ctx, c.session, "connection.close", c.session.connection.Close) // every deletion has had its answer
		c.session.abort()
	}
}
