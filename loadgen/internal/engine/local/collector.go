package local

import (
	"fmt"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"time"

	"mqlab/record"
)

// A library's clients make garbage for each message, and collecting it means scanning their goroutines:
// at 1000 clients on one core, that holds messages up for tens of milliseconds. So it is made rare, and reported.
const (
	// While publishing the heap may grow by roomyPercent of what is live, or by maxRoom bytes if that is less.
	roomyPercent = 400
	maxRoom      = 256 << 20
	// noticeableShare of the time can move the 99th percentile.
	noticeableShare = 0.005
)

// FreeMemory frees all garbage, so that memory readings and what follows do not depend on what ran before.
func FreeMemory() {
	runtime.GC() // pooled buffers outlive one collection
	debug.FreeOSMemory()
}

// collector watches Go's garbage collector while messages are timed.
type collector struct {
	began time.Time
	cpuS  float64
	// percent is the setting to restore, or zero where it was left alone.
	percent int
}

// easeCollector gives the heap room, unless the user has set GOGC.
func easeCollector() collector {
	c := collector{began: time.Now(), cpuS: collectorCPU()}
	if os.Getenv("GOGC") == "" {
		scanned := runtimeMetric("/gc/heap/live:bytes").Uint64() + runtimeMetric("/gc/scan/stack:bytes").Uint64()
		c.percent = debug.SetGCPercent(int(min(max(100*maxRoom/(scanned+1), 100), roomyPercent)))
	}
	return c
}

// restore undoes easeCollector, and warns if the collector has run enough since then to show in latency.
func (c collector) restore() []record.Warning {
	if c.percent != 0 {
		debug.SetGCPercent(c.percent)
	}
	return collectorWarning(collectorCPU()-c.cpuS, time.Since(c.began).Seconds()*float64(runtime.GOMAXPROCS(0)))
}

func collectorWarning(usedS, availableS float64) []record.Warning {
	if usedS < noticeableShare*availableS || usedS < 0.005 {
		return nil
	}
	return []record.Warning{{Code: "generator_gc", Message: fmt.Sprintf("The generator spent over %v%% of the publishing time collecting "+
		"its garbage, so latency at p99 and above may be its own rather than the broker's. Set GOGC=2000 in the environment if there is memory to spare. "+
		"Of the MQTT drivers, native makes the least garbage.", 100*noticeableShare)}}
}

func collectorCPU() float64 { return runtimeMetric("/cpu/classes/gc/total:cpu-seconds").Float64() }

func runtimeMetric(name string) metrics.Value {
	sample := []metrics.Sample{{Name: name}}
	metrics.Read(sample)
	return sample[0].Value
}
