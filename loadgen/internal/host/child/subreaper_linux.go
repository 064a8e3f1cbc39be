package child

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"runtime"
	"syscall"

	"golang.org/x/sys/unix"

	"mqlab/loadgen/internal/host/proc"
)

// Where no cgroup can be made, the program runs under a subreaper: a second copy of mqlab that adopts and reaps every
// orphan below it. A daemon therefore stays in the tree, and its CPU time is not lost when it ends.
const subreaperArg = "--mqlab-subreaper"

// The subreaper starts before main, so that it works in any program that runs experiments.
func init() {
	if len(os.Args) > 2 && os.Args[1] == subreaperArg {
		syscall.Exit(runSubreaper(os.Args[2:])) // os.Exit would run hooks, and wait a second under the race detector
	}
}

func withSubreaper(argv []string) ([]string, bool) {
	// This path stays valid even if the executable has been replaced since it started.
	return append([]string{fmt.Sprintf("/proc/%d/exe", os.Getpid()), subreaperArg}, argv...), true
}

func dieWithParent(attr *syscall.SysProcAttr, subreaper bool) {
	attr.Pdeathsig = syscall.SIGKILL
	if subreaper {
		attr.Pdeathsig = syscall.SIGTERM
	}
}

// runSubreaper runs the program until it fails or all its processes have ended, and returns its status.
func runSubreaper(argv []string) int {
	runtime.LockOSThread()
	self, err := proc.Read(os.Getpid())
	killAll := func() { proc.Kill(proc.Follow(self.ID)) }
	parentDied := make(chan os.Signal, 1)
	signal.Notify(parentDied, syscall.SIGTERM)
	cmd := exec.Command(argv[0], argv[1:]...)
	cmd.Stdout, cmd.Stderr = os.Stdout, os.Stderr
	if err = errors.Join(err, unix.Prctl(unix.PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)); err == nil {
		err = cmd.Start()
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		return 127
	}
	go func() {
		<-parentDied
		killAll()
	}()
	for last := 0; ; {
		var status syscall.WaitStatus
		switch pid, err := syscall.Wait4(-1, &status, 0, nil); {
		case errors.Is(err, syscall.EINTR):
		case err != nil:
			return last
		case pid == cmd.Process.Pid && shellStatus(status) != 0:
			killAll()
			reapEnded()
			return shellStatus(status)
		default:
			last = shellStatus(status)
		}
	}
}

// reapEnded reaps the children that have ended, which adds their CPU time to what this process's parent is told.
func reapEnded() {
	for {
		if pid, err := syscall.Wait4(-1, nil, syscall.WNOHANG, nil); pid <= 0 && !errors.Is(err, syscall.EINTR) {
			return
		}
	}
}
