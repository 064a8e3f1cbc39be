package target

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"mqlab/loadgen/internal/host/sample"
	"mqlab/loadgen/internal/host/volume"
	"mqlab/loadgen/internal/spec"
	"mqlab/record"
)

const (
	// ShutdownTimeout is how long a broker may take to end after SIGTERM.
	ShutdownTimeout = 30 * time.Second
	// exitTimeout is how long it may take for the end of a broker to be reported.
	exitTimeout = 2 * time.Second
)

// errExited says that a node has ended by itself.
var errExited = errors.New("the broker has ended")

// instance is one start of a process or container that faults can be done to. Its Log has the output of that start only.
type instance interface {
	Container
	// Running is false if it is known to have no process left.
	Running() bool
	Freeze(ctx context.Context) error
	Thaw(ctx context.Context) error
	// Terminate sends SIGTERM, and waits for it to end. Kill must follow.
	Terminate(ctx context.Context) error
	// Kill ends what is left of it, even if it is frozen, and returns when Exited is closed.
	Kill(ctx context.Context) error
	// FinalCPU is the CPU time that it had used when it ended, or zero if that is not known.
	FinalCPU() record.CPU
	// Restart follows Kill. Unless it fails, only the new instance is to be removed.
	Restart(ctx context.Context) (instance, error)
}

// supervisor does faults to a node, and presents the node's starts as one, with one exit, one log and one meter.
type supervisor struct {
	// volume is nil unless the node may lose power.
	volume          *volume.Volume
	shutdownTimeout time.Duration
	// removed ends when the node is removed.
	removed context.Context
	cancel  context.CancelFunc
	// exited is closed, and err set, when a start ends other than by a fault.
	exited chan struct{}
	err    error

	// acting is held through an interruption, a resumption and the removal. Lock order: acting, the meter's lock, mu.
	acting sync.Mutex
	// action is the fault in progress, if any.
	action spec.Action
	// watching is closed when the goroutine that watches the current start has returned.
	watching chan struct{}

	mu        sync.Mutex // guards what follows
	current   instance
	restarted bool
	// ending means that a fault is ending the current start, or has ended it.
	ending bool
	// endedLog is the log of the starts that have ended, and logEnded means that the current one is among them.
	endedLog string
	logEnded bool
	// meter is nil until the node is measured.
	meter *sample.Restarting
}

// supervise gives a node the exit, meter, log and removal of an instance and of those that follow it.
func (n *node) supervise(first instance, v *volume.Volume) *node {
	s := &supervisor{volume: v, shutdownTimeout: ShutdownTimeout, current: first, exited: make(chan struct{}), watching: make(chan struct{})}
	s.removed, s.cancel = context.WithCancel(context.Background())
	go s.watch(first, s.watching, nil)
	n.supervisor, n.exit, n.meter, n.log, n.stop = s, s, s.measure, s.log, s.remove
	return n
}

func (s *supervisor) Exited() <-chan struct{} { return s.exited }

func (s *supervisor) Err() error { return s.err }

// watch reports the end of a start, unless a fault caused it. For a restart, it first has the meter go on, and closes metered.
func (s *supervisor) watch(i instance, done, metered chan<- struct{}) {
	defer close(done)
	meter := s.currentMeter()
	if metered != nil {
		if meter != nil {
			meter.Begin(meterOrFailure(i.Meter(s.removed)))
		}
		close(metered)
	}
	select {
	case <-s.removed.Done():
		return
	case <-i.Exited():
	}
	s.mu.Lock()
	planned := s.ending
	s.mu.Unlock()
	if meter = s.currentMeter(); meter != nil && (planned || metered != nil) {
		meter.End(i.FinalCPU())
	}
	if !planned {
		s.err = i.Err()
		close(s.exited)
	}
}

// act begins an interruption or a resumption. The context that it returns also ends when the node is removed.
func (s *supervisor) act(ctx context.Context) (_ context.Context, done func()) {
	s.acting.Lock()
	ctx, cancel := context.WithCancel(ctx)
	unlink := context.AfterFunc(s.removed, cancel)
	if s.removed.Err() != nil {
		cancel()
	}
	return ctx, func() {
		unlink()
		cancel()
		s.acting.Unlock()
	}
}

func (s *supervisor) interrupt(ctx context.Context, action spec.Action) error {
	ctx, done := s.act(ctx)
	defer done()
	switch {
	case ctx.Err() != nil:
		return context.Cause(ctx)
	case !action.OnBroker():
		return fmt.Errorf("%s is not done to a broker", action)
	case s.action != "":
		return fmt.Errorf("the broker has not been resumed since the %s", s.action)
	case action == spec.PowerLoss && s.volume == nil:
		return errors.New("the broker was not started for a power loss")
	case s.hasExited():
		return errExited
	}
	if s.action = action; action == spec.Pause {
		return s.current.Freeze(ctx)
	}
	s.mu.Lock()
	s.ending = true
	s.mu.Unlock()
	note, err := s.end(ctx, action)
	if err != nil {
		return err
	}
	<-s.watching
	log := s.current.Log()
	if log != "" && !strings.HasSuffix(log, "\n") {
		log += "\n"
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.endedLog, s.logEnded = s.endedLog+log+"[mqlab "+note+"]\n", true
	return nil
}

// hasExited reports whether the current start has ended by itself. A fault must not hide an end that is about to be reported.
func (s *supervisor) hasExited() bool {
	select {
	case <-s.exited:
		return true
	default:
		return !s.current.Running() && closedWithin(s.exited, exitTimeout)
	}
}

// end ends the current start, and says for the log what was done.
func (s *supervisor) end(ctx context.Context, action spec.Action) (note string, err error) {
	switch action {
	case spec.Stop:
		note, err = s.shutDown(ctx)
	case spec.PowerLoss:
		// It is frozen first, so that it cannot act on the errors of a file system that has been shut down.
		note = "killed the broker, and discarded what it had not synced"
		if err = s.current.Freeze(ctx); err == nil {
			err = s.volume.ShutDown()
		}
	default:
		note = "killed the broker"
	}
	if err != nil {
		return "", err
	}
	s.updateMeter()
	if err := s.current.Kill(ctx); err != nil {
		return "", err
	}
	if action == spec.PowerLoss {
		err = s.volume.Remount(ctx)
	}
	return note, err
}

// shutDown asks the current start to end. It reads the meter meanwhile, since a container's counters end with the container.
func (s *supervisor) shutDown(ctx context.Context) (note string, err error) {
	limited, cancel := context.WithTimeout(ctx, s.shutdownTimeout)
	defer cancel()
	s.updateMeter()
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		err = s.current.Terminate(limited)
	}()
	for !closedWithin(ended, 10*time.Millisecond) {
		s.updateMeter()
	}
	if err != nil && limited.Err() != nil && ctx.Err() == nil {
		return fmt.Sprintf("killed the broker, which still ran %v after SIGTERM", s.shutdownTimeout), nil
	}
	return "stopped the broker with SIGTERM", err
}

func (s *supervisor) resume(ctx context.Context) error {
	ctx, done := s.act(ctx)
	defer done()
	switch {
	case ctx.Err() != nil:
		return context.Cause(ctx)
	case s.action == spec.Pause:
		s.action = ""
		return s.current.Thaw(ctx)
	case !s.logEnded:
		return errors.New("the broker is neither paused nor down")
	}
	next, err := s.current.Restart(ctx)
	if err != nil {
		return fmt.Errorf("start the broker again: %w", err)
	}
	s.mu.Lock()
	s.current, s.restarted, s.ending, s.logEnded = next, true, false, false
	s.endedLog += "[mqlab started the broker again]\n"
	s.mu.Unlock()
	metered := make(chan struct{})
	s.action, s.watching = "", make(chan struct{})
	go s.watch(next, s.watching, metered)
	// An engine's first stats can take seconds, which must not count as part of the fault.
	closedWithin(metered, 100*time.Millisecond)
	return nil
}

func (s *supervisor) log() string {
	s.mu.Lock()
	log, current, ended := s.endedLog, s.current, s.logEnded
	s.mu.Unlock()
	if ended {
		return log
	}
	return log + current.Log()
}

func (s *supervisor) remove() error {
	s.cancel()
	s.acting.Lock()
	defer s.acting.Unlock()
	<-s.watching
	return s.current.Remove()
}

func closedWithin(c <-chan struct{}, timeout time.Duration) bool {
	select {
	case <-c:
		return true
	case <-time.After(timeout):
		return false
	}
}
