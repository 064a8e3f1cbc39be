package loadgen

import (
	"context"
	"errors"
	"slices"
	"strings"

	"mqlab/loadgen/internal/run"
	"mqlab/record"
)

// stopError means that a broker could not be stopped, and so may disturb every later measurement.
type stopError struct{ error }

func (e stopError) Unwrap() error { return e.error }

// endsExperiment reports whether a repetition's failure leaves no point in running other brokers or loads.
func endsExperiment(err error) bool {
	cause := run.CauseOf(err)
	return cause == record.Interrupted || cause == record.SaveFailed || cause == record.WorkerLost || errors.As(err, new(stopError))
}

// anyEndsExperiment is endsExperiment for the joined failures of several repetitions.
func anyEndsExperiment(err error) bool {
	if joined, ok := err.(interface{ Unwrap() []error }); ok {
		return slices.ContainsFunc(joined.Unwrap(), endsExperiment)
	}
	return err != nil && endsExperiment(err)
}

// saveFailed marks an error from writing the result folder. It returns nil for nil.
func saveFailed(err error) error { return run.WithCause(record.SaveFailed, err) }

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
