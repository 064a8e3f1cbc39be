package loadgen

import (
	"context"
	"errors"
	"strings"

	"mqlab/loadgen/internal/child"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/swarm/control"
	"mqlab/record"
)

// causedError is an error with the code of its cause.
type causedError struct {
	error
	cause record.Cause
}

func (e causedError) Unwrap() error { return e.error }

// withCause gives an error its cause. It returns nil for nil.
func withCause(cause record.Cause, err error) error {
	if err == nil {
		return nil
	}
	return causedError{err, cause}
}

// causeOf returns the code for a repetition's failure. What the error says of itself is more specific
// than the step in which it happened, so a refused password is BrokerRefused and not ConnectionsFailed.
func causeOf(err error) record.Cause {
	caused, known := errors.AsType[causedError](err)
	switch {
	case known && (caused.cause == record.Interrupted || caused.cause == record.WorkerLost):
		return caused.cause
	case errors.As(err, new(control.Loss)):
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

// unloadedError is a repetition's failure from before its first client.
type unloadedError struct{ error }

func (e unloadedError) Unwrap() error { return e.error }

// stopError means that a broker could not be stopped, and so may disturb every later measurement.
type stopError struct{ error }

func (e stopError) Unwrap() error { return e.error }

// endsExperiment reports whether a repetition's failure leaves no point in running other brokers or loads.
func endsExperiment(err error) bool {
	cause := causeOf(err)
	return cause == record.Interrupted || cause == record.SaveFailed || cause == record.WorkerLost || errors.As(err, new(stopError))
}

// failureText is an error as the records hold it.
func failureText(err error) string {
	if errors.Is(err, context.Canceled) {
		return "interrupted"
	}
	return err.Error()
}

// firstLine returns an error's cause without the broker's log that may follow it.
func firstLine(err error) string {
	line, _, _ := strings.Cut(err.Error(), "\n")
	return line
}
