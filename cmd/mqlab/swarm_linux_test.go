//go:build peers

package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"mqlab/internal/testenv"
	"mqlab/record"
)

// The counts of these loads are known in advance.
var (
	thirtyPairs = []string{"--clients", "60", "--rate", "20", "--duration", "1s"} // 600 messages
	oneToThirty = []string{"--clients", "31", "--rate", "20", "--duration", "1s"} // 20 messages, 600 deliveries
	longRun     = []string{"--clients", "31", "--rate", "20", "--duration", "60s"}
)

// registry is a closed port on a node's own loopback, so that an engine's attempt to pull an image fails at once.
const registry = "127.0.0.1:1/"

// workersOf returns the workers of a run's first repetition.
func workersOf(in *invocation) []record.Worker {
	in.t.Helper()
	results, _, err := record.Read(filepath.Join(in.dir, "out"))
	if err != nil {
		in.t.Fatal(err)
	}
	workers := results[0].Repetitions[0].Workers
	if len(workers) != 3 {
		in.t.Fatalf("the workers are %+v, want three", workers)
	}
	return workers
}

// failsAfter injects a fault, and requires that the run ends within 30 s with exit 3 and these words.
func failsAfter(in *invocation, inject func(), words ...string) {
	in.t.Helper()
	began := time.Now()
	inject()
	in.exits(exitFailed, words...)
	in.t.Logf("after %v: %s", time.Since(began).Round(time.Second), &in.stderr)
	if took := time.Since(began); took > 30*time.Second {
		in.t.Errorf("it ended after %v", took)
	}
}

// keptOneRepetition requires that a broken run kept its first repetition, whole, and nothing of the second.
func keptOneRepetition(in *invocation, published, delivered float64) {
	in.t.Helper()
	s := in.summary("out")
	if s.exact(published, delivered); s.Runs != 1 {
		in.t.Errorf("%d repetitions were kept, want 1", s.Runs)
	}
}

func TestPeersSwarmOfOneNode(t *testing.T) {
	only := startNodes(t, 1)[0]
	only.run("pairs").exits(exitFailed, `"docker swarm init"`)
	if state := only.docker("info", "--format", "{{.Swarm.LocalNodeState}}"); state != "inactive" {
		t.Fatalf("the run left the engine's swarm %s", state)
	}
	formSwarm(only)
	for _, c := range []struct {
		name string
		test func(*testing.T, *node)
	}{
		{"pairs stay together", swarmPairs},
		{"messages cross workers", swarmCrossing},
		{"transports", swarmTransports},
		{"skewed clocks", swarmSkew},
		{"killed worker", swarmKilledWorker},
		{"killed broker", swarmKilledBroker},
		{"interrupt", swarmInterrupt},
		{"killed coordinator", swarmKilledCoordinator},
	} {
		t.Run(c.name, func(t *testing.T) {
			c.test(t, only.with(t))
			only.with(t).requireClean()
		})
	}
}

func swarmPairs(t *testing.T, n *node) {
	in := n.run("pairs", append(thirtyPairs, "--repeat", "2")...).exits(0)
	s := in.summary("out")
	s.exact(600, 600)
	if s.Runs != 2 || s.Broker.Kind != "container" || s.mean("broker_cpu_s") <= 0 || s.mean("broker_memory_peak_bytes") < 1<<20 || s.mean("generator_cpu_s") <= 0 {
		t.Errorf("the summary is %+v", s)
	}
	for _, w := range workersOf(in) {
		if w.Clients != 20 || w.Clock != nil || w.CPUPercent <= 0 || w.SendLagP99Ns <= 0 {
			t.Errorf("a worker of whole pairs reports %+v", w)
		}
	}
}

// swarmCrossing also checks that the password of a broker that mqlab starts reaches the workers, since AMQP needs one.
func swarmCrossing(t *testing.T, n *node) {
	in := n.run("amqp-fan-out", oneToThirty...).exits(0)
	in.summary("out").exact(20, 600)
	if slices.ContainsFunc(workersOf(in), func(w record.Worker) bool { return w.Clock == nil }) {
		t.Errorf("a worker's clock was not estimated: %+v", workersOf(in))
	}
}

// swarmSkew also covers --image, and a broker at a URL with TLS and a password.
// swarmTransports checks that the throwaway files reach the brokers, and their authority the workers.
func swarmTransports(t *testing.T, n *node) {
	n.image("broker:1", program)
	flags := []string{"--transport", "tls", "--broker", "container", "--broker", "own=image:broker:1", "--broker-option", "own.transport=wss"}
	for _, arg := range []string{"broker", "--mqtt=", "--wss=0.0.0.0:{port}", "--tls-cert={cert}", "--tls-key={key}"} {
		flags = append(flags, "--broker-option", "own.arg="+arg)
	}
	in := n.run("pairs", append(flags, thirtyPairs...)...).exits(0)
	for label, transport := range map[string]string{"container": "tls", "own": "wss"} {
		in.summary("out/"+label).exact(600, 600)
		usedTransport(t, in.result("out/"+label), transport)
	}
}

func swarmSkew(t *testing.T, n *node) {
	skewed, err := testenv.Build("mqlab/loadgen/internal/swarm/testdata/skewed", t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	n.image(registry+"skewed:1", skewed)
	const password = "never-in-the-clear"
	certificates, passwords := testenv.NewCertificates(t), filepath.Join(t.TempDir(), "passwords")
	n.output(exec.Command(testenv.Program(t, "mosquitto_passwd"), "-c", "-b", passwords, "ann", password))
	broker := startProgram(t, "nsenter", nil, n.inside(program, "broker", "--mqtt", "", "--mqtts", "127.0.0.1:8883",
		"--tls-cert", certificates.ServerCert, "--tls-key", certificates.ServerKey, "--password-file", passwords)...)
	testenv.Eventually(t, "the broker listens", func() bool { return strings.Contains(broker.stderr.String(), "listening") })

	in := n.run("fan-out", append(oneToThirty, "--duration", "3s", "--image", registry+"skewed:1",
		"--broker", "mqtts://ann:"+password+"@127.0.0.1:8883", "--ca-file", certificates.CA)...)
	n.awaitPublishing(1)
	if shown := n.docker("service", "inspect", n.docker("service", "ls", "--quiet")) + n.docker("inspect", n.containers("worker")[0]); strings.Contains(shown, password) {
		t.Errorf("the password shows in:\n%s", shown)
	}
	s := in.exits(0).summary("out")
	s.exact(60, 1800)
	if worst := s.mean("latency_max_ms"); worst <= 0 || worst > 5000 {
		t.Errorf("the greatest latency is %v ms", worst)
	}
	for slot, w := range workersOf(in) {
		want := time.Duration(3*slot-2) * time.Hour
		for _, got := range []int64{w.Clock.OffsetBeforeNs, w.Clock.OffsetAfterNs} {
			// The allowance is for the machine's time of day, which may be adjusted between two programs' starts.
			if (time.Duration(got) - want).Abs() > time.Duration(w.Clock.UncertaintyNs)+100*time.Millisecond {
				t.Errorf("%s is %v ahead, but its clock was found as %+v", w.Name, want, w.Clock)
			}
		}
	}
}

func swarmKilledWorker(_ *testing.T, n *node) {
	in := n.run("fan-out", append(oneToThirty, "--duration", "3s", "--repeat", "3")...)
	n.awaitPublishing(1)
	name := n.containers(`worker\.2\.`)[0]
	n.awaitPublishing(2)
	failsAfter(in, func() { n.docker("kill", name) }, "worker-2@node1 was lost", name)
	keptOneRepetition(in, 60, 1800)
}

// swarmKilledBroker also covers a broker's own image.
func swarmKilledBroker(_ *testing.T, n *node) {
	n.image("broker:1", program, `CMD ["broker", "--mqtt", "0.0.0.0:1883"]`)
	in := n.run("fan-out", append(longRun, "--broker", "image:broker:1", "--env", "TEMPLATE={{.Task.ID}}")...)
	n.awaitPublishing(1)
	broker := n.containers("broker")[0]
	if env := n.docker("inspect", "--format", "{{.Config.Env}}", broker); !strings.Contains(env, "TEMPLATE={{.Task.ID}}") {
		n.t.Errorf("the broker's environment is %s", env)
	}
	failsAfter(in, func() { n.docker("kill", broker) }, "the broker was ended by signal 9", "listening")
}

func swarmInterrupt(t *testing.T, n *node) {
	in := n.run("fan-out", longRun...)
	n.awaitPublishing(1)
	if err := in.cmd.Process.Signal(os.Interrupt); err != nil {
		t.Fatal(err)
	}
	in.exits(exitInterrupted)
}

// swarmKilledCoordinator also covers a worker that never starts, in the run that cleans up after the killed one.
func swarmKilledCoordinator(t *testing.T, n *node) {
	in := n.run("fan-out", longRun...)
	n.awaitPublishing(1)
	if err := in.cmd.Process.Kill(); err != nil {
		t.Fatal(err)
	}
	in.exits(-1)
	testenv.Eventually(t, "the workers stop by themselves", func() bool { return len(n.containers("worker|monitor")) == 0 })
	failsAfter(n.run("pairs", "--image", registry+"absent:1", "--broker", "mqtt://127.0.0.1:1"), func() {}, "@node1 never started", "docker pull "+registry+"absent:1")
}

// copyImage requires that a run fails because node2 lacks an image, and then copies the image as the error advises.
func copyImage(in *invocation, from *node, to ...*node) {
	in.t.Helper()
	in.exits(exitFailed, "the node node2 lacks the image")
	command := regexp.MustCompile(`"docker save (\S+) \| ssh node2 docker load"`).FindStringSubmatch(in.stderr.String())
	if command == nil {
		in.t.Fatalf("it names no command:\n%s", &in.stderr)
	}
	saved := filepath.Join(in.t.TempDir(), "image.tar")
	from.docker("save", "--output", saved, command[1])
	for _, n := range to {
		n.docker("load", "--input", saved)
	}
}

func TestPeersSwarmOfThreeEngines(t *testing.T) {
	nodes := startNodes(t, 3)
	formSwarm(nodes...)
	manager, isolated := nodes[0], nodes[2]
	manager.docker("node", "update", "--label-add", "mqlab.role=broker", "node2")

	copyImage(manager.run("pairs", thirtyPairs...), manager, nodes[1:]...)
	manager.image("broker:1", program, `CMD ["broker", "--mqtt", "0.0.0.0:1883"]`)
	nodes[1].image("broker:1", program, `CMD ["another image of the same name"]`)
	ownImage := append([]string{"--broker", "image:broker:1"}, thirtyPairs...)
	copyImage(manager.run("pairs", ownImage...), manager, nodes[1])
	manager.run("pairs", ownImage...).exits(0).summary("out").exact(600, 600)
	manager.run("pairs", "--broker", "mqtt://localhost").exits(exitFailed, "loopback")

	in := manager.run("pairs", thirtyPairs...).exits(0, "node2 to itself")
	s := in.summary("out")
	if s.exact(600, 600); s.mean("broker_cpu_s") <= 0 || s.mean("broker_memory_peak_bytes") < 1<<20 {
		t.Errorf("the broker was not sampled on its node: %+v", s.Metrics)
	}
	var hosts []string
	for _, w := range workersOf(in) {
		_, host, _ := strings.Cut(w.Name, "@")
		hosts = append(hosts, host)
	}
	if slices.Sort(hosts); !slices.Equal(slices.Compact(hosts), []string{"node1", "node3"}) {
		t.Errorf("the workers ran on %v", hosts)
	}

	// A worker that is cut off only from the broker can still report that it received nothing.
	in = manager.run("fan-out", append(oneToThirty, "--duration", "3s", "--qos", "0", "--drain", "1s")...)
	manager.awaitPublishing(1)
	failsAfter(in, func() { isolated.ip("route add blackhole " + nodes[1].address) }, "@node3 is cut off from the broker")
	isolated.ip("route delete blackhole " + nodes[1].address)

	in = manager.run("fan-out", append(oneToThirty, "--duration", "3s", "--repeat", "3")...)
	manager.awaitPublishing(2)
	failsAfter(in, func() { manager.ip("link set " + isolated.name + " down") }, "@node3 was lost")
	keptOneRepetition(in, 60, 1800)
	manager.requireClean()
	testenv.Eventually(t, "the workers that are cut off stop by themselves", func() bool { return len(isolated.containers("worker")) == 0 })
}
