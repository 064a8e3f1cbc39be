package local

import (
	"fmt"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"time"

	"mqlab/internal/warning"
	"mqlab/record"
)

// A library's clients make garbage for each message, and collecting it means scanning their goroutines:
// at 1000 clients on one core, that holds messages up for tens of milliseconds. So collection is made rare, and reported.
const (
	// While publishing the heap may grow by maxGrowthPercent of what is live, or by maxGrowthBytes if that is less.
	maxGrowthPercent = 400
	maxGrowthBytes   = 256 << 20
	// Collecting for noticeableShare of the time can move the 99th percentile.
	noticeableShare = 0.005
)

// FreeMemory frees all garbage, so that memory readings and what follows do not depend on what ran before.
func FreeMemory() {
	runtime.GC() // pooled buffers outlive one collection
	debug.FreeOSMemory()
}

// relaxCollector makes collections rarer, unless the user has set GOGC.
// restore undoes that, and warns if the collector has run enough in between to show in latency.
func relaxCollector() (restore func() []record.Warning) {
	began, cpuS, percent := time.Now(), collectorCPU(), 0
	if os.Getenv("GOGC") == "" {
		scanned := runtimeMetric("/gc/heap/live:bytes").Uint64() + runtimeMetric("/gc/scan/stack:bytes").Uint64()
		percent = debug.SetGCPercent(int(min(max(100*maxGrowthBytes/(scanned+1), 100), maxGrowthPercent)))
	}
	return func() []record.Warning {
		if percent != 0 {
			debug.SetGCPercent(percent)
		}
		return collectorWarning(collectorCPU()-cpuS, time.Since(began).Seconds()*float64(runtime.GOMAXPROCS(0)))
	}
}

func collectorWarning(usedS, availableS float64) []record.Warning {
	if usedS < noticeableShare*availableS || usedS < 0.005 {
		return nil
	}
	return []record.Warning{{Code: warning.GeneratorGC, Message: fmt.Sprintf("The generator spent over %v%% of the publishing time collecting "+
		"its garbage, so latency at p99 and above may be its own rather than the broker's. Set GOGC=2000 in the environment if there is memory to spare. "+
		"Of the drivers, native makes the least garbage.", 100*noticeableShare)}}
}

func collectorCPU() float64 { return runtimeMetric("/cpu/classes/gc/total:cpu-seconds").Float64() }

func runtimeMetric(name string) metrics.Value {
	sample := []metrics.Sample{{Name: name}}
	metrics.Read(sample)
	return sample[0].Value
}
