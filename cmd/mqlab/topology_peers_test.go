//go:build linux && peers

package main

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"mqlab/internal/testenv"
)

// rabbitDefinitions returns a file with RabbitMQ's users. Each device may touch only the exchange "fleet" and its own queue,
// the reader may only consume from "inbound", and "narrow" may create one queue, but not its marker.
func rabbitDefinitions(t *testing.T) string {
	var users, permissions []map[string]string
	add := func(name, configure, write, read string) {
		users = append(users, map[string]string{"name": name, "password": strings.Replace(name+"-secret", "guest-secret", "guest", 1), "tags": ""})
		permissions = append(permissions, map[string]string{"user": name, "vhost": "/", "configure": configure, "write": write, "read": read})
	}
	add("guest", ".*", ".*", ".*")
	add("reader", "^$", "^$", "^inbound$")
	add("narrow", "^narrow$", "^$", "^narrow$")
	for _, name := range []string{"dev0", "dev1", "cert0", "cert1"} {
		add(name, "^"+name, "^(fleet$|"+name+")", "^(fleet$|"+name+")")
	}
	data, err := json.Marshal(map[string][]map[string]string{"vhosts": {{"name": "/"}}, "users": users, "permissions": permissions})
	path := filepath.Join(t.TempDir(), "definitions.json")
	if err == nil {
		err = os.WriteFile(path, data, 0o600)
	}
	if err != nil {
		t.Fatal(err)
	}
	return path
}

func TestPeersRabbitMQTopologyAndIdentities(t *testing.T) {
	for _, driver := range amqpDrivers {
		t.Run(driver, func(t *testing.T) { topologyAndIdentities(t, driver) })
	}
}

func topologyAndIdentities(t *testing.T, driver string) {
	certificates, secure := testenv.NewCertificates(t, "cert0", "cert1", "cert2"), testenv.FreeAddr(t)
	node := testenv.StartRabbitMQ(t, fmt.Sprintf(`load_definitions = %s
listeners.ssl.1 = %s
ssl_options.cacertfile = %s
ssl_options.certfile = %s
ssl_options.keyfile = %s
ssl_options.verify = verify_peer
ssl_options.fail_if_no_peer_cert = true
auth_mechanisms.1 = PLAIN
auth_mechanisms.2 = EXTERNAL
ssl_cert_login_from = common_name
`, rabbitDefinitions(t), secure, certificates.CA, certificates.ServerCert, certificates.ServerKey), "rabbitmq_auth_mechanism_ssl")
	amqpBroker{t, node.Addr, driver}.pika(`ch.exchange_declare("fleet", "direct", durable=True)`, "")

	t.Run("runs", func(t *testing.T) {
		runOnAMQPBroker(t, node.Addr, driver, topologyTests)
		runOnAMQPBroker(t, node.Addr, driver, map[string]func(amqpBroker){
			"logins": ownLogins, "few permissions": fewPermissions, "existing quorum queue": existingQuorumQueue,
			"certificates": func(b amqpBroker) { ownCertificates(b, secure, certificates) },
			"no queue":     func(b amqpBroker) { reachesNoQueue(b.t, "amqp://"+b.addr, driver) },
			"same counts":  func(b amqpBroker) { amqpCountsAreExact(b.t, "amqp://"+b.addr, driver) },
		})
	})

	// After all those runs, the broker has what the tests made, and nothing of mqlab's but the queue that it warned of.
	for _, c := range []struct{ command, want string }{
		{"list_queues name", "audit busy described fragile held inbound narrow orders replicated"},
		{"list_exchanges name", "fleet fragile shop"},
		{"list_bindings source_name", "shop"},
	} {
		listed := regexp.MustCompile(`(?m)^amq\..*$`).ReplaceAllStringFunc(node.Control(t, strings.Fields(c.command)...), func(name string) string {
			if strings.HasPrefix(name, "amq.gen") {
				return name
			}
			return ""
		})
		if got := strings.Join(slices.Sorted(strings.FieldsSeq(listed)), " "); got != c.want {
			t.Errorf("%s: got %q, want %q", c.command, got, c.want)
		}
	}
}

// RabbitMQ refuses a message whose user-id is not the user that has logged in, and a queue that is not that user's.
const devices = `exchange-name: fleet
property: 'user-id={username}'
groups: [{role: publisher, count: 2, topics: '{username}', subscribe: '{username}', queue: '{username}', confirm: true}]
`

func ownLogins(b amqpBroker) {
	table := scenarioFile(b.t, "username,password\ndev0,dev0-secret\ndev1,dev1-secret\n")
	in := b.start(devices, "--identities", table).exits(0)
	in.summary("out").exact(100, 100)
	requireNowhere(b.t, in, "-secret")
	b.start(devices, "--identities", scenarioFile(b.t, "username,password\ndev0,wrong\ndev1,dev1-secret\n")).exits(3, `the login of "dev0"`)
}

func ownCertificates(b amqpBroker, secure string, certificates testenv.Certificates) {
	files := filepath.Join(filepath.Dir(certificates.CA), "{username}")
	run := func(names string) *invocation {
		return startBrief(b.t, scenarioFile(b.t, "random-prefix: false\nrate: 100\n"+devices), "--broker", "amqps://"+secure, "--ca-file", certificates.CA,
			"--driver", b.driver, "--username", names, "--cert-file", files+".pem", "--key-file", files+".key")
	}
	run("cert{i}").exits(0).summary("out").exact(100, 100)
	run("cert{i+1}").exits(3, "the login by certificate")
}

func fewPermissions(b amqpBroker) {
	b.pika(`ch.queue_declare("inbound", durable=True)
for i in range(20): ch.basic_publish("", "inbound", b"x")`, "")
	as := func(user string) amqpBroker {
		return amqpBroker{b.t, user + ":" + user + "-secret@" + b.addr, b.driver}
	}
	s := as("reader").run("groups: [{role: subscriber, count: 2, queue: inbound}]")
	s.has(map[string]float64{"foreign": 20})
	s.warnsWith("settings_hidden", `"inbound"`)
	as("reader").start("groups: [{role: subscriber, count: 1, queue: missing}]").exits(3, "may not create the queue")
	as("narrow").run("exchange: default\ngroups: [{role: subscriber, count: 1, queue: narrow}]").warnsWith("left_on_broker", `"narrow"`)
}

func existingQuorumQueue(b amqpBroker) {
	b.pika(`ch.queue_declare("replicated", durable=True, arguments={"x-queue-type": "quorum"})
for i in range(20): ch.basic_publish("", "replicated", b"x")`, "")
	s := b.run("topics: k\ngroups:\n- {role: subscriber, count: 2, queue: replicated, ack-every: 1}\n- {role: publisher, count: 1, confirm: true}")
	s.exact(50, 50)
	s.has(map[string]float64{"foreign": 20})
	s.warnsWith("queue_not_empty", `"replicated"`)
	// Many consumers declare one new quorum queue at once.
	b.run("queue-type: quorum\nqueue: new\ntopics: k\nsubscribers: 30\npublishers: 1\nrate: 100", "--random-prefix=true").exact(50, 50)
}
