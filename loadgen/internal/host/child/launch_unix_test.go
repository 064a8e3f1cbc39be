//go:build unix

package child

import (
	"os/exec"
	"strconv"
	"strings"
	"testing"
)

func TestAProgramReplacesTheShellThatStartsOnlyIt(t *testing.T) {
	const program = `sh -c 'echo $$ $A $0'`
	for command, want := range map[string]struct {
		replaces bool
		output   string
	}{
		program:                      {true, "more"},
		" A=b\t" + program + " 2>&1": {true, "b more"},
		"exec " + program:            {true, "more"},
		"cd / && " + program:         {false, "more"},
		"true\n" + program:           {false, "more"},
		"A='b c' " + program:         {false, "b c more"},
	} {
		argv := Program(command, []string{"more"})
		cmd := exec.CommandContext(t.Context(), argv[0], argv[1:]...)
		out, err := cmd.Output()
		pid, output, _ := strings.Cut(strings.TrimSpace(string(out)), " ")
		// Some shells are replaced by the last program of any command line.
		if err != nil || output != want.output || want.replaces && pid != strconv.Itoa(cmd.Process.Pid) {
			t.Errorf("%q: got %q from process %d, %v", command, out, cmd.Process.Pid, err)
		}
	}
}
