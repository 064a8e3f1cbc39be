//go:build linux

package target

import (
	"strings"
	"testing"

	"mqlab/loadgen/internal/spec"
	"mqlab/loadgen/internal/stub"
)

func TestStopKeepsTheLastLinesThatAHelperStillHasToPassOn(t *testing.T) {
	t.Parallel()
	const slowLog = `exec:STUB serve 127.0.0.1:{port} 2>&1 | while read -r line; do i=0; while [ $i -lt 20000 ]; do i=$((i+1)); done; echo "$line"; done`
	b := startFor(t, options(slowLog, spec.Setup{}), spec.Stop)
	stub.Dial(t, b.URL().Host).Ask("on-term 1")
	must(t, b.Interrupt(t.Context(), spec.Stop))
	if log := b.Log(); !strings.Contains(log, "shut down after") {
		t.Errorf("the log is:\n%s", log)
	}
}
