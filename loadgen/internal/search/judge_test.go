package search

import (
	"testing"

	"mqlab/internal/metric"
	"mqlab/record"
)

// second is a second of publishing on two cores, of which the generator has one.
type second struct {
	brokerCPU, generatorCPU, generatorWait, otherCPU float64
	latencyMs, lagMs                                 int64
	unsent, waits, lost                              int64
	unmeasured                                       bool
}

func (s second) repetition() record.Repetition {
	all := func(ms int64) record.Histogram {
		return record.Histogram{Buckets: [][2]int64{{ms * 1e6, 1000}}, MinNs: ms * 1e6, MaxNs: ms * 1e6}
	}
	rep := record.Repetition{PublishingS: 1, Samples: []record.Sample{
		{Broker: record.Usage{CPU: &record.CPU{}}, Host: &record.Host{}},
		{AtS: 1, Phase: record.Publish, Broker: record.Usage{CPU: &record.CPU{TotalS: s.brokerCPU}}, GeneratorCPUS: s.generatorCPU, GeneratorWaitS: s.generatorWait,
			Host: &record.Host{BusyS: s.brokerCPU + s.generatorCPU + s.otherCPU}},
	}}
	if s.unmeasured {
		rep.Samples[0].Broker.CPU, rep.Samples[1].Broker.CPU = nil, nil
	}
	rep.Latency, rep.SendLag = all(s.latencyMs), all(s.lagMs)
	rep.Counts = record.Counts{DueInTime: 1000, PublishedInTime: 1000 - s.unsent, WindowWaits: s.waits, Lost: s.lost, Expected: 1000}
	return rep
}

func TestAnOutageDoesNotExcuseATrial(t *testing.T) {
	rep := second{unsent: 300}.repetition()
	rep.Counts.Reconnecting, rep.Counts.Disconnects, rep.Outages = 2, 2, []record.Outage{{FromS: 0.6, ToS: 1}}
	if got := Judge(record.Experiment{}, []record.Repetition{rep}, nil); !metric.RateReached(rep) || got.Verdict != Failed || got.Cause != record.ConnectionsFailed {
		t.Errorf("got %+v", got)
	}
}

func TestJudge(t *testing.T) {
	exp := record.Experiment{Machine: record.Machine{Cores: 2, GeneratorCores: []int{1}}}
	var thresholds []metric.Threshold
	for _, text := range []string{"latency_p99_ms<50", "lost==0", "broker_cpu_percent<120"} {
		threshold, err := metric.ParseThreshold(text)
		if err != nil {
			t.Fatal(err)
		}
		thresholds = append(thresholds, threshold)
	}
	for name, c := range map[string]struct {
		second
		want  Verdict
		cause record.Cause
	}{
		"idle":                                {second{brokerCPU: 0.05, generatorCPU: 0.1}, Easy, ""},
		"working":                             {second{brokerCPU: 0.5, generatorCPU: 0.1, latencyMs: 49}, Passed, ""},
		"a saturated generator that keeps up": {second{generatorCPU: 1}, Passed, ""},
		"slow broker":                         {second{brokerCPU: 1, generatorCPU: 0.5, latencyMs: 80, lagMs: 1}, Failed, record.ThresholdFailed},
		"loss":                                {second{lost: 1}, Failed, record.ThresholdFailed},
		"backpressure within the limits":      {second{unsent: 300, waits: 9}, Failed, record.BrokerBackPressure},
		"lag from backpressure":               {second{latencyMs: 80, lagMs: 70, waits: 9}, Failed, record.ThresholdFailed},
		"broker over its CPU threshold, saturated generator": {second{brokerCPU: 1.3, generatorCPU: 1, unsent: 300}, Failed, record.ThresholdFailed},
		"loss on a busy machine":                             {second{lost: 1, otherCPU: 1.5}, Failed, record.ThresholdFailed},
		"an unmeasured broker at work":                       {second{brokerCPU: 1, generatorCPU: 0.4, latencyMs: 80, unmeasured: true}, Failed, record.ThresholdFailed},
		"busy generator, on time":                            {second{generatorCPU: 0.92, latencyMs: 5000, lagMs: 1}, Failed, record.ThresholdFailed},
		"saturated generator, late":                          {second{generatorCPU: 1, latencyMs: 80}, Inconclusive, record.GeneratorCPU},
		"saturated generator, unread":                        {second{generatorCPU: 1, lost: 5, unsent: 300, waits: 9}, Inconclusive, record.GeneratorCPU},
		"both saturated":                                     {second{brokerCPU: 1, generatorCPU: 1, unsent: 300, waits: 9}, Inconclusive, record.BothSaturated},
		"starved generator":                                  {second{generatorCPU: 0.08, generatorWait: 0.9, unsent: 300, waits: 9}, Inconclusive, record.GeneratorStarved},
		"unsent without backpressure":                        {second{unsent: 300}, Inconclusive, record.GeneratorLate},
		"lag makes up half":                                  {second{latencyMs: 300, lagMs: 160}, Inconclusive, record.GeneratorLate},
		"lag makes up the excess":                            {second{latencyMs: 55, lagMs: 10}, Inconclusive, record.GeneratorLate},
		"late on a busy machine":                             {second{latencyMs: 80, otherCPU: 1}, Inconclusive, record.BusyMachine},
		"no core to spare":                                   {second{brokerCPU: 1.4, generatorCPU: 0.5, latencyMs: 80, unmeasured: true}, Inconclusive, record.BusyMachine},
	} {
		limits := thresholds
		if c.unmeasured {
			limits = thresholds[:2]
		}
		got := Judge(exp, []record.Repetition{c.repetition()}, limits)
		if got.Verdict != c.want || got.Cause != c.cause || (got.Reason == "") != (got.Verdict >= Passed) {
			t.Errorf("%s: got %+v; want %v, %q", name, got, c.want, c.cause)
		}
	}
}

func TestOneSaturatedGeneratorThreadIsNotTheBrokersLimit(t *testing.T) {
	threshold, err := metric.ParseThreshold("latency_p99_ms<50")
	if err != nil {
		t.Fatal(err)
	}
	for name, c := range map[string]struct {
		second
		subscribers int
		want        Verdict
	}{
		"the broker has spare CPU":   {second{brokerCPU: 0.4, generatorCPU: 1.2}, 100, Inconclusive},
		"the broker is saturated":    {second{brokerCPU: 1, generatorCPU: 1.2}, 1, Failed},
		"no thread can be saturated": {second{brokerCPU: 0.4, generatorCPU: 0.6}, 1, Failed},
		"unmeasured, one subscriber": {second{generatorCPU: 1.2, unmeasured: true}, 1, Inconclusive},
		"unmeasured, many":           {second{generatorCPU: 1.2, unmeasured: true}, 100, Failed},
	} {
		exp := record.Experiment{Machine: record.Machine{Cores: 8, GeneratorCores: []int{0, 1, 2, 3}}}
		exp.Scenario.Publishers, exp.Scenario.Subscribers, c.latencyMs = 100, c.subscribers, 80
		if got := Judge(exp, []record.Repetition{c.repetition()}, []metric.Threshold{threshold}); got.Verdict != c.want {
			t.Errorf("%s: got %+v", name, got)
		}
	}
}

func TestALoadThatIsNotSustainedFailsWhateverTheThresholds(t *testing.T) {
	// For ten seconds, 24,000 messages a second are sent on time, and the broker delivers the given number a second.
	trial := func(delivered, lost int64) []record.Repetition {
		rep := record.Repetition{PublishingS: 10, Samples: []record.Sample{{}}}
		for s := int64(1); s <= 10; s++ {
			rep.Samples = append(rep.Samples, record.Sample{AtS: float64(s), Phase: record.Publish, Wave: 1, Published: 24_000 * s, Delivered: delivered * s})
		}
		const all = 240_000
		rep.Counts = record.Counts{DueInTime: all, PublishedInTime: all, Published: all, Expected: all, Delivered: all - lost, Lost: lost}
		return []record.Repetition{rep}
	}
	exp := record.Experiment{Machine: record.Machine{Cores: 2}}
	for name, c := range map[string]struct {
		reps  []record.Repetition
		want  Verdict
		cause record.Cause
	}{
		"keeps up":        {trial(24_000, 0), Passed, ""},
		"loses 1%":        {trial(23_760, 2400), Passed, ""},
		"queues the rest": {trial(11_000, 0), Failed, record.BrokerBacklog},
		"drops the rest":  {trial(11_000, 130_000), Failed, record.ThresholdFailed},
	} {
		if got := Judge(exp, c.reps, nil); got.Verdict != c.want || got.Cause != c.cause {
			t.Errorf("%s: got %+v", name, got)
		}
	}
}

func TestARefusedLoadIsNotSustained(t *testing.T) {
	for refused, want := range map[int64]string{20: "", 21: "the broker refused 21 of 1,000 messages"} {
		rep := second{}.repetition()
		rep.Counts.Published, rep.Counts.Refused = 1000, refused
		if got := Judge(record.Experiment{}, []record.Repetition{rep}, nil).Reason; got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
