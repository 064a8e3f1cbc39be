package proc

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Cores returns the CPUs that a process may run on, or nil where that is unknown.
func Cores(pid int) (cores []int) {
	var set unix.CPUSet
	if unix.SchedGetaffinity(pid, &set) != nil {
		return nil
	}
	for core := range 8 * int(unsafe.Sizeof(set)) {
		if set.IsSet(core) {
			cores = append(cores, core)
		}
	}
	return cores
}

// Siblings names the physical core of a CPU: hyperthreads of one core give the same name. It is empty where unknown.
func Siblings(core int) string {
	list, _ := os.ReadFile(fmt.Sprintf("/sys/devices/system/cpu/cpu%d/topology/thread_siblings_list", core))
	return strings.TrimSpace(string(list))
}

// Pin sets the CPU affinity of every thread of a process. It does nothing if cores is empty.
func Pin(pid int, cores []int) error {
	var set unix.CPUSet
	for _, core := range cores {
		set.Set(core)
	}
	// A thread that is not yet pinned may start another, so repeat until there is no new thread.
	pinned := map[int]bool{}
	for again := len(cores) > 0; again; {
		again = false
		for _, thread := range Threads(pid) {
			if pinned[thread] {
				continue
			}
			if err := unix.SchedSetaffinity(thread, &set); err != nil && !errors.Is(err, unix.ESRCH) {
				return fmt.Errorf("hold a process to cores %v: %w", cores, err)
			}
			pinned[thread], again = true, true
		}
	}
	return nil
}
