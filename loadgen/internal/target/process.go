package target

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"mqlab/loadgen/internal/host/cgroup"
	"mqlab/loadgen/internal/host/child"
	"mqlab/loadgen/internal/host/proc"
	"mqlab/loadgen/internal/host/sample"
	"mqlab/loadgen/internal/spec"
	"mqlab/record"
)

const loopback = "127.0.0.1"

// program is a broker that runs as a child process.
type program struct {
	Options
	version string
	config  Config
	// escapePath, if set, is applied to the paths that are filled into the configuration.
	escapePath *strings.Replacer
	// forks means that the program may start other processes.
	forks bool
	// needsLogin means that the program is given a login, which the clients must use.
	needsLogin bool
	// command is called for each start, and may put files in the folder.
	command func(vars templateVars) (argv, env []string, err error)
	// cluster is used if the broker has several nodes.
	cluster clustering
	// listensElsewhere means that a process outside the program's tree serves its port. It is checked at the first start.
	listenerChecked, listensElsewhere bool
	// buildFolder and throwawayFolder, if set, are removed by Close.
	buildFolder, throwawayFolder string
	// warnings go into the record of every start.
	warnings []record.Warning
}

// ready checks, before the first start, that this system can provide the program's open file limit and caps,
// and saves the files that all its starts share.
func (p *program) ready() (_ launcher, err error) {
	if minimum, _ := p.fileLimits(); minimum > child.MaxFiles() {
		return nil, fmt.Errorf(`%d clients need about %d open files in the broker, but the limit is %d; raise it with "ulimit -n %d"`,
			p.Clients, minimum, child.MaxFiles(), 2*minimum)
	}
	if p.caps() != (cgroup.Caps{}) {
		if err := child.CheckCaps(p.caps()); err != nil {
			return nil, fmt.Errorf("--cpus and --memory need a cgroup for a broker that runs as a process, and none can be made here (%w); "+
				`use a container, or run as root or under "systemd-run --user --scope -p Delegate=yes"`, err)
		}
	}
	if p.throwawayFolder, err = p.writeThrowaway(); err != nil {
		return nil, err
	}
	p.warnings = append(p.warnings, p.warnOfFolderInMemory()...)
	for _, w := range p.warnings {
		p.Notice(w.Message)
	}
	return p, nil
}

// startNode starts one server. vars has all but its folder and its configuration's path.
func (p *program) startNode(vars templateVars, config string) (_ *node, err error) {
	for _, f := range p.faults { // the default broker is known to be a process only now
		if err := checkSignals(record.Process, f.Action); err != nil {
			return nil, fmt.Errorf("--fault %s: %w", f.Action, err)
		}
	}
	folder, err := p.newFolder(0o700)
	if err != nil {
		return nil, err
	}
	vars.folder = folder.forBroker()
	if p.config.Path != "" {
		vars.config = filepath.Join(vars.folder, "config"+filepath.Ext(p.config.Path))
		err = os.WriteFile(vars.config, []byte(vars.fillConfig(config, p.escapePath)), 0o600)
	}
	argv, env, commandErr := p.command(vars)
	if err = errors.Join(err, commandErr, folder.sync()); err != nil {
		return nil, errors.Join(err, folder.remove())
	}
	_, preferred := p.fileLimits()
	c, err := child.Start(child.Spec{
		Argv: argv, Env: slices.Concat(os.Environ(), env, vars.fillAll(p.Setup.Env)), Dir: p.Dir, Folder: folder.path,
		Cores: p.Cores, Files: min(preferred, child.MaxFiles()), Caps: p.caps(), Forks: p.forks,
	})
	if err != nil {
		return nil, err
	}
	n := &node{
		url:     p.address(loopbackAddress(vars.port), vars.login, p.needsLogin),
		secrets: secrets{vars.login.password}, memoryCap: p.Setup.MemoryBytes, warnings: p.warnings,
	}
	return n.supervise(processInstance{appArmorChild{c, folder.path}, p, vars.port}, folder.volume), nil
}

// meter measures the program's processes, unless the broker is not among them, as with "docker run". Their readings would then pass for
// those of a broker that costs nothing.
func (p *program) meter(tree sample.Tree, port int) (sample.Meter, error) {
	if p.forks && !p.listenerChecked {
		if p.listenerChecked, p.listensElsewhere = true, proc.ListensElsewhere(tree.Members(), port); p.listensElsewhere {
			p.Notice(p.Broker.Name() + ": the broker is not among the processes that its command started, so its CPU and memory are not measured. " +
				"Start it directly; for a container, mqlab run has image:NAME.")
		}
	}
	if p.listensElsewhere && p.expects(spec.Action.OnBroker) {
		return nil, errors.New("--fault: the broker is not among the processes that its command started, so a fault would not reach it; " +
			"start it directly, or for a container use image:NAME")
	}
	if p.listensElsewhere {
		return sample.NopMeter{}, nil
	}
	return tree.Meter()
}

func (p *program) Close() error {
	return errors.Join(os.RemoveAll(p.buildFolder), os.RemoveAll(p.throwawayFolder))
}

func openExec(_ context.Context, o Options) (_ launcher, err error) {
	p := &program{Options: o, version: o.Version, forks: true}
	if Mentions("{config}", o.Setup, o.Broker.Argument) {
		if p.config, err = ReadConfig(o.Setup); err != nil {
			return nil, err
		}
	}
	p.needsLogin = Mentions("{password}", o.Setup, o.Broker.Argument, p.config.Text)
	p.command = func(vars templateVars) (argv, env []string, err error) {
		return child.Program(vars.fill(o.Broker.Argument, child.Quote), vars.fillAll(o.Setup.Args)), nil, nil
	}
	return p.ready()
}
