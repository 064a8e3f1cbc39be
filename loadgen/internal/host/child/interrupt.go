package child

import (
	"context"
	"errors"
	"fmt"
	"time"

	"mqlab/loadgen/internal/host/proc"
	"mqlab/record"
)

// Running reports whether any of the program's processes is left.
func (c *Child) Running() bool { return len(c.members.Running()) > 0 }

// Freeze suspends the program. A subreaper goes on running, so that it can kill the program if this process dies.
func (c *Child) Freeze(ctx context.Context) error { return proc.Freeze(ctx, c.members) }

// Thaw undoes Freeze.
func (c *Child) Thaw(context.Context) error { return proc.Thaw(c.members) }

// Terminate asks the program, which serves the port, to shut down, and waits until all its processes have. Kill must follow.
func (c *Child) Terminate(ctx context.Context, port int) error {
	// A subreaper would kill the whole tree as soon as the signal has ended a wrapper script.
	if err := proc.Freeze(ctx, c.subreaper); err != nil {
		return err
	}
	return proc.Terminate(ctx, c.members, port)
}

// subreaper lists the subreaper, if there is one.
func (c *Child) subreaper() map[proc.ID]proc.Process {
	if p, err := proc.Read(c.tree.Root.PID); err == nil && c.tree.Subreaper && p.ID == c.tree.Root {
		return map[proc.ID]proc.Process{p.ID: p}
	}
	return nil
}

// Kill kills what is left of the program, and returns when Exited is closed. The folder stays, for Restart.
func (c *Child) Kill(ctx context.Context) error {
	c.subreaperCPU.Store(new(c.subreaper()[c.tree.Root].Own))
	if !proc.Kill(c.members) {
		return fmt.Errorf("process %d or one of its children will not end", c.tree.Root.PID)
	}
	if err := proc.Thaw(c.subreaper); err != nil {
		return err
	}
	select {
	case c.killed <- struct{}{}:
	default:
	}
	select {
	case <-c.exited:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-time.After(5 * time.Second):
		return errors.New("the end of its processes was not reported")
	}
}

// FinalCPU returns all the CPU time that the program used, as far as that is known. Call it after Exited is closed.
func (c *Child) FinalCPU() record.CPU {
	if cpu, err := c.tree.Group.Times(); err == nil {
		return cpu
	}
	state := c.state.Load()
	if state == nil {
		return record.CPU{}
	}
	cpu := record.CPU{UserS: state.UserTime().Seconds(), SystemS: state.SystemTime().Seconds()}
	cpu.TotalS = cpu.UserS + cpu.SystemS
	if own := c.subreaperCPU.Load(); own != nil {
		cpu.TotalS, cpu.UserS, cpu.SystemS = cpu.TotalS-own.Total, cpu.UserS-own.User, cpu.SystemS-own.System
	}
	return cpu
}

// Restart runs the program again after Kill, with the same folder and limits. The new child takes the place of this one,
// which must be stopped only if Restart fails.
func (c *Child) Restart() (*Child, error) {
	if err := c.end(); err != nil {
		return nil, err
	}
	return startIn(c.spec, c.parentGroup)
}
