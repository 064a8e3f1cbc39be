package target

import (
	"context"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
)

var rabbitmq = peer{
	name: "rabbitmq", debian: "rabbitmq-server", brew: "rabbitmq",
	// Debian's /usr/sbin/rabbitmq-server is a wrapper that insists on the system's user and folders.
	paths:   []string{"/usr/lib/rabbitmq/bin/rabbitmq-server", "rabbitmq-server", "/opt/homebrew/sbin/rabbitmq-server"},
	forks:   true,
	version: rabbitmqVersion,
	command: rabbitmqCommand,
	adapt:   adaptRabbitMQ,
}

func adaptRabbitMQ(config string, o Options) string {
	if !o.Setup.Transport.Secure() {
		return config
	}
	return strings.Replace(config, "listeners.tcp.1 =", "listeners.tcp = none\nlisteners.ssl.1 =", 1) +
		"ssl_options.certfile = {cert}\nssl_options.keyfile = {key}\nssl_options.cacertfile = {ca}\nssl_options.verify = verify_none\n" +
		"# By default a handshake may take 5 seconds.\nssl_handshake_timeout = 60000\n"
}

// rabbitmqVersion reads the version from the program's path, which avoids starting Erlang.
func rabbitmqVersion(_ context.Context, path string) string {
	resolved, _ := filepath.EvalSymlinks(path)
	return regexp.MustCompile(`\d+\.\d+\.\d+`).FindString(resolved)
}

// rabbitmqCommand keeps the node apart from any other on the machine: it has its own port mapper (epmd),
// cookie, plugins and data, and listens on loopback only.
func rabbitmqCommand(path string, vars templateVars) (argv, env []string, err error) {
	in := func(name string) string { return filepath.Join(vars.folder, name) }
	env = []string{
		"HOME=" + vars.folder,
		"ERL_CRASH_DUMP_SECONDS=0",
		"ERL_EPMD_ADDRESS=" + loopback,
		"ERL_EPMD_PORT=" + strconv.Itoa(vars.internalPorts[0]),
		// These flags also apply to the helper nodes that RabbitMQ starts.
		"ERL_AFLAGS=-start_epmd false -kernel inet_dist_use_interface {127,0,0,1}",
		"RABBITMQ_DIST_PORT=" + strconv.Itoa(vars.internalPorts[1]),
		"RABBITMQ_NODENAME=mqlab@localhost",
		"RABBITMQ_CONFIG_FILE=" + vars.config,
		"RABBITMQ_CONFIG_FILES=" + in("conf.d"),
		"RABBITMQ_CONF_ENV_FILE=" + in("rabbitmq-env.conf"),
		"RABBITMQ_ADVANCED_CONFIG_FILE=" + in("advanced.config"),
		"RABBITMQ_ENABLED_PLUGINS_FILE=" + in("enabled_plugins"),
		"RABBITMQ_MNESIA_BASE=" + in("data"),
		"RABBITMQ_LOG_BASE=" + in("log"),
		// By default, RabbitMQ binds its schedulers to cores that it chooses itself.
		"RABBITMQ_SCHEDULER_BIND_TYPE=u",
		// With these two, RabbitMQ's script execs the server, and so exits with the server's status.
		"RABBITMQ_ALLOW_INPUT=1",
		"RABBITMQ_SERVER_START_ARGS=-noinput",
	}
	const script = `epmd & "$@"; status=$?; kill $!; exit $status`
	return []string{"/bin/sh", "-c", script, "sh", path}, env, os.WriteFile(in("enabled_plugins"), []byte("[].\n"), 0o600)
}
