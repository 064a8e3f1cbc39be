//go:build peers

package loadgen

import (
	"os"
	"path/filepath"
	"runtime"
	"syscall"
	"testing"

	"mqlab/internal/cpuprofile"
	"mqlab/loadgen/scenario"
)

func TestPeersVariantTheProfileOfAStrippedGoBrokerNamesItsSlowFunction(t *testing.T) {
	needPerf(t)
	r := runProfiled(t.Context(), t, nil, "broker", "exec:"+built(t, "go", "build", "-ldflags=-s -w", "./testdata/gobroker")+" {port} copy")
	// memmove has no frame, so the frame pointers alone lead from it to route.
	want := []string{"runtime.memmove", "main.slowCopy", "main.route", "main.serve"}
	if runtime.GOARCH != "amd64" {
		want = want[:1]
	}
	if share := r.share(t, want...); share < 0.5 {
		t.Errorf("%v has %.2f of the samples", want, share)
	}
}

func TestPeersVariantAStrippedCBrokerGetsNoInventedNames(t *testing.T) {
	needPerf(t)
	r := runProfiled(t.Context(), t, nil, "broker", "exec:"+cBroker(t, "-s")+" {port} checksum")
	if share := r.share(t, "[unnamed code in the program]"); share < 0.5 {
		t.Errorf("unnamed code has %.2f of the samples: %v", share, r.profile.Stacks)
	}
}

func TestPeersVariantALoadWithoutDeliveriesIsProfiledAsAWhole(t *testing.T) {
	needPerf(t)
	file := filepath.Join(t.TempDir(), "idle.yaml")
	if err := os.WriteFile(file, []byte("duration: 100ms\ngroups:\n  - {role: subscriber, count: 2, topics: a}\n"), 0o644); err != nil {
		t.Fatal(err)
	}
	s, err := scenario.Load(file, overrides("broker", "exec:"+cBroker(t)+" {port} none", "out", filepath.Join(t.TempDir(), "out"),
		"repeat", "1", "baseline", "0s", "cooldown", "0s", "sample-interval", "100ms")...)
	if err != nil {
		t.Fatal(err)
	}
	dir, err := Run(t.Context(), s, Options{Profile: true})
	p, readErr := cpuprofile.Read(dir)
	if err != nil || readErr != nil {
		t.Fatal(err, readErr)
	}
	if share := (profiledRun{profile: p}).share(t, "slow_accept"); share < 0.5 || !p.WholeRepetition {
		t.Errorf("connecting has %.2f of the samples; whole repetition: %v", share, p.WholeRepetition)
	}
}

func TestPeersVariantAUserWithoutPrivilegesProfilesUserSpace(t *testing.T) {
	perfAsNobody(t)
	if level, _ := os.ReadFile("/proc/sys/kernel/perf_event_paranoid"); string(level) != "2\n" {
		t.Skipf("kernel.perf_event_paranoid is %s, not 2", level)
	}
	r := runProfiled(t.Context(), t, nil, running(t, &syscall.Credential{Uid: nobody, Gid: nobody})...)
	if share := r.share(t, "slow_checksum", "route"); share < 0.5 || !r.profile.UserOnly {
		t.Errorf("the slow function has %.2f of the samples; user space only: %v", share, r.profile.UserOnly)
	}
}
