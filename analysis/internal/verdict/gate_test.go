package verdict

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"mqlab/analysis/internal/simulate"
	"mqlab/analysis/internal/summary"
	"mqlab/record"
)

// gateSide returns one side of a sequential gate, with noise of 1% and whatever disturb adds.
func gateSide(t *testing.T, label string, rounds int, disturb func(round int, f *simulate.Factors), edits ...edit) *summary.Summary {
	t.Helper()
	steady := simulate.Steady(uint64(label[0]), 0.01, 1)
	result := simulate.Broker{Label: label, Clients: 100, Seconds: 1, Noise: func(round int) simulate.Factors {
		f := steady(round)
		if disturb != nil {
			disturb(round, &f)
		}
		return f
	}}.Result(rounds)
	result.Experiment.Gate = &record.Gate{Sequential: true, BudgetS: 60}
	for _, e := range edits {
		e(&result)
	}
	s, err := summary.New(result)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func lose(round int, messages int64) edit {
	return func(r *record.Result) { r.Repetitions[round-1].Counts.Lost = messages }
}

func TestGateVerdicts(t *testing.T) {
	type factors = *simulate.Factors
	r := rand.New(rand.NewPCG(1, 1))
	// These two move a metric up in even rounds and down in odd ones.
	wildTail := func(round int, f factors) { f.Tail *= math.Pow(1.5+r.Float64(), float64(1-2*(round%2))) }
	wildMemory := func(round int, f factors) { f.Memory *= math.Pow(1.2+r.Float64(), float64(1-2*(round%2))) }
	stalled := func(r *record.Result) {
		r.Repetitions[3].Latency, r.Repetitions[3].Counts.DeliveredInTime = record.Histogram{}, 0
	}
	for _, c := range []struct {
		name    string
		rounds  int
		head    func(int, factors)
		edits   []edit
		rules   Rules
		want    Verdict
		settled bool
	}{
		{"no change", 40, nil, nil, Rules{}, Same, true},
		{"no change, early", 20, nil, nil, Rules{}, Same, false},
		{"too few rounds for a bound", 11, nil, nil, Rules{}, Inconclusive, false},
		{"more CPU", 20, func(_ int, f factors) { f.CPU *= 1.08 }, nil, Rules{}, Worse, true},
		{"less CPU", 40, func(_ int, f factors) { f.CPU *= 0.9 }, nil, Rules{}, Better, true},
		{"a lower rate", 20, func(_ int, f factors) { f.Rate *= 0.9 }, nil, Rules{}, Worse, true},
		{"a higher median", 20, func(_ int, f factors) { f.Median *= 1.5 }, nil, Rules{}, Worse, true},
		{"a few disturbed rounds", 40, func(round int, f factors) {
			f.CPU *= cmp.Or(map[int]float64{3: 4, 9: 0.3, 20: 3, 31: 0.4}[round], 1)
		}, nil, Rules{}, Same, true},
		{"a regression behind disturbed rounds", 40, func(round int, f factors) {
			f.CPU *= 1.08 * cmp.Or(map[int]float64{3: 0.2, 9: 0.3, 20: 3}[round], 1)
		}, nil, Rules{}, Worse, true},
		{"twice the CPU in every fifth round", 100, func(round int, f factors) {
			f.CPU *= cmp.Or(map[int]float64{0: 2}[round%5], 1)
		}, nil, Rules{}, Inconclusive, false},
		{"a round in which the machine stalled", 70, nil, []edit{stalled}, Rules{}, Same, true},
		{"noisy tail latency", 40, wildTail, nil, Rules{}, Same, true},
		{"noisy tail latency, strict", 40, wildTail, nil, Rules{Strict: true}, Inconclusive, false},
		{"noisy tail latency, named", 40, wildTail, nil, Rules{Gate: []string{"latency_p99_ms"}}, Inconclusive, false},
		{"tail latency that is probably worse", 40, func(round int, f factors) {
			f.Tail *= []float64{1.6, 1.5, 0.7}[round%3]
		}, nil, Rules{}, Same, false},
		{"noisy memory", 40, wildMemory, nil, Rules{}, Inconclusive, false},
		{"one lost message", 20, nil, []edit{lose(7, 1)}, Rules{}, Worse, true},
		{"loss in the only round", 1, nil, []edit{lose(1, 9)}, Rules{}, Worse, false},
		{"loss in each of five rounds", 5, nil, []edit{lose(1, 9), lose(2, 9), lose(3, 9), lose(4, 9), lose(5, 9)}, Rules{}, Worse, true},
		{"one lost message, early", 4, nil, []edit{lose(2, 1)}, Rules{}, Worse, false},
	} {
		got := Compare(gateSide(t, "base", c.rounds, nil), gateSide(t, "head", c.rounds, c.head, c.edits...), c.rules)
		if got.Verdict != c.want || got.Settled() != c.settled {
			t.Errorf("%s: got %s (settled: %v), want %s (%v); %v %v", c.name, got.Verdict, got.Settled(), c.want, c.settled, got.Reasons, got.Unsettled())
		}
	}
}

func TestAGateDoesNotPassMoreLossThanTheBaseHad(t *testing.T) {
	base := gateSide(t, "base", 30, nil, lose(4, 10))
	for lost, want := range map[int64]Verdict{10: Same, 200: Inconclusive, 20_000: Worse} {
		if got := Compare(base, gateSide(t, "head", 30, nil, lose(9, lost)), Rules{}); got.Verdict != want {
			t.Errorf("%d lost against 10: got %s, want %s", lost, got.Verdict, want)
		}
	}
}

func TestAGateDoesNotPassWhenNothingIsDelivered(t *testing.T) {
	nothing := func(r *record.Result) {
		for i := range r.Repetitions {
			rep := &r.Repetitions[i]
			rep.Counts.Lost, rep.Counts.Delivered, rep.Counts.DeliveredInTime, rep.Latency = rep.Counts.Expected, 0, 0, record.Histogram{}
		}
	}
	undelivered := samples(func(s *record.Sample) { s.Delivered = 0 })
	if got := Compare(gateSide(t, "base", 20, nil, nothing, undelivered), gateSide(t, "head", 20, nil, nothing, undelivered), Rules{}); got.Verdict != None || !got.Settled() {
		t.Errorf("got %s", got.Verdict)
	}
}

func TestASequentialChangeIsBetweenItsColumns(t *testing.T) {
	c := Compare(gateSide(t, "base", 40, nil), gateSide(t, "head", 40, func(round int, f *simulate.Factors) {
		f.CPU *= 1.1 * cmp.Or(map[int]float64{5: 9}[round], 1)
	}), Rules{})
	row := c.named(t, "broker_cpu_per_delivery_ns")
	if math.Abs(row.Head/row.Base-1-row.Value) > 1e-9 || math.Abs(row.Value-0.1) > 0.01 || row.Interval[0] > 0.1 || row.Interval[1] < 0.1 || row.Interval[1] > 0.13 {
		t.Errorf("got %v from %v to %v, within %v", row.Value, row.Base, row.Head, row.Interval)
	}
}

func TestSeveralLoadsShareTheFalseAlarmRate(t *testing.T) {
	pair := func(name string, cpu float64) Pair {
		named := func(r *record.Result) { r.Experiment.Scenario.Case = name }
		return Pair{side(t, "base", 0.005, 1, named), side(t, "head", 0.005, cpu, named)}
	}
	c := CompareCases([]Pair{pair("small", 1), pair("large", 1.1)}, Rules{})
	if worse := c.Gated(Worse); c.Verdict != Worse || len(worse) != 1 || worse[0].Label() != "large: broker_cpu_s" || c.Confidence != confidenceFor(12) ||
		!slices.Equal(c.Cases, []Case{{"small", Same}, {"large", Worse}}) {
		t.Errorf("got %s, %v, at %v", c.Verdict, c.Cases, c.Confidence)
	}
}

func TestASetNumberOfRoundsDoesNotPassMoreLossInAll(t *testing.T) {
	lossy := func(each, first int64) edit {
		return func(r *record.Result) {
			r.Experiment.Gate.Sequential = false
			for i := range r.Repetitions {
				r.Repetitions[i].Counts.Lost = each
			}
			r.Repetitions[0].Counts.Lost = first
		}
	}
	if got := Compare(gateSide(t, "base", 20, nil, lossy(100, 100)), gateSide(t, "head", 20, nil, lossy(10, 20_000)), Rules{}); got.Verdict != Inconclusive {
		t.Errorf("got %s", got.Verdict)
	}
}

func TestAGateSeldomStopsEarlyForAHeadThatIsSlowInSomeRounds(t *testing.T) {
	for _, c := range []struct {
		share, factor float64
		mostPasses    int
	}{{0.1, 3, 6}, {0.2, 2, 1}} {
		passes := 0
		for seed := range uint64(20) {
			r := rand.New(rand.NewPCG(seed, 0))
			base, head := gateSide(t, "base", 60, nil), gateSide(t, "head", 60, func(_ int, f *simulate.Factors) {
				if r.Float64() < c.share {
					f.CPU *= c.factor
				}
			})
			for rounds := 12; rounds <= 60; rounds += 7 {
				a, b := *base, *head
				a.Repetitions, b.Repetitions = a.Repetitions[:rounds], b.Repetitions[:rounds]
				if got := Compare(&a, &b, Rules{GatedOnly: true}); got.Settled() && got.Verdict != Worse {
					passes++
					break
				}
			}
		}
		if t.Logf("%+v: %d of 20 pass", c, passes); passes > c.mostPasses {
			t.Errorf("%+v: %d of 20 pass", c, passes)
		}
	}
}
