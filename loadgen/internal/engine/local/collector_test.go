package local

import (
	"runtime"
	"testing"
)

func TestTheCollectorIsEasedWatchedAndRestored(t *testing.T) {
	t.Setenv("GOGC", "")
	percent := func() uint64 { return runtimeMetric("/gc/gogc:percent").Uint64() }
	before := percent()
	c := easeCollector()
	if got := percent(); got != roomyPercent {
		t.Errorf("GOGC is %d while publishing", got)
	}
	for collectorCPU()-c.cpuS < 0.05 {
		runtime.GC()
	}
	if warnings := c.restore(); len(warnings) != 1 || percent() != before {
		t.Errorf("after nothing but collecting: %v, and GOGC is %d", warnings, percent())
	}
	if warnings := collectorWarning(0.04, 10); warnings != nil {
		t.Errorf("one collection in ten seconds: %v", warnings)
	}
}
