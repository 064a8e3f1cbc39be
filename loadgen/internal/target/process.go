package target

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"mqlab/loadgen/internal/host/cgroup"
	"mqlab/loadgen/internal/host/child"
	"mqlab/loadgen/internal/host/sample"
	"mqlab/record"
)

const loopback = "127.0.0.1"

// program is a broker that runs as a child process.
type program struct {
	Options
	version string
	config  config
	// escapePath, if set, is applied to the paths that are filled into the configuration.
	escapePath *strings.Replacer
	// forks means that it may start other processes.
	forks bool
	// logsIn means that it is told which user to admit.
	logsIn bool
	// command is called for each start, and may put files in the folder.
	command func(b blanks) (argv, env []string, err error)
	// built is a folder to remove at the end, if any.
	built string
}

// ready refuses, before the first start, bounds that this system cannot give the program.
func (p *program) ready() (launcher, error) {
	if least, _ := p.files(); least > child.MaxFiles() {
		return nil, fmt.Errorf(`%d clients need about %d open files in the broker, but the limit is %d; raise it with "ulimit -n %d"`,
			p.Clients, least, child.MaxFiles(), 2*least)
	}
	if p.caps() != (cgroup.Caps{}) {
		if err := child.CheckCaps(p.caps()); err != nil {
			return nil, fmt.Errorf("--cpus and --memory need a cgroup for a broker that runs as a process, and none can be made here (%w); "+
				`use a container, or run as root or under "systemd-run --user --scope -p Delegate=yes"`, err)
		}
	}
	return p, nil
}

func (p *program) launch(context.Context) (d record.Broker, _ []*node, err error) {
	b := blanks{login: newLogin(p.Options)}
	ports, err := freePorts(p.Setup.Port)
	if err != nil {
		return d, nil, err
	}
	b.port = ports[0]
	if b.folder, err = child.NewFolder(); err != nil {
		return d, nil, err
	}
	if p.config.path != "" {
		b.config = filepath.Join(b.folder, "config"+filepath.Ext(p.config.path))
		err = os.WriteFile(b.config, []byte(b.fillConfig(p.config.text, p.escapePath)), 0o600)
	}
	argv, env, commandErr := p.command(b)
	if err = errors.Join(err, commandErr); err != nil {
		return d, nil, errors.Join(err, os.RemoveAll(b.folder))
	}
	_, ample := p.files()
	c, err := child.Start(child.Spec{
		Argv: argv, Env: slices.Concat(os.Environ(), env, b.fillAll(p.Setup.Env)), Folder: b.folder,
		Cores: p.Cores, Files: min(ample, child.MaxFiles()), Caps: p.caps(), Forks: p.forks,
	})
	if err != nil {
		return d, nil, err
	}
	return record.Broker{Kind: record.Process, Version: p.version, Config: p.config.text, Path: "loopback", Cores: p.Cores}, []*node{{
		url:     p.address(net.JoinHostPort(loopback, strconv.Itoa(b.port)), b.login, p.logsIn),
		secrets: secrets{b.login.password}, memoryCap: p.Setup.MemoryBytes, exit: confinable{c, b.folder}, log: c.Output, stop: c.Stop,
		meter: func(context.Context) (sample.Meter, error) { return c.Tree().Meter() },
	}}, nil
}

func (p *program) Close() error { return os.RemoveAll(p.built) }

// freePorts returns a different port for each one wanted, where zero is any. A given port must be free,
// or the load would go to whatever listens there, and the readings come from a broker without clients.
func freePorts(wanted ...int) (ports []int, err error) {
	for _, port := range wanted {
		l, err := net.Listen("tcp", net.JoinHostPort(loopback, strconv.Itoa(port)))
		if err != nil {
			return nil, fmt.Errorf("--port: the broker could not listen: %w", err)
		}
		defer l.Close()
		ports = append(ports, l.Addr().(*net.TCPAddr).Port)
	}
	return ports, nil
}

func checkExec(o Options, command string) error {
	c, _ := readConfig(o.Setup.Config)
	given := slices.Concat([]string{command}, o.Setup.Args, o.Setup.Env)
	switch usesConfig := mentions("{config}", given); {
	case strings.TrimSpace(command) == "":
		return errors.New("--broker: exec: needs a command, as in 'exec:mosquitto -p {port}'")
	case usesConfig && c.path == "":
		return errors.New("--broker: the command of exec: has {config}, but there is no --config")
	case o.Setup.Port == 0 && !mentions("{port}", given) && (!usesConfig || !strings.Contains(c.text, "{port}")):
		return errors.New("--broker: the command of exec: needs {port} where the port to listen on goes, " +
			"as in 'exec:mosquitto -p {port}'; or give its fixed port with --port")
	}
	return nil
}

func openExec(_ context.Context, o Options, command string) (launcher, error) {
	p := &program{Options: o, forks: true}
	given := slices.Concat([]string{command}, o.Setup.Args, o.Setup.Env)
	if mentions("{config}", given) {
		var err error
		if p.config, err = readConfig(o.Setup.Config); err != nil {
			return nil, err
		}
	}
	p.logsIn = mentions("{password}", given, []string{p.config.text})
	p.command = func(b blanks) (argv, env []string, err error) {
		return child.Shell(b.fill(command, child.Quote), b.fillAll(o.Setup.Args)), nil, nil
	}
	return p.ready()
}
