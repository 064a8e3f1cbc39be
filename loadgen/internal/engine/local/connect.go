package local

import (
	"context"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"mqlab/internal/wait"
	"mqlab/loadgen/internal/spec"
)

// These limit how many clients connect at once. Without a connect rate, they stay within a common listen backlog.
// With one, the limit only keeps a broker that has stopped accepting from being flooded.
const (
	unpacedHandshakes = 64
	pacedHandshakes   = 4096
)

// Connect implements engine.Wave. The groups connect one after another.
func (w *Wave) Connect(ctx context.Context) error {
	for i := range w.plan.Load.Groups {
		if err := w.ConnectGroup(ctx, i); err != nil {
			return err
		}
	}
	if connects, failure := w.ConnectResult(); connects == 0 && failure != nil {
		return NoneConnected(failure)
	}
	return nil
}

// ConnectGroup connects this process's clients of one group, unless they are transient.
func (w *Wave) ConnectGroup(ctx context.Context, index int) (err error) {
	groups := w.plan.Load.Groups
	if !groups[index].Transient {
		err = w.connectAtRate(ctx, &groups[index], time.Now())
	}
	if index == len(groups)-1 && ctx.Err() == nil {
		FreeMemory() // the handshakes' garbage is collected now rather than while messages are being timed
	}
	return err
}

// ConnectResult returns how many clients have connected so far, and the first failure that was tolerated.
func (w *Wave) ConnectResult() (connects int64, firstFailure error) { return w.set.ConnectResult() }

// NoneConnected is the error of a wave in which every client failed, which no scenario tolerates.
func NoneConnected(firstFailure error) error {
	return fmt.Errorf("no client could connect: %w", firstFailure)
}

// connectAtRate connects a group's clients at its connect rate. Transient ones also publish and disconnect.
func (w *Wave) connectAtRate(ctx context.Context, group *spec.Group, start time.Time) error {
	tasks, ctx := errgroup.WithContext(ctx)
	slots := make(chan struct{}, unpacedHandshakes)
	if group.ConnectRate > 0 {
		slots = make(chan struct{}, pacedHandshakes)
	}
	defer w.set.CheckConnectRate(group)
	tasks.Go(func() error {
		for _, c := range w.set.Clients {
			if c.Group != group {
				continue
			}
			if group.ConnectRate > 0 { // the index counts within the whole group, so that workers together keep to the rate
				if err := wait.Until(ctx, start.Add(arrival(group, c.Plan.Index))); err != nil {
					return err
				}
			}
			select {
			case slots <- struct{}{}:
			case <-ctx.Done():
				return context.Cause(ctx)
			}
			tasks.Go(func() error {
				err := c.Connect(ctx)
				<-slots
				if group.Transient {
					c.PublishAndDisconnect(ctx)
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

func (w *Wave) Disconnect(ctx context.Context) error {
	w.set.End()
	var tasks errgroup.Group
	tasks.SetLimit(unpacedHandshakes)
	for _, c := range w.set.Clients {
		if ctx.Err() != nil {
			break
		}
		tasks.Go(func() error {
			c.Disconnect(ctx)
			return nil
		})
	}
	_ = tasks.Wait() // no task returns an error
	w.set.Finish()
	w.disconnected = true
	return context.Cause(ctx)
}
