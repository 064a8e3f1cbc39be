package run

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"mqlab/internal/metric"
	"mqlab/internal/quantity"
	"mqlab/internal/wait"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/engine"
	"mqlab/loadgen/internal/host/child"
	"mqlab/loadgen/internal/target"
	"mqlab/record"
)

// causedError is an error with the code of its cause.
type causedError struct {
	error
	cause record.Cause
}

func (e causedError) Unwrap() error { return e.error }

// WithCause gives an error its cause. It returns nil for nil.
func WithCause(cause record.Cause, err error) error {
	if err == nil {
		return nil
	}
	return causedError{err, cause}
}

// CauseOf returns the code for a repetition's failure. What the error says of itself is more specific
// than the step in which it happened, so a refused password is BrokerRefused and not ConnectionsFailed.
func CauseOf(err error) record.Cause {
	caused, known := errors.AsType[causedError](err)
	switch {
	case known && (caused.cause == record.Interrupted || caused.cause == record.WorkerLost):
		return caused.cause
	case errors.Is(err, engine.ErrWorkerLost):
		return record.WorkerLost
	case errors.Is(err, child.ErrKilledForMemory):
		return record.BrokerOutOfMemory
	case errors.Is(err, driver.ErrExhausted):
		return record.GeneratorExhausted
	case errors.Is(err, driver.ErrRefused):
		return record.BrokerRefused
	case known:
		return caused.cause
	case errors.Is(err, driver.ErrBusy):
		return record.BrokerRefused
	}
	return record.Unknown
}

// BeforeLoadError is a repetition's failure from before its first client, so that its load was never tried.
type BeforeLoadError struct{ Err error }

func (e BeforeLoadError) Error() string { return e.Err.Error() }
func (e BeforeLoadError) Unwrap() error { return e.Err }

// RefusedClients reports whether a repetition failed because a login or a subscription was refused, rather than a message.
func RefusedClients(err error) bool {
	step, _ := errors.AsType[causedError](err)
	return errors.Is(err, driver.ErrRefused) && (step.cause == record.ConnectionsFailed || errors.As(err, new(BeforeLoadError)))
}

// failureTime returns when the broker failed. The watchdog notices a hung or vanished one only some seconds later.
func (r *repetition) failureTime(err error, noticed time.Time) time.Time {
	var atS float64
	var known bool
	switch CauseOf(err) {
	case record.BrokerExited:
		atS, known = metric.AllDropped(r.result.Samples)
	case record.BrokerHung:
		atS, known = metric.DeliveriesStopped(r.result.Samples)
	}
	// With few messages, deliveries may have stopped long before the broker did.
	if at := r.result.Started.Add(quantity.Duration(atS)); known && noticed.Sub(at) <= 2*(ackTimeout+probeTimeout) {
		return at
	}
	return noticed
}

// verifyEngine returns an error if a worker is lost, or alone cannot reach the broker.
func (r *repetition) verifyEngine(ctx context.Context) error {
	return WithCause(record.WorkerLost, r.Engine.Verify(ctx, r.newJob(r.Load)))
}

// explain finds the first cause of a failure, and adds the end of the broker's log.
func (r *repetition) explain(ctx context.Context, err error) error {
	if CauseOf(err) == record.SaveFailed {
		return err
	}
	if lost := r.verifyEngine(ctx); lost != nil {
		return lost
	}
	// Clients notice a node's end before its exit status is known.
	exiting, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	var exit error
	_ = wait.For(exiting, func() bool {
		for _, node := range r.broker.Nodes {
			exit = cmp.Or(exit, node.Err())
		}
		return exit != nil
	})
	if exit != nil && r.ready {
		err = WithCause(record.BrokerExited, exit)
	} else if exit != nil {
		err = WithCause(record.BrokerNotStarted, exit)
	}
	if log := strings.TrimSpace(target.LastLines(r.broker.Log())); log != "" {
		return fmt.Errorf("%w\nthe broker's last log lines:\n  %s", err, strings.ReplaceAll(log, "\n", "\n  "))
	}
	return err
}
