package metric

import (
	"math"
	"testing"

	"mqlab/record"
)

func times(buckets ...[2]int64) record.Histogram {
	return record.Histogram{Buckets: buckets, MinNs: buckets[0][0], MaxNs: buckets[len(buckets)-1][0]}
}

func TestMetricsOfFleets(t *testing.T) {
	type repetition = *record.Repetition
	absent := math.NaN()
	returns := func(all ...record.Return) func(repetition) { return func(r repetition) { r.Returns = all } }
	for name, c := range map[string]struct {
		change func(repetition)
		want   map[string]float64
	}{
		"pairs at QoS 0": {func(repetition) {}, map[string]float64{
			"refused": absent, "ack_p50_ms": absent, "wills_expected": absent, "wills_missing": absent, "wills_unexpected": absent, "backlog": absent,
			"backlog_drained_per_s": absent, "return_s": absent, "received_per_s": absent, "connections": absent, "broker_cpu_per_publish_ns": absent,
		}},
		"publishers alone": {func(r repetition) {
			r.Counts, r.Ack = record.Counts{Due: 1500, Published: 1500, Connects: 10}, times([2]int64{2e6, 98}, [2]int64{7e6, 2})
			for i, s := range r.Samples {
				r.Samples[i].Published, r.Samples[i].Delivered = s.Delivered, 0
			}
		}, map[string]float64{"ack_p50_ms": 2, "ack_p99_ms": 7, "refused": 0, "broker_cpu_per_publish_ns": 700_000, "connections": absent}},
		"all refused": {func(r repetition) { r.Counts.Refused = 1503 }, map[string]float64{"refused": 1503, "ack_p99_ms": absent}},
		"subscribers alone": {func(r repetition) {
			r.Counts, r.Subscribe = record.Counts{Foreign: 900, ForeignInTime: 500, Connects: 10}, times([2]int64{3e6, 9}, [2]int64{4e6, 1})
		}, map[string]float64{"received_per_s": 250, "subscribe_p50_ms": 3, "subscribe_p99_ms": 4, "connections": 10}},
		"subscribers alone, in a record without subscribe times": {func(r repetition) { r.Counts = record.Counts{Foreign: 900} }, map[string]float64{"received_per_s": absent}},
		"wills": {func(r repetition) { r.Counts.WillsSet, r.Counts.WillsExpected, r.Counts.WillsMissing = 5, 8, 3 },
			map[string]float64{"wills_expected": 8, "wills_missing": 3, "wills_unexpected": 0}},
		"a return without a backlog": {returns(record.Return{AtS: 3, Clients: 2, ConnectedAtS: 3.25}),
			map[string]float64{"return_s": 0.25, "backlog": 0, "backlog_drained_per_s": absent}},
		"nobody returned": {returns(record.Return{AtS: 3}), map[string]float64{"return_s": absent}},
		"overlapping drains count their time once": {returns(
			record.Return{AtS: 2, Clients: 1, ConnectedAtS: 2.5, Backlog: 200, DrainedAtS: 4},
			record.Return{AtS: 1, Clients: 1, ConnectedAtS: 1.1, Backlog: 400, DrainedAtS: 3},
			record.Return{AtS: 2.5, Clients: 1, ConnectedAtS: 2.6, Backlog: 300, DrainedAtS: 3},
		), map[string]float64{"backlog": 900, "backlog_drained_per_s": 300, "return_s": 0.5}},
		"the time between drains is left out, and waves add up": {returns(
			record.Return{Wave: 1, AtS: 1, Backlog: 100, DrainedAtS: 2}, record.Return{Wave: 1, AtS: 8, Backlog: 100, DrainedAtS: 9},
			record.Return{Wave: 2, AtS: 1, Backlog: 400, DrainedAtS: 3},
		), map[string]float64{"backlog_drained_per_s": 150}},
		"a group that has left before the connect phase's last sample": {func(r repetition) {
			r.Returns, r.Samples[2].Connected, r.Samples[3].Connected = []record.Return{{Wave: 1, AtS: 1}}, 6, 5
		}, map[string]float64{"broker_cpu_per_connect_ns": absent, "broker_memory_per_client_bytes": absent}},
		"a group that leaves later": {returns(record.Return{Wave: 1, AtS: 1}), map[string]float64{"broker_cpu_per_connect_ns": 1e7, "broker_memory_per_client_bytes": 200}},
		"consumers of what a queue held": {func(r repetition) {
			r.Counts, r.Subscribe = record.Counts{Foreign: 900, ForeignInTime: 500, Held: 800, HeldNs: 2e9}, times([2]int64{3e6, 9})
		}, map[string]float64{"received_per_s": absent, "backlog": 800, "backlog_drained_per_s": 400}},
		"the same on several workers": {func(r repetition) { r.Counts = record.Counts{Foreign: 900, Held: 900} },
			map[string]float64{"received_per_s": absent, "backlog": absent, "backlog_drained_per_s": absent}},
	} {
		rep := smallRepetition()
		c.change(&rep)
		for metric, want := range c.want {
			if got, ok := Named(metric).Of(rep); ok == math.IsNaN(want) || math.Abs(got-want) > 1e-9*want {
				t.Errorf("%s: %s = %v, %v; want %v", name, metric, got, ok, want)
			}
		}
	}
}

// offlineRun describes 12 s of publishing at 1,000 messages a second, through a queue that delivers the oldest first.
type offlineRun struct {
	// The subscribers are offline between these seconds. Unless kept is set, what is published then is excused.
	from, to int
	kept     bool
	// before and after are the deliveries a second that the broker can make on either side of that time.
	before, after int64
	warmup        int
}

func (o offlineRun) result() (record.Experiment, record.Repetition) {
	exp := record.Experiment{Scenario: record.Scenario{Load: map[string]string{"late.offline": Number(float64(o.from)) + "s.." + Number(float64(o.to)) + "s"}}}
	back := record.Return{Group: "late", Wave: 1, AtS: float64(o.to), ConnectedAtS: float64(o.to) + 0.1}
	now := record.Sample{AtS: 2, Phase: record.Connect, Wave: 1}
	rep := record.Repetition{Samples: []record.Sample{{}, now}}
	var queued int64
	for second := 0; second < 12 || queued > 0; second++ {
		now.AtS, now.Phase, now.Latency = now.AtS+1, record.Drain, nil
		if second < 12 {
			now.Phase, now.Published, queued = record.Publish, now.Published+1000, queued+1000
		}
		if second < o.warmup {
			now.Phase = record.Warmup
		}
		var delivered int64
		switch {
		case second < o.from:
			delivered = min(queued, o.before)
		case second >= o.to:
			delivered = min(queued, o.after)
		case o.kept:
			back.Backlog = queued
		default:
			rep.Counts.Excused, queued = rep.Counts.Excused+1000, queued-1000
		}
		if second >= o.to && now.Delivered < 1000*int64(o.to) && o.kept {
			back.DrainedAtS = float64(second + 1)
		}
		if now.Delivered, queued = now.Delivered+delivered, queued-delivered; delivered > 0 {
			now.Latency = &record.Percentiles{P50Ns: 1e6 + queued*1e6}
		}
		rep.Samples = append(rep.Samples, now)
	}
	rep.Returns, rep.Counts.Published, rep.Counts.Delivered = []record.Return{back}, now.Published, now.Delivered
	return exp, rep
}

func TestAPlannedBacklogIsNotOverloadAndHidesNone(t *testing.T) {
	for name, c := range map[string]struct {
		offlineRun
		want Delay
	}{
		"drained at once":                      {offlineRun{0, 6, true, 1e6, 1e6, 0}, Delay{}},
		"still draining when publishing ends":  {offlineRun{2, 8, true, 1e6, 1100, 0}, Delay{}},
		"back for the last second":             {offlineRun{3, 11, true, 1e6, 1500, 0}, Delay{}},
		"back when publishing ends":            {offlineRun{3, 12, true, 1e6, 1500, 0}, Delay{}},
		"offline from within the warm-up":      {offlineRun{1, 9, true, 1e6, 1500, 2}, Delay{}},
		"excused":                              {offlineRun{4, 8, false, 1e6, 1e6, 0}, Delay{}},
		"too slow after the return":            {offlineRun{0, 6, true, 1e6, 500, 0}, Delay{6.5, 8.5, 4}},
		"too slow after a return with nothing": {offlineRun{0, 6, false, 1e6, 750, 0}, Delay{0.25, 1.25, 4}},
		"too slow long before leaving":         {offlineRun{9, 11, true, 900, 1e6, 0}, Delay{0.101, 0.701, 6}},
	} {
		got, growing := Backlog(c.result())
		if growing != (c.want != Delay{}) || math.Abs(got.Early-c.want.Early)+math.Abs(got.Late-c.want.Late)+math.Abs(got.Span-c.want.Span) > 0.003 {
			t.Errorf("%s: got %+v, %v; want %+v", name, got, growing, c.want)
		}
	}
}

func TestEachNodeCanBeSaturatedAlone(t *testing.T) {
	for cores, want := range map[[2]float64]record.Cause{{0.5, 0.5}: record.BrokerBackPressure, {1, 0.4}: record.BrokerCPU} {
		exp, rep := steadyRun{broker: cores[0] + cores[1], unsent: 3000, waits: 9}.result()
		exp.Machine.Cores, exp.Broker = 8, record.Broker{Nodes: []string{"a", "b"}}
		for i, s := range rep.Samples {
			rep.Samples[i].Nodes = &[]record.Usage{{CPU: &record.CPU{TotalS: cores[0] * s.AtS}}, {CPU: &record.CPU{TotalS: cores[1] * s.AtS}}}
		}
		if got := Bottleneck(exp, rep); got != want {
			t.Errorf("nodes at %v cores: got %s, want %s", cores, got, want)
		}
	}
}

func TestUnmatched(t *testing.T) {
	twoWay := record.Scenario{Publishers: 2, TwoWay: 2}
	for c, want := range map[record.Counts]bool{{Published: 9}: true, {Published: 9, Refused: 8}: true, {Published: 9, Refused: 9}: false, {Published: 9, WillsExpected: 1}: false} {
		if got := Unmatched(twoWay, c); got != want {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}

func TestAReturnLateInAnIntervalIsNoGrowingBacklog(t *testing.T) {
	for _, early := range []float64{0.001, 0.3, 0.499} {
		exp, rep := offlineRun{2, 10, true, 1e6, 1e6, 0}.result()
		rep.Returns[0].AtS, rep.Returns[0].ConnectedAtS = 10-early, 10-early
		rep.Samples[4].Latency = rep.Samples[3].Latency // a message that was on its way as the group left
		rep.Samples[11].Latency = &record.Percentiles{P50Ns: 4e9}
		if delay, growing := Backlog(exp, rep); growing {
			t.Errorf("back %v s before a sample: %v", early, delay)
		}
	}
}
