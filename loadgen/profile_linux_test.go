package loadgen

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"mqlab/internal/cpuprofile"
	"mqlab/internal/testenv"
	"mqlab/internal/warning"
	"mqlab/loadgen/internal/host/perf"
	"mqlab/record"
)

const (
	messages = 500
	nobody   = 65534
)

func needPerf(t *testing.T) {
	t.Helper()
	if err := perf.Check(t.Context(), os.Getpid()); err != nil {
		testenv.Missing(t, "perf: "+err.Error())
	}
}

// built runs a compiler, and returns the path of a program that any user may run.
func built(t *testing.T, compiler string, args ...string) string {
	t.Helper()
	dir := t.TempDir()
	path := filepath.Join(dir, "broker")
	args = slices.Insert(args, len(args)-1, "-o", path)
	out, err := exec.Command(testenv.Program(t, compiler), args...).CombinedOutput()
	if err = errors.Join(err, os.Chmod(dir, 0o755), os.Chmod(filepath.Dir(dir), 0o755)); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	return path
}

func cBroker(t *testing.T, flags ...string) string {
	return built(t, "cc", append(flags, "-O2", "-fomit-frame-pointer", "-fno-optimize-sibling-calls", "testdata/broker.c")...)
}

// running starts the C broker as a user, and returns the scenario keys that name it.
func running(t *testing.T, user *syscall.Credential) []string {
	t.Helper()
	address := testenv.FreeAddr(t)
	_, port, _ := net.SplitHostPort(address)
	cmd := exec.Command(cBroker(t), port, "checksum")
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: user}
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _ = cmd.Process.Kill(), cmd.Wait() })
	return []string{"broker", "mqtt://" + address, "pid", fmt.Sprint(cmd.Process.Pid)}
}

// perfAsNobody puts a script on the PATH that runs the real perf without privileges.
func perfAsNobody(t *testing.T) {
	t.Helper()
	if needPerf(t); os.Geteuid() != 0 {
		t.Skip("only root can run perf as another user")
	}
	dir := t.TempDir()
	script := fmt.Sprintf("#!/bin/sh\nexec %s --reuid %d --regid %[2]d --clear-groups %s \"$@\"\n", testenv.Program(t, "setpriv"), nobody, testenv.Program(t, "perf"))
	if err := os.WriteFile(filepath.Join(dir, "perf"), []byte(script), 0o755); err != nil {
		t.Fatal(err)
	}
	t.Setenv("PATH", dir+":"+os.Getenv("PATH"))
}

// profiledRun is the outcome of one repetition with Options.Profile.
type profiledRun struct {
	record.Result
	// profile is nil if none was saved.
	profile *cpuprofile.Profile
	// shown holds the notices and the subjects of the progress, in order.
	shown []string
	err   error
}

// runProfiled fails the test unless the measured repetition finished and is the only one in the record.
func runProfiled(ctx context.Context, t *testing.T, onProgress func(Progress), keys ...string) (r profiledRun) {
	t.Helper()
	s := pairs(t, append([]string{
		"out", filepath.Join(t.TempDir(), "out"), "driver", "native", "rate", "max", "messages", fmt.Sprint(messages), "size", "16", "qos", "0",
		"repeat", "1", "baseline", "0s", "cooldown", "0s", "sample-interval", "100ms",
	}, keys...)...)
	var dir string
	dir, r.err = Run(ctx, s, Options{Profile: true, Notice: func(line string) { r.shown = append(r.shown, line) }, Progress: func(p Progress) {
		if r.shown = slices.Compact(append(r.shown, p.Subject)); onProgress != nil {
			onProgress(p)
		}
	}})
	results, _, err := record.Read(dir)
	if err != nil || len(results[0].Repetitions) != 1 || len(results[0].Unfinished) > 0 || results[0].Experiment.Failure != "" || r.err != nil && ctx.Err() == nil {
		t.Fatalf("the run ended with %v, and its record is %+v, %v", r.err, results, err)
	}
	r.Result = results[0]
	if r.profile, err = cpuprofile.Read(dir); err != nil && !errors.Is(err, fs.ErrNotExist) {
		t.Fatal(err)
	}
	return r
}

// share returns the share of the samples outside the kernel whose stacks hold these functions, each called by the next.
func (r profiledRun) share(t *testing.T, functions ...string) float64 {
	t.Helper()
	if r.profile == nil {
		t.Fatalf("there is no profile: %v", r.Experiment.Warnings)
	}
	var found, all int64
	for _, s := range r.profile.Stacks {
		if s.Frames[0].File == cpuprofile.Kernel {
			continue
		}
		names := "\n"
		for _, f := range s.Frames {
			names += f.Function + "\n"
		}
		if all += s.Count; strings.Contains(names, "\n"+strings.Join(functions, "\n")+"\n") {
			found += s.Count
		}
	}
	return float64(found) / float64(max(all, 1))
}

func (r profiledRun) warning(code string) string {
	if i := slices.IndexFunc(r.Experiment.Warnings, func(w record.Warning) bool { return w.Code == code }); i >= 0 {
		return r.Experiment.Warnings[i].Message
	}
	return ""
}

func TestTheProfileOfACBrokerNamesItsSlowFunction(t *testing.T) {
	needPerf(t)
	// The shell stays as the broker's parent.
	r := runProfiled(t.Context(), t, nil, "broker", "exec:"+cBroker(t)+" {port} checksum; true")
	if share := r.share(t, "slow_checksum", "route", "serve", "main"); share < 0.5 {
		t.Errorf("the slow function has %.2f of the samples", share)
	}
	if share := r.share(t, "slow_accept"); share > 0 {
		t.Errorf("connecting has %.2f of the samples", share)
	}
	if p := r.profile; p.Stacks[len(p.Stacks)-1].Round != 8 || p.Deliveries != 8*messages || p.WholeRepetition {
		t.Errorf("the profile has %d deliveries, and ends with %+v", p.Deliveries, p.Stacks[len(p.Stacks)-1])
	}
	if !slices.Contains(r.shown, "profiling pairs") {
		t.Errorf("the user was shown %q", r.shown)
	}
}

func TestWithoutAProfileTheRunFinishesAndSaysHowToGetOne(t *testing.T) {
	for name, c := range map[string]struct {
		arrange func(t *testing.T, keys []string) []string
		want    string
	}{
		"perf is missing":   {func(t *testing.T, keys []string) []string { t.Setenv("PATH", t.TempDir()); return keys }, "apt install linux-perf"},
		"perf is forbidden": {func(t *testing.T, keys []string) []string { perfAsNobody(t); return keys }, "perf is not allowed to sample the broker; if"},
		"a URL without pid": {func(_ *testing.T, keys []string) []string { return keys[:2] }, "--pid"},
	} {
		t.Run(name, func(t *testing.T) {
			r := runProfiled(t.Context(), t, nil, c.arrange(t, running(t, nil))...)
			if r.profile != nil || !strings.Contains(r.warning(warning.NoProfile), c.want) || !strings.Contains(r.shown[0], c.want) {
				t.Errorf("the warnings are %v, and the user was shown %q", r.Experiment.Warnings, r.shown)
			}
		})
	}
}

func TestALoadThatRestartsTheBrokerGetsNoProfile(t *testing.T) {
	needPerf(t)
	r := runProfiled(t.Context(), t, nil, "broker", "exec:"+cBroker(t)+" {port} checksum", "rate", "100", "messages", "50", "drain", "200ms", "fault", "kill at 100ms")
	const want = "profile it with --fault none"
	if r.profile != nil || !strings.Contains(r.warning(warning.NoProfile), want) || !slices.ContainsFunc(r.shown, func(line string) bool { return strings.Contains(line, want) }) {
		t.Errorf("the warnings are %v, and the user was shown %q", r.Experiment.Warnings, r.shown)
	}
}

func TestAFailedProfiledRoundKeepsTheEarlierOnes(t *testing.T) {
	needPerf(t)
	broker := cBroker(t)
	r := runProfiled(t.Context(), t, func(p Progress) {
		if strings.HasPrefix(p.Subject, "profiling") && p.Done == 2 {
			os.Remove(broker)
		}
	}, "broker", "exec:"+broker+" {port} checksum")
	if r.share(t, "slow_checksum") == 0 || !strings.Contains(r.warning(warning.PartialProfile), "after round 2: the broker exited with status 127") {
		t.Errorf("the warnings are %v", r.Experiment.Warnings)
	}
}

func TestAnInterruptEndsTheProfiledRounds(t *testing.T) {
	needPerf(t)
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	r := runProfiled(ctx, t, func(p Progress) {
		if strings.HasPrefix(p.Subject, "profiling") && p.Done == 2 && p.Phase == string(record.Publish) {
			interrupt()
		}
	}, "broker", "exec:"+cBroker(t)+" {port} checksum")
	if !errors.Is(r.err, context.Canceled) || r.share(t, "slow_checksum") == 0 || r.profile.Stacks[len(r.profile.Stacks)-1].Round > 2 {
		t.Errorf("the run ended with %v", r.err)
	}
}
