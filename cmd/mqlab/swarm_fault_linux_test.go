//go:build peers

package main

import "testing"

func TestPeersSwarmDoesFaultsToItsBroker(t *testing.T) {
	n := startNodes(t, 1)[0]
	formSwarm(n)
	load := []string{"--clients", "6", "--rate", "20", "--qos", "1", "--duration", "8s"}
	s := n.run("pairs", append(load, "--fault", "pause at 1s for 1s", "--fault", "kill at 3s for 500ms", "--fault", "stop at 6s for 500ms")...).exits(0).summary("out")
	if s.mean("outage_s") < 0.9 || s.mean("reconnects") < 6 || s.mean("broker_cpu_s") <= 0 {
		t.Errorf("the outage is %v s, with %v reconnects and %v s of CPU", s.mean("outage_s"), s.mean("reconnects"), s.mean("broker_cpu_s"))
	}
	n.requireClean()

	// The node's engine has a mount namespace of its own, in which the volume's folder is empty.
	n.run("pairs", append(load, "--fault", "power-loss at 1s")...).exits(exitFailed, "the engine does not see what mqlab has mounted")
	n.requireClean()
}
