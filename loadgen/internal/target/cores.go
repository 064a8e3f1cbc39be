package target

import (
	"fmt"
	"os"
	"runtime"
	"slices"

	"mqlab/loadgen/internal/host/proc"
)

// SplitCores divides the cores that this process may use: brokerCores of them for the broker (zero is half),
// and the rest for the generator. If the broker is to have all, both get all. Both are nil where there
// is only one core, or no way to pin a process.
func SplitCores(brokerCores int) (broker, generator []int, err error) {
	allowed := proc.Cores(os.Getpid())
	if allowed == nil && brokerCores != 0 {
		return nil, nil, fmt.Errorf("--broker-cores: a process cannot be pinned to cores on %s", runtime.GOOS)
	}
	return split(allowed, brokerCores, proc.Siblings)
}

// split keeps the hyperthreads of a core on one side, unless the count asked for forbids it.
// The broker gets the last cores, since the first tends to serve the machine's interrupts.
func split(allowed []int, count int, siblings func(core int) string) (broker, generator []int, err error) {
	switch {
	case count < 0 || count > len(allowed):
		return nil, nil, fmt.Errorf("--broker-cores: %d is not between 1 and %d, the cores that mqlab may use", count, len(allowed))
	case len(allowed) < 2:
		return nil, nil, nil
	case count == len(allowed):
		return allowed, slices.Clone(allowed), nil
	}
	var physical [][]int
	index := map[string]int{}
	for _, core := range allowed {
		name := siblings(core)
		if _, known := index[name]; !known || name == "" {
			index[name] = len(physical)
			physical = append(physical, nil)
		}
		physical[index[name]] = append(physical[index[name]], core)
	}
	if count == 0 {
		for _, threads := range slices.Backward(physical) {
			if count > 0 && count+len(threads) > len(allowed)/2 {
				break
			}
			count += len(threads)
		}
		if count == len(allowed) { // one physical core
			count /= 2
		}
	}
	ordered := slices.Concat(physical...)
	cut := len(ordered) - count
	return slices.Sorted(slices.Values(ordered[cut:])), slices.Sorted(slices.Values(ordered[:cut])), nil
}

// PinSelf pins all threads of this process to the cores, and sets GOMAXPROCS to match. With no cores it does nothing.
func PinSelf(cores []int) (restore func(), err error) {
	if len(cores) == 0 {
		return func() {}, nil
	}
	before, procs := proc.Cores(os.Getpid()), runtime.GOMAXPROCS(0)
	restore = func() {
		_ = proc.Pin(os.Getpid(), before)
		runtime.GOMAXPROCS(procs)
	}
	if err := proc.Pin(os.Getpid(), cores); err != nil {
		restore()
		return nil, err
	}
	runtime.GOMAXPROCS(min(procs, len(cores))) // it may already be lower, because of a CPU quota or the user's setting
	return restore, nil
}
