package target

import (
	"context"
	"errors"
	"fmt"
	"time"

	"mqlab/internal/wait"
	"mqlab/loadgen/internal/host/docker"
	"mqlab/loadgen/internal/host/proc"
	"mqlab/loadgen/internal/host/sample"
	"mqlab/record"
)

// remote is a broker that already runs, and is left running.
type remote struct {
	Options
	// root is set with --pid, and engine with --container.
	root   proc.ID
	engine *docker.Engine
}

// FindProcess finds the process of --pid, if that was given.
func FindProcess(pid int) (proc.ID, error) {
	if pid == 0 {
		return proc.ID{}, nil
	}
	p, err := proc.Read(pid)
	if errors.Is(err, proc.ErrGone) || p.Ended {
		return proc.ID{}, fmt.Errorf("--pid: there is no process %d on this machine", pid)
	}
	if err != nil {
		return proc.ID{}, fmt.Errorf("--pid: %w", err)
	}
	return p.ID, nil
}

func openURL(ctx context.Context, o Options) (_ launcher, err error) {
	r := &remote{Options: o}
	if r.root, err = FindProcess(o.Setup.PID); err != nil {
		return nil, err
	}
	if o.Setup.Container != "" {
		if r.engine, err = docker.Connect(ctx); err != nil {
			return nil, fmt.Errorf("--container: %w", err)
		}
	}
	return r, nil
}

func (r *remote) launch(ctx context.Context) (record.Broker, []*node, error) {
	d, n := record.Broker{Kind: record.Remote, Path: "URL"}, &node{
		url:   r.Broker.URL,
		meter: func(context.Context) (sample.Meter, error) { return sample.NopMeter{}, nil },
		log:   func() string { return "" },
		stop:  func() error { return nil },
	}
	switch {
	case r.engine != nil:
		c, err := r.engine.Watch(ctx, r.Setup.Container)
		if err != nil {
			return d, nil, fmt.Errorf("--container: %w", err)
		}
		if !c.Running() {
			c.Close()
			return d, nil, fmt.Errorf("--container: %s is not running", r.Setup.Container)
		}
		d.Version, n.secrets = c.Image(), secrets{}.withEnv(c.Env())
		n.exit, n.meter, n.log = c, c.Meter, c.Log
		n.stop = func() error {
			c.Close()
			return nil
		}
	case r.root.PID != 0:
		n.exit, n.stop = watchProcess(r.root)
		n.meter = func(context.Context) (sample.Meter, error) { return sample.Find(r.root).Meter() }
	}
	return d, []*node{n}, nil
}

func (r *remote) Close() error {
	if r.engine != nil {
		return r.engine.Close()
	}
	return nil
}

// processWatch detects the exit of a process that is not a child of this one.
type processWatch struct {
	pid    int
	exited chan struct{}
}

// watchProcess polls the process until it has ended or stop is called.
func watchProcess(id proc.ID) (_ processWatch, stop func() error) {
	w := processWatch{id.PID, make(chan struct{})}
	ctx, cancel := context.WithCancel(context.Background())
	go func() {
		for !id.Gone() {
			if wait.Until(ctx, time.Now().Add(500*time.Millisecond)) != nil {
				return
			}
		}
		close(w.exited)
	}()
	return w, func() error { cancel(); return nil }
}

func (w processWatch) Exited() <-chan struct{} { return w.exited }
func (w processWatch) Err() error              { return fmt.Errorf("(process %d) has ended", w.pid) }
