package run

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"mqlab/internal/wait"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/spec"
)

func (r *repetition) probe(ctx context.Context) error { return r.Engine.Probe(ctx, r.newJob(r.Load)) }

// awaitReady returns once the broker has completed a protocol handshake. An open port is not enough.
func (r *repetition) awaitReady(ctx context.Context) error {
	starting, cancel := context.WithTimeout(ctx, r.StartTimeout)
	defer cancel()
	var last error
	_ = wait.For(starting, func() bool { // last holds the reason why the wait ended
		err := r.firstProbe(starting)
		if err == nil || last == nil || starting.Err() == nil {
			last = err
		}
		return err == nil || errors.Is(err, driver.ErrRefused)
	})
	if last == nil || errors.Is(last, driver.ErrRefused) {
		return last
	}
	var addresses []string
	for _, e := range r.endpoints {
		addresses = append(addresses, e.URL.Host)
	}
	return fmt.Errorf("the broker at %s was not ready within %v: %w", strings.Join(addresses, ", "), r.StartTimeout, last)
}

// firstProbe makes a handshake before any client has connected. Where the clients have identities of their own,
// it also chooses a kind of probe for later that the broker answers, and that disconnects none of them.
func (r *repetition) firstProbe(ctx context.Context) error {
	as := func(kind driver.ProbeKind) error {
		job := r.newJob(r.Load)
		job.Probe = kind
		return r.Engine.Probe(ctx, job)
	}
	if r.Load.Protocol == spec.AMQP || !r.Load.Has(func(g *spec.Group) bool { return g.Identities.Own() }) {
		return as(driver.ProbeWithSpareID)
	}
	if as(driver.ProbeTwoSpareIDs) == nil {
		return nil
	}
	if err := as(driver.ProbeAsClient); err != nil {
		return err
	}
	// The broker may have become ready only after the first attempt.
	if as(driver.ProbeTwoSpareIDs) != nil {
		r.probeKind = driver.ProbeWithoutLogin
	}
	return nil
}
