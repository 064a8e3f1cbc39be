package proc

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strconv"
	"strings"
	"sync"

	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"
)

const (
	// ResolutionS is the resolution of Own.Total. Zero means finer than a microsecond.
	ResolutionS = 0
	// TickS is the resolution of all other times (USER_HZ).
	TickS = 0.01
	// CPUSource and MemorySource name what is read here.
	CPUSource    = "process CPU clocks"
	MemorySource = "anonymous and shared memory"

	forkedWithoutExec = 0x40 // PF_FORKNOEXEC
	tickClock         = 0    // CPUCLOCK_PROF
	schedulerClock    = 2    // CPUCLOCK_SCHED
)

// Read returns the process with that pid, or ErrGone.
func Read(pid int) (Process, error) {
	handle, err := procfs.NewProc(pid)
	if err != nil {
		return Process{}, readError(pid, err)
	}
	stat, err := handle.Stat()
	if err != nil {
		return Process{}, readError(pid, err)
	}
	// The clock ids are built as in clock_getcpuclockid(3). The clocks count all threads, including those that have ended.
	var clock, ticked unix.Timespec
	if errors.Join(unix.ClockGettime(int32(^pid<<3|schedulerClock), &clock), unix.ClockGettime(int32(^pid<<3|tickClock), &ticked)) != nil {
		return Process{}, ErrGone // the process has ended, or pid is a thread's id
	}
	ticks := func(user, system float64) Times { return Times{(user + system) * TickS, user * TickS, system * TickS} }
	p := Process{
		ID:      ID{pid, stat.Starttime},
		Parent:  stat.PPID,
		Ended:   (stat.State == "Z" || stat.State == "X") && stat.NumThreads <= 1,
		Stopped: stat.State == "T",
		Busy:    stat.State == "R" || stat.State == "D",
		Forked:  stat.Flags&forkedWithoutExec != 0,
		Own:     ticks(float64(stat.UTime), float64(stat.STime)),
		Reaped:  ticks(float64(stat.CUTime), float64(stat.CSTime)),
		TickedS: float64(ticked.Nano()) / 1e9,
	}
	p.HeldByTracer = stat.State == "t"
	p.Own.Total = float64(clock.Nano()) / 1e9
	return p, nil
}

// readError returns ErrGone only if the process has ended. A read also fails if /proc hides it, or if we are out of open files.
func readError(pid int, err error) error {
	if errors.Is(unix.Kill(pid, 0), unix.ESRCH) {
		return ErrGone
	}
	return fmt.Errorf("read process %d: %w", pid, err)
}

var kernelListsChildren = sync.OnceValue(func() bool {
	_, err := os.Stat("/proc/thread-self/children")
	return !errors.Is(err, fs.ErrNotExist)
})

func children(pid int) (pids []int) {
	if !kernelListsChildren() {
		all, _ := procfs.AllProcs()
		for _, p := range all {
			if stat, err := p.Stat(); err == nil && stat.PPID == pid {
				pids = append(pids, p.PID)
			}
		}
		return pids
	}
	for _, thread := range Threads(pid) {
		list, _ := os.ReadFile(fmt.Sprintf("/proc/%d/task/%d/children", pid, thread))
		for field := range strings.FieldsSeq(string(list)) {
			if child, err := strconv.Atoi(field); err == nil {
				pids = append(pids, child)
			}
		}
	}
	return pids
}

// Threads lists the ids of a process's threads.
func Threads(pid int) (ids []int) {
	entries, _ := os.ReadDir(fmt.Sprintf("/proc/%d/task", pid))
	for _, entry := range entries {
		if id, err := strconv.Atoi(entry.Name()); err == nil {
			ids = append(ids, id)
		}
	}
	return ids
}

// Resident returns a process's memory, in which a page counts once for each time that it is mapped.
func Resident(pid int) (Memory, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	if err != nil {
		return Memory{}, readError(pid, err)
	}
	anonymous, ok := kilobytes(status, "RssAnon")
	if !ok {
		return Memory{}, ErrGone // the process is exiting, and has released its memory
	}
	shared, _ := kilobytes(status, "RssShmem")
	return Memory{anonymous, shared}, nil
}

// Proportional returns a process's proportional set size, in which a shared page is divided among its mappings. It walks
// the page tables, which is slow, and only the process's owner may call it.
func Proportional(pid int) (m Memory, ok bool) {
	rollup, _ := os.ReadFile(fmt.Sprintf("/proc/%d/smaps_rollup", pid))
	m.Shared, _ = kilobytes(rollup, "Pss_Shmem")
	m.Anonymous, ok = kilobytes(rollup, "Pss_Anon")
	return m, ok
}

// kilobytes finds a line such as "RssAnon:  12 kB", and returns it in bytes.
func kilobytes(text []byte, key string) (uint64, bool) {
	_, rest, _ := strings.Cut(string(text), "\n"+key+":")
	number, _, _ := strings.Cut(rest, "kB")
	n, err := strconv.ParseUint(strings.TrimSpace(number), 10, 64)
	return n * 1024, err == nil
}

// SameNetwork reports whether two processes are known to be in one network namespace.
// Each namespace has its own net/dev file, which unlike ns/net anyone may look at.
func SameNetwork(a, b int) bool {
	var statA, statB unix.Stat_t
	return unix.Stat(fmt.Sprintf("/proc/%d/net/dev", a), &statA) == nil &&
		unix.Stat(fmt.Sprintf("/proc/%d/net/dev", b), &statB) == nil && statA.Ino == statB.Ino
}

// InUserNamespace reports whether a process is known to have a different user id mapping from ours.
func InUserNamespace(pid int) bool {
	theirs, err := os.ReadFile(fmt.Sprintf("/proc/%d/uid_map", pid))
	ours, _ := os.ReadFile("/proc/self/uid_map")
	return err == nil && !bytes.Equal(theirs, ours)
}

// pidScope identifies the boot and the namespaces within which our pids and start times are valid.
func pidScope() (boot, namespace string) {
	id, _ := os.ReadFile("/proc/sys/kernel/random/boot_id")
	pids, _ := os.Readlink("/proc/self/ns/pid")
	clock, _ := os.Readlink("/proc/self/ns/time")
	return string(id), pids + clock
}
