//go:build peers

package main

import (
	"strings"
	"testing"

	"mqlab/internal/testenv"
)

func TestPeersVariantWhatMosquittoAndNATSKeepAcrossEachFault(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		broker, program, action string
		keeps                   bool
	}{
		{"mosquitto", "mosquitto", "stop", true},
		{"mosquitto", "mosquitto", "kill", false},
		{"mosquitto", "mosquitto", "power-loss", false},
		{"nats", "nats-server", "stop", true},
		{"nats", "nats-server", "kill", true},
		{"nats", "nats-server", "power-loss", false},
	} {
		t.Run(c.broker+","+c.action, func(t *testing.T) {
			t.Parallel()
			testenv.Program(t, c.program)
			in := startStored(t, storedScenario, c.broker, c.action, 2).exits(0)
			want, sentence := map[string]float64{"acknowledged": 500, "delivered": 500, "lost": 0, "sessions_lost": 0, "unrecovered": 0}, "nothing"
			if !c.keeps {
				want["delivered"], want["lost"], want["sessions_lost"], sentence = 0, 500, 1, "500 acknowledged messages and 1 session were lost"
			}
			in.summary("out").has(want)
			if said := strings.Join(strings.Fields(in.stdout.String()), " "); !strings.Contains(said, "After "+c.action+" at 2.") || !strings.Contains(said, sentence) {
				t.Errorf("the output does not say %q of the fault:\n%s", sentence, &in.stdout)
			}
		})
	}
}

func TestPeersVariantTheBundledBrokerKeepsEverythingAcrossEachFaultInAContainer(t *testing.T) {
	t.Parallel()
	testenv.Docker(t)
	checkEverythingIsKept(t, "container")
}

func TestPeersVariantTheBundledBrokerKeepsMessagesOnlyWithADataFolderInAContainer(t *testing.T) {
	t.Parallel()
	testenv.Docker(t)
	checkADataFolderIsNeeded(t, "container")
}
