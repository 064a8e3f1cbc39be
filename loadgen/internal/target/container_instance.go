package target

import (
	"context"
	"errors"
	"maps"
	"os"
	"path"
	"path/filepath"
	"strings"

	"mqlab/loadgen/internal/host/docker"
	"mqlab/loadgen/internal/host/sample"
	"mqlab/loadgen/internal/spec"
	"mqlab/record"
)

// containerFolder is {folder} in a container.
const containerFolder = docker.TempFolder

// containerInstance is one start of a container that faults can be done to.
type containerInstance struct {
	DirectPlacement
	port   int
	folder nodeFolder
}

// runForFaults has run start a container, whose folder is a volume if it may lose power.
func (i *image) runForFaults(container docker.Spec, run func(docker.Spec) (DirectPlacement, error)) (_ Placement, err error) {
	c := containerInstance{port: container.Port}
	if i.expects(isPowerLoss) {
		if c.folder, err = i.newFolder(docker.FolderMode); err != nil {
			return Placement{}, err
		}
		container, err = withVolume(container, c.folder)
	}
	if err == nil {
		c.DirectPlacement, err = run(container)
	}
	if err != nil {
		return Placement{}, errors.Join(err, c.folder.remove())
	}
	return Placement{c, c.Address, c.Path}, nil
}

// withVolume mounts a folder's volume as the container's folder. It writes and syncs the files that belong there itself,
// since Podman would copy them below the mount.
func withVolume(container docker.Spec, f nodeFolder) (docker.Spec, error) {
	container.Mount = &docker.Mount{Source: f.forBroker(), Target: containerFolder}
	container.Files = maps.Clone(container.Files)
	for name, data := range container.Files {
		below, inside := strings.CutPrefix(path.Clean(name), containerFolder+"/")
		if !inside {
			continue
		}
		delete(container.Files, name)
		// The container's user is not known, and the folder around the volume keeps this machine's users out.
		file := filepath.Join(f.forBroker(), below)
		if err := errors.Join(os.MkdirAll(filepath.Dir(file), 0o755), os.WriteFile(file, data, 0o600), os.Chmod(file, 0o755)); err != nil {
			return container, err
		}
	}
	return container, f.sync()
}

// holderImage returns the image for docker.Spec.HolderImage, which is empty unless the container may be restarted.
func (i *image) holderImage(ctx context.Context) (string, error) {
	switch {
	case !i.expects(spec.Action.Restarts):
		return "", nil
	case i.bundled:
		return i.name, nil
	}
	return i.engine.Image(ctx, i.Executable)
}

func (c containerInstance) Meter(ctx context.Context) (sample.Meter, error) {
	if c.OwnMeter != nil {
		return c.OwnMeter(ctx)
	}
	return c.Container.Meter(ctx)
}

func (c containerInstance) Running() bool { return !c.Ended() }

func (c containerInstance) Terminate(ctx context.Context) error {
	return c.Container.Terminate(ctx, c.port)
}

// FinalCPU is not known, since an engine removes a container's cgroup as the container ends.
func (containerInstance) FinalCPU() record.CPU { return record.CPU{} }

func (c containerInstance) Restart(ctx context.Context) (_ instance, err error) {
	c.Container, err = c.Container.Restart(ctx)
	return c, err
}

func (c containerInstance) Remove() error {
	return errors.Join(c.Container.Remove(), c.folder.remove())
}
