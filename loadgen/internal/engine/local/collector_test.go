package local

import (
	"runtime"
	"testing"
)

func TestTheCollectorIsRelaxedWatchedAndRestored(t *testing.T) {
	t.Setenv("GOGC", "")
	percent := func() uint64 { return runtimeMetric("/gc/gogc:percent").Uint64() }
	before := percent()
	restore, cpuS := relaxCollector(), collectorCPU()
	if got := percent(); got != maxGrowthPercent {
		t.Errorf("GOGC is %d while publishing", got)
	}
	for collectorCPU()-cpuS < 0.05 {
		runtime.GC()
	}
	if warnings := restore(); len(warnings) != 1 || percent() != before {
		t.Errorf("after nothing but collecting: %v, and GOGC is %d", warnings, percent())
	}
	if warnings := collectorWarning(0.04, 10); warnings != nil {
		t.Errorf("one collection in ten seconds: %v", warnings)
	}
}
