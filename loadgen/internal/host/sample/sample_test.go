package sample

import (
	"context"
	"io"
	"math"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"mqlab/loadgen/internal/host/proc"
)

func TestTreeCPUCountsEveryProcessOnce(t *testing.T) {
	process := func(pid, parent int, own, reaped float64) proc.Process {
		return proc.Process{ID: proc.ID{PID: pid}, Parent: parent, Own: proc.Times{Total: own}, Reaped: proc.Times{Total: reaped}}
	}
	family := []proc.Process{process(10, 1, 1, 0), process(11, 10, 2.005, 0), process(12, 11, 4, 0)}
	for name, c := range map[string]struct {
		later [][]proc.Process
		want  float64
	}{
		"reaped after more work":  {[][]proc.Process{{process(10, 1, 1, 6.5)}}, 7.5},
		"reaped, rounded down":    {[][]proc.Process{{process(10, 1, 1, 6)}}, 7.005},
		"and the rounding undone": {[][]proc.Process{{process(10, 1, 1, 6)}, {process(10, 1, 1, 6.01)}}, 7.01},
		"ignored by its parent":   {[][]proc.Process{{process(10, 1, 1, 0)}}, 7.005},
		"orphaned, then ended":    {[][]proc.Process{{process(10, 1, 1, 2.01), process(12, 1, 5, 0)}, {process(10, 1, 1, 2.01)}}, 8.01},
	} {
		var k treeCPU
		var got float64
		for _, moment := range append([][]proc.Process{family}, c.later...) {
			members := map[proc.ID]proc.Process{}
			for _, p := range moment {
				members[p.ID] = p
			}
			got = k.update(members).TotalS
		}
		if math.Abs(got-c.want) > 1e-9 {
			t.Errorf("%s: %g s, want %g", name, got, c.want)
		}
	}
}

func TestInterfacesLeaveOutLoopbackAndSurviveAnEmptyFile(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("net/dev is Linux's")
	}
	path := filepath.Join(t.TempDir(), "dev")
	const table = "Inter-|\n face |\n    lo: 900 9 0 0 0 0 0 0 900 9 0 0 0 0 0 0\n" +
		"  eth0: 100 1 0 0 0 0 0 0 200 2 0 0 0 0 0 0\n  eth1: 30 3 0 0 0 0 0 0 40 4 0 0 0 0 0 0\n"
	for _, text := range []string{table, ""} {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		n, err := interfaces(path)
		if (err != nil) != (text == "") || err == nil && (n.RxBytes != 130 || n.TxBytes != 240 || *n.RxPackets != 4 || *n.TxPackets != 6) {
			t.Errorf("%d bytes read as %+v, %v", len(text), n, err)
		}
	}
}

// onDemandEngine answers at once with its next record, as recent engines do.
type onDemandEngine struct{ records []string }

func (e *onDemandEngine) Stats(context.Context, bool) (io.ReadCloser, error) {
	next := e.records[0]
	e.records = e.records[1:]
	return io.NopCloser(strings.NewReader(next)), nil
}

func (*onDemandEngine) Paused(context.Context) bool { return false }

func TestStatsOfBothVersionsLeaveOutThePageCache(t *testing.T) {
	const cpu = `"cpu_stats": {"cpu_usage": {"total_usage": 1500000000, "usage_in_usermode": 1000000000}}`
	for _, memory := range []string{`"anon": 100, "shmem": 20, "file": 5000`, `"total_rss": 100, "total_shmem": 20, "total_cache": 5000`} {
		running := `{` + cpu + `, "memory_stats": {"usage": 5120, "stats": {` + memory + `}}}`
		m := &statsMeter{engine: &onDemandEngine{[]string{running, `{"cpu_stats": {}, "memory_stats": {}}`}}}
		usage, err := m.Read()
		if err != nil || usage.CPU.TotalS != 1.5 || usage.CPU.UserS != 1 || *usage.MemoryBytes != 120 || usage.Network != nil {
			t.Errorf("%s reads %+v, %v", memory, usage, err)
		}
		if usage, err := m.Read(); err == nil {
			t.Errorf("a stopped container reads %+v", usage)
		}
	}
}

func TestSelfAgreesWithTheOperatingSystem(t *testing.T) {
	for start := OwnCPUS(); OwnCPUS() < start+0.1; {
		runtime.Gosched()
	}
	before := OwnCPUS()
	p, err := proc.Read(os.Getpid())
	if parts := p.Own.User + p.Own.System; err != nil || parts < before-3*proc.TickS || parts > OwnCPUS()+proc.TickS {
		t.Errorf("we read %g s, the system %+v, %v", before, p.Own, err)
	}
	if m := Machine(); OwnMemoryBytes() < 1<<20 || OwnMemoryBytes() > m.MemoryBytes || m.Cores < runtime.NumCPU() || m.Kernel == "" {
		t.Errorf("we use %d bytes of %+v", OwnMemoryBytes(), m)
	}
	if host := Host(); runtime.GOOS == "linux" && host.BusyS < before {
		t.Errorf("the machine has been less busy than we: %+v", host)
	}
}
