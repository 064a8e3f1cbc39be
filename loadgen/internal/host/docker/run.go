package docker

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/moby/moby/api/types/container"
	"github.com/moby/moby/api/types/mount"
	"github.com/moby/moby/api/types/network"
	"github.com/moby/moby/client"

	"mqlab/internal/lazy"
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
	// Mount, if set, needs an engine on this machine.
	Mount *Mount
	// HolderImage, if set, is a name from Engine.Image. The container then keeps its address when it is restarted.
	HolderImage string
	// HostNetwork gives it the network of the engine's machine. Its Address and Path are then left to the caller.
	HostNetwork bool
}

// FolderMode is that of /tmp, in which any user of a container may keep files.
const FolderMode = fs.ModePerm | fs.ModeSticky

// Mount puts a folder of this machine in a container. None of the Files may lie in it.
type Mount struct{ Source, Target string }

// ErrFileLimit says that the engine cannot give a container that many open files.
var ErrFileLimit = errors.New("the Docker engine's own limit on open files is too low")

// fileLimitRefused matches the error messages of runc, which refers to limits by number, and of crun.
var fileLimitRefused = lazy.Regexp(`rlimit type 7\b|RLIMIT_NOFILE`)

// Run starts a fresh container, which the caller must Remove.
func (e *Engine) Run(ctx context.Context, spec Spec) (*Container, error) {
	const lacks = "this container engine would ignore %s: it lacks the cgroup controller %s, which an engine without root has only on cgroup v2 and where systemd delegates it"
	if spec.Caps.CPUs > 0 && !e.System.CPUCfsQuota {
		return nil, fmt.Errorf(lacks, "--cpus", "cpu")
	}
	if spec.Caps.MemoryBytes > 0 && !e.System.MemoryLimit {
		return nil, fmt.Errorf(lacks, "--memory", "memory")
	}
	if spec.Mount != nil && !e.Local() {
		return nil, errors.New("a folder of this machine is to be mounted in the container, but its engine runs on another machine or in a virtual one")
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	// An engine goes on with a request that is cancelled, and could finish it after the clean-up.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 6*requestTimeout)
	defer cancel()
	switch {
	case spec.HostNetwork:
		return e.start(ctx, spec, spec.options(network.NetworkHost), "")
	case spec.HolderImage == "":
		return e.startOnBridge(ctx, spec, spec.options(network.NetworkBridge))
	}
	options := spec.holder().options(network.NetworkBridge)
	options.Config.Labels[holderLabel] = "true"
	holder, err := e.startOnBridge(ctx, spec.holder(), options)
	if err != nil {
		return nil, err
	}
	holder.Close()
	c, err := e.start(ctx, spec, spec.options(container.NetworkMode("container:"+holder.ID())), holder.ID())
	if err != nil {
		return nil, errors.Join(err, holder.Remove())
	}
	c.Address, c.Path = holder.Address, holder.Path
	return c, nil
}

// startOnBridge starts a container with a network of its own, and finds its address.
func (e *Engine) startOnBridge(ctx context.Context, spec Spec, options client.ContainerCreateOptions) (*Container, error) {
	port, _ := network.PortFrom(uint16(spec.Port), network.TCP)
	options.Config.ExposedPorts = network.PortSet{port: {}}
	direct := e.onBridge(ctx)
	if !direct {
		binding := network.PortBinding{}
		if e.endpoint.remoteHost() == "" {
			binding.HostIP = netip.AddrFrom4([4]byte{127, 0, 0, 1})
		}
		options.HostConfig.PortBindings = network.PortMap{port: {binding}}
	}
	c, err := e.start(ctx, spec, options, "")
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
		return nil, errors.Join(err, c.Remove())
	}
	return c, nil
}

// start creates, fills and starts a container. It leaves none behind if it fails.
func (e *Engine) start(ctx context.Context, spec Spec, options client.ContainerCreateOptions, holder string) (_ *Container, err error) {
	options.HostConfig.Ulimits = append(options.HostConfig.Ulimits, e.podmanLimits()...)
	defer func() {
		if err != nil {
			err = errors.Join(err, e.remove(options.Name))
		}
	}()
	created, err := e.ContainerCreate(ctx, options)
	if err != nil && spec.Mount != nil && strings.Contains(err.Error(), spec.Mount.Source) {
		err = fmt.Errorf("the engine does not see what mqlab has mounted, as when either runs in a container or has a /tmp of its own: %w", err)
	}
	if err != nil {
		return nil, fmt.Errorf("create the container: %w", err)
	}
	if err := e.fill(ctx, created.ID, spec); err != nil {
		return nil, fmt.Errorf("put files in the container: %w", err)
	}
	if _, err := e.ContainerStart(ctx, created.ID, client.ContainerStartOptions{}); err != nil {
		if fileLimitRefused().MatchString(err.Error()) {
			return nil, ErrFileLimit
		}
		return nil, fmt.Errorf("start the container: %w", err)
	}
	return e.watch(ctx, created.ID, holder)
}

func (e *Engine) fill(ctx context.Context, id string, spec Spec) error {
	if len(spec.Files) == 0 {
		return nil
	}
	files, err := archive(spec.Files)
	if err == nil {
		_, err = e.CopyToContainer(ctx, id, client.CopyToContainerOptions{DestinationPath: "/", Content: bytes.NewReader(files)})
	}
	return err
}

func (s Spec) options(mode container.NetworkMode) client.ContainerCreateOptions {
	cores := make([]string, len(s.Cores))
	for i, core := range s.Cores {
		cores[i] = strconv.Itoa(core)
	}
	host := &container.HostConfig{
		NetworkMode: mode,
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
	if m := s.Mount; m != nil {
		host.Mounts = []mount.Mount{{Type: mount.TypeBind, Source: m.Source, Target: m.Target}}
	}
	return client.ContainerCreateOptions{
		Name:       "mqlab-" + strings.ToLower(rand.Text()[:12]),
		HostConfig: host,
		Config: &container.Config{
			Image: s.Image, Cmd: s.Args, Env: s.Env,
			Labels: map[string]string{OwnerLabel: string(proc.Self())},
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
