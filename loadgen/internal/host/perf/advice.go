package perf

import (
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
)

const install = `install it with "sudo apt install linux-perf" on Debian, "sudo apt install linux-tools-$(uname -r)" on Ubuntu, or "sudo dnf install perf" on Fedora`

var (
	errNotLinux  = errors.New("perf runs only on Linux; run mqlab and the broker on a Linux machine")
	errMissing   = errors.New("perf is not on the PATH; " + install)
	errForbidden = errors.New("perf is not allowed to sample the broker")
	// ErrNoProcesses means that the broker has no process that this one can see.
	ErrNoProcesses = errors.New("the broker's processes are not visible on this machine; use --broker mqlab, or run mqlab on the container engine's own machine")
)

// explain turns the failure of perf, and what it wrote, into an error that says what to do.
func explain(failure error, output string) error {
	mentions := func(words ...string) (found bool) {
		for _, word := range words {
			found = found || strings.Contains(output, word)
		}
		return found
	}
	switch {
	case mentions("Access to performance monitoring", "No permission to", "You may not have permission", "Operation not permitted", "Permission denied"):
		return forbidden()
	case mentions("perf not found for kernel", "is not installed"): // Ubuntu and older Debian have a script that looks for the kernel's own perf
		return errors.New("perf is not installed for this kernel; " + install)
	case mentions("unknown option"):
		return errors.New("this perf is too old, as mqlab needs version 5.10 or later; " + install)
	}
	words := strings.Fields(output)
	return fmt.Errorf("perf failed (%w): %s", failure, strings.Join(words[:min(len(words), 60)], " "))
}

func forbidden() error {
	setting, _ := os.ReadFile("/proc/sys/kernel/perf_event_paranoid")
	return fmt.Errorf("%w%s", errForbidden, remedy(strings.TrimSpace(string(setting)), os.Geteuid()))
}

// remedy says how to allow perf, given kernel.perf_event_paranoid. Up to level 2, a user may sample their own processes.
func remedy(paranoid string, user int) string {
	const inContainer = `if mqlab runs in a container, start that with "--cap-add PERFMON --cap-add SYS_PTRACE"`
	switch level, _ := strconv.Atoi(paranoid); {
	case user == 0:
		return "; " + inContainer
	case level > 2:
		return fmt.Sprintf(`, as kernel.perf_event_paranoid is %d; allow it with "sudo sysctl kernel.perf_event_paranoid=1", or run mqlab as root`, level)
	}
	return "; if it runs as another user, as in most containers, run mqlab as root or use --broker mqlab; " + inContainer
}
