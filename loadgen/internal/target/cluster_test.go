//go:build linux

package target

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"mqlab/internal/testenv"
	"mqlab/internal/wait"
	"mqlab/loadgen/internal/host/child"
	"mqlab/loadgen/internal/spec"
)

func threeNodes(name string) Options {
	o := options(name, spec.Setup{})
	o.Broker.ClusterSize = 3
	return o
}

func startCluster(t *testing.T, o Options) Broker {
	t.Helper()
	b, err := open(t, o).Start(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if t.Failed() {
			for _, n := range b.Nodes {
				t.Log(LastLines(n.Log()))
			}
		}
		if err := b.Stop(); err != nil {
			t.Error(err)
		}
	})
	if size := o.Broker.ClusterSize; len(b.Nodes) != size || len(b.Description.Nodes) != size {
		t.Fatalf("it has %d nodes, and records %v", len(b.Nodes), b.Description.Nodes)
	}
	return b
}

// retry is for what a cluster can do only once it has elected its leaders.
func retry(t *testing.T, what string, try func() error) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	for err := try(); err != nil; err = try() {
		if wait.Until(ctx, time.Now().Add(200*time.Millisecond)) != nil {
			t.Fatalf("%s: %v", what, err)
		}
	}
}

func interruptAll(t *testing.T, action spec.Action, nodes ...Node) {
	t.Helper()
	for _, n := range nodes {
		if err := n.Interrupt(t.Context(), action); err != nil {
			t.Fatal(err)
		}
	}
}

func resumeAll(t *testing.T, nodes ...Node) {
	t.Helper()
	for _, n := range nodes {
		if err := n.Resume(t.Context()); err != nil {
			t.Fatal(err)
		}
	}
}

// procFile returns the strings in a file such as cmdline, for the first process of each node.
func procFile(t *testing.T, b Broker, name string) (all [][]string) {
	t.Helper()
	meters, err := b.Meter(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	defer meters.Close()
	for _, m := range meters {
		if _, err := m.Read(); err != nil {
			t.Fatal(err)
		}
		data, err := os.ReadFile(fmt.Sprintf("/proc/%d/%s", slices.Min(m.Processes()), name))
		if err != nil {
			t.Fatal(err)
		}
		all = append(all, strings.Split(string(data), "\x00"))
	}
	return all
}

// mosquittoClient runs mosquitto_pub or mosquitto_sub at QoS 1 against a node.
func mosquittoClient(t *testing.T, program string, n Node, args ...string) (string, error) {
	t.Helper()
	u := n.URL()
	if password, has := u.User.Password(); has {
		args = append(args, "-u", u.User.Username(), "-P", password)
	}
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Second)
	defer cancel()
	out, err := exec.CommandContext(ctx, testenv.Program(t, program), append(args, "-h", u.Hostname(), "-p", u.Port(), "-q", "1")...).CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("%s: %w: %s", program, err, out)
	}
	return strings.TrimSpace(string(out)), nil
}

// passMessage leaves a session on one node, publishes for it on another, calls between, and fetches the message.
func passMessage(t *testing.T, from, to Node, between func()) error {
	t.Helper()
	name := rand.Text()[:12]
	session := []string{"-c", "-i", name, "-t", name}
	if _, err := mosquittoClient(t, "mosquitto_sub", to, append(session, "-E")...); err != nil {
		return err
	}
	if _, err := mosquittoClient(t, "mosquitto_pub", from, "-t", name, "-m", name); err != nil {
		return err
	}
	between()
	got, err := mosquittoClient(t, "mosquitto_sub", to, append(session, "-C", "1")...)
	if err == nil && got != name {
		err = fmt.Errorf("received %q, want %q", got, name)
	}
	return err
}

func passesMessages(t *testing.T, what string, nodes ...Node) {
	t.Helper()
	for i, n := range nodes {
		retry(t, what, func() error { return passMessage(t, n, nodes[(i+1)%len(nodes)], func() {}) })
	}
}

// jetStream is what a NATS node says of JetStream.
type jetStream struct {
	Meta struct {
		Leader string
		Size   int `json:"cluster_size"`
	} `json:"meta_cluster"`
	Accounts []struct {
		Streams []struct {
			Name   string
			Config struct {
				Replicas int `json:"num_replicas"`
			}
		} `json:"stream_detail"`
	} `json:"account_details"`
}

func askJetStream(t *testing.T, argv []string) (js jetStream) {
	t.Helper()
	config, err := os.ReadFile(argv[slices.Index(argv, "-c")+1])
	if err != nil {
		t.Fatal(err)
	}
	address := regexp.MustCompile(`http: "(.*)"`).FindSubmatch(config)[1]
	response, err := http.Get("http://" + string(address) + "/jsz?streams=true&config=true")
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	if err := json.NewDecoder(response.Body).Decode(&js); err != nil {
		t.Fatal(err)
	}
	return js
}

func TestANATSClusterHasFormedAtItsStartAndReplicatesMQTT(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "nats-server")
	b := startCluster(t, threeNodes("nats"))
	commands := procFile(t, b, "cmdline")
	for i, argv := range commands {
		if meta := askJetStream(t, argv).Meta; meta.Leader == "" || meta.Size != 3 {
			t.Errorf("node %d says %+v", i+1, meta)
		}
	}
	passesMessages(t, "at the start", b.Nodes...)
	for i, argv := range commands {
		var replicated []string
		for _, account := range askJetStream(t, argv).Accounts {
			for _, stream := range account.Streams {
				if stream.Config.Replicas == 3 {
					replicated = append(replicated, stream.Name)
				}
			}
		}
		if !slices.Contains(replicated, "$MQTT_msgs") || !slices.Contains(replicated, "$MQTT_sess") {
			t.Errorf("node %d has replicas of %v", i+1, replicated)
		}
	}
}

func TestAClusterThatDoesNotFormLeavesNoNode(t *testing.T) {
	t.Parallel()
	for _, oneByOne := range []bool{false, true} {
		var folders []string
		var ports []int
		failing := peer{
			name: "nats", paths: []string{testenv.Program(t, "nats-server")}, version: nats.version, adapt: nats.adapt,
			cluster: clustering{variables: natsVariables, joined: rabbitmqJoined, oneByOne: oneByOne},
			prepare: func(path string, _ Options) (peerCommand, *child.Child, error) {
				return func(vars templateVars) (argv, env []string, err error) {
					if folders, ports = append(folders, vars.folder), append(ports, vars.port); len(folders) == 2 {
						return []string{path, "-c", filepath.Join(vars.folder, "missing.conf")}, nil, nil
					}
					return []string{path, "-c", vars.config}, nil, nil
				}, nil, nil
			},
		}
		l, err := failing.open(t.Context(), threeNodes("nats"))
		if err != nil {
			t.Fatal(err)
		}
		_, _, err = l.launch(t.Context())
		mustSay(t, errors.Join(err, l.Close()), "node 2 at ")
		mustSay(t, err, "missing.conf")
		for i, folder := range folders {
			conn, dialErr := net.Dial("tcp", loopbackAddress(ports[i]))
			if dialErr == nil {
				conn.Close()
			}
			if _, err := os.Stat(folder); err == nil || dialErr == nil {
				t.Errorf("node %d is left", i+1)
			}
		}
	}
}

func TestMosquittoKeepsAMessageAcrossAStopOnlyIfDurable(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "mosquitto")
	for _, durable := range []bool{true, false} {
		t.Run(fmt.Sprint(durable), func(t *testing.T) {
			t.Parallel()
			b := start(t, open(t, options("mosquitto", spec.Setup{Durable: durable})))
			listening(t, b)
			restarted := false
			err := passMessage(t, b, b, func() {
				interruptAll(t, spec.Stop, b)
				resumeAll(t, b)
				listening(t, b)
				restarted = true
			})
			if !restarted || (err == nil) != durable {
				t.Errorf("%v\n%s", err, b.Log())
			}
		})
	}
}
