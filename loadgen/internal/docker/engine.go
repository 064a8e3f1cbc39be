// Package docker runs containers on a Docker engine, makes mqlab's own image, and clears away what killed runs left.
package docker

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"time"

	"github.com/containerd/errdefs"
	"github.com/moby/moby/api/types/container"
	"github.com/moby/moby/api/types/system"
	"github.com/moby/moby/client"

	"mqlab/loadgen/internal/proc"
	"mqlab/loadgen/internal/sample"
)

// OwnerLabel holds the proc.Owner of everything that a run makes on an engine, but for images.
const OwnerLabel = "mqlab.owner"

// patience is how long an engine may take over something small.
const patience = 5 * time.Second

// Engine is a Docker engine that answers and runs Linux containers.
type Engine struct {
	*client.Client
	System system.Info
}

// Connect finds the engine as the docker command does: by DOCKER_HOST, or else by the current context.
func Connect(ctx context.Context) (*Engine, error) {
	if strings.HasPrefix(host(), "ssh:") {
		return nil, fmt.Errorf("the Docker engine at %s is behind ssh, which mqlab does not speak; forward its socket with ssh -L", host())
	}
	c, err := client.New(client.FromEnv, client.WithHost(host()))
	if err != nil {
		return nil, fmt.Errorf("no usable Docker engine at %s: %w", host(), err)
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	info, err := c.Info(ctx, client.InfoOptions{})
	switch {
	case err != nil && ctx.Err() != nil:
		err = fmt.Errorf("the Docker engine at %s does not answer: %w", host(), ctx.Err())
	case err != nil && strings.Contains(err.Error(), "permission denied"):
		err = fmt.Errorf("this user may not use the Docker engine at %s", host())
	case client.IsErrConnectionFailed(err) || errors.Is(err, fs.ErrNotExist):
		err = fmt.Errorf("no Docker engine is running at %s", host())
	case err != nil:
		err = fmt.Errorf("no usable Docker engine at %s: %w", host(), err)
	case info.Info.OSType != "linux":
		err = fmt.Errorf("the Docker engine at %s does not run Linux containers", host())
	default:
		return &Engine{c, info.Info}, nil
	}
	c.Close()
	return nil, err
}

func host() string {
	if host := os.Getenv(client.EnvOverrideHost); host != "" {
		return host
	}
	home, _ := os.UserHomeDir()
	dir := cmp.Or(os.Getenv("DOCKER_CONFIG"), filepath.Join(home, ".docker"))
	var config struct{ CurrentContext string }
	text, _ := os.ReadFile(filepath.Join(dir, "config.json"))
	_ = json.Unmarshal(text, &config) // with none, or a broken one, the default holds
	name := sha256.Sum256([]byte(cmp.Or(os.Getenv("DOCKER_CONTEXT"), config.CurrentContext)))
	var meta struct {
		Endpoints struct{ Docker struct{ Host string } }
	}
	text, _ = os.ReadFile(filepath.Join(dir, "contexts", "meta", fmt.Sprintf("%x", name), "meta.json"))
	_ = json.Unmarshal(text, &meta)
	return cmp.Or(meta.Endpoints.Docker.Host, client.DefaultDockerHost)
}

// remoteHost names the engine's machine, and is empty where that is reached by a socket or on loopback.
func remoteHost() string {
	u, err := url.Parse(host())
	if err != nil || u.Scheme == "unix" || u.Scheme == "npipe" || u.Hostname() == "localhost" || net.ParseIP(u.Hostname()).IsLoopback() {
		return ""
	}
	return u.Hostname()
}

// MayBeLocal reports, without asking the engine, whether its containers may share this machine's cores.
func MayBeLocal() bool { return runtime.GOOS == "linux" && remoteHost() == "" }

// Local reports whether containers run on this kernel, and not in a virtual machine or on another host.
func (e *Engine) Local() bool {
	return MayBeLocal() && e.System.KernelVersion == sample.Machine().Kernel
}

// Sweep removes the containers of runs that were killed. What it cannot remove is left for the next one.
func (e *Engine) Sweep(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	list, _ := e.ContainerList(ctx, client.ContainerListOptions{All: true, Filters: client.Filters{}.Add("label", OwnerLabel)})
	for _, c := range list.Items {
		fate := proc.Owner(c.Labels[OwnerLabel]).Fate()
		// A restart leaves containers stopped. One that runs belongs to another machine of the same name.
		if fate == proc.Dead || fate == proc.OtherBoot && c.State == container.StateExited {
			_ = e.remove(c.ID)
		}
	}
}

// remove takes no context, since it is most needed once the run's has been cancelled.
func (e *Engine) remove(id string) error {
	ctx, cancel := context.WithTimeout(context.Background(), 2*patience)
	defer cancel()
	_, err := e.ContainerRemove(ctx, id, client.ContainerRemoveOptions{Force: true, RemoveVolumes: true})
	if err != nil && !errdefs.IsNotFound(err) {
		return fmt.Errorf("remove the container %.12s: %w", id, err)
	}
	return nil
}
