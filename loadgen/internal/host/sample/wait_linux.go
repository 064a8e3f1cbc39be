package sample

import (
	"fmt"
	"os"
	"strconv"
	"sync"

	"github.com/shirou/gopsutil/v3/cpu"

	"mqlab/loadgen/internal/host/cgroup"
	"mqlab/loadgen/internal/host/proc"
)

// ownWaits keeps the latest reading of each thread and core, so that the sum does not fall when a thread ends,
// or jump when the process is moved to other cores.
var ownWaits struct {
	sync.Mutex
	byThread            map[int]float64
	byCore              map[string]float64
	tickedS, throttledS float64
	starvation          starvation
}

var ownGroup = sync.OnceValue(func() cgroup.Group { return cgroup.Of(os.Getpid()) })

// OwnWaitS returns the seconds for which other programs or a CPU quota have kept this process's threads from running.
func OwnWaitS() float64 {
	w := &ownWaits
	w.Lock()
	defer w.Unlock()
	queued := queuedSinceLastReading()
	others, known := othersSinceLastReading()
	if !known {
		others = queued
	}
	var throttled float64
	if times, err := ownGroup().Times(); err == nil {
		throttled, w.throttledS = times.ThrottledS-w.throttledS, times.ThrottledS
	}
	return w.starvation.add(queued, others, throttled)
}

// queuedSinceLastReading sums the second field of each thread's schedstat file, which is the time that it has spent on a run queue.
// A kernel without these files gives zero.
func queuedSinceLastReading() (seconds float64) {
	threads := proc.Threads(os.Getpid())
	if len(threads) == 0 { // we may be out of open files
		return 0
	}
	latest := make(map[int]float64, len(threads))
	for _, id := range threads {
		latest[id] = ownWaits.byThread[id]
		text, _ := os.ReadFile(fmt.Sprintf("/proc/self/task/%d/schedstat", id)) // the thread may have just ended
		var ranNs, waitedNs float64
		if n, _ := fmt.Sscan(string(text), &ranNs, &waitedNs); n == 2 {
			seconds += max(0, waitedNs/1e9-latest[id])
			latest[id] = waitedNs / 1e9
		}
	}
	ownWaits.byThread = latest
	return seconds
}

// othersSinceLastReading returns the time that our cores spent on anything but this process. Both sides of the
// difference are counted in the kernel's ticks, so that their sampling error cancels.
func othersSinceLastReading() (seconds float64, known bool) {
	self, selfErr := proc.Read(os.Getpid())
	cores, coresErr := cpu.Times(true)
	if selfErr != nil || coresErr != nil {
		return 0, false
	}
	latest := make(map[string]float64, len(cores))
	for _, core := range cores {
		latest[core.CPU] = busySeconds(core)
	}
	known = true
	for _, core := range proc.Cores(self.PID) {
		name := "cpu" + strconv.Itoa(core)
		busy, listed := latest[name] // a container may be shown other numbers
		seconds, known = seconds+busy-ownWaits.byCore[name], known && listed
	}
	seconds -= self.TickedS - ownWaits.tickedS
	ownWaits.byCore, ownWaits.tickedS = latest, self.TickedS
	return seconds, known
}

// starvation adds up the time that a process was kept from running. Threads that share a core also wait for each other,
// for up to three quarters of the time that they run, so a wait counts only as far as the core was used by something else.
type starvation struct {
	totalS float64
	// queuedS and othersS are carried to the next interval, since busy time is rounded to steps of 10 ms.
	queuedS, othersS float64
}

// add takes the times of one interval, in seconds, and returns the total so far.
func (s *starvation) add(queued, others, throttled float64) float64 {
	const carry = 2 * proc.TickS
	queued, others = queued+s.queuedS, others+s.othersS
	lost := max(0, min(queued, others))
	s.queuedS, s.othersS = min(queued-lost, carry), max(-carry, min(others-lost, carry))
	s.totalS += max(lost, throttled)
	return s.totalS
}
