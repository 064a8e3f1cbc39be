package metric

import (
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"mqlab/record"
)

// steadyRun describes ten seconds of publishing at 1,000 messages a second. CPU figures are in cores.
type steadyRun struct {
	generator, waited, broker, throttled, brokerCap float64
	lagMs, latencyMs, unsent, waits, disconnects    int64
	// undelivered is how many messages each second adds to the backlog.
	undelivered int64
	closedLoop  bool
	workers     []record.Worker
}

func (s steadyRun) result() (record.Experiment, record.Repetition) {
	exp := record.Experiment{
		Machine: record.Machine{Cores: 2, GeneratorCores: []int{0}}, Broker: record.Broker{Cores: []int{1}, CPULimit: s.brokerCap},
		Scenario: record.Scenario{ClosedLoop: s.closedLoop},
	}
	all := func(ms int64) record.Histogram {
		return record.Histogram{Buckets: [][2]int64{{ms * 1e6, 1}}, MinNs: ms * 1e6, MaxNs: ms * 1e6}
	}
	rep := record.Repetition{PublishingS: 10, Workers: s.workers}
	rep.Latency, rep.SendLag = all(s.latencyMs), all(s.lagMs)
	sent := 10_000 - s.unsent
	rep.Counts = record.Counts{DueInTime: 10_000, PublishedInTime: sent, Published: sent, Delivered: sent, WindowWaits: s.waits, Disconnects: s.disconnects}
	for n := range int64(11) {
		at := float64(n)
		rep.Samples = append(rep.Samples, record.Sample{
			AtS: at, Phase: record.Publish, Wave: 1, GeneratorCPUS: s.generator * at, GeneratorWaitS: s.waited * at,
			Broker: record.Usage{CPU: &record.CPU{TotalS: s.broker * at, ThrottledS: s.throttled * at}}, Published: sent * n / 10, Delivered: (sent/10 - s.undelivered) * n,
		})
	}
	rep.Samples[0].Phase, rep.Samples[0].Wave = "", 0
	return exp, rep
}

func TestBottleneck(t *testing.T) {
	for name, c := range map[string]struct {
		steadyRun
		want      record.Cause
		saturated bool
	}{
		"nothing wrong":                   {steadyRun{generator: 0.3, waited: 0.05, broker: 0.3}, record.Unknown, false},
		"saturated generator":             {steadyRun{generator: 0.99, waited: 0.3, broker: 0.5, unsent: 7000, waits: 9}, record.GeneratorCPU, true},
		"niced beside a busy loop":        {steadyRun{generator: 0.08, waited: 1.1, broker: 0.03, unsent: 7000, waits: 900}, record.GeneratorStarved, true},
		"sharing a core evenly":           {steadyRun{generator: 0.5, waited: 0.5, broker: 0.3, unsent: 3000, waits: 9}, record.GeneratorStarved, true},
		"on time, throttled broker":       {steadyRun{generator: 0.92, broker: 0.2, brokerCap: 0.2, throttled: 0.7, lagMs: 2, latencyMs: 5000, undelivered: 500}, record.BrokerCPU, false},
		"both saturated, sent on time":    {steadyRun{generator: 0.99, broker: 0.2, brokerCap: 0.2, lagMs: 2, latencyMs: 5000, undelivered: 500}, record.BrokerCPU, false},
		"on time and sometimes idle":      {steadyRun{generator: 0.92, lagMs: 2, latencyMs: 5000, undelivered: 500}, record.BrokerBacklog, false},
		"on time but never idle":          {steadyRun{generator: 0.99, broker: 0.3, lagMs: 2, latencyMs: 5000, undelivered: 500}, record.GeneratorCPU, true},
		"sometimes idle, broker at limit": {steadyRun{generator: 0.92, broker: 1, unsent: 3000, waits: 9}, record.BrokerCPU, false},
		"closed loop, saturated broker":   {steadyRun{generator: 0.92, broker: 1, closedLoop: true}, record.BrokerCPU, false},
		"both saturated":                  {steadyRun{generator: 1, broker: 1, unsent: 3000, waits: 9}, record.BothSaturated, true},
		"back-pressure":                   {steadyRun{generator: 0.3, broker: 0.3, unsent: 3000, waits: 9}, record.BrokerBackPressure, false},
		"dropped clients":                 {steadyRun{unsent: 3000, disconnects: 3}, record.ConnectionsFailed, false},
		"late for no reason":              {steadyRun{unsent: 3000}, record.GeneratorLate, false},
		"late beside a busy broker":       {steadyRun{broker: 1, unsent: 3000}, record.GeneratorLate, false},
		"a saturated worker":              {steadyRun{unsent: 3000, workers: []record.Worker{{Cores: 2}, {Cores: 2, CPUPercent: 195}}}, record.GeneratorCPU, true},
		"a worker on a saturated node":    {steadyRun{unsent: 3000, workers: []record.Worker{{Cores: 2, CPUPercent: 60, NodeBusy: 0.95}}}, record.GeneratorCPU, true},
		"a starved worker":                {steadyRun{unsent: 3000, waits: 9, workers: []record.Worker{{Cores: 8, CPUPercent: 8, WaitPercent: 90}}}, record.GeneratorStarved, true},
	} {
		exp, rep := c.result()
		if got, saturated := Bottleneck(exp, rep), GeneratorLimit(exp, rep) != ""; got != c.want || saturated != c.saturated {
			t.Errorf("%s: got %s and a saturated generator: %v; want %s, %v", name, got, saturated, c.want, c.saturated)
		}
	}
}

func TestSaturatedNodeIsDistinguishedFromSaturatedGenerator(t *testing.T) {
	for want, w := range map[string]record.Worker{
		"A worker's node ran out": {Cores: 2, CPUPercent: 3, NodeBusy: 1},
		"The generator ran out":   {Cores: 2, CPUPercent: 195, NodeBusy: 1},
	} {
		exp, rep := steadyRun{generator: w.CPUPercent / 100, unsent: 3000, workers: []record.Worker{w}}.result()
		if got, _ := Explain(Bottleneck(exp, rep), exp, rep); !strings.HasPrefix(got, want) {
			t.Errorf("%+v: %s", w, got)
		}
	}
}

func TestStarvationRemedyMentionsABrokerOnTheSameCores(t *testing.T) {
	for _, c := range []struct {
		cores []int
		want  bool
	}{{[]int{1}, false}, {[]int{0, 1}, true}, {nil, true}} {
		exp, rep := steadyRun{generator: 0.5, waited: 0.5}.result()
		exp.Broker.Cores = c.cores
		if _, remedy := Explain(record.GeneratorStarved, exp, rep); strings.Contains(remedy, "no cores of its own") != c.want {
			t.Errorf("with the broker on %v: %s", c.cores, remedy)
		}
	}
}

// simulateDelays simulates Poisson arrivals at a rate for some seconds, sampled ten times. A message sent at time t arrives at t+delay(t).
func simulateDelays(random *rand.Rand, rate, seconds float64, timed bool, delay func(sent float64) float64) record.Repetition {
	rep := record.Repetition{Samples: make([]record.Sample, 11)}
	for i := range 10 {
		rep.Samples[i+1] = record.Sample{AtS: seconds * float64(i+1) / 10, Phase: record.Publish, Wave: 1}
	}
	for sent := random.ExpFloat64() / rate; sent < seconds; sent += random.ExpFloat64() / rate {
		rep.Counts.Published++
		rep.Counts.Delivered++
		arrived := sent + delay(sent)
		for i := range rep.Samples {
			s := &rep.Samples[i]
			if sent <= s.AtS {
				s.Published++
			}
			if arrived <= s.AtS {
				s.Delivered++
			}
			if timed && arrived <= s.AtS && arrived > s.AtS-seconds/10 && arrived < s.AtS-seconds/20 {
				s.Latency = &record.Percentiles{P50Ns: int64(1e9 * (arrived - sent))}
			}
		}
	}
	return rep
}

func TestBacklog(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for name, c := range map[string]struct {
		rate    float64
		delay   func(float64) float64
		growing bool
	}{
		"prompt":                     {1000, func(float64) float64 { return 0.0002 }, false},
		"high latency":               {1000, func(float64) float64 { return 0.3 }, false},
		"high latency, few messages": {3, func(float64) float64 { return 0.3 }, false},
		"a pause at the very end":    {1000, func(sent float64) float64 { return max(0, 10.5-sent) * math.Floor(sent/9.2) }, false},
		"throttled in short bursts":  {1000, func(sent float64) float64 { return 0.09 - math.Mod(sent, 0.09) }, false},
		"slow to warm up":            {1000, func(sent float64) float64 { return max(0, 1-sent/3) }, false},
		"half the rate":              {1000, func(sent float64) float64 { return sent }, true},
		"2% short":                   {5000, func(sent float64) float64 { return 0.02 * sent }, true},
		"stalled halfway":            {1000, func(sent float64) float64 { return 20 * math.Floor(sent/5) }, true},
	} {
		for _, timed := range []bool{true, false} {
			for range 20 {
				if d, growing := Backlog(record.Experiment{}, simulateDelays(random, c.rate, 10, timed, c.delay)); growing != c.growing {
					t.Fatalf("%s, timed %v: growing is %v, with %+v", name, timed, growing, d)
				}
			}
		}
	}
}

func TestMessagesQueuedForADisconnectedSubscriberAreNotABacklog(t *testing.T) {
	rep := simulateDelays(rand.New(rand.NewPCG(1, 1)), 1000, 10, false, func(sent float64) float64 { return max(0, 10.1-sent) * math.Floor(sent/5) })
	for role, want := range map[string]bool{"publisher": true, "subscriber": false} {
		if _, growing := Backlog(record.Experiment{Scenario: record.Scenario{Load: map[string]string{"a.role": role, "a.away": "5s"}}}, rep); growing != want {
			t.Errorf("with a %s away, growing is %v", role, growing)
		}
	}
}

func TestTheUsualPausesOfAThrottledBrokerAreNotABacklog(t *testing.T) {
	for late, want := range map[int64]bool{60e6: false, 200e6: true} {
		exp, rep := steadyRun{broker: 0.2, brokerCap: 0.2, throttled: 0.6}.result()
		for i := range rep.Samples {
			rep.Samples[i].Latency = &record.Percentiles{P50Ns: 1e5 + late*int64(i/6)}
		}
		if d, growing := Backlog(exp, rep); growing != want {
			t.Errorf("growing is %v, with %+v", growing, d)
		}
	}
}

// repetitionFromCounts returns a repetition with a sample each second, from the counts of messages by time.
func repetitionFromCounts(warmup, seconds int, published, delivered func(at float64) float64) record.Repetition {
	rep := record.Repetition{Samples: []record.Sample{{}}}
	for second := 1; second <= warmup+seconds; second++ {
		at, phase := float64(second), record.Publish
		if second <= warmup {
			phase = record.Warmup
		}
		rep.Samples = append(rep.Samples, record.Sample{AtS: at, Phase: phase, Wave: 1, Published: int64(published(at)), Delivered: int64(delivered(at))})
	}
	rep.Counts.Published = rep.Samples[warmup+seconds].Published
	rep.Counts.Delivered = rep.Counts.Published
	return rep
}

func TestAWarmUpDoesNotHideABacklog(t *testing.T) {
	rep := repetitionFromCounts(60, 10, func(at float64) float64 { return 15_000 * at }, func(at float64) float64 { return 9_500 * at })
	if d, growing := Backlog(record.Experiment{}, rep); !growing {
		t.Errorf("%+v", d)
	}
}

func TestARampAtAConstantLatencyIsNotABacklog(t *testing.T) {
	for name, published := range map[string]func(float64) float64{
		"up":    func(at float64) float64 { return 5000 * at * at },
		"down":  func(at float64) float64 { return 5000 * at * (12 - at) },
		"steps": func(at float64) float64 { return 1000*at + 50_000*max(0, at-3) },
	} {
		if d, growing := Backlog(record.Experiment{}, repetitionFromCounts(0, 6, published, func(at float64) float64 { return published(at - 0.08) })); growing {
			t.Errorf("%s: %+v", name, d)
		}
	}
}

func TestABrokerThatDrainsSlowlyIsTheBottleneck(t *testing.T) {
	for seconds, want := range map[int]record.Cause{1: record.BothSaturated, 18: record.BrokerCPU} {
		exp, rep := steadyRun{generator: 0.5, waited: 0.6, broker: 0.2, brokerCap: 0.2, unsent: 6000, waits: 9}.result()
		for range seconds {
			s := rep.Samples[len(rep.Samples)-1]
			s.AtS, s.Phase, s.Delivered, s.GeneratorCPUS = s.AtS+1, record.Drain, s.Delivered+30, s.GeneratorCPUS+0.05
			s.Broker.CPU = &record.CPU{TotalS: s.Broker.CPU.TotalS + 0.2}
			rep.Samples = append(rep.Samples, s)
		}
		if got := Bottleneck(exp, rep); got != want {
			t.Errorf("after a drain of %d s: got %s, want %s", seconds, got, want)
		}
	}
}

func TestOneSampleShowsASteepBacklog(t *testing.T) {
	for delivered, want := range map[float64]bool{10_685: true, 28_000: false} {
		rep := repetitionFromCounts(0, 1, func(float64) float64 { return 30_000 }, func(float64) float64 { return delivered })
		if d, growing := Backlog(record.Experiment{}, rep); growing != want {
			t.Errorf("%v of 30,000 delivered: growing is %v, with %+v", delivered, growing, d)
		}
	}
}

func TestASaturatedLibraryDriverIsAdvisedToUseTheNativeOne(t *testing.T) {
	for driver, want := range map[string]string{"paho": "Use --driver native, or", "amqp091": "Use --driver native --protocol amqp, or", "native": "Lower --rate, or"} {
		var exp record.Experiment
		exp.Scenario.Driver = driver
		if got := generatorRemedy(exp); !strings.HasPrefix(got, want) {
			t.Errorf("%s: got %q, want %q", driver, got, want)
		}
	}
}
