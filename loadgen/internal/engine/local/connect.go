package local

import (
	"context"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"mqlab/internal/wait"
	"mqlab/loadgen/internal/spec"
)

// How many clients shake hands at once. Unpaced ones stay within a common listen backlog;
// paced ones are bounded only so that a broker that has stopped accepting is not buried.
const (
	unpacedHandshakes = 64
	pacedHandshakes   = 4096
)

// Connect implements engine.Wave. The groups connect one after another.
func (g *Wave) Connect(ctx context.Context) error {
	for i := range g.plan.Load.Groups {
		if err := g.ConnectGroup(ctx, i); err != nil {
			return err
		}
	}
	if connects, failure := g.Admitted(); connects == 0 && failure != nil {
		return NoneConnected(failure)
	}
	return nil
}

// ConnectGroup connects this generator's clients of one group, unless they are transient.
func (g *Wave) ConnectGroup(ctx context.Context, index int) error {
	groups := g.plan.Load.Groups
	if index == len(groups)-1 {
		// The handshakes' garbage is collected now rather than while messages are being timed.
		defer func() {
			if ctx.Err() == nil {
				FreeMemory()
			}
		}()
	}
	if groups[index].Transient {
		return nil
	}
	return g.arrive(ctx, &groups[index], time.Now(), func(context.Context, *client) {})
}

// Admitted returns how many clients have got in so far, and the first failure that was tolerated.
func (g *Wave) Admitted() (connects int64, firstFailure error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.connects.Load(), g.firstFailure
}

// NoneConnected is the error of a wave in which every client failed, which no scenario tolerates.
func NoneConnected(firstFailure error) error {
	return fmt.Errorf("no client could connect: %w", firstFailure)
}

// arrive connects a group's clients at its connect rate, and has each that gets in go on to then.
func (g *Wave) arrive(ctx context.Context, group *spec.Group, start time.Time, then func(context.Context, *client)) error {
	tasks, ctx := errgroup.WithContext(ctx)
	slots := make(chan struct{}, unpacedHandshakes)
	if group.ConnectRate > 0 {
		slots = make(chan struct{}, pacedHandshakes)
	}
	var admitted admissions
	defer func() { g.checkConnectRate(group, admitted) }()
	tasks.Go(func() error {
		for _, c := range g.clients {
			if c.Group != group {
				continue
			}
			if group.ConnectRate > 0 {
				// The index is the whole group's, so that workers together keep to the rate.
				if err := wait.Until(ctx, start.Add(arrival(group, c.plan.Index))); err != nil {
					return err
				}
			}
			select {
			case slots <- struct{}{}:
			case <-ctx.Done():
				return context.Cause(ctx)
			}
			tasks.Go(func() error {
				err := c.connect(ctx)
				<-slots
				if c.conn != nil {
					g.mu.Lock()
					admitted.add(c.plan.Index, c.acceptedAt)
					g.mu.Unlock()
					then(ctx, c)
				}
				return err
			})
		}
		return nil
	})
	return tasks.Wait()
}

// arrival returns how long after the first of its group a client is due to connect.
func arrival(group *spec.Group, index int) time.Duration {
	if group.ConnectRate == 0 {
		return 0
	}
	return time.Duration(float64(index) / group.ConnectRate * float64(time.Second))
}

// Disconnect implements engine.Wave.
func (g *Wave) Disconnect(ctx context.Context) error {
	var tasks errgroup.Group
	tasks.SetLimit(unpacedHandshakes)
	for _, c := range g.clients {
		if ctx.Err() != nil {
			break
		}
		tasks.Go(func() error {
			c.leave(ctx)
			return nil
		})
	}
	_ = tasks.Wait() // leaving cannot fail
	return context.Cause(ctx)
}
