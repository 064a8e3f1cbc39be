package main

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"mqlab/internal/testenv"
)

func TestEachBrokerGetsItsOwnOptionsAndTheRecordedScenarioRunsAgain(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "mosquitto")
	testenv.Program(t, "nats-server")
	// Neither broker would start with the other's file.
	ofMosquitto := scenarioFile(t, "listener {port} 127.0.0.1\nallow_anonymous true\n# for Mosquitto\n")
	ofNATS := scenarioFile(t, readFile(t, "../../docker/nats.conf")+"# for NATS\n")
	command := `exec:echo "mode=$MODE length=${#API_TOKEN}" >&2; exec ` + program + ` broker --mqtt 127.0.0.1:{port}`
	scenario := scenarioFile(t, fmt.Sprintf(`
clients: 4
env: MODE=all
broker:
  - {label: a, target: mosquitto, config: %q}
  - nats
  - {label: own, target: %q, env: [MODE=own, API_TOKEN=open-sesame]}
  - {label: other, target: %[2]q}
  - {target: process, transport: tls}
`, ofMosquitto, command))
	first := startBrief(t, scenario, "--broker-option", "nats.config="+ofNATS, "--broker-option", "other.env=API_TOKEN=open-sesame").exits(0)
	again := start(t, []string{"API_TOKEN=open-sesame"}, "run", filepath.Join(first.dir, "out/a/scenario.yaml"), "--out", "out").exits(0)
	for _, in := range []*invocation{first, again} {
		for _, label := range []string{"a", "nats", "own", "other", "process"} {
			in.summary("out/"+label).exact(10, 10)
			usedTransport(t, in.result("out/"+label), map[bool]string{false: "tcp", true: "tls"}[label == "process"])
		}
		for text, want := range map[string]string{
			in.result("out/a").Experiment.Broker.Config: "# for Mosquitto", in.result("out/nats").Experiment.Broker.Config: "# for NATS",
			in.file("out/own/logs/broker-0001.log"): "mode=own length=11", in.file("out/other/logs/broker-0001.log"): "mode= length=11",
		} {
			if !strings.Contains(text, want) {
				t.Errorf("%q is not in\n%s", want, text)
			}
		}
		requireNowhere(t, in, "sesame")
	}
}

func TestOnlyTheBrokerWithACapIsCapped(t *testing.T) {
	t.Parallel()
	testenv.Docker(t)
	in := startBrief(t, "bench-100", "--clients", "4", "--broker", "free=container", "--broker", "capped=container",
		"--broker-option", "capped.cpus=0.02", "--broker-option", "capped.memory=64MiB", "--drain", "20s").exits(0)
	for label, capped := range map[string]bool{"free": false, "capped": true} {
		result := in.result("out/" + label)
		b, samples := result.Experiment.Broker, result.Repetitions[0].Samples
		throttled := samples[len(samples)-1].Broker.CPU.ThrottledS
		if (b.CPULimit == 0.02) != capped || (b.MemoryLimitBytes == 64<<20) != capped || (throttled > 0) != capped {
			t.Errorf("%s has the caps %v and %d, and was held back for %v s", label, b.CPULimit, b.MemoryLimitBytes, throttled)
		}
	}
}
