package docker

import (
	"context"
	"encoding/json"
	"net"
	"net/http"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/moby/moby/api/types/container"
	"github.com/moby/moby/api/types/system"
	"github.com/moby/moby/client"
	"github.com/prometheus/procfs"

	"mqlab/loadgen/internal/host/sample"
)

// podman is what Podman's own API says of its host. Its Docker API leaves that out or has it wrong.
type podman struct {
	// CgroupControllers lists the available controllers: if rootless, those delegated to the user. It is nil if Podman did not say.
	CgroupControllers *[]string
	Security          struct{ Rootless bool }
}

// adaptToPodman finds out whether the engine is Podman, and if so corrects what it says of its cgroup controllers.
// On cgroup v2 Podman looks for the files of version 1, and reports that it has no CPU quota and no CPU sets.
// On version 1 rootless Podman reports that it has every controller, but ignores every limit.
func (e *Engine) adaptToPodman(ctx context.Context) {
	version, _ := e.ServerVersion(ctx, client.ServerVersionOptions{}) // an engine that does not say is taken for Docker
	if !slices.ContainsFunc(version.Components, func(c system.ComponentVersion) bool { return c.Name == "Podman Engine" }) {
		return
	}
	info := &e.System
	e.podman = new(e.podmanHost(ctx))
	e.podman.Security.Rootless = e.podman.Security.Rootless || slices.Contains(info.SecurityOptions, "name=rootless")
	switch has := e.podman.CgroupControllers; {
	case info.CgroupVersion == "2" && has != nil:
		info.CPUCfsQuota, info.CPUSet, info.MemoryLimit = slices.Contains(*has, "cpu"), slices.Contains(*has, "cpuset"), slices.Contains(*has, "memory")
	case info.CgroupVersion == "2": // its runtime refuses to start a container whose quota it cannot set
		info.CPUCfsQuota = true
	case e.podman.Security.Rootless:
		info.CPUCfsQuota, info.CPUSet, info.MemoryLimit = false, false, false
	}
}

// podmanHost returns the zero value where Podman's own API is not served.
func (e *Engine) podmanHost(ctx context.Context) podman {
	var info struct{ Host podman }
	transport := &http.Transport{DisableKeepAlives: true, DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) { return e.Dialer()(ctx) }}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://podman/v4.0.0/libpod/info", nil)
	if err != nil {
		return info.Host
	}
	if response, err := transport.RoundTrip(request); err == nil {
		defer response.Body.Close()
		_ = json.NewDecoder(response.Body).Decode(&info)
	}
	return info.Host
}

// podmanLimits returns the ulimits that Podman must be given. Once it is given any ulimit, it drops its configured
// defaults. Inside a container or sandbox it then asks for more processes than it is allowed, and the start fails.
func (e *Engine) podmanLimits() []*container.Ulimit {
	if e.podman == nil || !e.Local() {
		return nil
	}
	// Podman lowers its own limit to the number of process ids.
	self, _ := procfs.Self()
	limits, limitsErr := self.Limits()
	text, _ := os.ReadFile("/proc/sys/kernel/pid_max")
	ids, idsErr := strconv.ParseUint(strings.TrimSpace(string(text)), 10, 32)
	if limitsErr != nil || idsErr != nil {
		return nil
	}
	limit := int64(min(limits.Processes, ids))
	return []*container.Ulimit{{Name: "nproc", Soft: limit, Hard: limit}}
}

// statsQuirks describes Podman's stats. Its stream has only one record in five seconds. Before version 5 it counts no packets,
// and reports zero bytes for some kinds of network; before 4.4 it also swaps received and sent.
// Without root, it forwards a published port through the container's loopback interface, which it does not count.
func (e *Engine) statsQuirks() sample.Quirks {
	if e.podman == nil {
		return sample.Quirks{}
	}
	major, _, _ := strings.Cut(e.System.ServerVersion, ".")
	version, _ := strconv.Atoi(major)
	return sample.Quirks{AlwaysFresh: true, WrongTraffic: version < 5 || e.podman.Security.Rootless}
}

// pollForExit takes the place of ContainerWait, during which Podman 4.3 keeps a whole core busy.
// It polls more often once soon is closed.
func (e *Engine) pollForExit(ctx context.Context, id string, soon <-chan struct{}) client.ContainerWaitResult {
	result, failure := make(chan container.WaitResponse, 1), make(chan error, 1)
	go func() {
		for {
			found, err := e.ContainerInspect(ctx, id, client.ContainerInspectOptions{})
			if err != nil {
				failure <- err
				return
			}
			if state := found.Container.State; !state.Running && !state.Paused && state.Status != "stopping" {
				result <- container.WaitResponse{StatusCode: int64(state.ExitCode)}
				return
			}
			select {
			case <-ctx.Done(): // the next request fails
			case <-soon:
				time.Sleep(20 * time.Millisecond)
			case <-time.After(500 * time.Millisecond):
			}
		}
	}()
	return client.ContainerWaitResult{Result: result, Error: failure}
}
