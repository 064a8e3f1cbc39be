package child

import (
	"io/fs"
	"math"
	"os/exec"
	"strings"
	"syscall"

	"mqlab/loadgen/internal/host/proc"
)

const shell = "cmd.exe"

func launch(cmd *exec.Cmd, argv []string, _ uint64, _ bool, confine func(pid int) error) (err error) {
	if cmd.Path, err = exec.LookPath(argv[0]); err != nil {
		return err
	}
	cmd.Args = argv
	cmd.SysProcAttr = &syscall.SysProcAttr{CreationFlags: syscall.CREATE_NEW_PROCESS_GROUP} // so that Ctrl-C reaches mqlab alone
	if argv[0] == shell {
		cmd.SysProcAttr.CmdLine = strings.Join(argv, " ") // cmd.exe has its own quoting rules
	}
	if err := cmd.Start(); err != nil {
		return err
	}
	if err = confine(cmd.Process.Pid); err != nil {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	}
	return err
}

func killProcessGroup(proc.ID) {}

// Shell returns the arguments that run a command line, followed by more arguments.
func Shell(command string, more []string) []string {
	for _, arg := range more {
		command += " " + syscall.EscapeArg(arg)
	}
	return []string{shell, "/s", "/c", `"` + command + `"`}
}

// MaxFiles returns the highest file limit that a child can be given. Windows has none.
func MaxFiles() uint64 { return math.MaxUint64 }

// ownedByUser is true because each user has a temporary folder of their own.
func ownedByUser(fs.FileInfo) bool { return true }

// Quote makes text one word of a command line for Shell.
func Quote(text string) string { return syscall.EscapeArg(text) }

// Program is Shell, since a program cannot replace the shell on Windows.
func Program(command string, more []string) []string { return Shell(command, more) }
