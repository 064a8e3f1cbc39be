package target

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"

	"mqlab/internal/lazy"
	"mqlab/loadgen/internal/host/child"
	"mqlab/loadgen/internal/spec"
)

var rabbitmq = peer{
	name: "rabbitmq", debian: "rabbitmq-server", brew: "rabbitmq",
	// Debian's /usr/sbin/rabbitmq-server is a wrapper that insists on the system's user and folders.
	paths:   []string{"/usr/lib/rabbitmq/bin/rabbitmq-server", "rabbitmq-server", "/opt/homebrew/sbin/rabbitmq-server"},
	forks:   true,
	version: rabbitmqVersion,
	adapt:   adaptRabbitMQ,
	prepare: prepareRabbitMQ,
	// New nodes that start together may each form a cluster of their own.
	cluster: clustering{variables: rabbitmqVariables, joined: rabbitmqJoined, oneByOne: true},
}

const (
	rabbitmqListener = "listeners.tcp.1 = 127.0.0.1:{port}\n"
	rabbitmqTLS      = "ssl_options.certfile = {cert}\nssl_options.keyfile = {key}\nssl_options.cacertfile = {ca}\nssl_options.verify = verify_none\n" +
		"# By default a handshake may take 5 seconds.\nssl_handshake_timeout = 60000\n"
	rabbitmqMQTT = `# By default 10 messages are in flight to a subscriber, and 128 connections may wait to be accepted.
mqtt.prefetch = 1024
mqtt.tcp_listen_options.backlog = 4096
mqtt.tcp_listen_options.nodelay = true
`
	rabbitmqWS = `web_mqtt.ws_path = /mqtt
web_mqtt.tcp.ip = 127.0.0.1
web_mqtt.tcp.port = {port}
web_mqtt.tcp.backlog = 4096
# By default a WebSocket is closed after a minute without traffic, whatever its keep-alive. This is 30 days.
web_mqtt.ws_opts.idle_timeout = 2592000000
`
	rabbitmqWSS = `web_mqtt.ssl.ip = 127.0.0.1
web_mqtt.ssl.port = {port}
web_mqtt.ssl.backlog = 4096
web_mqtt.ssl.certfile = {cert}
web_mqtt.ssl.keyfile = {key}
web_mqtt.ssl.cacertfile = {ca}
`
	rabbitmqCluster = `cluster_formation.peer_discovery_backend = classic_config
# Each node lists itself, and those that were started before it.
{members}
# By default a node that reaches none of them in 10 tries starts a cluster of its own.
cluster_formation.discovery_retry_limit = 1000000
`
)

// adaptRabbitMQ leaves one listener for clients, of the load's protocol and transport.
func adaptRabbitMQ(config string, o Options) string {
	t, listener := o.Setup.Transport, rabbitmqListener
	switch {
	case t.OverWebSocket() && t.Secure(): // the plain listener cannot be turned off, and no client uses it
		listener, config = "listeners.tcp = none\n", config+strings.Replace(rabbitmqWS, "{port}", "{spare-port}", 1)+rabbitmqWSS
	case t.OverWebSocket():
		listener, config = "listeners.tcp = none\n", config+rabbitmqWS
	case t.Secure():
		listener, config = "listeners.tcp = none\nlisteners.ssl.1 = 127.0.0.1:{port}\n", config+rabbitmqTLS
	}
	if !o.AMQP {
		listener, config = "listeners.tcp = none\n"+strings.ReplaceAll(listener, "listeners.", "mqtt.listeners."), config+rabbitmqMQTT
	}
	if o.Broker.Nodes() > 1 {
		config += rabbitmqCluster
	}
	return strings.Replace(config, rabbitmqListener, listener, 1)
}

// rabbitmqNodeName differs for all nodes that run at one time.
func rabbitmqNodeName(vars templateVars) string {
	return fmt.Sprintf("mqlab-%d@localhost", vars.clusterPort)
}

func rabbitmqVariables(node int, all []templateVars) []string {
	var members []string
	for i, vars := range all[:node+1] {
		members = append(members, fmt.Sprintf("cluster_formation.classic_config.nodes.%d = %s", i+1, rabbitmqNodeName(vars)))
	}
	return []string{"{members}", strings.Join(members, "\n")}
}

// rabbitmqJoined relies on the order of RabbitMQ's start: a node listens for clients only after it has joined.
func rabbitmqJoined(ctx context.Context, vars templateVars) bool {
	conn, err := (&net.Dialer{}).DialContext(ctx, "tcp", loopbackAddress(vars.port))
	if err == nil {
		conn.Close()
	}
	return err == nil
}

// rabbitmqVersion reads the version from the program's path, which avoids starting Erlang.
func rabbitmqVersion(_ context.Context, path string) string {
	resolved, _ := filepath.EvalSymlinks(path)
	return regexp.MustCompile(`\d+\.\d+\.\d+`).FindString(resolved)
}

// CheckMQTT5 says why an installed broker cannot serve MQTT 5, where its version shows that. RabbitMQ before 3.13 closes
// an MQTT 5 connection without an answer, which would look like a slow start.
func CheckMQTT5(b spec.Target) error {
	if b.Kind.Name != rabbitmq.name {
		return nil
	}
	path, _ := rabbitmq.find() // opening the target reports that it is missing
	if version := rabbitmqVersion(context.Background(), path); beforeMQTT5().MatchString(version) {
		return fmt.Errorf("RabbitMQ has MQTT 5 from version 3.13, and %s is installed; set protocol to mqtt-3.1.1", version)
	}
	return nil
}

var beforeMQTT5 = lazy.Regexp(`^3\.(\d|1[0-2])\.`)

// prepareRabbitMQ keeps the target's nodes apart from any other on the machine: they have their own port mapper (epmd) and cookie,
// and listen on loopback only. The port mapper is no part of any node, so that it outlives one that is killed.
func prepareRabbitMQ(path string, o Options) (peerCommand, *child.Child, error) {
	mapper, mapperPort, err := startPortMapper()
	if err != nil {
		return nil, nil, err
	}
	cookie, plugin := rand.Text(), ""
	if o.Setup.Transport.OverWebSocket() {
		plugin = "rabbitmq_web_mqtt"
	} else if !o.AMQP {
		plugin = "rabbitmq_mqtt"
	}
	return func(vars templateVars) (argv, env []string, err error) {
		select {
		case <-mapper.Exited():
			return nil, nil, fmt.Errorf("the port mapper epmd %w: %s", mapper.Err(), LastLines(mapper.Output()))
		default:
		}
		return []string{path}, rabbitmqEnv(vars, mapperPort), errors.Join(
			os.WriteFile(filepath.Join(vars.folder, ".erlang.cookie"), []byte(cookie), 0o600),
			os.WriteFile(filepath.Join(vars.folder, "enabled_plugins"), []byte("["+plugin+"].\n"), 0o600),
		)
	}, mapper, nil
}

func startPortMapper() (_ *child.Child, port int, err error) {
	path, err := exec.LookPath("epmd")
	if err != nil {
		return nil, 0, fmt.Errorf("RabbitMQ needs Erlang's port mapper; add Erlang's bin folder to PATH: %w", err)
	}
	ports, err := freePorts(0)
	if err != nil {
		return nil, 0, err
	}
	folder, err := child.NewFolder()
	if err != nil {
		return nil, 0, err
	}
	mapper, err := child.Start(child.Spec{
		Argv: []string{path, "-address", loopback, "-port", strconv.Itoa(ports[0])}, Env: os.Environ(), Folder: folder, Files: min(1024, child.MaxFiles()),
	})
	return mapper, ports[0], err
}

// rabbitmqEnv gives a node its own plugins and data.
func rabbitmqEnv(vars templateVars, mapperPort int) []string {
	in := func(name string) string { return filepath.Join(vars.folder, name) }
	return []string{
		"HOME=" + vars.folder,
		"ERL_CRASH_DUMP_SECONDS=0",
		"ERL_EPMD_ADDRESS=" + loopback,
		"ERL_EPMD_PORT=" + strconv.Itoa(mapperPort),
		// These flags also apply to the helper nodes that RabbitMQ starts.
		"ERL_AFLAGS=-start_epmd false -kernel inet_dist_use_interface {127,0,0,1}",
		"RABBITMQ_DIST_PORT=" + strconv.Itoa(vars.clusterPort),
		"RABBITMQ_NODENAME=" + rabbitmqNodeName(vars),
		"RABBITMQ_CONFIG_FILE=" + vars.config,
		"RABBITMQ_CONFIG_FILES=" + in("conf.d"),
		"RABBITMQ_CONF_ENV_FILE=" + in("rabbitmq-env.conf"),
		"RABBITMQ_ADVANCED_CONFIG_FILE=" + in("advanced.config"),
		"RABBITMQ_ENABLED_PLUGINS_FILE=" + in("enabled_plugins"),
		"RABBITMQ_MNESIA_BASE=" + in("data"),
		"RABBITMQ_LOG_BASE=" + in("log"),
		// By default, RabbitMQ binds its schedulers to cores that it chooses itself.
		"RABBITMQ_SCHEDULER_BIND_TYPE=u",
		// With these two, RabbitMQ's script execs the server, which then gets its signals and gives its exit status.
		"RABBITMQ_ALLOW_INPUT=1",
		"RABBITMQ_SERVER_START_ARGS=-noinput",
	}
}
