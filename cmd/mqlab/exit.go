package main

import (
	"context"
	"errors"
)

// Exit codes are a contract with scripts.
const (
	exitFinding     = 1 // a threshold failed or a regression was found
	exitBadInput    = 2
	exitFailed      = 3 // the run failed, or no verdict could be reached
	exitInterrupted = 130

	// These two are for "git bisect run", which takes any lower code but 0 for a bad commit.
	exitSkipCommit = 125
	exitEndBisect  = 128
)

var errInterrupted = errors.New("interrupted")

// exitError gives an error its exit code. An error without one, such as cobra's own, is bad input.
type exitError struct {
	code int
	err  error
}

func (e exitError) Error() string { return e.err.Error() }
func (e exitError) Unwrap() error { return e.err }

// A shutdownError is the failure of a command for which a signal is the normal end, and no interruption.
type shutdownError struct{ error }

func exitCode(ctx context.Context, err error) int {
	var coded exitError
	switch {
	case err == nil:
		return 0
	case errors.As(err, new(shutdownError)):
		return exitFailed
	case ctx.Err() != nil:
		return exitInterrupted
	case errors.As(err, &coded):
		return coded.code
	default:
		return exitBadInput
	}
}
