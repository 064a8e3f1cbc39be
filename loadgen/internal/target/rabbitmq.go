package target

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strconv"
)

var rabbitmq = peer{
	name: "rabbitmq", debian: "rabbitmq-server", brew: "rabbitmq",
	// Debian's /usr/sbin/rabbitmq-server is a wrapper that insists on the system's user and folders.
	paths:   []string{"/usr/lib/rabbitmq/bin/rabbitmq-server", "rabbitmq-server", "/opt/homebrew/sbin/rabbitmq-server"},
	forks:   true,
	version: rabbitmqVersion,
	command: rabbitmqCommand,
}

func checkRabbitMQ(o Options, rest string) error {
	if runtime.GOOS == "windows" {
		return errors.New("--broker: mqlab cannot start rabbitmq on Windows; use image:NAME, or start it yourself and give its amqp:// URL")
	}
	return checkPeer(o, rest)
}

// rabbitmqVersion reads it from the name of the folder that the program is in, which saves starting Erlang.
func rabbitmqVersion(_ context.Context, path string) string {
	resolved, _ := filepath.EvalSymlinks(path)
	return regexp.MustCompile(`\d+\.\d+\.\d+`).FindString(resolved)
}

// rabbitmqCommand keeps the node apart from any other on the machine: it has its own port mapper (epmd),
// cookie, plugins and data, and listens on loopback only.
func rabbitmqCommand(path string, b blanks) (argv, env []string, err error) {
	ports, err := freePorts(b.port, 0, 0)
	if err != nil {
		return nil, nil, err
	}
	in := func(name string) string { return filepath.Join(b.folder, name) }
	env = []string{
		"HOME=" + b.folder,
		"ERL_CRASH_DUMP_SECONDS=0",
		"ERL_EPMD_ADDRESS=" + loopback,
		"ERL_EPMD_PORT=" + strconv.Itoa(ports[1]),
		// This reaches the helper nodes that it starts, too.
		"ERL_AFLAGS=-start_epmd false -kernel inet_dist_use_interface {127,0,0,1}",
		"RABBITMQ_DIST_PORT=" + strconv.Itoa(ports[2]),
		"RABBITMQ_NODENAME=mqlab@localhost",
		"RABBITMQ_CONFIG_FILE=" + b.config,
		"RABBITMQ_CONFIG_FILES=" + in("conf.d"),
		"RABBITMQ_CONF_ENV_FILE=" + in("rabbitmq-env.conf"),
		"RABBITMQ_ADVANCED_CONFIG_FILE=" + in("advanced.config"),
		"RABBITMQ_ENABLED_PLUGINS_FILE=" + in("enabled_plugins"),
		"RABBITMQ_MNESIA_BASE=" + in("data"),
		"RABBITMQ_LOG_BASE=" + in("log"),
		// By default it binds its schedulers to cores of its own choosing.
		"RABBITMQ_SCHEDULER_BIND_TYPE=u",
		// With these two its script becomes the server, and so ends with the server's status.
		"RABBITMQ_ALLOW_INPUT=1",
		"RABBITMQ_SERVER_START_ARGS=-noinput",
	}
	const script = `epmd & "$@"; status=$?; kill $!; exit $status`
	return []string{"/bin/sh", "-c", script, "sh", path}, env, os.WriteFile(in("enabled_plugins"), []byte("[].\n"), 0o600)
}
