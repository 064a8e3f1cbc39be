package sample

import (
	"os"
	"runtime"
	"strings"

	"github.com/shirou/gopsutil/v3/cpu"
	"github.com/shirou/gopsutil/v3/host"
	"github.com/shirou/gopsutil/v3/mem"
	"github.com/shirou/gopsutil/v3/process"

	"mqlab/loadgen/internal/host/proc"
	"mqlab/record"
)

// Generator reads the calling process and the machine around it. Any goroutine may use it.
type Generator struct{ pid int32 }

// Self returns the reader of the calling process.
func Self() Generator { return Generator{int32(os.Getpid())} }

// CPUS returns the CPU time of the calling process, in seconds. It does not include a broker that the process started.
func (Generator) CPUS() float64 { return ownCPU().Seconds() }

// WaitS returns the time that other programs or a CPU quota kept its threads from running, in seconds, or zero where that is unknown.
func (Generator) WaitS() float64 { return ownWait() }

// MemoryBytes returns its resident memory, or zero where that is unknown.
func (g Generator) MemoryBytes() uint64 {
	info, err := (&process.Process{Pid: g.pid}).MemoryInfo()
	if err != nil {
		return 0
	}
	return info.RSS
}

// Host returns the CPU time of the whole machine, or nil where that is unknown. This process's part of it is exact.
func (g Generator) Host() *record.Host {
	times, err := cpu.Times(false)
	if err != nil || len(times) == 0 {
		return nil
	}
	host := &record.Host{BusyS: busySeconds(times[0]), StealS: times[0].Steal}
	if runtime.GOOS == "linux" {
		self, err := proc.Read(int(g.pid))
		if err != nil {
			return nil
		}
		host.BusyS += self.UncountedS()
	}
	return host
}

func busySeconds(t cpu.TimesStat) float64 { return t.User + t.Nice + t.System + t.Irq + t.Softirq }

// Machine describes this host, and leaves GeneratorCores unset. Like Host, Cores covers all of the machine's cores, and
// not only those that this process may use.
func Machine() record.Machine {
	m := record.Machine{OS: runtime.GOOS, Arch: runtime.GOARCH, Cores: runtime.NumCPU()}
	m.Hostname, _ = os.Hostname()
	m.Kernel, _ = host.KernelVersion()
	if cores, err := cpu.Counts(true); err == nil {
		m.Cores = max(m.Cores, cores)
	}
	if info, err := cpu.Info(); err == nil && len(info) > 0 {
		m.CPU = strings.TrimSpace(info[0].ModelName)
	}
	if memory, err := mem.VirtualMemory(); err == nil {
		m.MemoryBytes = memory.Total
	}
	return m
}
