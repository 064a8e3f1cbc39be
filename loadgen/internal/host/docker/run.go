package docker

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/moby/moby/api/types/container"
	"github.com/moby/moby/api/types/network"
	"github.com/moby/moby/client"

	"mqlab/internal/metric"
	"mqlab/loadgen/internal/host/cgroup"
	"mqlab/loadgen/internal/host/proc"
)

// Spec describes a container that serves one TCP port.
type Spec struct {
	Image string
	// Args take the place of the image's command, but not of its entry point.
	Args, Env []string
	// Files are put in place before it starts, by absolute path.
	Files map[string][]byte
	Port  int
	Cores []int
	Caps  cgroup.Caps
	// OpenFiles is the container's limit on open files.
	OpenFiles uint64
	// DropCapabilities drops all capabilities, even Docker's default ones, which many images need in order to change user.
	DropCapabilities bool
}

// ErrFileLimit says that the engine cannot give a container that many open files.
var ErrFileLimit = errors.New("the Docker engine's own limit on open files is too low")

// fileLimitRefused matches the error messages of runc, which refers to limits by number, and of crun.
var fileLimitRefused = regexp.MustCompile(`rlimit type 7\b|RLIMIT_NOFILE`)

// Run starts a fresh container, which the caller must Remove.
func (e *Engine) Run(ctx context.Context, spec Spec) (_ *Container, err error) {
	const lacks = "this container engine would ignore %s: it lacks the cgroup controller %s, which an engine without root has only on cgroup v2 and where systemd delegates it"
	if spec.Caps.CPUs > 0 && !e.System.CPUCfsQuota {
		return nil, fmt.Errorf(lacks, "--cpus", "cpu")
	}
	if spec.Caps.MemoryBytes > 0 && !e.System.MemoryLimit {
		return nil, fmt.Errorf(lacks, "--memory", "memory")
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	// An engine goes on with a request that is cancelled, and could finish it after the clean-up.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 6*requestTimeout)
	defer cancel()
	port, _ := network.PortFrom(uint16(spec.Port), network.TCP)
	direct := e.onBridge(ctx)
	options := spec.options(port, direct, e.endpoint.remoteHost() != "")
	options.HostConfig.Ulimits = append(options.HostConfig.Ulimits, e.podmanLimits()...)
	defer func() {
		if err != nil {
			err = errors.Join(err, e.remove(options.Name))
		}
	}()
	created, err := e.ContainerCreate(ctx, options)
	if err != nil {
		return nil, fmt.Errorf("create the container: %w", err)
	}
	if len(spec.Files) > 0 {
		files, err := archive(spec.Files)
		if err == nil {
			_, err = e.CopyToContainer(ctx, created.ID, client.CopyToContainerOptions{DestinationPath: "/", Content: bytes.NewReader(files)})
		}
		if err != nil {
			return nil, fmt.Errorf("put files in the container: %w", err)
		}
	}
	if _, err := e.ContainerStart(ctx, created.ID, client.ContainerStartOptions{}); err != nil {
		if fileLimitRefused.MatchString(err.Error()) {
			return nil, ErrFileLimit
		}
		return nil, fmt.Errorf("start the container: %w", err)
	}
	c, err := e.Watch(ctx, created.ID)
	if err != nil {
		return nil, err
	}
	c.Address, c.Path = c.route(port, direct)
	if c.Address == "" { // the container has ended already, and released its address
		select {
		case <-c.Exited():
			err = fmt.Errorf("the container ended as it started: %w\n%s", c.Err(), c.Log())
		case <-ctx.Done():
			err = errors.New("the container has no address")
		}
		c.Close()
		return nil, err
	}
	return c, nil
}

func (s Spec) options(port network.Port, direct, remote bool) client.ContainerCreateOptions {
	cores := make([]string, len(s.Cores))
	for i, core := range s.Cores {
		cores[i] = strconv.Itoa(core)
	}
	host := &container.HostConfig{
		NetworkMode: network.NetworkBridge,
		// The engine's default driver may be one that cannot be read back, or one that fills the disk.
		LogConfig: container.LogConfig{Type: "json-file", Config: map[string]string{"max-size": "4m", "max-file": "2"}},
		Resources: container.Resources{
			CpusetCpus: strings.Join(cores, ","),
			NanoCPUs:   int64(s.Caps.CPUs * 1e9),
			Memory:     s.Caps.MemoryBytes,
			MemorySwap: s.Caps.MemoryBytes, // the limit on memory plus swap, so there is no swap
			Ulimits:    []*container.Ulimit{{Name: "nofile", Soft: int64(s.OpenFiles), Hard: int64(s.OpenFiles)}},
		},
	}
	if s.DropCapabilities {
		host.CapDrop, host.SecurityOpt = []string{"ALL"}, []string{"no-new-privileges"}
	}
	if !direct {
		binding := network.PortBinding{}
		if !remote {
			binding.HostIP = netip.AddrFrom4([4]byte{127, 0, 0, 1})
		}
		host.PortBindings = network.PortMap{port: {binding}}
	}
	return client.ContainerCreateOptions{
		Name:       "mqlab-" + strings.ToLower(rand.Text()[:12]),
		HostConfig: host,
		Config: &container.Config{
			Image: s.Image, Cmd: s.Args, Env: s.Env,
			ExposedPorts: network.PortSet{port: {}},
			Labels:       map[string]string{OwnerLabel: string(proc.Self())},
			// An image's health check would be measured as the broker's work.
			Healthcheck: &container.HealthConfig{Test: []string{"NONE"}},
		},
	}
}

func (c *Container) route(port network.Port, direct bool) (address, path string) {
	settings := c.state.NetworkSettings
	if settings == nil {
		return "", ""
	}
	if own := settings.Networks[network.NetworkBridge]; direct && own != nil && own.IPAddress.IsValid() {
		return netip.AddrPortFrom(own.IPAddress, port.Num()).String(), "container address"
	}
	if published := settings.Ports[port]; len(published) > 0 {
		return net.JoinHostPort(cmp.Or(c.engine.endpoint.remoteHost(), "127.0.0.1"), published[0].HostPort), metric.PublishedPort
	}
	return "", ""
}

// onBridge reports whether this process is on the engine's default bridge, so that it can dial containers
// without the cost of docker-proxy. From anywhere else, a container's address may belong to another machine.
func (e *Engine) onBridge(ctx context.Context) bool {
	bridge, err := e.NetworkInspect(ctx, network.NetworkBridge, client.NetworkInspectOptions{})
	if err != nil || !e.Local() {
		return false
	}
	if _, err := net.InterfaceByName(bridge.Network.Options["com.docker.network.bridge.name"]); err == nil {
		// Another engine's bridge may have the same name and addresses.
		return e.sharesNetwork(ctx)
	}
	// This process may itself run in a container on the bridge.
	interfaces, _ := net.Interfaces()
	name, _ := os.Hostname()
	for id, member := range bridge.Network.Containers {
		has := func(i net.Interface) bool { return bytes.Equal(i.HardwareAddr, member.MacAddress) }
		if len(name) >= 12 && strings.HasPrefix(id, name) && slices.ContainsFunc(interfaces, has) {
			return true
		}
	}
	return false
}
