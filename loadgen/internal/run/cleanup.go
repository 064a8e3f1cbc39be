package run

import (
	"context"
	"fmt"
	"slices"
	"time"

	"mqlab/loadgen/internal/spec"
)

const (
	cleanUpTimeout = 30 * time.Second
	// shortCleanUpTimeout applies after an interrupt, and after a failure, of which the broker may be the cause.
	shortCleanUpTimeout = 1500 * time.Millisecond
)

// cleanUp removes the sessions, retained messages and queues that the waves left on a broker that goes on running.
func (r *repetition) cleanUp(ctx context.Context, failed bool) {
	cleaning, cancel := context.WithTimeout(context.WithoutCancel(ctx), cleanUpTimeout)
	defer cancel()
	shorten := func() { time.AfterFunc(shortCleanUpTimeout, cancel) }
	defer context.AfterFunc(ctx, shorten)()
	if failed {
		shorten()
	}
	for _, job := range r.jobs {
		if err := r.Engine.CleanUp(cleaning, job); err != nil {
			_ = r.Emit(Notice{fmt.Sprintf("sessions, retained messages or queues named with %q may be left on the broker: %v", job.Token, err)})
		}
	}
}

// endNamedSessions ends the sessions that the broker may still have under the ids that a load gives its persistent clients.
// The clients would otherwise resume them, with other subscriptions and old messages.
func (r *repetition) endNamedSessions(ctx context.Context, load *spec.Load) {
	named := func(g *spec.Group) bool { return g.Persistent && len(g.Identities.ClientIDs) > 0 }
	if load.Protocol == spec.AMQP || !load.Has(named) {
		return
	}
	sessions := *load
	sessions.Groups = slices.Clone(load.Groups)
	for i := range sessions.Groups {
		g := &sessions.Groups[i]
		g.Persistent, g.Retain = named(g), false
	}
	cleaning, cancel := context.WithTimeout(ctx, cleanUpTimeout)
	defer cancel()
	if err := r.Engine.CleanUp(cleaning, r.newJob(&sessions)); err != nil && ctx.Err() == nil {
		_ = r.Emit(Notice{fmt.Sprintf("clients may resume sessions that the broker already had under their ids: %v", err)})
	}
}
