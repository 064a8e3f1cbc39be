package target

import (
	"context"
	"errors"

	"mqlab/loadgen/internal/host/docker"
	"mqlab/loadgen/internal/host/sample"
	"mqlab/loadgen/internal/spec"
	"mqlab/record"
)

// containerFolder is {folder} in a container.
const containerFolder = "/tmp"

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
		container.Mount = &docker.Mount{Source: c.folder.forBroker(), Target: containerFolder, BeforeStart: c.folder.sync}
	}
	if c.DirectPlacement, err = run(container); err != nil {
		return Placement{}, errors.Join(err, c.folder.remove())
	}
	return Placement{c, c.Address, c.Path}, nil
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
