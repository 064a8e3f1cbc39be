package target

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"sync"
	"time"

	"mqlab/loadgen/internal/host/child"
	"mqlab/loadgen/internal/host/sample"
	"mqlab/record"
)

// node implements Node over the functions that a launcher gives it, and hides secrets in all that they return.
type node struct {
	url *url.URL
	// name is empty for a broker's only node.
	name    string
	secrets secrets
	// memoryCap is in bytes, and zero for none.
	memoryCap int64
	// warnings say why the node's figures may be wrong.
	warnings []record.Warning
	// exit is nil if the node's exit cannot be detected.
	exit  exitWatcher
	meter func(context.Context) (sample.Meter, error)
	log   func() string
	stop  func() error
	// supervisor is nil if no fault can be done to the node.
	supervisor *supervisor

	mu      sync.Mutex // guards what follows
	stopped bool
	lastLog string
}

// exitWatcher reports the end of a process or container. Err may be called once Exited is closed.
type exitWatcher interface {
	Exited() <-chan struct{}
	Err() error
}

func (n *node) URL() *url.URL { return new(*n.url) }

func (n *node) Meter(ctx context.Context) (sample.Meter, error) {
	m, err := n.meter(ctx)
	if err != nil {
		return nil, n.explain(err)
	}
	return explainingMeter{m, n}, nil
}

type explainingMeter struct {
	sample.Meter
	node *node
}

func (m explainingMeter) Read() (record.Usage, error) {
	usage, err := m.Meter.Read()
	if err != nil {
		err = m.node.explain(err)
	}
	return usage, err
}

// explain returns the node's exit as the cause of a failed reading. It waits, because a meter fails before the exit is reported.
func (n *node) explain(err error) error {
	select {
	case <-n.Exited():
		return n.Err()
	case <-time.After(exitTimeout):
		return n.secrets.error(named(n.name, err))
	}
}

// NodeName names a node, whose index counts from 0, in a message.
func NodeName(index int, u *url.URL) string { return fmt.Sprintf("node %d at %s", index+1, u.Host) }

// named begins an error with a node's name, if it has one.
func named(name string, err error) error {
	if name == "" {
		return err
	}
	return fmt.Errorf("%s: %w", name, err)
}

func (n *node) Exited() <-chan struct{} {
	if n.exit == nil {
		return nil
	}
	return n.exit.Exited()
}

func (n *node) Err() error {
	select {
	case <-n.Exited():
	default:
		return nil
	}
	err := n.exit.Err()
	if n.memoryCap > 0 && errors.Is(err, child.ErrKilledForMemory) {
		err = fmt.Errorf("%w (its cap is %.4g MiB; raise --memory)", err, float64(n.memoryCap)/(1<<20))
	}
	return n.secrets.error(named(n.name, fmt.Errorf("the broker %w", err)))
}

func (n *node) Log() string {
	n.mu.Lock()
	defer n.mu.Unlock()
	if !n.stopped {
		n.lastLog = n.log()
	}
	log := n.secrets.clean(n.lastLog)
	if n.name == "" {
		return log
	}
	var lines strings.Builder
	for line := range strings.Lines(log) {
		lines.WriteString(n.name + ": " + strings.TrimSuffix(line, "\n") + "\n")
	}
	return lines.String()
}

func (n *node) Stop() error {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.stopped {
		return nil
	}
	n.stopped, n.lastLog = true, n.log()
	return n.secrets.error(n.stop())
}
