package main

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"mqlab/internal/metric"
	"mqlab/internal/testenv"
)

// storedScenario has 500 messages acknowledged for a session that is offline, and then the fault.
const storedScenario = `
protocol: mqtt-3.1.1
qos: 1
durable: true
drain: 1s
groups:
  - {role: subscriber, count: 1, persistent: true, offline: 0s..3s}
  - {role: publisher, count: 1, rate: 1000, messages: 500}
`

// startStored runs a scenario that sets its own length, with a fault.
func startStored(t *testing.T, scenario, broker, action string, at float64) *invocation {
	t.Helper()
	if action == "power-loss" && os.Geteuid() != 0 {
		t.Skip("power-loss needs root")
	}
	return start(t, nil, "run", scenarioFile(t, scenario), "--out", "out", "--repeat", "1", "--baseline", "0s", "--cooldown", "0s",
		"--broker", broker, "--fault", fmt.Sprintf("%s at %vs", action, at))
}

// eachBundled runs a test on the bundled broker as a process and in a container.
func eachBundled(t *testing.T, test func(t *testing.T, broker string)) {
	for _, broker := range []string{"process", "container"} {
		t.Run(broker, func(t *testing.T) {
			if broker == "container" {
				testenv.Docker(t)
			}
			test(t, broker)
		})
	}
}

// storedQueueScenario is storedScenario for AMQP.
const storedQueueScenario = `
protocol: amqp
durable: true
drain: 1s
groups:
  - {role: subscriber, count: 1, queue: stored, ack-every: 1, offline: 0s..3s}
  - {role: publisher, count: 1, rate: 1000, messages: 500, confirm: true, persistent: true}
`

func TestTheBundledBrokerKeepsEverythingAcrossEachFault(t *testing.T) {
	t.Parallel()
	checkEverythingIsKept(t, "process")
}

func checkEverythingIsKept(t *testing.T, broker string) {
	for protocol, scenario := range map[string]string{"mqtt": storedScenario, "amqp": storedQueueScenario, "native-amqp": storedQueueScenario + "driver: native"} {
		for _, action := range []string{"stop", "kill", "power-loss"} {
			t.Run(protocol+","+action, func(t *testing.T) {
				t.Parallel()
				in := startStored(t, scenario, broker, action, 2).exits(0)
				s := in.summary("out")
				s.has(map[string]float64{"acknowledged": 500, "delivered": 500, "lost": 0, "unrecovered": 0})
				if protocol == "mqtt" {
					s.has(map[string]float64{"sessions_lost": 0})
				}
				if f := in.repetition().Faults; len(f) != 1 || f[0].Action != action {
					t.Errorf("the faults are recorded as %+v", f)
				}
			})
		}
	}
}

func TestTheBundledBrokerKeepsMessagesOnlyWithADataFolder(t *testing.T) {
	t.Parallel()
	checkADataFolderIsNeeded(t, "process")
}

func checkADataFolderIsNeeded(t *testing.T, broker string) {
	for setting, lost := range map[string]float64{"durable: false": 500, "arg: [--data-dir, '{folder}/mine']": 0} {
		in := startStored(t, strings.Replace(storedScenario, "durable: true", setting, 1), broker, "kill", 2).exits(0)
		in.summary("out").has(map[string]float64{"acknowledged": 500, "lost": lost})
		if advised := strings.Contains(strings.Join(strings.Fields(in.stderr.String()), " "), "set durable to true"); advised != (lost > 0) {
			t.Errorf("with %s, the run says:\n%s", setting, &in.stderr)
		}
	}
}

// It is not parallel, since other tests' load would lengthen the outage.
func TestAPauseReadsAsAnOutageOfItsLength(t *testing.T) {
	eachBundled(t, func(t *testing.T, broker string) {
		in := startBrief(t, "bench-100", "--broker", broker, "--clients", "10", "--qos", "1", "--rate", "100", "--duration", "2500ms", "--fault", "pause at 500ms for 1.5s").exits(0)
		s, f := in.summary("out"), in.repetition().Faults[0]
		s.exact(1250, 1250)
		// A busy machine may make the pause itself longer, so the outage is held to the recorded length too.
		if outage, paused := s.mean("outage_s"), f.EndedS-f.BeganS; outage < 1.4 || math.Abs(outage-max(paused, 1.5)) > 0.1 {
			t.Errorf("a pause of %v s reads as an outage of %v s", paused, outage)
		}
		s.atLeast("latency_max_ms", 1400)
	})
}

func TestCountersAddUpAcrossRestarts(t *testing.T) {
	t.Parallel()
	eachBundled(t, func(t *testing.T, broker string) {
		in := startBrief(t, "bench-100", "--broker", broker, "--clients", "10", "--qos", "1", "--rate", "100", "--duration", "4s",
			"--fault", "kill at 500ms for 300ms", "--fault", "stop at 3s").exits(0)
		s, rep := in.summary("out"), in.repetition()
		s.has(map[string]float64{"published": 2000, "acknowledged": 2000, "lost": 0, "unrecovered": 0})
		s.atLeast("reconnects", 10)
		s.atLeast("outage_s", 0.3)
		s.atLeast("net_rx_bytes", 2000*64)
		for i, sample := range rep.Samples[1:] {
			for _, counter := range []metric.Counter{metric.BrokerCPU, metric.RxBytes, metric.TxBytes} {
				if _, rose := counter.Between(rep.Samples[i], sample); !rose {
					t.Fatalf("a counter has fallen or is missing at %v s", sample.AtS)
				}
			}
		}
		if f := rep.Faults; len(f) != 2 || f[0].BeganS < 0.5 || f[0].EndedS < f[0].BeganS+0.3 || f[1].Action != "stop" {
			t.Errorf("the faults are recorded as %+v", f)
		}
	})
}

func TestAKillLosesRetainedMessagesAndWills(t *testing.T) {
	t.Parallel()
	scenario := scenarioFile(t, `
qos: 1
drain: 1s
duration: 2s
fault: kill at 1s
groups:
  - {name: display, role: subscriber, count: 2, topics: state/#}
  - {name: monitor, role: subscriber, count: 1, topics: gone/#, persistent: true, offline: 0s..2s}
  - {name: devices, role: publisher, count: 3, topics: 'state/{i}', retain: true, rate: 100, messages: 1, will: 'gone/{i}'}
`)
	s := start(t, nil, "run", scenario, "--out", "out", "--repeat", "1", "--baseline", "0s", "--cooldown", "0s", "--broker", "process").exits(0).summary("out")
	s.has(map[string]float64{"lost": 0, "retained_expected": 6, "retained_missing": 6, "wills_expected": 3, "wills_missing": 3, "sessions_lost": 1})
}

// startsOnce returns a target that is the bundled broker at first, and runs another command when it is started again.
func startsOnce(again string) string {
	return fmt.Sprintf("exec:if mkdir {folder}/started; then exec %s broker --mqtt 127.0.0.1:{port}; else %s; fi", program, again)
}

func TestABrokerThatNeverRecoversIsAFinding(t *testing.T) {
	t.Parallel()
	for again, problem := range map[string]string{"exit 7": "exited with status 7 after its restart", "exec sleep 100": "did not answer again"} {
		t.Run(again, func(t *testing.T) {
			t.Parallel()
			in := startBrief(t, "bench-100", "--broker", startsOnce(again), "--clients", "4", "--qos", "1", "--rate", "100", "--duration", "1s", "--drain", "1s",
				"--waves", "2", "--fault", "kill at 500ms", "--threshold", "recovery_s<60").exits(1)
			s, rep := in.summary("out"), in.repetition()
			s.has(map[string]float64{"unrecovered": 1, "never_back": 4, "lost": 0})
			s.atLeast("unsent", 1)
			if f := rep.Faults; len(f) != 1 || !strings.Contains(f[0].Problem, problem) || len(rep.Samples) < 10 || !rep.Outages[len(rep.Outages)-1].Unended {
				t.Errorf("the record has the faults %+v, the outages %+v and %d samples", f, rep.Outages, len(rep.Samples))
			}
		})
	}
}

func TestAnUnplannedDeathAfterAFaultIsAFailure(t *testing.T) {
	t.Parallel()
	pidFile := filepath.Join(t.TempDir(), "pid")
	again := fmt.Sprintf("echo $$ >%s; exec %s broker --mqtt 127.0.0.1:{port}", pidFile, program)
	in := startBrief(t, "bench-100", "--broker", startsOnce(again), "--clients", "2", "--duration", "60s", "--fault", "kill at 200ms")
	// Once the client has published for two more seconds, the restarted broker has long answered mqlab too.
	testenv.Eventually(t, "the run goes on after the restart", func() bool {
		journal, _ := os.ReadFile(filepath.Join(in.dir, "out/repetitions/0001.unfinished.jsonl"))
		return strings.Contains(string(journal), `"published":30,`) || strings.Contains(string(journal), `"published":31,`)
	})
	text, _ := os.ReadFile(pidFile)
	pid, err := strconv.Atoi(strings.TrimSpace(string(text)))
	if err != nil || syscall.Kill(pid, syscall.SIGKILL) != nil {
		t.Fatalf("the restarted broker has the pid %q", text)
	}
	in.exits(3, "was ended by signal 9")
}

func TestAnInterruptEndsARunWhoseClientsAreReconnecting(t *testing.T) {
	t.Parallel()
	in := startBrief(t, "bench-100", "--broker", "process", "--clients", "2", "--stay", "500ms", "--away", "100ms", "--duration", "1h", "--fault", "kill at 100ms for 50m")
	testenv.Eventually(t, "the clients are overdue to leave", func() bool {
		journal, _ := os.ReadFile(filepath.Join(in.dir, "out/repetitions/0001.unfinished.jsonl"))
		return strings.Count(string(journal), `"phase":"publish"`) > 15
	})
	if err := in.cmd.Process.Signal(os.Interrupt); err != nil {
		t.Fatal(err)
	}
	in.exits(130)
}
