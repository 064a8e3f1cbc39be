//go:build unix

package child

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"unicode"

	"mqlab/internal/lazy"
	"mqlab/loadgen/internal/host/proc"
)

// launch starts a shell that waits while confine runs, and then executes the program. The shell also raises the limit on
// open files, which Go resets to its original value in a child.
func launch(cmd *exec.Cmd, argv []string, files uint64, subreaper bool, confine func(pid int) error) error {
	gate, release, err := os.Pipe()
	if err != nil {
		return err
	}
	defer gate.Close()
	cmd.Path = "/bin/sh"
	cmd.Args = append([]string{"sh", "-c", fmt.Sprintf(`read -r _ <&3 && ulimit -S -n %d && exec "$@" 3<&-`, files), "sh"}, argv...)
	cmd.ExtraFiles = []*os.File{gate}
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true} // so that Ctrl-C reaches mqlab alone
	dieWithParent(cmd.SysProcAttr, subreaper)
	if err := cmd.Start(); err != nil {
		release.Close()
		return err
	}
	if err = confine(cmd.Process.Pid); err == nil {
		_, err = release.WriteString("\n")
	}
	release.Close()
	if err != nil {
		_ = cmd.Wait()
	}
	return err
}

// killProcessGroup kills what is left of the root's process group. A group's id is not reused while it has members.
func killProcessGroup(root proc.ID) {
	if p, err := proc.Read(root.PID); errors.Is(err, proc.ErrGone) || err == nil && p.ID == root {
		_ = syscall.Kill(-root.PID, syscall.SIGKILL)
	}
}

// Shell returns the arguments that run a command line, followed by more arguments that it does not interpret.
func Shell(command string, more []string) []string {
	if len(more) > 0 {
		command += ` "$@"`
	}
	return append([]string{"/bin/sh", "-c", command, "sh"}, more...)
}

// These are the parts of a command line that runs one program and nothing else. \x60 is a backquote.
const (
	assignments = `(?:\w+=[^\s'"\\$\x60;&|()<>]*[ \t]+)*`
	programWord = `[^\s=#\x60;&|()<>]+`
	arguments   = `(?:[ \t](?:[^\n\x60;&|()]|>&)*)?`
)

var simpleCommand = lazy.Regexp(`^\s*(` + assignments + `)(` + programWord + `)(` + arguments + `)\s*$`)

// Program is Shell for a command line that starts a program to be measured. If it starts only that, the program replaces the shell,
// which would otherwise wait for it and add about 0.1 MiB to its memory. Not every shell does this by itself.
func Program(command string, more []string) []string {
	shellWords := []string{"exec", "command", "eval", "time", "exit", "!", ".", "source"}
	if parts := simpleCommand().FindStringSubmatch(command); parts != nil && !slices.Contains(shellWords, parts[2]) {
		command = parts[1] + "exec " + parts[2] + parts[3]
	}
	return Shell(command, more)
}

// MaxFiles returns the highest file limit that a child can be given: Go has raised ours to it.
func MaxFiles() uint64 {
	var limit syscall.Rlimit
	_ = syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit) // cannot fail for this resource
	return limit.Cur
}

func ownedByUser(info fs.FileInfo) bool {
	stat, ok := info.Sys().(*syscall.Stat_t)
	return ok && int(stat.Uid) == os.Geteuid()
}

// Quote makes text one word of a command line for Shell.
func Quote(text string) string {
	if text != "" && !strings.ContainsFunc(text, func(r rune) bool {
		return !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune("/._-", r)
	}) {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
