package docker

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/containerd/errdefs"
	"github.com/moby/moby/api/pkg/stdcopy"
	"github.com/moby/moby/api/types/container"
	"github.com/moby/moby/client"

	"mqlab/loadgen/internal/host/cgroup"
	"mqlab/loadgen/internal/host/child"
	"mqlab/loadgen/internal/host/proc"
	"mqlab/loadgen/internal/host/sample"
)

// Container is a container that is being watched.
type Container struct {
	// Address is where a container from Run accepts connections. Path says whether that is its own address or a published port.
	Address, Path string

	engine *Engine
	state  container.InspectResponse
	// tree is nil if the container's processes are not visible to this one.
	tree   *sample.Tree
	cancel context.CancelFunc
	exited chan struct{}
	err    error
	// exitExpected ends when expectExit is called, as the container is ended on purpose.
	exitExpected context.Context
	expectExit   context.CancelFunc
	// holder is the id of the container whose network it has joined, if Run made one.
	holder string
	// paused means that Freeze had the engine pause it.
	paused bool
	// logSince is set after a restart, to a time between the two starts.
	logSince string
}

// Watch begins to watch a container, by name or id. The caller must Close or Remove it.
func (e *Engine) Watch(ctx context.Context, name string) (*Container, error) {
	return e.watch(ctx, name, "")
}

func (e *Engine) watch(ctx context.Context, name, holder string) (*Container, error) {
	found, err := e.ContainerInspect(ctx, name, client.ContainerInspectOptions{})
	if errdefs.IsNotFound(err) {
		return nil, fmt.Errorf("there is no container named %q", name)
	}
	if err != nil {
		return nil, fmt.Errorf("inspect the container %s: %w", name, err)
	}
	c := &Container{engine: e, state: found.Container, holder: holder, exited: make(chan struct{})}
	c.exitExpected, c.expectExit = context.WithCancel(context.Background())
	c.tree = c.localTree()
	ctx, c.cancel = context.WithCancel(context.WithoutCancel(ctx))
	go func() {
		c.err = c.wait(ctx)
		close(c.exited)
	}()
	return c, nil
}

// localTree returns the container's processes, or nil. With an engine in a virtual machine or on another host, the pid is that of an
// unrelated process here. So the container's id must appear in the pid's cgroup or (rootless) in the source of its /etc/hostname.
func (c *Container) localTree() *sample.Tree {
	pid := c.state.State.Pid
	membership, _ := os.ReadFile(fmt.Sprintf("/proc/%d/cgroup", pid))
	root, err := proc.Read(pid)
	if err != nil || !strings.Contains(string(membership), c.state.ID) && !c.ownsHostname(pid) {
		return nil
	}
	mode := c.state.HostConfig.NetworkMode
	return &sample.Tree{
		Root:    root.ID,
		Group:   cgroup.Of(pid).Named(c.state.ID),
		Network: c.holder != "" || !mode.IsHost() && !mode.IsContainer() && !mode.IsNone(),
	}
}

// ownsHostname reports whether a process has the container's /etc/hostname, which with Docker is that of its holder.
func (c *Container) ownsHostname(pid int) bool {
	mount := hostnameMount(pid)
	return strings.Contains(mount, c.state.ID) || c.holder != "" && strings.Contains(mount, c.holder)
}

// hostnameMount returns the line of a process's mountinfo for /etc/hostname, or "".
func hostnameMount(pid int) string {
	mounts, _ := os.ReadFile(fmt.Sprintf("/proc/%d/mountinfo", pid))
	for line := range strings.Lines(string(mounts)) {
		if fields := strings.Fields(line); len(fields) > 4 && fields[4] == "/etc/hostname" {
			return line
		}
	}
	return ""
}

func (c *Container) wait(ctx context.Context) error {
	var ended client.ContainerWaitResult
	if c.engine.podman != nil {
		ended = c.engine.pollForExit(ctx, c.state.ID, c.exitExpected.Done())
	} else {
		ended = c.engine.ContainerWait(ctx, c.state.ID, client.ContainerWaitOptions{})
	}
	poll := time.NewTicker(250 * time.Millisecond)
	defer poll.Stop()
	if c.state.HostConfig.Memory == 0 {
		poll.Stop()
	}
	// The OOM killer may kill a process without which the container keeps running.
	killed := func() bool { return c.tree != nil && c.tree.Group.KilledForMemory() }
	for killedBefore := killed(); ; {
		select {
		case <-poll.C:
			if !killedBefore && killed() {
				return child.ErrKilledForMemory
			}
		case err := <-ended.Error:
			if errdefs.IsNotFound(err) {
				return errors.New("was removed from the container engine")
			}
			return fmt.Errorf("can no longer be watched through the Docker engine: %w", err)
		case result := <-ended.Result:
			return c.exitError(ctx, int(result.StatusCode))
		}
	}
}

func (c *Container) exitError(ctx context.Context, status int) error {
	const sigkill = 128 + 9
	if c.exitExpected.Err() != nil {
		return child.ExitError(status)
	}
	now, err := c.engine.ContainerInspect(ctx, c.state.ID, client.ContainerInspectOptions{})
	if err == nil && now.Container.State.OOMKilled || status == sigkill && c.state.HostConfig.Memory > 0 && c.ranOutOfMemory(ctx) {
		return child.ErrKilledForMemory
	}
	return child.ExitError(status)
}

// ranOutOfMemory searches the engine's events, and waits briefly for more. An engine that learns of the exit before it
// learns of the OOM kill leaves OOMKilled unset, but still sends the event.
func (c *Container) ranOutOfMemory(ctx context.Context) bool {
	ctx, cancel := context.WithTimeout(ctx, 700*time.Millisecond)
	defer cancel()
	found := c.engine.Events(ctx, client.EventsListOptions{
		Since:   c.state.State.StartedAt,
		Filters: make(client.Filters).Add("container", c.state.ID).Add("event", "oom"),
	})
	select {
	case <-found.Messages:
		return true
	case <-ctx.Done():
		return false
	}
}

// Running reports whether the container was running when Watch was called.
func (c *Container) Running() bool { return c.state.State.Running }

// ID returns its id.
func (c *Container) ID() string { return c.state.ID }

// Image returns the name of its image.
func (c *Container) Image() string { return c.state.Config.Image }

// Env returns its environment.
func (c *Container) Env() []string { return c.state.Config.Env }

// Exited is closed when the container has ended.
func (c *Container) Exited() <-chan struct{} { return c.exited }

// Err says how the container ended. Call it only after Exited is closed.
func (c *Container) Err() error { return c.err }

// Meter reads the kernel's counters where the container can be seen from here, and else asks the engine.
func (c *Container) Meter(ctx context.Context) (sample.Meter, error) {
	if c.tree != nil {
		return c.tree.Meter()
	}
	return sample.Stats(ctx, statsSource{c}, c.engine.statsQuirks())
}

type statsSource struct{ *Container }

func (s statsSource) Stats(ctx context.Context, stream bool) (io.ReadCloser, error) {
	result, err := s.engine.ContainerStats(ctx, s.state.ID, client.ContainerStatsOptions{Stream: stream})
	return result.Body, err
}

func (s statsSource) Paused(ctx context.Context) bool {
	now, err := s.engine.ContainerInspect(ctx, s.state.ID, client.ContainerInspectOptions{})
	return err == nil && now.Container.State.Paused
}

// Log returns the last lines that the container wrote since it was last started here, or "" if the engine does not give them.
func (c *Container) Log() string {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	logs, err := c.engine.ContainerLogs(ctx, c.state.ID, client.ContainerLogsOptions{ShowStdout: true, ShowStderr: true, Tail: "5000", Since: c.logSince})
	if err != nil {
		return ""
	}
	defer logs.Close()
	var text strings.Builder
	if c.state.Config.Tty {
		_, _ = io.Copy(&text, logs)
	} else {
		_, _ = stdcopy.StdCopy(&text, &text, logs)
	}
	return text.String()
}

// Close ends the watch, and leaves the container as it is.
func (c *Container) Close() {
	c.cancel()
	<-c.exited
}

// Remove kills the container, and removes it with its volumes and its holder.
func (c *Container) Remove() error {
	c.Close()
	err := c.engine.remove(c.state.ID)
	if c.holder != "" {
		err = errors.Join(err, c.engine.remove(c.holder))
	}
	return err
}
