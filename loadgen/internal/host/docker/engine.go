// Package docker runs containers on a Docker engine, makes mqlab's own image, and removes the containers that killed runs left.
package docker

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os/exec"
	"slices"
	"strings"
	"time"

	"github.com/containerd/errdefs"
	"github.com/moby/moby/api/types/container"
	"github.com/moby/moby/api/types/system"
	"github.com/moby/moby/client"

	"mqlab/loadgen/internal/host/proc"
	"mqlab/loadgen/internal/host/sample"
)

// OwnerLabel holds the proc.Owner of everything that a run makes on an engine, except images.
const OwnerLabel = "mqlab.owner"

// requestTimeout is how long an engine may take to answer a simple request.
const requestTimeout = 5 * time.Second

// Engine is a Docker engine, or Podman's service, that answers and runs Linux containers.
type Engine struct {
	*client.Client
	System system.Info

	endpoint endpoint
	// podman is nil for any other engine.
	podman *podman
}

// Connect finds the engine as the docker command does: by DOCKER_HOST, or else by the current context.
func Connect(ctx context.Context) (*Engine, error) {
	at, err := findEndpoint()
	if err != nil {
		return nil, err
	}
	if strings.HasPrefix(at.host, "ssh:") {
		return nil, fmt.Errorf("the Docker engine at %s is behind ssh, which mqlab does not speak; forward its socket with ssh -L", at.host)
	}
	c, err := at.client()
	if err != nil {
		return nil, fmt.Errorf("no usable Docker engine at %s: %w", at.host, err)
	}
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	info, err := c.Info(ctx, client.InfoOptions{})
	switch {
	case err != nil && ctx.Err() != nil:
		err = fmt.Errorf("the Docker engine at %s does not answer: %w", at.host, ctx.Err())
	case err != nil:
		err = at.explain(err)
	case info.Info.OSType != "linux":
		err = fmt.Errorf("the Docker engine at %s does not run Linux containers", at.host)
	default:
		e := &Engine{Client: c, System: info.Info, endpoint: at}
		e.adaptToPodman(ctx)
		return e, nil
	}
	c.Close()
	return nil, err
}

// explain names the cause of the first request's failure. Docker's client reports a failed TLS handshake as a failed
// connection too, and keeps some causes only as text.
func (e endpoint) explain(err error) error {
	mentions := func(words ...string) bool {
		return slices.ContainsFunc(words, func(w string) bool { return strings.Contains(err.Error(), w) })
	}
	switch {
	case mentions("permission denied"):
		return fmt.Errorf("this user may not use the Docker engine at %s", e.host)
	case mentions("HTTP request to an HTTPS server", "malformed HTTP response"):
		return fmt.Errorf("the Docker engine at %s expects TLS; give the Docker context its certificates, or set DOCKER_TLS_VERIFY and DOCKER_CERT_PATH", e.host)
	case mentions("tls: ", "x509: ", "HTTP response to HTTPS client"):
		return fmt.Errorf("TLS to the Docker engine at %s failed, with the certificates in %s: %w", e.host, e.certificates, err)
	case strings.HasPrefix(e.host, "tcp:") && mentions("EOF", "connection reset"):
		return fmt.Errorf("the Docker engine at %s closed the connection; it may expect TLS, or a client certificate (%w)", e.host, err)
	case !errors.Is(err, fs.ErrNotExist) && !mentions("Cannot connect to the Docker daemon", "actively refused"):
		return fmt.Errorf("no usable Docker engine at %s: %w", e.host, err)
	}
	if _, err := exec.LookPath("podman"); err == nil && e.host == client.DefaultDockerHost {
		return fmt.Errorf(`no Docker engine is running at %s; for Podman, run "systemctl --user start podman.socket" or "podman machine start"`, e.host)
	}
	return fmt.Errorf("no Docker engine is running at %s", e.host)
}

// Local reports whether containers run on this kernel, and not in a virtual machine or on another host.
func (e *Engine) Local() bool {
	return e.endpoint.mayBeLocal() && e.System.KernelVersion == sample.Machine().Kernel
}

// RemoveAbandoned removes the containers of runs that were killed. What it cannot remove is left for the next call.
func (e *Engine) RemoveAbandoned(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	list, _ := e.ContainerList(ctx, client.ContainerListOptions{All: true, Filters: client.Filters{}.Add("label", OwnerLabel)})
	holdersLast := func(a, b container.Summary) int { return strings.Compare(a.Labels[holderLabel], b.Labels[holderLabel]) }
	for _, c := range slices.SortedFunc(slices.Values(list.Items), holdersLast) {
		state := proc.Owner(c.Labels[OwnerLabel]).State()
		// A reboot leaves containers stopped, so a running one belongs to another machine with the same host name.
		if state == proc.Dead || state == proc.OtherBoot && c.State == container.StateExited {
			_ = e.remove(c.ID)
		}
	}
}

// remove takes no context, because it must also work after the run's context has been cancelled.
func (e *Engine) remove(id string) error {
	ctx, cancel := context.WithTimeout(context.Background(), 2*requestTimeout)
	defer cancel()
	_, err := e.ContainerRemove(ctx, id, client.ContainerRemoveOptions{Force: true, RemoveVolumes: true})
	if err != nil && !errdefs.IsNotFound(err) {
		return fmt.Errorf("remove the container %.12s: %w", id, err)
	}
	return nil
}
