//go:build peers

package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"mqlab/internal/testenv"
)

// queuedScenario has 300 persistent messages confirmed for a queue whose consumer is offline.
const queuedScenario = `
protocol: amqp
durable: true
groups:
  - {role: subscriber, count: 1, queue: stored, ack-every: 1, offline: 0s..9s}
  - {role: publisher, count: 1, rate: 500, messages: 300, confirm: true, persistent: true}
`

func TestPeersRabbitMQKeepsEverythingAcrossEachFault(t *testing.T) {
	testenv.Program(t, "rabbitmq-server")
	for _, queueType := range []string{"classic", "quorum"} {
		for _, action := range []string{"kill", "power-loss"} {
			t.Run(queueType+","+action, func(t *testing.T) {
				// RabbitMQ syncs the declaration of a queue only after some seconds.
				in := startStored(t, queuedScenario+"queue-type: "+queueType, "rabbitmq", action, 8).exits(0)
				in.summary("out").has(map[string]float64{"acknowledged": 300, "delivered": 300, "lost": 0, "unrecovered": 0})
			})
		}
	}
}

func TestPeersAQuorumQueueLosesNothingWhenItsLeaderIsKilled(t *testing.T) {
	testenv.Program(t, "rabbitmq-server")
	// A queue's leader is on the node of the client that declares it.
	scenario := scenarioFile(t, `
protocol: amqp
nodes: 3
queue-type: quorum
fault: kill node 1 at 3s for 7s
groups:
  - {role: subscriber, count: 1, node: 1, queue: replicated, topics: work, ack-every: 1}
  - {role: publisher, count: 3, topics: work, rate: 100, confirm: true, persistent: true}
`)
	in := startBrief(t, scenario, "--broker", "rabbitmq", "--duration", "10s", "--sample-interval", "500ms").exits(0)
	s, rep := in.summary("out"), in.repetition()
	s.has(map[string]float64{"published": 3000, "lost": 0, "duplicated": 0, "out_of_order": 0, "unknown": 0, "unrecovered": 0})
	s.atLeast("reconnects", 2)
	s.atLeast("delivered", s.mean("acknowledged"))
	// RabbitMQ 3.10 nacks a third of the messages for as long as the old leader is down.
	s.atLeast("acknowledged", 2000)
	// The other two nodes have elected a leader, and delivered, while the first was down.
	var whileDown []int64
	for _, sample := range rep.Samples {
		if nodes := sample.ByNode(); *nodes[0].MemoryBytes == 0 && *nodes[1].MemoryBytes > 0 {
			whileDown = append(whileDown, sample.Delivered)
		}
	}
	if len(whileDown) < 2 || whileDown[len(whileDown)-1] < whileDown[0]+100 {
		t.Errorf("while the leader was down, the deliveries went %v", whileDown)
	}
}

func TestPeersSwarmRunsADurableBroker(t *testing.T) {
	n := startNodes(t, 1)[0]
	formSwarm(n)
	// Without a fault, the broker is a service of the swarm.
	in := n.run("pairs", append(thirtyPairs, "--durable", "--persistent")...).exits(0)
	in.summary("out").exact(600, 600)
	if log, err := os.ReadFile(filepath.Join(in.dir, "out/logs/broker-0001.log")); !strings.Contains(string(log), "reading the data folder") {
		t.Errorf("the broker's log names no data folder (%v):\n%s", err, log)
	}
	s := n.run(scenarioFile(t, storedScenario), "--duration", "3s", "--fault", "kill at 2s").exits(0).summary("out")
	s.has(map[string]float64{"acknowledged": 500, "delivered": 500, "lost": 0, "sessions_lost": 0})
	n.requireClean()
}
