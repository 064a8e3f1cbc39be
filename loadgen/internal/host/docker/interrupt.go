package docker

import (
	"context"
	"fmt"
	"syscall"
	"time"

	"github.com/moby/moby/client"

	"mqlab/loadgen/internal/host/proc"
)

// processes lists the container's processes if this one may signal them, and is otherwise nil. A signal takes effect sooner
// than a request to the engine, reaches a broker under a script, and needs no freezer, which an engine without root may lack.
func (c *Container) processes() proc.List {
	if c.tree == nil {
		return nil
	}
	list := c.tree.List()
	for id := range list.Running() {
		if id.Signal(syscall.Signal(0)) != nil {
			return nil
		}
	}
	return list
}

// Ended reports whether the container is known to have no process left, which may be before Exited is closed.
func (c *Container) Ended() bool { return c.tree != nil && c.tree.Root.Gone() }

// Freeze suspends the container.
func (c *Container) Freeze(ctx context.Context) error {
	if list := c.processes(); list != nil {
		return proc.Freeze(ctx, list)
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	// An engine goes on with a request that is cancelled, and could finish it during the clean-up.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), requestTimeout)
	defer cancel()
	if _, err := c.engine.ContainerPause(ctx, c.state.ID, client.ContainerPauseOptions{}); err != nil {
		return fmt.Errorf("pause the container: %w", err)
	}
	c.paused = true
	return nil
}

// Thaw undoes Freeze.
func (c *Container) Thaw(ctx context.Context) error {
	if !c.paused {
		return proc.Thaw(c.tree.List())
	}
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	if _, err := c.engine.ContainerUnpause(ctx, c.state.ID, client.ContainerUnpauseOptions{}); err != nil {
		return fmt.Errorf("unpause the container: %w", err)
	}
	c.paused = false
	return nil
}

// Terminate asks the container, which serves the port, to shut down, and waits until it has. Kill must follow.
// Through the engine, the signal reaches only the container's first process.
func (c *Container) Terminate(ctx context.Context, port int) error {
	if list := c.processes(); list != nil {
		return proc.Terminate(ctx, list, port)
	}
	if err := c.signal(ctx, "SIGTERM"); err != nil {
		return err
	}
	return c.awaitExit(ctx)
}

// Kill kills what is left of the container, and returns when Exited is closed. Its files stay, for Restart.
func (c *Container) Kill(ctx context.Context) error {
	ctx, cancel := context.WithTimeoutCause(ctx, 4*requestTimeout, fmt.Errorf("the container still runs %v after SIGKILL", 4*requestTimeout))
	defer cancel()
	c.expectExit()
	if list := c.processes(); list != nil {
		proc.Kill(list) // awaitExit reports one that stays
	} else if err := c.signal(ctx, "SIGKILL"); err != nil {
		return err
	}
	return c.awaitExit(ctx)
}

func (c *Container) signal(ctx context.Context, name string) error {
	c.expectExit()
	_, err := c.engine.ContainerKill(ctx, c.state.ID, client.ContainerKillOptions{Signal: name})
	if err == nil {
		return nil
	}
	// Engines differ in the error that they give for a container that has ended.
	if now, inspectErr := c.engine.ContainerInspect(ctx, c.state.ID, client.ContainerInspectOptions{}); inspectErr == nil && !now.Container.State.Running {
		return nil
	}
	return fmt.Errorf("send %s to the container: %w", name, err)
}

func (c *Container) awaitExit(ctx context.Context) error {
	select {
	case <-c.exited:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// Restart starts the container again after Kill, with its files and limits. It keeps its address if it has a holder or the
// host's network. The result takes the place of c, which must be removed only if Restart fails.
func (c *Container) Restart(ctx context.Context) (*Container, error) {
	c.Close()
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 6*requestTimeout)
	defer cancel()
	now := time.Now()
	// The engine's clock may differ from this one. The time of the container's exit would not do: its last lines may be stamped later.
	if !c.engine.Local() {
		found, err := c.engine.Info(ctx, client.InfoOptions{})
		if err == nil {
			now, err = time.Parse(time.RFC3339Nano, found.Info.SystemTime)
		}
		if err != nil {
			return nil, fmt.Errorf("read the container engine's clock: %w", err)
		}
	}
	if _, err := c.engine.ContainerStart(ctx, c.state.ID, client.ContainerStartOptions{}); err != nil {
		return nil, fmt.Errorf("start the container: %w", err)
	}
	next, err := c.engine.watch(ctx, c.state.ID, c.holder)
	if err != nil {
		return nil, err
	}
	next.Address, next.Path, next.logSince = c.Address, c.Path, now.Format(time.RFC3339Nano)
	return next, nil
}
