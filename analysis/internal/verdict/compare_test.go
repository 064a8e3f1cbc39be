package verdict

import (
	"math"
	"slices"
	"strings"
	"testing"

	"mqlab/analysis/internal/simulate"
	"mqlab/analysis/internal/summary"
	"mqlab/record"
)

type edit = func(*record.Result)

// side returns a simulated result of 10 repetitions, with the given relative noise and with its CPU cost multiplied by cpu.
func side(t *testing.T, label string, noise, cpu float64, edits ...edit) *summary.Summary {
	t.Helper()
	result := simulate.Broker{Label: label, Clients: 100, Seconds: 2, Noise: simulate.Steady(uint64(label[0]), noise, cpu)}.Result(10)
	for _, e := range edits {
		e(&result)
	}
	s, err := summary.New(result)
	if err != nil {
		t.Fatal(err)
	}
	return s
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

func (c *Comparison) named(t *testing.T, name string) Row {
	t.Helper()
	i := slices.IndexFunc(c.Metrics, func(r Row) bool { return r.Name == name })
	if i < 0 {
		t.Fatalf("no verdict on %s: %v", name, c.Reasons)
	}
	return c.Metrics[i]
}

func (c *Comparison) warns(code string) bool {
	return slices.ContainsFunc(c.Warnings, func(w record.Warning) bool { return w.Code == code })
}

func TestVerdicts(t *testing.T) {
	for _, c := range []struct {
		name       string
		noise, cpu float64
		rules      Rules
		want       Verdict
	}{
		{"no change", 0.005, 1, Rules{}, Same},
		{"a significant but small change", 0.005, 1.02, Rules{}, Same},
		{"a regression", 0.005, 1.1, Rules{}, Worse},
		{"a gain", 0.005, 0.9, Rules{}, Better},
		{"a regression smaller than the noise", 0.2, 1.1, Rules{}, Inconclusive},
		{"no change in noise", 0.2, 1, Rules{}, Inconclusive},
		{"a lower least effect", 0.005, 1.02, Rules{MinEffect: map[string]float64{"broker_cpu_s": 0.01}}, Worse},
		{"a higher least effect", 0.005, 1.1, Rules{MinEffect: map[string]float64{"": 0.2}}, Same},
		{"CPU not gated", 0.005, 1.1, Rules{Gate: []string{"lost"}}, Same},
	} {
		got := Compare(side(t, "base", c.noise, 1), side(t, "head", c.noise, c.cpu), c.rules)
		if got.Verdict != c.want || !got.Paired {
			t.Errorf("%s: got %s (%+v), want %s", c.name, got.Verdict, got.named(t, "broker_cpu_s"), c.want)
		}
		if row := got.named(t, "broker_cpu_s"); row.Interval[0] > c.cpu-1 || row.Interval[1] < c.cpu-1 {
			t.Errorf("%s: the interval %v misses the true value", c.name, row.Interval)
		}
	}
}

func TestALowerRateIsWorse(t *testing.T) {
	slower := func(r *record.Result) {
		for i := range r.Repetitions {
			r.Repetitions[i].PublishingS *= 1.25
		}
	}
	row := Compare(side(t, "base", 0.01, 1), side(t, "head", 0.01, 1, slower), Rules{}).named(t, "delivered_per_s")
	if row.Verdict != Worse || math.Abs(row.Value+0.2) > 1e-9 {
		t.Errorf("got %+v", row)
	}
}

func TestOneNewlyLostMessageIsWorse(t *testing.T) {
	lose := func(r *record.Result) { r.Repetitions[4].Counts.Lost = 1 }
	if c := Compare(side(t, "base", 0.005, 1), side(t, "head", 0.005, 1, lose), Rules{}); c.Verdict != Worse || c.named(t, "lost").Verdict != Worse {
		t.Errorf("got %s", c.Verdict)
	}
	if c := Compare(side(t, "base", 0.005, 1, lose), side(t, "head", 0.005, 1, lose), Rules{}); c.Verdict != Same || !c.warns("loss") {
		t.Errorf("an old loss: got %s, %v", c.Verdict, c.Warnings)
	}
}

func TestANewlyMissingRetainedMessageIsWorse(t *testing.T) {
	retained := func(missing int64) edit {
		return func(r *record.Result) {
			for i := range r.Repetitions {
				c := &r.Repetitions[i].Counts
				c.RetainedPublished, c.RetainedExpected, c.RetainedMissing = 100, 100, missing
			}
		}
	}
	if c := Compare(side(t, "a", 0.005, 1, retained(0)), side(t, "b", 0.005, 1, retained(1)), Rules{}); c.Verdict != Worse || !c.named(t, "retained_missing").Gated {
		t.Errorf("got %s", c.Verdict)
	}
}

func TestRepetitionsNeeded(t *testing.T) {
	// Differences of ±0.1 in the logarithm: a margin under 5% needs t × 0.105 / √n < 0.049, with t near 3.3.
	// The search tries 46, 49 and 52, and 52 is the first of them that is enough.
	base, head := slices.Repeat([]float64{1}, 10), slices.Repeat([]float64{math.Exp(0.1), math.Exp(-0.1)}, 5)
	if n := change(base, head, true, confidenceFor(6), minMargin{}).repetitionsNeeded(0.05, confidenceFor(6)); n != 52 {
		t.Errorf("got %d", n)
	}
}

func TestNoVerdictIsNeverAPass(t *testing.T) {
	for want, e := range map[string]edit{
		"Too few repetitions":                   func(r *record.Result) { r.Repetitions = r.Repetitions[:2] },
		"clients is 100 in the base and 7 in":   func(r *record.Result) { r.Experiment.Scenario.Load["clients"] = "7" },
		"qos is unset in the base and 1 in":     func(r *record.Result) { r.Experiment.Scenario.Load["qos"] = "1" },
		"broker_cpu_s is gated":                 samples(func(s *record.Sample) { s.Broker.CPU = nil }),
		"10 repetitions and 9 of the head's 10": func(r *record.Result) { r.Repetitions[3].Latency = record.Histogram{} },
	} {
		if c := Compare(side(t, "base", 0.01, 1), side(t, "head", 0.01, 1, e), Rules{}); c.Verdict != None || !strings.Contains(strings.Join(c.Reasons, " "), want) {
			t.Errorf("got %s, %q; want %q", c.Verdict, c.Reasons, want)
		}
	}
	unmeasured := samples(func(s *record.Sample) { s.Broker = record.Usage{} })
	base, head := side(t, "base", 0.005, 1, unmeasured), side(t, "head", 0.005, 1, unmeasured)
	if c := Compare(base, head, Rules{}); c.Verdict != Same || !c.warns("not_gated") {
		t.Errorf("a usual metric that neither side has: got %s, %v", c.Verdict, c.Warnings)
	}
	if c := Compare(base, head, Rules{Gate: []string{"broker_cpu_s"}}); c.Verdict != None {
		t.Errorf("a named metric that neither side has: got %s", c.Verdict)
	}
}

func TestPairsAreMatchedByRound(t *testing.T) {
	// Both sides have the same large noise, so only the right pairs cancel it.
	gap := func(r *record.Result) { r.Repetitions = slices.Delete(r.Repetitions, 2, 3) }
	row := Compare(side(t, "a1", 0.3, 1), side(t, "a2", 0.3, 1.1, gap), Rules{}).named(t, "broker_cpu_s")
	if row.Repetitions != 9 || math.Abs(row.Interval[0]-0.1) > 1e-9 {
		t.Errorf("got %+v", row)
	}
}

func TestSetupDifferencesGetWarnings(t *testing.T) {
	base := side(t, "base", 0.005, 1)
	if c := Compare(base, side(t, "head", 0.005, 1), Rules{}); len(c.Warnings) > 0 {
		t.Errorf("a comparison of equal set-ups got %v", c.Warnings)
	}
	for code, e := range map[string]edit{
		"unpaired":             func(r *record.Result) { r.Experiment.ID = "another" },
		"same_result":          func(r *record.Result) { r.Experiment.Broker.Label = "base" },
		"different_machines":   func(r *record.Result) { r.Experiment.Machine.CPU = "another" },
		"different_sources":    func(r *record.Result) { r.Experiment.Broker.Sources.Memory = "cgroup" },
		"different_seeds":      func(r *record.Result) { r.Experiment.Scenario.Seed = 5 },
		"different_limits":     func(r *record.Result) { r.Experiment.Broker.CPULimit = 0.5 },
		"different_generators": func(r *record.Result) { r.Repetitions[0].Workers = []record.Worker{{Name: "w"}} },
		"generator_saturated":  samples(func(s *record.Sample) { s.GeneratorCPUS = s.AtS }),
	} {
		c := Compare(base, side(t, "head", 0.005, 1, e), Rules{})
		if !c.warns(code) || c.Paired == (code == "unpaired") {
			t.Errorf("%s: got %v", code, c.Warnings)
		}
		if got := c.named(t, "broker_memory_peak_bytes").Verdict; (got == Inconclusive) != (code == "different_sources") {
			t.Errorf("%s: memory is %s", code, got)
		}
	}
}

func TestOneMoreCPUTickIsNotARegression(t *testing.T) {
	ticks := func(n float64) edit {
		return samples(func(s *record.Sample) {
			s.Broker.CPU = &record.CPU{TotalS: min(math.Floor(s.AtS), 1) * n / 100, ResolutionS: 0.01}
		})
	}
	if row := Compare(side(t, "base", 0.005, 1, ticks(3)), side(t, "head", 0.005, 1, ticks(4)), Rules{}).named(t, "broker_cpu_s"); row.Verdict != Inconclusive || row.Note == "" {
		t.Errorf("got %+v", row)
	}
}

func TestAClosedLoopGatesOnCPUPerDelivery(t *testing.T) {
	closed := func(r *record.Result) { r.Experiment.Scenario.ClosedLoop = true }
	c := Compare(side(t, "base", 0.005, 1, closed), side(t, "head", 0.005, 1, closed), Rules{})
	if c.named(t, "broker_cpu_s").Gated || !c.named(t, "broker_cpu_per_delivery_ns").Gated {
		t.Errorf("got %+v", c.Gated(Same))
	}
	for code, rules := range map[string]Rules{
		"closed_loop_cpu":  {Gate: []string{"broker_cpu_s", "lost"}},
		"effect_not_gated": {MinEffect: map[string]float64{"broker_cpu_s": 0.02}},
	} {
		if c.warns(code) || Compare(side(t, "base", 0.005, 1), side(t, "head", 0.005, 1), rules).warns(code) {
			t.Errorf("%s was given for correct rules", code)
		}
		if got := Compare(side(t, "base", 0.005, 1, closed), side(t, "head", 0.005, 1, closed), rules); !got.warns(code) {
			t.Errorf("%s: got %v", code, got.Warnings)
		}
	}
}

func TestAHeadThatFailedDoesNotPassOnTheRoundsBefore(t *testing.T) {
	for _, c := range []struct {
		failure string
		cpu     float64
		want    Verdict
	}{{"the broker died", 1, None}, {"the broker died", 0.8, None}, {"the broker died", 1.2, Worse}, {"interrupted", 1, Same}} {
		cut := func(r *record.Result) { r.Repetitions, r.Experiment.Failure = r.Repetitions[:8], c.failure }
		if got := Compare(side(t, "base", 0.005, 1), side(t, "head", 0.005, c.cpu, cut), Rules{}); got.Verdict != c.want || !got.warns("incomplete") {
			t.Errorf("%+v: got %s, %v", c, got.Verdict, got.Warnings)
		}
	}
}

// losing sets each repetition's lost messages from counts, and drops the repetitions beyond them.
func losing(counts ...int64) edit {
	return func(r *record.Result) {
		r.Repetitions = r.Repetitions[:len(counts)]
		for i, n := range counts {
			c := &r.Repetitions[i].Counts
			c.Lost, c.Delivered = n, c.Expected-n
		}
	}
}

func TestLossInTheBaseDoesNotHideMoreLossInTheHead(t *testing.T) {
	for _, c := range []struct {
		base, head []int64
		want       Verdict
	}{
		{[]int64{1, 0, 0, 0}, []int64{20, 5, 30, 12}, Worse},
		{[]int64{1, 0, 0, 0, 0, 0, 0, 0, 0, 0}, []int64{0, 90, 0, 3, 90, 0, 5, 0, 90, 0}, Worse},
		{[]int64{1, 0, 0, 0}, []int64{0, 600, 0, 600}, Worse},
		{[]int64{1, 0, 0, 0}, []int64{0, 67, 0, 0}, Inconclusive},
		{[]int64{9, 0, 0, 0}, []int64{20, 10, 30, 12}, Inconclusive},
	} {
		if got := Compare(side(t, "base", 0.005, 1, losing(c.base...)), side(t, "head", 0.005, 1, losing(c.head...)), Rules{Gate: []string{"lost"}}); got.Verdict != c.want {
			t.Errorf("%v against %v: got %s, want %s", c.head, c.base, got.Verdict, c.want)
		}
	}
}

func TestLossCountsInARoundThatOnlyOneSideFinished(t *testing.T) {
	row := Compare(side(t, "base", 0.005, 1, losing(0, 0, 0)), side(t, "head", 0.005, 1, losing(0, 0, 0, 8)), Rules{}).named(t, "lost")
	if row.Verdict != Worse || row.Base != 0 || row.Head != 2 || row.Value != 2 || row.Note != "8 in 4 repetitions, where the base had none" {
		t.Errorf("got %+v", row)
	}
}

func TestTheColumnsAgreeWithTheChange(t *testing.T) {
	gap := func(r *record.Result) { r.Repetitions = slices.Delete(r.Repetitions, 2, 3) }
	c := Compare(side(t, "base", 0.3, 1, losing(0, 4, 90, 0, 2)), side(t, "head", 0.3, 1.1, losing(3, 0, 0, 0, 0), gap), Rules{})
	if row := c.named(t, "lost"); row.Base != 1.5 || row.Head != 0.75 {
		t.Errorf("got %+v", row)
	}
	for _, row := range c.Metrics {
		if !row.Absolute && math.Abs((row.Head-row.Base)/math.Abs(row.Base)-row.Value) > 1e-9 {
			t.Errorf("%s went from %v to %v, which is not %v", row.Name, row.Base, row.Head, row.Value)
		}
	}
}

func TestOneTickIsInconclusiveWhenTheBaseUsedAlmostNoCPU(t *testing.T) {
	// ticks gives each of the first repetitions n ticks of CPU time in its publishing phase, and the other repetitions none.
	ticks := func(n float64, repetitions int) edit {
		return func(r *record.Result) {
			for _, rep := range r.Repetitions {
				cpu := record.CPU{ResolutionS: 0.01}
				for i, s := range rep.Samples {
					if s.Phase == record.Publish && rep.Round <= repetitions {
						cpu.TotalS = n / 100
					}
					rep.Samples[i].Broker.CPU = new(cpu)
				}
			}
		}
	}
	for _, inBase := range []int{0, 1} {
		for n, want := range map[float64]Verdict{1: Inconclusive, 3: Worse} {
			c := Compare(side(t, "base", 0.005, 1, ticks(1, inBase)), side(t, "head", 0.005, 1, ticks(n, 10)), Rules{})
			for _, name := range []string{"broker_cpu_s", "broker_cpu_percent", "broker_cpu_per_delivery_ns"} {
				if row := c.named(t, name); row.Verdict != want {
					t.Errorf("%v ticks each against %d in all: got %+v", n, inBase, row)
				}
			}
		}
	}
}

func TestAHeadThatDeliversNothingIsWorse(t *testing.T) {
	deliverNothing := func(r *record.Result) {
		rep := &r.Repetitions[3]
		rep.Counts.Lost, rep.Counts.Delivered, rep.Latency = rep.Counts.Expected, 0, record.Histogram{}
	}
	healthy, noDeliveries := side(t, "base", 0.005, 1), side(t, "head", 0.005, 1, deliverNothing)
	for _, rules := range []Rules{{}, {Gate: []string{"latency_p99_ms"}}} {
		if c := Compare(healthy, noDeliveries, rules); c.Verdict != Worse || len(c.Reasons) > 0 || !c.warns("nothing_delivered") {
			t.Errorf("%v: got %s, %q", rules, c.Verdict, c.Reasons)
		}
	}
	if c := Compare(noDeliveries, healthy, Rules{}); c.Verdict != None {
		t.Errorf("a base that delivered nothing: got %s", c.Verdict)
	}
}
