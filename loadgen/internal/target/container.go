package target

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/containerd/errdefs"
	imagetypes "github.com/moby/moby/api/types/image"

	"mqlab/loadgen/internal/host/child"
	"mqlab/loadgen/internal/host/docker"
	"mqlab/loadgen/internal/spec"
	"mqlab/record"
)

// image is a broker that runs in a container.
type image struct {
	Options
	engine        *docker.Engine
	name, version string
	// found is the engine's description of a user's image.
	found   imagetypes.InspectResponse
	config  Config
	bundled bool
	// limits are the open file limits left to try, the highest first. An engine does not report its own limit.
	limits []uint64
}

func newImage(ctx context.Context, o Options) (*image, error) {
	engine, err := docker.Connect(ctx)
	if err != nil {
		return nil, err
	}
	engine.RemoveAbandoned(ctx)
	minimum, preferred := o.fileLimits()
	if engine.Local() { // the engine's limit is likely to be the same as this process's
		preferred = min(preferred, max(child.MaxFiles(), minimum+1024))
	}
	return &image{Options: o, engine: engine, limits: []uint64{preferred, minimum + 1024, minimum}}, nil
}

func (i *image) ready() (launcher, error) {
	if len(i.Cores) > 0 && (!i.engine.Local() || !i.engine.System.CPUSet) {
		i.Notice("The broker gets no cores of its own: this container engine cannot pin a container to this machine's cores.")
		i.Cores = nil
	}
	return i, nil
}

func openContainer(ctx context.Context, o Options) (launcher, error) {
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

func openImage(ctx context.Context, o Options) (launcher, error) {
	name := o.Broker.Argument
	c, err := ReadConfig(o.Setup)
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
	// The image is run by its id, since a tag may move during the experiment.
	i.name, i.version, i.found, i.config = found.ID, found.ID, found.InspectResponse, c
	return i.ready()
}

// usualPorts are the ports in a container, by scheme. Those for WebSockets are not 80 and 443, which only root may use.
var usualPorts = map[string]int{"mqtt": 1883, "mqtts": 8883, "ws": 8080, "wss": 8443, "amqp": 5672, "amqps": 5671}

func (i *image) port() int { return cmp.Or(i.Setup.Port, usualPorts[i.Setup.Transport.Scheme(i.AMQP)]) }

// spec describes the container, and reports whether its broker requires the login.
func (i *image) spec(port int, user login) (spec docker.Spec, needsLogin bool) {
	vars := templateVars{port: port, folder: containerFolder, config: i.config.Inside, login: user}
	files := map[string][]byte{}
	for name, data := range i.throwawayFiles() {
		vars.certificates, files["/"+name] = "/", data
	}
	spec = docker.Spec{
		Image: i.name, Args: vars.fillAll(i.Setup.Args), Env: vars.fillAll(i.Setup.Env), Files: files,
		Port: vars.port, Cores: i.Cores, Caps: i.caps(), DropCapabilities: i.bundled,
	}
	needsLogin = Mentions("{password}", i.Setup, i.config.Text)
	switch {
	case i.bundled:
		spec.Args = i.bundledArgs("0.0.0.0", vars, "/passwords")
		if needsLogin = i.AMQP; needsLogin {
			spec.Files["/passwords"] = vars.login.passwordFile()
		}
	case i.config.Path != "":
		spec.Files[i.config.Inside] = []byte(vars.fill(i.config.Text, verbatim))
	}
	return spec, needsLogin
}

func (i *image) launch(ctx context.Context) (record.Broker, []*node, error) {
	user := newLogin(i.Options)
	spec, needsLogin := i.spec(i.port(), user)
	c, err := i.place(ctx, spec)
	if i.bundled && errdefs.IsNotFound(err) { // the image has been pruned since the last repetition
		if name, _ := i.engine.Image(ctx, i.Executable); name == i.name {
			c, err = i.place(ctx, spec)
		}
	}
	if err != nil && i.Broker.Text == "" && ctx.Err() == nil {
		err = fmt.Errorf("%w\nto do without Docker, use --broker mqlab", err)
	}
	if err != nil {
		return record.Broker{}, nil, secrets{user.password}.error(err)
	}
	return i.launched(c, user, needsLogin)
}

func (i *image) place(ctx context.Context, container docker.Spec) (_ Placement, err error) {
	if !i.expects(spec.Action.OnBroker) {
		c, err := i.run(ctx, container)
		if err != nil {
			return Placement{}, err
		}
		return Placement{c, c.Address, c.Path}, nil
	}
	if container.HolderImage, err = i.holderImage(ctx); err != nil {
		return Placement{}, fmt.Errorf("--fault: a container that is restarted keeps its address by means of a second one, made of mqlab: %w", err)
	}
	return i.runForFaults(container, func(container docker.Spec) (DirectPlacement, error) {
		c, err := i.run(ctx, container)
		return DirectPlacement{Container: c}, err
	})
}

// launched returns the results of launch for a container that has started.
func (i *image) launched(c Placement, user login, needsLogin bool) (record.Broker, []*node, error) {
	n := &node{
		url: i.address(c.Address, user, needsLogin), secrets: secrets{user.password}, memoryCap: i.Setup.MemoryBytes,
		exit: c, meter: c.Meter, log: c.Log, stop: c.Remove,
	}
	if first, ok := c.Container.(containerInstance); ok {
		n.supervise(first, first.folder.volume)
	}
	return record.Broker{Kind: record.Container, Version: i.version, Config: i.config.Text, Path: c.Path, Cores: slices.Clone(i.Cores)}, []*node{n}, nil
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
