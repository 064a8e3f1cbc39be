package target

import (
	"context"
	"errors"

	"mqlab/loadgen/internal/spec"
)

// CheckFault says why an action cannot be done to a broker on this machine, if it cannot. The set-up must be that broker's.
// The reason is a clause that follows the fault's text. It is quick, and changes nothing.
func CheckFault(b spec.Target, _ spec.Setup, action spec.Action) error {
	if b.URL != nil && action.OnBroker() {
		return errors.New("mqlab did not start " + b.Label + ", so it may only break its own connections to it; use reset or cut")
	}
	return nil
}

func (n *node) Interrupt(context.Context, spec.Action) error { return errors.ErrUnsupported }

func (n *node) Resume(context.Context) error { return errors.ErrUnsupported }
