package target

import (
	"context"
	"fmt"
	"os/exec"
	"strings"

	peerfiles "mqlab/docker"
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
	command      func(path string, vars templateVars) (argv, env []string, err error)
	// adapt changes mqlab's configuration, which is for TCP and for a single node, to what the options ask for.
	adapt func(config string, o Options) string
}

var mosquitto = peer{
	name: "mosquitto", debian: "mosquitto", brew: "mosquitto",
	paths:   []string{"mosquitto", "/usr/sbin/mosquitto", "/usr/local/sbin/mosquitto", "/opt/homebrew/sbin/mosquitto", `C:\Program Files\mosquitto\mosquitto.exe`},
	version: func(ctx context.Context, path string) string { return versionOf(ctx, path, "-h") },
	command: withConfigFlag,
	adapt:   adaptMosquitto,
}

func adaptMosquitto(config string, o Options) string {
	t := o.Setup.Transport
	if t.OverWebSocket() {
		config = "# Mosquitto 2.0.11 does not start without a plain listener. No client uses this one.\nlistener {spare-port} 127.0.0.1\n" + config +
			"protocol websockets\n# With IPv6, a WebSocket listener takes every address of the machine.\nsocket_domain ipv4\n"
	}
	if t.Secure() {
		config += "certfile {cert}\nkeyfile {key}\n"
	}
	if o.Setup.Durable {
		config = strings.Replace(config, "persistence false\n", "persistence true\npersistence_location {folder}/\n", 1)
	}
	if t.Secure() || o.Setup.Durable {
		config += "# By default, if root starts it, it changes to a user who may not reach those files. Other users ignore this.\nuser root\n"
	}
	return config
}

var nats = peer{
	name: "nats", debian: "nats-server", brew: "nats-server",
	paths:   []string{"nats-server", "/usr/sbin/nats-server"},
	version: func(ctx context.Context, path string) string { return versionOf(ctx, path, "-v") },
	// Its configuration has the path in double quotes.
	escapePath: strings.NewReplacer(`\`, `\\`, `"`, `\"`),
	command:    withConfigFlag,
	adapt:      adaptNATS,
}

func adaptNATS(config string, o Options) string {
	t := o.Setup.Transport
	if !t.Secure() && !t.OverWebSocket() {
		return config
	}
	const listen = `  listen: "127.0.0.1:{port}"` + "\n"
	security := "  no_tls: true\n"
	if t.Secure() {
		security = "  # By default a handshake may take 2 seconds.\n" + `  tls { cert_file: "{cert}", key_file: "{key}", timeout: 60 }` + "\n"
	}
	if !t.OverWebSocket() {
		return strings.Replace(config, listen, listen+security, 1)
	}
	// The WebSocket listener serves MQTT only while MQTT has a plain listener too.
	return strings.Replace(config, "{port}", "-1", 1) + "websocket {\n" + listen + security + "}\n"
}

func withConfigFlag(path string, vars templateVars) (argv, env []string, err error) {
	return []string{path, "-c", vars.config}, nil, nil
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
	command := func(vars templateVars) (argv, env []string, err error) {
		argv, env, err = p.command(path, vars)
		return append(argv, vars.fillAll(o.Setup.Args)...), env, err
	}
	// The user's arguments may make the broker run as a daemon.
	forks := p.forks || len(o.Setup.Args) > 0
	needsLogin := Mentions("{password}", o.Setup, c.Text)
	return (&program{Options: o, version: p.version(ctx, path), config: c, escapePath: p.escapePath, forks: forks, needsLogin: needsLogin, command: command}).ready()
}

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
		c.Path = p.name + ".conf"
		return c, err
	}
	text, err := peerfiles.Files.ReadFile(p.name + ".conf")
	return Config{Path: p.name + ".conf", Text: p.adapt(string(text), o)}, err
}
