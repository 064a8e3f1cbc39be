//go:build unix

package cgroup

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"mqlab/record"
)

const (
	mountsV1 = `25 18 0:22 / /sys/fs/cgroup ro shared:9 - tmpfs tmpfs ro,mode=755
30 25 0:27 / /sys/fs/cgroup/cpuset rw shared:12 - cgroup cgroup rw,cpuset
31 25 0:28 / /sys/fs/cgroup/cpu,cpuacct rw shared:13 - cgroup cgroup rw,cpu,cpuacct
32 25 0:29 /docker/outer /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory
`
	mountsV2 = "35 24 0:30 / /sys/fs/cgroup rw,nosuid shared:9 - cgroup2 cgroup2 rw,nsdelegate\n"
)

func TestLocate(t *testing.T) {
	const both = "/sys/fs/cgroup/cpu,cpuacct/docker/abc"
	for _, c := range []struct {
		membership, mounts string
		want               Group
	}{
		{"0::/system.slice/docker-abc.scope\n", mountsV2, Group{Unified: "/sys/fs/cgroup/system.slice/docker-abc.scope"}},
		{"0::/../elsewhere\n", mountsV2, Group{}},
		{"4:memory:/docker/outer/a\n3:cpu,cpuacct:/docker/abc\n0::/\n", mountsV1, Group{CPU: both, CPUAcct: both, Memory: "/sys/fs/cgroup/memory/a"}},
		{"4:memory:/docker/other\n", mountsV1, Group{}},
		{"", "", Group{}},
	} {
		if got := locate(c.membership, c.mounts); got != c.want {
			t.Errorf("%q is at %+v, want %+v", c.membership, got, c.want)
		}
	}
}

func TestNamedFindsAContainersOwnGroup(t *testing.T) {
	g := Group{Unified: "/cg/docker-abc.scope/init.scope", CPU: "/cg/cpu/docker/abc", Memory: "/cg/memory/user.slice"}
	if got := g.Named("abc"); got != (Group{Unified: "/cg/docker-abc.scope", CPU: "/cg/cpu/docker/abc"}) {
		t.Errorf("got %+v", got)
	}
}

func folder(t *testing.T, files map[string]string) string {
	t.Helper()
	dir := t.TempDir()
	for name, text := range files {
		path := filepath.Join(dir, name)
		if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, []byte(text), 0o600)); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

func TestBothVersionsReadAlike(t *testing.T) {
	v1 := folder(t, map[string]string{
		"cpuacct.usage": "2500001000\n", "cpuacct.stat": "user 200\nsystem 50\n",
		"cpu.stat":           "nr_periods 9\nnr_throttled 3\nthrottled_time 125000000\n",
		"memory.oom_control": "oom_kill_disable 0\nunder_oom 0\noom_kill 1\n", "freezer.state": "FROZEN\n",
		"cgroup.procs": "10\n11\n", "below/cgroup.procs": "12\n",
	})
	v2 := folder(t, map[string]string{
		"cpu.stat":      "usage_usec 2500001\nuser_usec 2000000\nsystem_usec 500000\nnr_periods 9\nnr_throttled 3\nthrottled_usec 125000\n",
		"memory.events": "low 0\nhigh 0\nmax 40\noom 1\noom_kill 1\n", "cgroup.events": "populated 1\nfrozen 1\n",
		"cgroup.procs": "10\n0\n11\n", "below/cgroup.procs": "12\n",
	})
	for _, g := range []Group{{CPUAcct: v1, CPU: v1, Memory: v1, Freezer: v1}, {Unified: v2}} {
		cpu, err := g.Times()
		if err != nil || cpu != (record.CPU{TotalS: 2.500001, UserS: 2, SystemS: 0.5, ThrottledS: 0.125}) {
			t.Errorf("%s reads %+v, %v", g.Source(), cpu, err)
		}
		if !g.KilledForMemory() || !g.Frozen() || !slices.Equal(g.Members(), []int{10, 11, 12}) {
			t.Errorf("%s: killed %v, frozen %v, members %v", g.Source(), g.KilledForMemory(), g.Frozen(), g.Members())
		}
	}
}

func TestAMissingCounterIsAnErrorAndNotZero(t *testing.T) {
	empty := folder(t, map[string]string{"cpu.stat": "", "cpuacct.usage": "", "memory.events": "oom 1\noom_kill 0\n"})
	for _, g := range []Group{{Unified: empty}, {CPUAcct: empty}, {}} {
		if cpu, err := g.Times(); err == nil || g.KilledForMemory() || g.Frozen() {
			t.Errorf("%+v reads %+v", g, cpu)
		}
	}
}

func TestVersion2CapsGoWhereTheControllersAre(t *testing.T) {
	slice := folder(t, map[string]string{
		"cgroup.procs": "", "cgroup.subtree_control": "memory pids\n",
		"own.scope/cgroup.procs": "1\n", "own.scope/cgroup.subtree_control": "\n",
	})
	own := Group{Unified: filepath.Join(slice, "own.scope")}
	if g, err := own.Create("plain", Caps{}); err != nil || g != (Group{Unified: filepath.Join(own.Unified, "plain")}) {
		t.Errorf("without caps: %+v, %v", g, err)
	}
	caps := Caps{CPUs: 1.5, MemoryBytes: 64 << 20}
	if _, err := own.Create("capped", caps); err == nil || !strings.Contains(err.Error(), "not delegated") {
		t.Errorf("without the cpu controller: %v", err)
	}
	if err := write(slice, "cgroup.subtree_control", "cpu memory pids\n"); err != nil {
		t.Fatal(err)
	}
	if g, err := own.Create("capped", caps); err != nil || g.Unified != filepath.Join(slice, "capped") {
		t.Fatalf("with caps: %+v, %v", g, err)
	}
	for file, want := range map[string]string{"cpu.max": "150000 100000", "memory.max": "67108864", "memory.swap.max": "0"} {
		if got, _ := read(slice, "capped/"+file); got != want {
			t.Errorf("%s is %q, want %q", file, got, want)
		}
	}
}
