package target

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"mqlab/internal/wait"
	"mqlab/internal/warning"
	"mqlab/loadgen/internal/host/docker"
	"mqlab/loadgen/internal/host/proc"
	"mqlab/loadgen/internal/host/sample"
	"mqlab/loadgen/internal/spec"
	"mqlab/record"
)

// remote is a broker that already runs, and is left running.
type remote struct {
	Options
	// roots has each node's process, which is zero without --pid. engine is set with --container.
	roots  []proc.ID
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
	r := &remote{Options: o, roots: make([]proc.ID, o.Broker.Nodes())}
	for i, pid := range o.Setup.PIDs {
		if r.roots[i], err = FindProcess(pid); err != nil {
			return nil, err
		}
	}
	if len(o.Setup.Containers) > 0 {
		if r.engine, err = docker.Connect(ctx); err != nil {
			return nil, fmt.Errorf("--container: %w", err)
		}
	}
	return r, nil
}

func (r *remote) launch(ctx context.Context) (record.Broker, []*node, error) {
	var nodes []*node
	var images []string
	for i, u := range r.Broker.URLs() {
		n := &node{
			url:   u,
			meter: func(context.Context) (sample.Meter, error) { return sample.NopMeter{}, nil },
			log:   func() string { return "" },
			stop:  func() error { return nil },
		}
		switch root := r.roots[i]; {
		case r.engine != nil && r.Setup.Containers[i] != "":
			image, err := r.watchContainer(ctx, r.Setup.Containers[i], n)
			if err != nil {
				for _, earlier := range nodes {
					err = errors.Join(err, earlier.stop())
				}
				return record.Broker{}, nil, err
			}
			if !slices.Contains(images, image) {
				images = append(images, image)
			}
		case root.PID != 0:
			n.exit, n.stop = watchProcess(root)
			n.meter = func(context.Context) (sample.Meter, error) { return sample.Find(root).Meter() }
			n.warnings = checkListener(root, u)
		}
		nodes = append(nodes, n)
	}
	return record.Broker{Kind: record.Remote, Path: "URL", Version: strings.Join(images, ", ")}, nodes, nil
}

// checkListener warns if the process of --pid is not the one that the clients reach, as when the nodes' ids are in another order.
func checkListener(root proc.ID, u *url.URL) []record.Warning {
	port, err := strconv.Atoi(u.Port())
	if err != nil || !spec.IsLoopback(u) || !proc.ListensElsewhere(sample.Find(root).Members(), port) {
		return nil
	}
	return []record.Warning{{Code: warning.OtherListener, Message: fmt.Sprintf("Another process than %d of --pid listens at %s. "+
		"Unless that is a proxy for it, the CPU and memory shown for that address are another program's.", root.PID, u.Host)}}
}

// watchContainer gives a node the meter, the log and the exit of a running container, and returns that container's image.
func (r *remote) watchContainer(ctx context.Context, name string, n *node) (image string, err error) {
	c, err := r.engine.Watch(ctx, name)
	if err != nil {
		return "", fmt.Errorf("--container: %w", err)
	}
	if !c.Running() {
		c.Close()
		return "", fmt.Errorf("--container: %s is not running", name)
	}
	n.secrets, n.exit, n.meter, n.log = secrets{}.withEnv(c.Env()), c, c.Meter, c.Log
	n.stop = func() error {
		c.Close()
		return nil
	}
	return c.Image(), nil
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
