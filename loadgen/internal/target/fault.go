package target

import (
	"context"
	"errors"
	"runtime"
	"slices"
	"strings"

	"mqlab/loadgen/internal/host/docker"
	"mqlab/loadgen/internal/host/proc"
	"mqlab/loadgen/internal/host/volume"
	"mqlab/loadgen/internal/spec"
	"mqlab/record"
)

// CheckFault says why an action cannot be done to a broker on this machine, if it cannot. The set-up must be that broker's.
// The reason is a clause that follows the fault's text. It is quick, and changes nothing.
func CheckFault(b spec.Target, s spec.Setup, action spec.Action) error {
	switch {
	case !action.OnBroker():
		return nil
	case b.URL != nil:
		return errors.New("mqlab did not start " + b.Name() + ", so it may only break its own connections to it; use reset or cut")
	case action != spec.PowerLoss:
		return checkSignals(b.Kind.Runs, action)
	case !keepsFilesInFolder(b, s):
		return errors.New("it takes away only what was not synced to {folder}, and " + b.Name() + " is not told to keep its files there; " +
			"put {folder} in its command, arguments, environment or configuration, or use kill")
	case b.Kind.Runs == record.Container && runtime.GOOS == "linux" && !docker.MayBeLocal():
		return errors.New("it needs a container engine on this machine, since the broker's folder is a file system that mqlab mounts here")
	}
	return volume.Check()
}

func checkSignals(runs record.Kind, action spec.Action) error {
	if runs == record.Process && !proc.CanSignal && (action == spec.Stop || action == spec.Pause) {
		return errors.New("it needs a signal that Windows lacks; use kill, or run the broker in a container")
	}
	return nil
}

// keepsFilesInFolder reports whether a broker's files, if it has any, can be taken to be in {folder}.
// Files anywhere else would survive a power loss, and the broker would seem safer than it is.
func keepsFilesInFolder(b spec.Target, s spec.Setup) bool {
	switch {
	case b.Kind.Bundled:
		own := ownDataFolder(s)
		return own == "" || strings.HasPrefix(own, "{folder}")
	case IsGiven("{folder}", b, s):
		return true
	case b.Kind.Name == rabbitmq.name: // its environment names the folder
		return true
	}
	return b.Kind.Config == spec.ConfigReplacesOwn && s.Config == ""
}

// Starter returns a function that starts the target for a load.
func Starter(t Target, load *spec.Load) func(context.Context) (Broker, error) {
	return func(ctx context.Context) (Broker, error) { return t.Start(ctx, load.Faults...) }
}

// expect implements launcher.
func (o *Options) expect(faults []spec.Fault) { o.faults = faults }

// expects reports whether the action of any fault of the next start passes the test.
func (o Options) expects(test func(spec.Action) bool) bool {
	return slices.ContainsFunc(o.faults, func(f spec.Fault) bool { return test(f.Action) })
}

func isPowerLoss(a spec.Action) bool { return a == spec.PowerLoss }

// SyncFolders makes all that the nodes have written so far survive a power loss, as it would on a server that has been up for a while.
// RabbitMQ, for one, does not sync the files of its first start, and cannot start again without them.
// It does nothing to a node that was not started for a power loss.
func (b Broker) SyncFolders() (err error) {
	for _, each := range b.Nodes {
		if n, ok := each.(*node); ok && n.supervisor != nil && n.supervisor.volume != nil {
			err = errors.Join(err, n.faultError(n.supervisor.volume.Sync()))
		}
	}
	return err
}

var errNotInterruptible = errors.New("the broker was not started for faults")

func (n *node) Interrupt(ctx context.Context, action spec.Action) error {
	if n.supervisor == nil {
		return errNotInterruptible
	}
	return n.faultError(n.supervisor.interrupt(ctx, action))
}

func (n *node) Resume(ctx context.Context) error {
	if n.supervisor == nil {
		return errNotInterruptible
	}
	return n.faultError(n.supervisor.resume(ctx))
}

func (n *node) faultError(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, errExited):
		return n.Err()
	}
	return n.secrets.error(named(n.name, err))
}
