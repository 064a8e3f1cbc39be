package target

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"strings"

	peerfiles "mqlab/docker"
	"mqlab/loadgen/internal/host/child"
)

// peer is an installed broker that mqlab knows how to start. Its configuration is docker/NAME.conf.
type peer struct {
	name string
	// paths are the places to look for the program. Debian installs servers outside a user's PATH.
	paths []string
	// debian and brew are the names of its package.
	debian, brew string
	forks        bool
	escapePath   *strings.Replacer
	version      func(ctx context.Context, path string) string
	// adapt changes mqlab's configuration, which is for TCP and for a single node, to what the options ask for.
	adapt func(config string, o Options) string
	// lastLines end every configuration, the user's too.
	lastLines string
	// prepare is called once for a target. It also starts the service that the nodes share, if they need one.
	prepare func(path string, o Options) (command peerCommand, service *child.Child, err error)
	cluster clustering
}

// peerCommand returns the command of one node, and may put files in its folder.
type peerCommand func(vars templateVars) (argv, env []string, err error)

var mosquitto = peer{
	name: "mosquitto", debian: "mosquitto", brew: "mosquitto",
	paths:   []string{"mosquitto", "/usr/sbin/mosquitto", "/usr/local/sbin/mosquitto", "/opt/homebrew/sbin/mosquitto", `C:\Program Files\mosquitto\mosquitto.exe`},
	version: func(ctx context.Context, path string) string { return versionOf(ctx, path, "-h") },
	prepare: withConfigFlag,
	adapt:   adaptMosquitto,
}

// mosquittoWithNagle is the better setting under batched load. Mosquitto writes each message to its socket alone, and
// Nagle's algorithm lets the kernel merge those writes, at the cost of delaying them.
func mosquittoWithNagle() peer {
	p := mosquitto
	p.lastLines = "\n# This replaces any value above, so that small packets wait for Nagle's algorithm.\nset_tcp_nodelay false\n"
	return p
}

func adaptMosquitto(config string, o Options) string {
	t := o.Setup.Transport
	if t.OverWebSocket() {
		config = "# Mosquitto 2.0.11 does not start without a plain listener. No client uses this one.\nlistener {spare-port} 127.0.0.1\n" + config +
			"protocol websockets\n# With IPv6, a WebSocket listener takes every address of the machine.\nsocket_domain ipv4\n"
	}
	if t.Secure() {
		config += "certfile {cert}\nkeyfile {key}\n" +
			"# By default it prefers AES-256, which costs more than the cipher that other brokers agree on.\n" +
			"ciphers_tls1.3 TLS_AES_128_GCM_SHA256:TLS_AES_256_GCM_SHA384:TLS_CHACHA20_POLY1305_SHA256\n"
	}
	if o.Setup.Durable {
		config = strings.Replace(config, "persistence false\n", "persistence true\npersistence_location {folder}/\n", 1)
	}
	if t.Secure() || o.Setup.Durable {
		config += "# By default, if root starts it, it changes to a user who may not reach those files. Other users ignore this.\nuser root\n"
	}
	return config
}

func withConfigFlag(path string, _ Options) (peerCommand, *child.Child, error) {
	return func(vars templateVars) (argv, env []string, err error) {
		return []string{path, "-c", vars.config}, nil, nil
	}, nil, nil
}

func (p peer) open(ctx context.Context, o Options) (launcher, error) {
	path, err := p.find()
	if err != nil {
		return nil, err
	}
	c, err := p.config(o)
	if err != nil {
		return nil, err
	}
	own, service, err := p.prepare(path, o)
	if err != nil {
		return nil, err
	}
	command := func(vars templateVars) (argv, env []string, err error) {
		argv, env, err = own(vars)
		return append(argv, vars.fillAll(o.Setup.Args)...), env, err
	}
	// The caps are the whole broker's, and its nodes have equal parts.
	o.Setup.CPUs /= float64(o.Broker.Nodes())
	o.Setup.MemoryBytes /= int64(o.Broker.Nodes())
	// The user's arguments may make the broker run as a daemon.
	forks := p.forks || len(o.Setup.Args) > 0
	needsLogin := Mentions("{password}", o.Setup, c.Text)
	l, err := (&program{
		Options: o, version: p.version(ctx, path), config: c, escapePath: p.escapePath, forks: forks, needsLogin: needsLogin, command: command, cluster: p.cluster,
	}).ready()
	switch {
	case service == nil:
		return l, err
	case err != nil:
		return nil, errors.Join(err, service.Stop())
	}
	return withService{l, service}, nil
}

// withService is a launcher whose nodes need another process, which runs until the target is closed.
type withService struct {
	launcher
	service *child.Child
}

func (l withService) Close() error { return errors.Join(l.launcher.Close(), l.service.Stop()) }

func (p peer) find() (string, error) {
	for _, candidate := range p.paths {
		if path, err := exec.LookPath(candidate); err == nil {
			return path, nil
		}
	}
	return "", fmt.Errorf(`%s is not installed; install it with "sudo apt install %s" or "brew install %s"`, p.name, p.debian, p.brew)
}

// config returns the user's configuration if there is one, and otherwise mqlab's.
func (p peer) config(o Options) (Config, error) {
	if o.Setup.Config != "" {
		c, err := ReadConfig(o.Setup)
		c.Path, c.Text = p.name+".conf", c.Text+p.lastLines
		return c, err
	}
	text, err := peerfiles.Files.ReadFile(p.name + ".conf")
	return Config{Path: p.name + ".conf", Text: p.adapt(string(text), o) + p.lastLines}, err
}
