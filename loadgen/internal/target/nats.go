package target

import (
	"context"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"
)

var nats = peer{
	name: "nats", debian: "nats-server", brew: "nats-server",
	paths:   []string{"nats-server", "/usr/sbin/nats-server"},
	version: func(ctx context.Context, path string) string { return versionOf(ctx, path, "-v") },
	// Its configuration has the path in double quotes.
	escapePath: strings.NewReplacer(`\`, `\\`, `"`, `\"`),
	adapt:      adaptNATS,
	prepare:    withConfigFlag,
	cluster:    clustering{variables: natsVariables, joined: natsJoined},
}

func adaptNATS(config string, o Options) string {
	const listen = `  listen: "127.0.0.1:{port}"` + "\n"
	plainPort := "-1"
	if nodes := o.Broker.Nodes(); nodes > 1 {
		plainPort = "{plain-port}"
		replicas := fmt.Sprintf("  # Sessions and messages are kept on this many nodes.\n  stream_replicas: %d\n", min(nodes, 3))
		config = strings.NewReplacer("server_name: mqlab", "server_name: mqlab-{node}", "; -1 is any free port", "", `:-1"`, `:{nats-port}"`, listen, listen+replicas).Replace(config) +
			"cluster {\n  name: mqlab\n" + `  listen: "127.0.0.1:{cluster-port}"` + "\n  routes: [{routes}]\n}\n" +
			"# mqlab asks here whether the node has joined.\n" + `http: "127.0.0.1:{spare-port}"` + "\n"
	}
	t, security := o.Setup.Transport, "  no_tls: true\n"
	if t.Secure() {
		security = "  # By default a handshake may take 2 seconds.\n" + `  tls { cert_file: "{cert}", key_file: "{key}", timeout: 60 }` + "\n"
	}
	switch {
	case t.OverWebSocket(): // that listener serves MQTT only while MQTT has a plain listener too
		return strings.Replace(config, "{port}", plainPort, 1) + "websocket {\n" + listen + security + "}\n"
	case t.Secure():
		return strings.Replace(config, listen, listen+security, 1)
	}
	return config
}

func natsVariables(node int, all []templateVars) []string {
	var routes []string
	for _, vars := range all {
		routes = append(routes, `"nats://`+loopbackAddress(vars.clusterPort)+`"`)
	}
	own := all[node]
	return []string{
		"{node}", strconv.Itoa(node + 1), "{cluster-port}", strconv.Itoa(own.clusterPort), "{routes}", strings.Join(routes, ", "),
		"{nats-port}", strconv.Itoa(own.unusedPorts[0]), "{plain-port}", strconv.Itoa(own.unusedPorts[1]),
	}
}

// natsJoined asks a node's health check, which passes once JetStream has a leader and the node has caught up with it.
// The streams for MQTT are made at the first handshake, which every node must complete before the load begins.
func natsJoined(ctx context.Context, vars templateVars) bool {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+loopbackAddress(vars.sparePort)+"/healthz", nil)
	if err != nil {
		return false
	}
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: 5 * time.Second}
	response, err := client.Do(request)
	if err != nil {
		return false
	}
	response.Body.Close()
	return response.StatusCode == http.StatusOK
}
