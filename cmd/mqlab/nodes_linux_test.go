package main

import (
	"fmt"
	"net"
	"slices"
	"strings"
	"syscall"
	"testing"

	"mqlab/internal/testenv"
	"mqlab/record"
)

// mosquittoNode is a Mosquitto that logs its clients.
type mosquittoNode struct {
	*invocation
	address, url string
	pid          int
}

// startMosquittoNode starts a Mosquitto with these settings after its listener's.
func startMosquittoNode(t *testing.T, settings string) mosquittoNode {
	t.Helper()
	address := testenv.FreeAddr(t)
	host, port, _ := net.SplitHostPort(address)
	config := scenarioFile(t, fmt.Sprintf("listener %s %s\nallow_anonymous true\nuser root\nlog_dest stderr\n%s\n", port, host, settings))
	in := startProgram(t, testenv.Program(t, "mosquitto"), nil, "-c", config)
	n := mosquittoNode{in, address, "mqtt://" + address, in.cmd.Process.Pid}
	n.awaitLog(" running")
	return n
}

func (n mosquittoNode) awaitLog(text string) {
	n.t.Helper()
	testenv.Eventually(n.t, "Mosquitto logs "+text, func() bool { return strings.Contains(n.stderr.String(), text) })
}

// served requires that these are the clients of the scenario that have connected to the node.
func (n mosquittoNode) served(want ...string) {
	n.t.Helper()
	var got []string
	for line := range strings.Lines(n.stderr.String()) {
		if _, rest, found := strings.Cut(line, " as fleet-"); found && !strings.Contains(rest, "probe") {
			got = append(got, strings.Fields(rest)[0])
		}
	}
	if slices.Sort(got); !slices.Equal(slices.Compact(got), want) {
		n.t.Errorf("%s has served %v, want %v", n.address, got, want)
	}
}

// bridged returns two Mosquittos, of which the first passes the topics below plant on to the second.
func bridged(t *testing.T) (edge, hub mosquittoNode) {
	t.Helper()
	hub = startMosquittoNode(t, "")
	edge = startMosquittoNode(t, "connection up\naddress "+hub.address+"\nremote_clientid bridge\ntopic plant/# out 1")
	// The bridge announces itself on the hub when it has connected.
	announcement := testenv.MosquittoClient(t, "mosquitto_sub", hub.url, "-t", "$SYS/broker/connection/bridge/state", "-C", "1", "-W", "30")
	if out, err := announcement.CombinedOutput(); err != nil {
		t.Fatalf("the bridge does not connect: %v\n%s", err, out)
	}
	return edge, hub
}

const acrossBridge = `
qos: 1
rate: 20
random-prefix: false
client-id: 'fleet-{group}{i}'
groups:
  - {name: p, role: publisher, count: 2, node: 1, topics: 'plant/{i}'}
  - {name: s, role: subscriber, count: 1, node: 2, topics: 'plant/#'}
`

func TestMessagesCrossABridgeAndEachNodeIsSampled(t *testing.T) {
	t.Parallel()
	eachDriver(t, func(t *testing.T, driver string) {
		edge, hub := bridged(t)
		onEdge, onHub := testenv.Observe(t, edge.url, "plant/#", ""), testenv.Observe(t, hub.url, "plant/#", "")
		in := startBrief(t, scenarioFile(t, acrossBridge), "--driver", driver,
			"--broker", "tcp://"+edge.address+","+hub.url, "--pid", fmt.Sprint(edge.pid, ",", hub.pid)).exits(0)
		in.summary("out").exact(20, 20)
		for _, o := range []*testenv.Observer{onEdge, onHub} {
			observed(t, o, map[string]int{"plant/0": 10, "plant/1": 10})
		}
		edge.served("p0", "p1")
		hub.served("s0")

		result := in.result("out")
		if got := result.Experiment.Broker.Nodes; !slices.Equal(got, []string{edge.address, hub.address}) {
			t.Errorf("the nodes are %v", got)
		}
		samples := result.Repetitions[0].Samples
		for _, s := range samples {
			if a, b := s.ByNode()[0], s.ByNode()[1]; s.Broker.CPU.TotalS != a.CPU.TotalS+b.CPU.TotalS || *s.Broker.MemoryBytes != *a.MemoryBytes+*b.MemoryBytes {
				t.Errorf("at %v s the broker's figures are not the sums of its nodes'", s.AtS)
			}
		}
		for i, last := range samples[len(samples)-1].ByNode() {
			if last.CPU.TotalS <= samples[0].ByNode()[i].CPU.TotalS || *last.MemoryBytes < 100<<10 {
				t.Errorf("node %d reads %+v and %d bytes", i+1, last.CPU, *last.MemoryBytes)
			}
		}
	})
}

func TestClientsAreSpreadAndAPartlySampledBrokerHasNoTotal(t *testing.T) {
	t.Parallel()
	a, b := startMosquittoNode(t, ""), startMosquittoNode(t, "")
	scenario := scenarioFile(t, "client-id: 'fleet-{group}{i}'\ngroups:\n- {name: p, role: publisher, count: 3}\n- {name: s, role: subscriber, count: 3}")
	in := startBrief(t, scenario, "--broker", a.url+","+b.url, "--pid", fmt.Sprint("none,", b.pid)).exits(0)
	s := in.summary("out")
	s.exact(15, 15)
	a.served("p0", "p2", "s0", "s2")
	b.served("p1", "s1")
	for _, metric := range []string{"broker_cpu_s", "broker_memory_peak_bytes"} {
		if m, has := s.Metrics[metric]; has {
			t.Errorf("one node's %s, %v, passes for the broker's", metric, m.Mean)
		}
	}
	if nodes := in.result("out").Repetitions[0].Samples[0].ByNode(); len(nodes) != 2 || nodes[0].CPU != nil || nodes[1].CPU == nil {
		t.Errorf("the nodes read %+v", nodes)
	}
	s.lacksWarnings("other_listener")
	runBrief(t, scenario, "--broker", a.url+","+b.url, "--pid", fmt.Sprint(b.pid, ",none")).warnsWith("other_listener", strings.TrimPrefix(a.url, "mqtt://"))
}

func TestWhatABridgeDoesNotForwardIsLostWithThatCause(t *testing.T) {
	t.Parallel()
	edge, hub := bridged(t)
	s := runBrief(t, scenarioFile(t, acrossBridge), "--broker", edge.url+","+hub.url, "--random-prefix=true", "--drain", "500ms")
	s.has(map[string]float64{"published": 20, "delivered": 0, "lost": 20})
	s.warnsWithCause("loss_cause", record.NotForwarded)
	s.warns("--random-prefix=false")
}

func TestANodeThatFailsIsNamed(t *testing.T) {
	t.Parallel()
	t.Run("refuses", func(t *testing.T) {
		t.Parallel()
		open, closed := startMosquittoNode(t, ""), testenv.StartMosquitto(t, testenv.MosquittoOptions{Username: "ann", Password: "sesame"})
		startBrief(t, "bench-100", "--broker", open.url+","+closed.Plain).exits(exitFailed, "node 2: the broker refused")
		in := startBrief(t, "bench-100", "--clients", "4", "--broker", open.url+","+strings.Replace(closed.Plain, "//", "//ann:sesame@", 1)).exits(0)
		in.summary("out").exact(10, 10)
		requireNowhere(t, in, "sesame")
	})
	for words, signal := range map[string]syscall.Signal{"node 2 at ": syscall.SIGKILL, "a node did not answer a new client within 5s: node 2": syscall.SIGSTOP} {
		t.Run(signal.String(), func(t *testing.T) {
			t.Parallel()
			edge, hub := bridged(t)
			t.Cleanup(func() { _ = hub.cmd.Process.Kill() }) // a stopped process ignores an interrupt
			onHub := testenv.Observe(t, hub.url, "plant/#", "")
			in := startBrief(t, scenarioFile(t, acrossBridge), "--qos", "0", "--duration", "60s", "--broker", edge.url+","+hub.url, "--pid", fmt.Sprint("none,", hub.pid))
			testenv.Eventually(t, "messages cross the bridge", func() bool { return len(onHub.Messages()) > 0 })
			if err := hub.cmd.Process.Signal(signal); err != nil {
				t.Fatal(err)
			}
			in.exits(exitFailed, words)
		})
	}
}
