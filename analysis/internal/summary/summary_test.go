package summary

import (
	"testing"

	"mqlab/analysis/internal/simulate"
	"mqlab/internal/warning"
	"mqlab/record"
)

func healthy() record.Result {
	return simulate.Broker{Label: "b", Clients: 100, Seconds: 3, Noise: simulate.Steady(1, 0.05, 1)}.Result(5)
}

func summarise(t *testing.T, r record.Result) *Summary {
	t.Helper()
	s, err := New(r)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

type edit = func(*record.Result)

func counts(change func(*record.Counts)) edit {
	return func(r *record.Result) { change(&r.Repetitions[1].Counts) }
}

func samples(change func(*record.Sample)) edit {
	return func(r *record.Result) {
		for _, rep := range r.Repetitions {
			for i := range rep.Samples {
				change(&rep.Samples[i])
			}
		}
	}
}

func recorded(code string) edit {
	return func(r *record.Result) {
		r.Experiment.Warnings = []record.Warning{{Code: code, Message: "Something happened."}}
	}
}

func workers(second record.Worker) edit {
	return func(r *record.Result) {
		second.Name = "second"
		r.Repetitions[0].Workers = []record.Worker{{Name: "first", Cores: 1, CPUPercent: 20, SendLagP99Ns: 1e5}, second}
	}
}

func TestEachProblemGetsItsWarningAndNoOther(t *testing.T) {
	cases := map[string]edit{
		"":                    workers(record.Worker{Cores: 1, CPUPercent: 30, SendLagP99Ns: 9e5, Clock: &record.Clock{OffsetBeforeNs: 5e9, OffsetAfterNs: 5e9, UncertaintyNs: 1000}}),
		"incomplete":          func(r *record.Result) { r.Experiment.Scenario.Repeat = 9 },
		"generator_saturated": samples(func(s *record.Sample) { s.GeneratorCPUS = 0.97 * s.AtS }),
		"rate_not_reached":    counts(func(c *record.Counts) { c.DueInTime, c.Due = 2*c.DueInTime, 2*c.Due }),
		"generator_late": func(r *record.Result) {
			for i := range r.Repetitions {
				late := record.Histogram{Buckets: [][2]int64{{2e7, 100}}, MinNs: 2e7, MaxNs: 2e7}
				r.Repetitions[i].SendLag.Add(late)
				r.Repetitions[i].Latency.Add(late)
			}
		},
		"backlog_growing": samples(func(s *record.Sample) {
			if s.Latency != nil {
				s.Latency.P50Ns = int64((s.AtS - 1) * 1e8)
			}
		}),
		"slow_consumers": recorded("slow_consumers"),
		"loss_cause":     recorded("loss_cause"),
		"weak_worker":    workers(record.Worker{Cores: 1, CPUPercent: 50, SendLagP99Ns: 4e7}),
		"unrecovered":    func(r *record.Result) { r.Repetitions[1].Faults = []record.Fault{{Action: "kill", Wave: 1}} },
		"never_back":     counts(func(c *record.Counts) { c.Reconnecting, c.NeverBack = 1, 1 }),
		"sessions_lost":  counts(func(c *record.Counts) { c.Reconnecting, c.SessionsLost = 1, 1 }),
		"unsent":         counts(func(c *record.Counts) { c.Due += 3 }),
		"loss":           counts(func(c *record.Counts) { c.Lost++ }),
		"no_match": func(r *record.Result) {
			for i := range r.Repetitions {
				r.Repetitions[i].Counts.Expected = 0
			}
		},
		"no_queue":         func(r *record.Result) { r.Experiment.Scenario.Protocol, r.Repetitions[1].Counts.Unrouted = "amqp", 1 },
		"retained_missing": counts(func(c *record.Counts) { c.RetainedPublished, c.RetainedExpected, c.RetainedMissing = 2, 2, 1 }),
		"wills_missing":    counts(func(c *record.Counts) { c.WillsSet, c.WillsExpected, c.WillsMissing = 2, 2, 1 }),
		"wills_unexpected": counts(func(c *record.Counts) { c.WillsSet, c.WillsUnexpected = 2, 1 }),
		"refused":          counts(func(c *record.Counts) { c.Refused++ }),
		"insecure":         simulate.OverTLS(record.TLS{Unverified: true}),
		"not_as_asked": func(r *record.Result) {
			r.Repetitions[1].Deviations = []record.Deviation{{Kind: "never_left", Count: 1}}
		},
		"excused":          counts(func(c *record.Counts) { c.Excused++ }),
		"duplicates":       counts(func(c *record.Counts) { c.Duplicated++ }),
		"out_of_order":     counts(func(c *record.Counts) { c.OutOfOrder++ }),
		"misrouted":        counts(func(c *record.Counts) { c.Misrouted++ }),
		"unclassified":     counts(func(c *record.Counts) { c.Unclassified++ }),
		"connect_failures": counts(func(c *record.Counts) { c.ConnectFailures++ }),
		"disconnects":      counts(func(c *record.Counts) { c.Disconnects++ }),
		"foreign_messages": counts(func(c *record.Counts) { c.Foreign++ }),
		"untimed":          counts(func(c *record.Counts) { c.Untimed++ }),
		"negative_latency": func(r *record.Result) {
			r.Repetitions[0].Latency.Add(record.Histogram{Buckets: [][2]int64{{-5, 1}}, MinNs: -5, MaxNs: -5})
		},
		"clock_uncertainty":  workers(record.Worker{Cores: 1, Clock: &record.Clock{OffsetAfterNs: 2e5, UncertaintyNs: 1000}}),
		"coarse_clock":       func(r *record.Result) { r.Experiment.Machine.ClockStepNs = 1e6 },
		"memory_source":      func(r *record.Result) { r.Experiment.Broker.Sources.Memory = "engine stats, with page cache" },
		"broker_throttled":   samples(func(s *record.Sample) { s.Broker.CPU.ThrottledS = 0.1 * s.AtS }),
		"busy_machine":       samples(func(s *record.Sample) { s.Host.BusyS += 0.8 * s.AtS }),
		"cpu_steal":          samples(func(s *record.Sample) { s.Host.StealS = 0.2 * s.AtS }),
		"coarse_cpu":         samples(func(s *record.Sample) { s.Broker.CPU.ResolutionS = 0.01 }),
		"stale_cpu":          func(r *record.Result) { r.Experiment.Broker.Sources.CPU = "engine, up to a second old" },
		"closed_loop":        func(r *record.Result) { r.Experiment.Scenario.ClosedLoop = true },
		"one_repetition":     func(r *record.Result) { r.Repetitions, r.Experiment.Scenario.Repeat = r.Repetitions[:1], 1 },
		warning.WideInterval: func(r *record.Result) { r.Repetitions[0].PublishingS *= 3 },
		"recorded": func(r *record.Result) {
			r.Repetitions[0].Warnings = []record.Warning{{Code: "recorded", Message: "1 thing"}}
			r.Repetitions[1].Warnings = []record.Warning{{Code: "recorded", Message: "2 things"}}
		},
	}
	for _, c := range checks {
		if cases[c.code] == nil {
			t.Errorf("%s is not tested", c.code)
		}
	}
	for code, change := range cases {
		result := healthy()
		change(&result)
		got := summarise(t, result).Warnings
		if code == "" && len(got) > 0 || code != "" && (len(got) != 1 || got[0].Code != code) {
			t.Errorf("want only %q, got %v", code, got)
		}
	}
}

func TestTheClockThatTimedTheMessagesIsJudged(t *testing.T) {
	for _, c := range []struct {
		machineNs, workerNs int64
		want                bool
	}{{100, 0, false}, {15_625_000, 0, true}, {15_625_000, 30, false}, {30, 4e6, true}} {
		result := healthy()
		result.Experiment.Machine.ClockStepNs = c.machineNs
		for i := range result.Repetitions {
			if c.workerNs > 0 {
				result.Repetitions[i].Workers = []record.Worker{{Cores: 1, ClockStepNs: c.workerNs}}
			}
			if c.want { // most messages arrive within the step in which they were due
				result.Repetitions[i].Latency = record.Histogram{Buckets: [][2]int64{{0, 100}}}
			}
		}
		if got := coarseClock(summarise(t, result)); (got != "") != c.want {
			t.Errorf("%+v: %q", c, got)
		}
	}
}

func TestMemoryThatWasNotMeasuredIsWarnedOf(t *testing.T) {
	for sources, want := range map[record.Sources]bool{{CPU: "engine stats"}: true, {Network: "the clients' sockets"}: false} {
		if got := memorySource(&Summary{Broker: record.Broker{Sources: sources}}); (got != "") != want {
			t.Errorf("%+v: %q", sources, got)
		}
	}
}

func TestPooledPercentilesAreNotAveraged(t *testing.T) {
	result := healthy()
	for i := range result.Repetitions {
		result.Repetitions[i].Latency = record.Histogram{Buckets: [][2]int64{{1e6, 100}}, MinNs: 1e6, MaxNs: 1e6}
	}
	result.Repetitions[0].Latency = record.Histogram{Buckets: [][2]int64{{101e6, 100}}, MinNs: 101e6, MaxNs: 101e6}
	s := summarise(t, result)
	if s.Pooled["latency_p50_ms"] != 1 || s.Pooled["latency_p99_ms"] != 101 || s.Metrics["latency_p99_ms"].Mean != 21 {
		t.Errorf("pooled %v, mean p99 %v", s.Pooled, s.Metrics["latency_p99_ms"].Mean)
	}
}

func TestValuesKeepAPlaceForEachRepetition(t *testing.T) {
	result := healthy()
	for i, rep := range timed(1, 2, 3, 4, 9) {
		result.Repetitions[i].Latency = rep.Latency
	}
	result.Repetitions[2].Latency = record.Histogram{}
	if stat := summarise(t, result).Metrics["latency_p50_ms"]; len(stat.Values) != 5 || stat.Values[2] != nil || stat.Mean != 4 {
		t.Errorf("got %+v", stat)
	}
}

func TestGrowth(t *testing.T) {
	for _, repetitions := range []int{1, 4} {
		for leak, want := range map[float64]string{0: "level", 2e5: "growing"} {
			s := summarise(t, simulate.Broker{Clients: 100, Seconds: 1, Waves: 6, LeakBytes: leak, Noise: simulate.Steady(1, 0.05, 1)}.Result(repetitions))
			if s.Growth == nil || s.Growth.Verdict != want {
				t.Errorf("a leak of %v in %d repetitions: got %+v", leak, repetitions, s.Growth)
			}
		}
	}
	if g := summarise(t, healthy()).Growth; g != nil {
		t.Errorf("one wave: got %+v", g)
	}
}
