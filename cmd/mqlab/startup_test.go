package main

import (
	"fmt"
	"strings"
	"testing"
)

// Whatever a package allocates before main is measured as the bundled broker's memory, which is about 3 MiB in all.
func TestPackagesAllocateLittleAtTheStart(t *testing.T) {
	t.Parallel()
	const maxOwnBytes, maxAllBytes = 256 << 10, 2 << 20
	trace := start(t, []string{"GODEBUG=inittrace=1"}, "broker", "--help").exits(0).stderr.String()
	own, all := 0, 0
	for line := range strings.Lines(trace) {
		var name string
		var began, took float64
		var bytes int
		if _, err := fmt.Sscanf(line, "init %s @%f ms, %f ms clock, %d bytes", &name, &began, &took, &bytes); err != nil {
			t.Fatalf("%q: %v", line, err)
		}
		if all += bytes; name == "main" || strings.HasPrefix(name, "mqlab/") {
			own += bytes
		}
	}
	if own == 0 || own > maxOwnBytes || all > maxAllBytes {
		t.Errorf("mqlab's packages allocate %d bytes and all packages %d, want at most %d and %d; compile a regular expression with lazy.Regexp\n%s",
			own, all, maxOwnBytes, maxAllBytes, trace)
	}
}
