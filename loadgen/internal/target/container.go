package target

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path"
	"slices"

	"github.com/containerd/errdefs"
	"github.com/distribution/reference"
	imagetypes "github.com/moby/moby/api/types/image"

	"mqlab/loadgen/internal/host/child"
	"mqlab/loadgen/internal/host/docker"
	"mqlab/record"
)

// image is a broker that runs in a container.
type image struct {
	Options
	engine        *docker.Engine
	name, version string
	// found is the engine's description of a user's image.
	found   imagetypes.InspectResponse
	config  config
	bundled bool
	// limits are the file limits left to try, the highest first: an engine does not tell its own.
	limits []uint64
}

func newImage(ctx context.Context, o Options) (*image, error) {
	engine, err := docker.Connect(ctx)
	if err != nil {
		return nil, err
	}
	engine.RemoveAbandoned(ctx)
	least, ample := o.files()
	if engine.Local() { // its limit is likely to be ours
		ample = min(ample, max(child.MaxFiles(), least+1024))
	}
	return &image{Options: o, engine: engine, limits: []uint64{ample, least + 1024, least}}, nil
}

func (i *image) ready() (launcher, error) {
	if len(i.Cores) > 0 && (!i.engine.Local() || !i.engine.System.CPUSet) {
		i.Notice("The broker gets no cores of its own: this container engine cannot hold a container to this machine's.")
		i.Cores = nil
	}
	return i, nil
}

func openContainer(ctx context.Context, o Options, _ string) (launcher, error) {
	i, err := newImage(ctx, o)
	if err != nil {
		return nil, err
	}
	if i.name, err = i.engine.Image(ctx, o.Executable); err != nil {
		return nil, errors.Join(err, i.Close())
	}
	i.bundled, i.version = true, versionOf(ctx, o.Executable, "--version")
	return i.ready()
}

func checkImage(o Options, name string) error {
	if _, err := reference.ParseAnyReference(name); err != nil {
		return fmt.Errorf("--broker: %q is no image name, as in image:eclipse-mosquitto:2 (%w)", name, err)
	}
	if c, _ := readConfig(o.Setup.Config); c.path != "" && (path.Clean(c.inside) != c.inside || c.inside == "/") {
		return fmt.Errorf("--config: an image needs the file's whole path in the container too, as in %s:/etc/broker.conf", c.path)
	}
	return nil
}

func openImage(ctx context.Context, o Options, name string) (launcher, error) {
	c, err := readConfig(o.Setup.Config)
	if err != nil {
		return nil, err
	}
	i, err := newImage(ctx, o)
	if err != nil {
		return nil, err
	}
	found, err := i.engine.ImageInspect(ctx, name)
	if errdefs.IsNotFound(err) {
		o.Notice("Pulling " + name + ".")
		if err = i.engine.Pull(ctx, name); err == nil {
			found, err = i.engine.ImageInspect(ctx, name)
		}
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf(`get the image %s: %w; if it needs a login, run "docker pull" first`, name, err), i.Close())
	}
	// By its id, since a tag may move during the experiment.
	i.name, i.version, i.found, i.config = found.ID, found.ID, found.InspectResponse, c
	return i.ready()
}

func (i *image) port() int {
	return cmp.Or(i.Setup.Port, map[protocol]int{mqtt: 1883, amqp: 5672}[i.protocol()])
}

// spec describes a container, and says whether its broker asks for the user.
func (i *image) spec(port int, user login) (spec docker.Spec, logsIn bool) {
	b := blanks{port: port, folder: "/tmp", config: i.config.inside, login: user}
	spec = docker.Spec{
		Image: i.name, Args: b.fillAll(i.Setup.Args), Env: b.fillAll(i.Setup.Env), Files: map[string][]byte{},
		Port: b.port, Cores: i.Cores, Caps: i.caps(), DropCapabilities: i.bundled,
	}
	logsIn = mentions("{password}", i.Setup.Args, i.Setup.Env, []string{i.config.text})
	switch {
	case i.bundled:
		spec.Args = i.bundledArgs("0.0.0.0", b, "/passwords")
		if logsIn = i.AMQP; logsIn {
			spec.Files["/passwords"] = b.login.passwordFile()
		}
	case i.config.path != "":
		spec.Files[i.config.inside] = []byte(b.fill(i.config.text, verbatim))
	}
	return spec, logsIn
}

func (i *image) launch(ctx context.Context) (record.Broker, []*node, error) {
	user := newLogin(i.Options)
	spec, logsIn := i.spec(i.port(), user)
	c, err := i.run(ctx, spec)
	if i.bundled && errdefs.IsNotFound(err) { // the image has been pruned since the last repetition
		if name, _ := i.engine.Image(ctx, i.Executable); name == i.name {
			c, err = i.run(ctx, spec)
		}
	}
	if err != nil && i.Broker.Target == "" && ctx.Err() == nil {
		err = fmt.Errorf("%w\nto do without Docker, use --broker process", err)
	}
	if err != nil {
		return record.Broker{}, nil, secrets{user.password}.error(err)
	}
	return i.launched(Placement{c, c.Address, c.Path}, user, logsIn)
}

// launched returns what launch does for a container that has started.
func (i *image) launched(c Placement, user login, logsIn bool) (record.Broker, []*node, error) {
	return record.Broker{Kind: record.Container, Version: i.version, Config: i.config.text, Path: c.Path, Cores: slices.Clone(i.Cores)}, []*node{{
		url: i.address(c.Address, user, logsIn), secrets: secrets{user.password}, memoryCap: i.Setup.MemoryBytes,
		exit: c, meter: c.Meter, log: c.Log, stop: c.Remove,
	}}, nil
}

func (i *image) run(ctx context.Context, spec docker.Spec) (*docker.Container, error) {
	for ; ; i.limits = i.limits[1:] {
		spec.OpenFiles = i.limits[0]
		c, err := i.engine.Run(ctx, spec)
		if !errors.Is(err, docker.ErrFileLimit) {
			return c, err
		}
		if len(i.limits) == 1 {
			return nil, fmt.Errorf("%d clients need about %d open files in the broker, but %w; raise it with LimitNOFILE in docker.service",
				i.Clients, spec.OpenFiles, err)
		}
	}
}

func (i *image) Close() error { return i.engine.Close() }
