package target

import (
	"context"
	"fmt"
	"os/exec"
	"strings"

	recipe "mqlab/docker"
)

// peer is an installed broker that mqlab knows how to start. Its configuration is docker/NAME.conf.
type peer struct {
	name string
	// paths are where to look for it. Debian keeps servers outside a user's PATH.
	paths []string
	// debian and brew name its package.
	debian, brew string
	forks        bool
	escapePath   *strings.Replacer
	version      func(ctx context.Context, path string) string
	command      func(path string, b blanks) (argv, env []string, err error)
}

var mosquitto = peer{
	name: "mosquitto", debian: "mosquitto", brew: "mosquitto",
	paths:   []string{"mosquitto", "/usr/sbin/mosquitto", "/usr/local/sbin/mosquitto", "/opt/homebrew/sbin/mosquitto", `C:\Program Files\mosquitto\mosquitto.exe`},
	version: func(ctx context.Context, path string) string { return versionOf(ctx, path, "-h") },
	command: withConfigFlag,
}

var nats = peer{
	name: "nats", debian: "nats-server", brew: "nats-server",
	paths:   []string{"nats-server", "/usr/sbin/nats-server"},
	version: func(ctx context.Context, path string) string { return versionOf(ctx, path, "-v") },
	// Its configuration has the path in double quotes.
	escapePath: strings.NewReplacer(`\`, `\\`, `"`, `\"`),
	command:    withConfigFlag,
}

func withConfigFlag(path string, b blanks) (argv, env []string, err error) {
	return []string{path, "-c", b.config}, nil, nil
}

func (p peer) open(ctx context.Context, o Options, _ string) (launcher, error) {
	path, err := p.find()
	if err != nil {
		return nil, err
	}
	c, err := p.config(o)
	if err != nil {
		return nil, err
	}
	command := func(b blanks) (argv, env []string, err error) {
		argv, env, err = p.command(path, b)
		return append(argv, b.fillAll(o.Setup.Args)...), env, err
	}
	// A user's own arguments may turn it into a daemon.
	forks := p.forks || len(o.Setup.Args) > 0
	logsIn := mentions("{password}", []string{c.text}, o.Setup.Args, o.Setup.Env)
	return (&program{Options: o, version: p.version(ctx, path), config: c, escapePath: p.escapePath, forks: forks, logsIn: logsIn, command: command}).ready()
}

func (p peer) find() (string, error) {
	for _, candidate := range p.paths {
		if path, err := exec.LookPath(candidate); err == nil {
			return path, nil
		}
	}
	return "", fmt.Errorf(`%s is not installed; install it with "sudo apt install %s" or "brew install %s"`, p.name, p.debian, p.brew)
}

// config is the user's file in place of ours, if there is one.
func (p peer) config(o Options) (config, error) {
	if o.Setup.Config != "" {
		c, err := readConfig(o.Setup.Config)
		c.path = p.name + ".conf"
		return c, err
	}
	text, err := recipe.Files.ReadFile(p.name + ".conf")
	return config{path: p.name + ".conf", text: string(text)}, err
}

func checkPeer(o Options, _ string) error {
	if c, _ := readConfig(o.Setup.Config); c.path != "" && o.Setup.Port == 0 && !mentions("{port}", []string{c.text}, o.Setup.Args) {
		return fmt.Errorf("--config: %s takes the place of mqlab's configuration, so it needs {port} where the port to listen on goes; "+
			"or give its fixed port with --port", c.path)
	}
	return nil
}
