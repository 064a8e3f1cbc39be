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

// OwnCPUS returns the CPU time of the calling process, in seconds. It does not include a broker that the process started.
func OwnCPUS() float64 { return ownCPU().Seconds() }

// OwnMemoryBytes returns its resident memory, or zero where that is unknown.
func OwnMemoryBytes() uint64 {
	info, err := (&process.Process{Pid: int32(os.Getpid())}).MemoryInfo()
	if err != nil {
		return 0
	}
	return info.RSS
}

// Host returns the CPU time of the whole machine, or nil where that is unknown. This process's part of it is exact.
func Host() *record.Host {
	times, err := cpu.Times(false)
	if err != nil || len(times) == 0 {
		return nil
	}
	host := &record.Host{BusyS: busySeconds(times[0]), StealS: times[0].Steal}
	if runtime.GOOS == "linux" {
		self, err := proc.Read(os.Getpid())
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
