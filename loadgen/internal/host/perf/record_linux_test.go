package perf

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"testing"

	"mqlab/internal/cpuprofile"
	"mqlab/internal/testenv"
	"mqlab/loadgen/internal/host/proc"
)

func needPerf(t *testing.T) {
	t.Helper()
	if err := Check(t.Context(), os.Getpid()); err != nil {
		testenv.Missing(t, "perf: "+err.Error())
	}
}

// started runs a command until the test ends, and returns its input and output.
func started(t *testing.T, cmd *exec.Cmd) (io.Writer, *bufio.Reader) {
	t.Helper()
	in, _ := cmd.StdinPipe()
	out, _ := cmd.StdoutPipe()
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _ = cmd.Process.Kill(), cmd.Wait() })
	return in, bufio.NewReader(out)
}

func TestAProcessThatStartsLaterIsSampled(t *testing.T) {
	needPerf(t)
	shell := exec.Command("sh", "-c", `read -r _; head -c 50000000 /dev/zero | sha256sum; read -r _`)
	in, out := started(t, shell)
	r, err := Attach(t.Context(), func() []int { return []int{shell.Process.Pid} })
	if err != nil {
		t.Fatal(err)
	}
	defer r.Close()
	if err := r.Enable(); err != nil {
		t.Fatal(err)
	}
	fmt.Fprintln(in)
	if _, err := out.ReadString('\n'); err != nil {
		t.Fatal(err)
	}
	result, err := r.Finish(t.Context())
	if err != nil || !slices.ContainsFunc(result.Stacks, func(s cpuprofile.Stack) bool {
		return slices.ContainsFunc(s.Frames, func(f cpuprofile.Frame) bool {
			return f.File != cpuprofile.Kernel && (f.File == "sha256sum" || f.File == "coreutils")
		})
	}) {
		t.Errorf("got %v, %v", result, err)
	}
}

func TestPerfEndsAndLeavesNoFileWhenItsParentIsKilled(t *testing.T) {
	if os.Getenv("PERF_TEST_PARENT") != "" {
		// perf samples the process that outlives this one, as with --pid.
		r, err := Attach(t.Context(), func() []int { return []int{os.Getppid()} })
		if err != nil {
			t.Fatal(err)
		}
		defer r.Close()
		fmt.Println(r.Enable())
		_, _ = io.Copy(io.Discard, os.Stdin)
		return
	}
	needPerf(t)
	dir := t.TempDir()
	parent := exec.Command(os.Args[0], "-test.run", "^"+t.Name()+"$")
	parent.Env = append(os.Environ(), "PERF_TEST_PARENT=1", "TMPDIR="+dir, "HOME="+dir)
	_, out := started(t, parent)
	if line, _ := out.ReadString('\n'); line != "<nil>\n" {
		t.Fatalf("the parent wrote %q", line)
	}
	root, err := proc.Read(parent.Process.Pid)
	tree := proc.Tree(root.ID)
	if err != nil || len(tree) < 2 {
		t.Fatalf("perf is not among %v: %v", tree, err)
	}
	_ = parent.Process.Kill()
	for id := range tree {
		testenv.Eventually(t, "perf has ended", id.Gone)
	}
	if left, _ := os.ReadDir(dir); len(left) > 0 {
		t.Errorf("left %v", left)
	}
}
