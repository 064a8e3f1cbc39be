//go:build unix

package main

import (
	"path/filepath"
	"strings"
	"testing"
)

func TestCompareNamesAHeadThatFailedToStart(t *testing.T) {
	t.Parallel()
	run := startBrief(t, "bench-100", "--clients", "2", "--duration", "100ms", "--broker", "base=process", "--broker", "head=exec:exit 7 # {port}").exits(exitFailed)
	const cause = "head: The broker failed to start for repetition 1: the broker exited with status 7."
	if summary := readFile(t, filepath.Join(run.dir, "out", "summary.json")); !strings.Contains(summary, `"finding": "`+cause) {
		t.Errorf("the overview does not lead with the failure: %.400s", summary)
	}
	compare := mqlab(t, exitFailed, "compare", filepath.Join(run.dir, "out", "base"), filepath.Join(run.dir, "out", "head"), "--format", "go")
	if out := compare.stdout.String(); !strings.HasPrefix(out, "# finding: "+cause) || strings.Contains(out+compare.stderr.String(), "--repeat 10") {
		t.Errorf("got %s\n%s", out, &compare.stderr)
	}
}
