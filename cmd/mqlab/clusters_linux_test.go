package main

import (
	"slices"
	"strings"
	"testing"

	"mqlab/internal/testenv"
)

// acrossNodes has two publishers on the first node of three, and their subscribers on the last.
const acrossNodes = `
nodes: 3
qos: 1
groups:
  - {role: subscriber, count: 2, node: 3}
  - {role: publisher, count: 2, node: 1}
`

func checkCluster(t *testing.T, broker string, flags ...string) {
	t.Helper()
	in := startBrief(t, scenarioFile(t, acrossNodes), append(flags, "--broker", broker)...).exits(0)
	in.summary("out").exact(10, 10)
	result := in.result("out")
	samples := result.Repetitions[0].Samples
	last := samples[len(samples)-1].ByNode()
	if nodes := result.Experiment.Broker.Nodes; len(nodes) != 3 || len(last) != 3 {
		t.Fatalf("the nodes are %v, and %d are sampled", nodes, len(last))
	}
	for i, usage := range last {
		if usage.CPU.TotalS == 0 || *usage.MemoryBytes < 1<<20 {
			t.Errorf("node %d reads %+v and %d bytes", i+1, usage.CPU, *usage.MemoryBytes)
		}
	}
}

func TestMessagesCrossANATSClusterAndEachNodeIsSampled(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "nats-server")
	for _, transport := range []string{"tcp", "wss"} {
		t.Run(transport, func(t *testing.T) { checkCluster(t, "nats", "--transport", transport) })
	}
}

func TestDurabilityTellsAStopFromAKillOnMosquitto(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "mosquitto")
	in := mqlab(t, 0, strings.Fields("run durability --broker mosquitto --case stop --case kill --repeat 1 --baseline 0s --clients 4 --drain 2s --out out")...)
	in.summary("out/stop").has(map[string]float64{"published": 1200, "lost": 0, "sessions_lost": 0})
	killed := in.summary("out/kill")
	killed.has(map[string]float64{"published": 1200, "sessions_lost": 2})
	if lost, delivered := killed.mean("lost"), killed.mean("delivered"); lost == 0 || delivered == 0 {
		t.Errorf("%v messages were lost, and %v delivered after the subscribers' return", lost, delivered)
	}
}

func TestDurabilitySaysWhichCasesAnUnprivilegedUserCanRun(t *testing.T) {
	t.Parallel()
	const others = "--case stop --case kill --case no-fault"
	flags := []string{"--broker", "process", "--dry-run", "--duration", "6s"}
	if _, out := unprivileged(t, exitBadInput, "durability", flags...); !strings.Contains(out, "root") || !strings.Contains(out, others) {
		t.Error(out)
	}
	if _, out := unprivileged(t, 0, "durability", slices.Concat(flags, strings.Fields(others))...); strings.Contains(out, "power-loss") {
		t.Error(out)
	}
}
