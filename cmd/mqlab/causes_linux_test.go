package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"mqlab/broker"
	"mqlab/internal/testenv"
	"mqlab/record"
)

func TestAGeneratorThatWaitsForItsCoreIsNotTakenForBackPressure(t *testing.T) {
	t.Parallel()
	var allowed unix.CPUSet
	if err := unix.SchedGetaffinity(0, &allowed); err != nil {
		t.Fatal(err)
	}
	core := 0
	for !allowed.IsSet(core) {
		core++
	}
	taskset := testenv.Program(t, "taskset")
	loop := exec.CommandContext(t.Context(), taskset, "-c", strconv.Itoa(core), "sh", "-c", "while :; do :; done")
	if err := loop.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = loop.Wait() })
	run := startProgram(t, taskset, nil, slices.Concat([]string{"-c", strconv.Itoa(core), "nice", "-n", "3", program, "run", "bench-100", "--out", "out"}, brief,
		[]string{"--broker", "mqtt://" + embeddedBroker(t, broker.Limits{}), "--clients", "4", "--qos", "1", "--window", "8", "--rate", "100000", "--drain", "1s"})...)
	// Drawing the charts on the same core as the busy loop would take long, and is not part of the test.
	testenv.Eventually(t, "the repetition is saved", func() bool {
		_, err := os.Stat(filepath.Join(run.dir, "out/repetitions/0001.json"))
		return err == nil
	})
	_ = loop.Process.Kill()
	run.exits(0).summary("out").warnsWithCause("rate_not_reached", record.GeneratorStarved)
}

// mosquittoWith returns the flags that start Mosquitto with its defaults, an ACL if there is one, and these settings.
func mosquittoWith(t *testing.T, acl string, settings ...string) []string {
	t.Helper()
	testenv.Program(t, "mosquitto")
	dir := t.TempDir()
	// Started as root, Mosquitto would switch to a user who cannot read the folder.
	config := "listener {port} 127.0.0.1\nallow_anonymous true\nuser root\n" + strings.Join(settings, "\n") + "\n"
	if acl != "" {
		config += fmt.Sprintf("acl_file %s/acl\n", dir)
	}
	for name, text := range map[string]string{"acl": acl + "\n", "mosquitto.conf": config} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	return []string{"--broker", "mosquitto", "--config", filepath.Join(dir, "mosquitto.conf"), "--clients", "4", "--drain", "1s"}
}

func TestHeavyLossGetsItsCauseAndAdviceThatWorks(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		acl, setting, flags string
		want                record.Cause
		// advice must be in the warning. remedy holds the flags that follow that advice, and must end the loss.
		advice, remedy string
	}{
		"prefix":      {"topic readwrite plant/#", "", "--topics plant/{pair}", record.RandomPrefix, "--random-prefix=false", "--random-prefix=false"},
		"topic":       {"topic readwrite plant/#", "", "", record.TopicDenied, "--topic-prefix", "--topic-prefix plant"},
		"no reading":  {"topic write #", "", "", record.NothingDelivered, "access rules", ""},
		"size":        {"", "message_size_limit 100", "--size 1KiB", record.PayloadSize, "--size", "--size 16"},
		"packet size": {"", "max_packet_size 100", "--size 1KiB", record.PayloadSize, "drop a client", "--size 16"},
		"retain":      {"", "retain_available false", "--retain", record.RetainUnsupported, "Turn retain off", "--retain=false"},
		"window":      {"", "", "--qos 2 --rate max --driver native", record.InFlightLimit, "--window 20,", "--window 20"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			flags := append(mosquittoWith(t, c.acl, c.setting), strings.Fields(c.flags)...)
			run := startBrief(t, "bench-100", flags...).exits(0)
			s := run.summary("out")
			if s.warnsWithCause("loss_cause", c.want); t.Failed() {
				return
			}
			conclusion, _, _ := strings.Cut(run.result("out").Experiment.Warnings[0].Message, ". ")
			if finding := strings.Split(run.file("out/summary.md"), "**")[1]; !strings.Contains(finding, conclusion) {
				t.Errorf("the finding %s lacks %q", finding, conclusion)
			}
			if s.warns(c.advice); strings.Contains(strings.ToLower(string(s.Warnings)), "lower --rate, or raise") {
				t.Errorf("advice that cannot work: %s", s.Warnings)
			}
			if c.remedy != "" {
				runBrief(t, "bench-100", append(flags, strings.Fields(c.remedy)...)...).has(map[string]float64{"lost": 0, "disconnects": 0})
			}
		})
	}
}

func TestACapacitySearchEndsWhereNoLoadCanArrive(t *testing.T) {
	t.Parallel()
	flags := append(mosquittoWith(t, "topic readwrite pair/#"), "--duration", "200ms")
	start(t, nil, append([]string{"capacity", "bench-100"}, flags...)...).exits(exitFailed, "no load can pass", "--random-prefix=false")
}

func TestARefusalGetsItsCauseToo(t *testing.T) {
	t.Parallel()
	flags := append(mosquittoWith(t, "topic readwrite pair/#"), "--protocol", "mqtt-5", "--qos", "1")
	startBrief(t, "bench-100", flags...).exits(exitFailed, "not authorized", "only without mqlab's random prefix")

	acl := scenarioFile(t, "topic readwrite pair/#")
	startBrief(t, "bench-100", "--broker", "process", "--arg", "--acl-file="+acl).exits(exitFailed, "refused the filter", "only without mqlab's random prefix")
}

func TestOurOwnWindowIsNotTheBrokersCapacity(t *testing.T) {
	t.Parallel()
	flags := append(mosquittoWith(t, ""), strings.Fields("--driver native --qos 2 --clients 2 --rate 50000 --threshold lost==0 "+
		"--duration 200ms --baseline 0s --cooldown 0s --out out")...)
	in := start(t, nil, append([]string{"capacity", "bench-100"}, flags...)...)
	var first record.Trial
	testenv.Eventually(t, "the first trial is judged", func() bool {
		_, index, err := record.Read(filepath.Join(in.dir, "out"))
		if err == nil && index != nil && len(index.Capacity.Trials) > 0 {
			first = index.Capacity.Trials[0]
		}
		return first.Load > 0
	})
	if !first.GeneratorLimited || first.Cause != record.InFlightLimit || !strings.Contains(first.Reason, "--window 20,") {
		t.Errorf("got %+v", first)
	}
}
