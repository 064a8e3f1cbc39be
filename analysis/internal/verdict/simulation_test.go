package verdict

import (
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"testing"

	"mqlab/analysis/internal/stats"
	"mqlab/internal/metric"
)

// A noise returns the factor on one repetition, taken at a time from 0 to 1 in its experiment.
type noise func(r *rand.Rand, when float64) float64

func normal(r *rand.Rand, _ float64) float64 { return 1 + 0.02*r.NormFloat64() }
func skewed(r *rand.Rand, _ float64) float64 { return 1 + 0.15*math.Exp(r.NormFloat64()) }
func drift(r *rand.Rand, when float64) float64 {
	return normal(r, when) * (1 + 0.5*when + 0.2*math.Sin(9*when))
}

func outliers(r *rand.Rand, when float64) float64 {
	if r.Float64() < 0.1 {
		return 1.3 + 4*r.Float64()
	}
	return normal(r, when)
}

func allNoises(r *rand.Rand, when float64) float64 {
	return skewed(r, when) * drift(r, when) * outliers(r, when)
}

// alarms returns the share of simulated comparisons in which any gated metric is worse. cost multiplies the head's first metric.
// All six metrics are noisy, and independently so, which is the hardest case for the correction.
func alarms(n noise, rounds int, paired bool, cost float64, trials int) float64 {
	r := rand.New(rand.NewPCG(uint64(rounds), 7))
	const gated = 6
	count := 0.0
	for range trials {
		headFirst := make([]int, rounds)
		for i := range headFirst {
			headFirst[i] = r.IntN(2)
		}
		var verdicts []Verdict
		for m := range gated {
			base, head := make([]float64, rounds), make([]float64, rounds)
			for i := range rounds {
				base[i] = n(r, float64(2*i+headFirst[i])/float64(2*rounds))
				head[i] = n(r, float64(2*i+1-headFirst[i])/float64(2*rounds))
				if m == 0 {
					head[i] *= cost
				}
			}
			verdicts = append(verdicts, change(base, head, paired, confidenceFor(gated), minMargin{}).judge(metric.Lower, DefaultEffect))
		}
		if slices.Contains(verdicts, Worse) {
			count++
		}
	}
	return count / float64(trials)
}

func simulations(usual int) int {
	if trials, err := strconv.Atoi(os.Getenv("MQLAB_SIMULATIONS")); err == nil {
		return trials
	}
	return usual
}

// Run with -v for the figures, and with MQLAB_SIMULATIONS=20000 for more precise ones.
func TestAtMostOneFalseAlarmInAHundred(t *testing.T) {
	trials := simulations(500)
	for _, c := range []struct {
		name   string
		noise  noise
		paired bool
	}{
		{"normal", normal, true}, {"skewed", skewed, true}, {"drift", drift, true}, {"outliers", outliers, true}, {"all three", allNoises, true},
		{"skewed, unpaired", skewed, false}, {"outliers, unpaired", outliers, false},
	} {
		for _, rounds := range []int{3, 10, 20} {
			got := alarms(c.noise, rounds, c.paired, 1, trials)
			t.Logf("%-18s %2d rounds: %.2f%% false alarms", c.name, rounds, 100*got)
			if got > 0.01 {
				t.Errorf("%s, %d rounds: %.2f%% false alarms", c.name, rounds, 100*got)
			}
		}
	}
}

func TestARealRegressionIsCaught(t *testing.T) {
	if got := alarms(normal, 10, true, 1.1, 200); got < 0.95 {
		t.Errorf("caught %.0f%% of regressions of 10%% in noise of 2%%", 100*got)
	}
	if paired, unpaired := alarms(drift, 20, true, 1.1, 200), alarms(drift, 20, false, 1.1, 200); paired < 0.95 || unpaired > 0.5 {
		t.Errorf("under drift, pairing caught %.0f%% and no pairing %.0f%%", 100*paired, 100*unpaired)
	}
}

// bursts returns each round's losses: none, or with the given chance a burst of about 100, log-normal with that spread.
func bursts(r *rand.Rand, rounds int, chance, spread float64) []float64 {
	lost := make([]float64, rounds)
	for i := range lost {
		if r.Float64() < chance {
			lost[i] = math.Ceil(100 * math.Exp(spread*r.NormFloat64()))
		}
	}
	return lost
}

// A base that lost nothing is left out: any loss is then worse, by design.
func TestEquallyLossyBuildsSeldomRaiseAFalseAlarm(t *testing.T) {
	const trials = 20000
	for _, c := range []struct{ chance, spread float64 }{{0.1, 1}, {0.1, 2}, {0.5, 1}, {0.5, 2}, {1, 2}} {
		for _, rounds := range []int{3, 4, 10, 20} {
			r := rand.New(rand.NewPCG(uint64(rounds), 7))
			count := 0.0
			for range trials {
				base, head := bursts(r, rounds, c.chance, c.spread), bursts(r, rounds, c.chance, c.spread)
				if slices.Max(base) > 0 && (errorCountRose(base, head) || change(base, head, true, confidenceFor(6), minMargin{}).judge(metric.Lower, DefaultEffect) == Worse) {
					count++
				}
			}
			t.Logf("bursts in %3.0f%% of rounds, spread %v, %2d rounds: %.2f%% false alarms", 100*c.chance, c.spread, rounds, 100*count/trials)
			if count > 0.01*trials {
				t.Errorf("%+v, %d rounds: %.2f%% false alarms", c, rounds, 100*count/trials)
			}
		}
	}
}

// speedChanges returns noise like that of a shared machine, whose speed now and then changes by a quarter and stays so for a while.
func speedChanges() noise {
	slow := false
	return func(r *rand.Rand, when float64) float64 {
		if slow = slow != (r.Float64() < 0.15); slow {
			return 1.25 * normal(r, when)
		}
		return normal(r, when)
	}
}

// simulateRounds returns one metric's values in a number of rounds, each in the given order.
func simulateRounds(r *rand.Rand, n noise, headFirst []bool) (base, head []float64) {
	for i, swap := range headFirst {
		a, b := n(r, float64(2*i)/float64(2*len(headFirst))), n(r, float64(2*i+1)/float64(2*len(headFirst)))
		if swap {
			a, b = b, a
		}
		base, head = append(base, a), append(head, b)
	}
	return base, head
}

func randomOrder(r *rand.Rand, rounds int) (headFirst []bool) {
	for range rounds {
		headFirst = append(headFirst, r.IntN(2) == 1)
	}
	return headFirst
}

// lossBursts returns one repetition's losses: none, or in half of the rounds a burst of very uneven size.
func lossBursts(r *rand.Rand, _ float64) float64 { return bursts(r, 1, 0.5, 2)[0] }

// everWorse reports whether a look after any round would call the head worse: by the gate's confidence sequence, and by a t interval.
func everWorse(base, head []float64, gated int) (bySequence, byT bool) {
	alpha := falseAlarmRate / float64(gated)
	for look := MinRepetitions; look <= len(base); look++ {
		a, b := base[:look], head[:look]
		if slices.Max(a) == 0 {
			continue // any loss is then worse, by design
		}
		a, b = withoutRareZeros(a, b)
		differences, _ := differencesOf(a, b, minMargin{})
		e := stats.Mean(differences)
		byT = byT || e.Value > e.Margin(confidenceFor(gated))
		// Finding the bounds is slow, so it is done only if the evidence says that zero is excluded.
		bySequence = bySequence || stats.EvidenceAbove(differences, 0) >= 1/alpha && sequentialChange(a, b, metric.Lower, 1-alpha-falsePassRate, minMargin{}).judge(metric.Lower, 0) == Worse
	}
	return bySequence, byT
}

// This is the hardest case for a gate: it looks after every round, never stops for a pass, and has a least effect of zero.
func TestRepeatedLooksSeldomRaiseAFalseAlarm(t *testing.T) {
	const gated = 6
	trials, rounds := simulations(200), 30
	if trials > 200 {
		rounds = 200
	}
	for name, n := range map[string]noise{
		"normal": normal, "skewed": skewed, "drift": drift, "outliers": outliers, "all three": allNoises, "speed changes": speedChanges(), "bursts of loss": lossBursts,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := rand.New(rand.NewPCG(uint64(len(name)), 7))
			var count, countWithT float64
			for range trials {
				order, alarm, alarmWithT := randomOrder(r, rounds), false, false
				for range gated {
					base, head := simulateRounds(r, n, order)
					bySequence, byT := everWorse(base, head, gated)
					alarm, alarmWithT = alarm || bySequence, alarmWithT || byT
				}
				count, countWithT = count+map[bool]float64{true: 1}[alarm], countWithT+map[bool]float64{true: 1}[alarmWithT]
			}
			t.Logf("%s, up to %d rounds: %.2f%% false alarms; with t intervals, %.2f%%", name, rounds, 100*count/float64(trials), 100*countWithT/float64(trials))
			// The true rate is so near its limit that the simulation's own error must be allowed for.
			if limit := 0.01 * float64(trials); count > limit+2*math.Sqrt(limit) {
				t.Errorf("%v false alarms in %d gates", count, trials)
			}
		})
	}
}
