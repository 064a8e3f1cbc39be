//go:build linux

package target

import (
	"fmt"
	"os"
	"reflect"
	"runtime"
	"slices"
	"testing"

	"mqlab/loadgen/internal/host/proc"
	"mqlab/loadgen/internal/spec"
)

func TestLocal(t *testing.T) {
	for host, want := range map[string][]bool{
		"unix:///run/docker.sock":   {true, true, false},
		"tcp://engine.invalid:2376": {true, false, false},
	} {
		t.Setenv("DOCKER_HOST", host)
		var got []bool
		for _, target := range []string{"nats", "image:a", "mqtt://localhost"} {
			got = append(got, Local(options(target, spec.Setup{})))
		}
		if !slices.Equal(got, want) {
			t.Errorf("with %s: %v, want %v", host, got, want)
		}
	}
}

func TestSplitCores(t *testing.T) {
	// Of 8 CPUs, n and n+4 are one core.
	paired := func(core int) string { return fmt.Sprint(core % 4) }
	unknown := func(int) string { return "" }
	eight := []int{0, 1, 2, 3, 4, 5, 6, 7}
	for _, c := range []struct {
		allowed  []int
		count    int
		siblings func(int) string
		want     [2][]int
	}{
		{[]int{3}, 0, unknown, [2][]int{}},
		{[]int{0, 1}, 0, unknown, [2][]int{{1}, {0}}},
		{[]int{2, 5, 9}, 0, unknown, [2][]int{{9}, {2, 5}}},
		{[]int{0, 1}, 2, unknown, [2][]int{{0, 1}, {0, 1}}},
		{eight, 0, paired, [2][]int{{2, 3, 6, 7}, {0, 1, 4, 5}}},
		{eight, 2, paired, [2][]int{{3, 7}, {0, 1, 2, 4, 5, 6}}},
		{[]int{0, 1, 2, 4, 5, 6}, 0, paired, [2][]int{{2, 6}, {0, 1, 4, 5}}},
		{[]int{0, 4}, 0, paired, [2][]int{{4}, {0}}},
	} {
		broker, generator, err := split(c.allowed, c.count, c.siblings)
		if got := [2][]int{broker, generator}; err != nil || !reflect.DeepEqual(got, c.want) {
			t.Errorf("%d of %v gives %v, %v; want %v", c.count, c.allowed, got, err, c.want)
		}
	}
	_, _, err := SplitCores(runtime.NumCPU() + 1)
	mustSay(t, err, "--broker-cores")
}

func TestPinSelfPinsEveryThreadButNotTheBroker(t *testing.T) {
	all, procs := proc.Cores(os.Getpid()), runtime.GOMAXPROCS(0)
	checkThreads := func(want []int, wantProcs int) {
		t.Helper()
		for _, thread := range proc.Threads(os.Getpid()) {
			if got := proc.Cores(thread); got != nil && !slices.Equal(got, want) || runtime.GOMAXPROCS(0) != wantProcs {
				t.Errorf("a thread is on %v with GOMAXPROCS %d, want %v and %d", got, runtime.GOMAXPROCS(0), want, wantProcs)
			}
		}
	}
	o := options("process", spec.Setup{})
	o.Cores = lastCore()
	restore, err := PinSelf(all[:1])
	if err != nil {
		t.Fatal(err)
	}
	defer func() {
		restore()
		checkThreads(all, procs)
	}()
	checkThreads(all[:1], 1)
	if _, c := serve(t, o); !slices.Equal(proc.Cores(int(c.Number("pid"))), o.Cores) {
		t.Errorf("the broker is not on %v", o.Cores)
	}
}
