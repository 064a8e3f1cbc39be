//go:build unix

package manual

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"mqlab/internal/lazy"
)

var scenarioName = lazy.Regexp(`(?m)^name: (\S+)$`)

// stopOnFailure ends the shell at the first command that fails. Exit code 1 from a command that gives a verdict is no failure.
const stopOnFailure = `
gives_verdict='^([A-Z_]+=[^ ]* )*(bin/)?mqlab (run|capacity|compare|gate)( |$)'
failed() {
	[[ $1 = 1 && $2 =~ $gives_verdict ]] && return
	echo "exit code $1 from: $2" >&2
	exit 1
}
set -o errtrace
trap 'failed $? "$BASH_COMMAND"' ERR
`

// A Shell runs a page's examples as a reader would, in one bash process.
type Shell struct {
	// Dir is the folder in which it starts.
	Dir string
	// Env is added to this process's environment.
	Env []string
	// Setup is shell code that runs before the page's.
	Setup string
}

// Follow runs each sh block of a page, whole and in order. It saves each yaml block under the scenario's name,
// and runs it if the page does not name that file. It returns the standard output of each block, by its index in Blocks.
// Whatever the page leaves running in the shell's process group is ended.
func (s Shell) Follow(ctx context.Context, page Page) ([]string, error) {
	logs, err := os.MkdirTemp("", "mqlab-manual-")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(logs)
	blocks := page.Blocks()
	script := s.Setup + stopOnFailure
	for i, block := range blocks {
		script += fmt.Sprintf("exec >\"$1/%d.out\" 2>\"$1/%[1]d.err\"\n%s", i, commands(page, block))
	}
	script += `: >"$1/end"` + "\n"
	if err := os.WriteFile(filepath.Join(logs, "page.sh"), []byte(script), 0o600); err != nil {
		return nil, err
	}
	shell := exec.CommandContext(ctx, "bash", filepath.Join(logs, "page.sh"), logs)
	shell.Dir, shell.Env, shell.SysProcAttr = s.Dir, slices.Concat(os.Environ(), gitIdentity(), s.Env), &syscall.SysProcAttr{Setpgid: true}
	if err := shell.Start(); err != nil {
		return nil, err
	}
	_ = shell.Wait() // The file named end says whether the shell got through the page.
	endGroup(shell.Process.Pid)

	var outputs []string
	failure := fmt.Errorf("%s: the shell ended before the first block", page.Path)
	for i, block := range blocks {
		stdout, err := os.ReadFile(filepath.Join(logs, fmt.Sprint(i, ".out")))
		if err != nil {
			break
		}
		stderr, _ := os.ReadFile(filepath.Join(logs, fmt.Sprint(i, ".err")))
		outputs = append(outputs, string(stdout))
		failure = fmt.Errorf("%s:%d: this block did not finish:\n%s\n%s%s", page.Path, block.Line, block.Text, stdout, stderr)
	}
	if _, err := os.Stat(filepath.Join(logs, "end")); err == nil {
		return outputs, nil
	}
	if ctx.Err() != nil {
		return nil, fmt.Errorf("%w: %w", ctx.Err(), failure)
	}
	return nil, failure
}

// commands returns the shell code for one block.
func commands(page Page, block Block) string {
	switch block.Language {
	case "sh":
		return block.Text
	case "yaml":
		file := "example.yaml"
		if name := scenarioName().FindStringSubmatch(block.Text); name != nil {
			file = name[1] + ".yaml"
		}
		save := fmt.Sprintf("cat >%s <<'END'\n%sEND\n", file, block.Text)
		if strings.Contains(page.Text, " "+file) {
			return save
		}
		return save + "mqlab run " + file + "\n"
	}
	return ""
}

// endGroup gives a process group time to remove its containers and files, and then kills it.
func endGroup(id int) {
	_ = syscall.Kill(-id, syscall.SIGTERM)
	for deadline := time.Now().Add(15 * time.Second); syscall.Kill(-id, 0) == nil; time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			_ = syscall.Kill(-id, syscall.SIGKILL)
			return
		}
	}
}

// gitIdentity returns the environment with which a page can commit, whatever git's settings on this machine are.
func gitIdentity() []string {
	return []string{
		"GIT_CONFIG_GLOBAL=" + os.DevNull, "GIT_AUTHOR_NAME=mqlab", "GIT_AUTHOR_EMAIL=mqlab@example.com",
		"GIT_COMMITTER_NAME=mqlab", "GIT_COMMITTER_EMAIL=mqlab@example.com",
	}
}
