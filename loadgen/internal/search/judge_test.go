package search

import (
	"strings"
	"testing"

	"mqlab/internal/metric"
	"mqlab/record"
)

// second is a second of publishing on two cores, of which the generator has one.
type second struct {
	brokerCPU, generatorCPU, otherCPU float64
	latencyMs, lagMs                  int64
	unsent, waits, lost               int64
	unmetered                         bool
}

func (s second) repetition() record.Repetition {
	all := func(ms int64) record.Histogram {
		return record.Histogram{Buckets: [][2]int64{{ms * 1e6, 1000}}, MinNs: ms * 1e6, MaxNs: ms * 1e6}
	}
	rep := record.Repetition{PublishingS: 1, Samples: []record.Sample{
		{Broker: record.Usage{CPU: &record.CPU{}}, Host: &record.Host{}},
		{AtS: 1, Phase: record.Publish, Broker: record.Usage{CPU: &record.CPU{TotalS: s.brokerCPU}}, GeneratorCPUS: s.generatorCPU,
			Host: &record.Host{BusyS: s.brokerCPU + s.generatorCPU + s.otherCPU}},
	}}
	if s.unmetered {
		rep.Samples[0].Broker.CPU, rep.Samples[1].Broker.CPU = nil, nil
	}
	rep.Latency, rep.SendLag = all(s.latencyMs), all(s.lagMs)
	rep.Counts = record.Counts{DueInTime: 1000, PublishedInTime: 1000 - s.unsent, WindowWaits: s.waits, Lost: s.lost}
	return rep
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
		want   Verdict
		reason string
	}{
		"idle":                           {second{brokerCPU: 0.05, generatorCPU: 0.1}, Easy, ""},
		"working":                        {second{brokerCPU: 0.5, generatorCPU: 0.1, latencyMs: 49}, Passed, ""},
		"a full generator that keeps up": {second{generatorCPU: 1}, Passed, ""},
		"slow broker":                    {second{brokerCPU: 1, generatorCPU: 0.5, latencyMs: 80, lagMs: 1}, Failed, "latency_p99_ms<50 failed"},
		"loss":                           {second{lost: 1}, Failed, "lost==0 failed"},
		"push-back within the limits":    {second{unsent: 300, waits: 9}, Failed, "only 700 of 1,000"},
		"lag from push-back":             {second{latencyMs: 80, lagMs: 70, waits: 9}, Failed, "latency"},
		"greedy broker, full generator":  {second{brokerCPU: 1.3, generatorCPU: 1, unsent: 300}, Failed, "broker_cpu_percent"},
		"loss on a busy machine":         {second{lost: 1, otherCPU: 1.5}, Failed, "lost"},
		"an unmeasured broker at work":   {second{brokerCPU: 1, generatorCPU: 0.4, latencyMs: 80, unmetered: true}, Failed, "latency"},
		"full generator, late":           {second{generatorCPU: 1, latencyMs: 80}, Inconclusive, "ran out of CPU"},
		"full generator, unread":         {second{generatorCPU: 1, lost: 5, unsent: 300, waits: 9}, Inconclusive, "ran out of CPU"},
		"unsent with nothing in the way": {second{unsent: 300}, Inconclusive, "fell behind"},
		"lag makes up half":              {second{latencyMs: 300, lagMs: 160}, Inconclusive, "fell behind"},
		"lag makes up the excess":        {second{latencyMs: 55, lagMs: 10}, Inconclusive, "fell behind"},
		"late on a busy machine":         {second{latencyMs: 80, otherCPU: 1}, Inconclusive, "other programs"},
		"no core to spare":               {second{brokerCPU: 1.4, generatorCPU: 0.5, latencyMs: 80, unmetered: true}, Inconclusive, "other programs"},
	} {
		limits := thresholds
		if c.unmetered {
			limits = thresholds[:2]
		}
		got, reason := Judge(exp, []record.Repetition{c.repetition()}, limits)
		if got != c.want || !strings.Contains(reason, c.reason) || (reason == "") != (got >= Passed) {
			t.Errorf("%s: got %v, %q; want %v, %q", name, got, reason, c.want, c.reason)
		}
	}
}

func TestOneFullThreadOfALargeGeneratorIsNotTheBrokersLimit(t *testing.T) {
	threshold, err := metric.ParseThreshold("latency_p99_ms<50")
	if err != nil {
		t.Fatal(err)
	}
	for name, c := range map[string]struct {
		second
		subscribers int
		want        Verdict
	}{
		"the broker has room":        {second{brokerCPU: 0.4, generatorCPU: 1.2}, 100, Inconclusive},
		"the broker is full":         {second{brokerCPU: 1, generatorCPU: 1.2}, 1, Failed},
		"no thread can be full":      {second{brokerCPU: 0.4, generatorCPU: 0.6}, 1, Failed},
		"unmeasured, one subscriber": {second{generatorCPU: 1.2, unmetered: true}, 1, Inconclusive},
		"unmeasured, many":           {second{generatorCPU: 1.2, unmetered: true}, 100, Failed},
	} {
		exp := record.Experiment{Machine: record.Machine{Cores: 8, GeneratorCores: []int{0, 1, 2, 3}}}
		exp.Scenario.Publishers, exp.Scenario.Subscribers, c.latencyMs = 100, c.subscribers, 80
		if got, reason := Judge(exp, []record.Repetition{c.repetition()}, []metric.Threshold{threshold}); got != c.want {
			t.Errorf("%s: got %v, %q", name, got, reason)
		}
	}
}
