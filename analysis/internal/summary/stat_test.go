package summary

import (
	"encoding/json"
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"gonum.org/v1/gonum/mathext"

	"mqlab/internal/metric"
	"mqlab/record"
)

// timed returns a repetition for each value, in which every message took that many milliseconds.
func timed(ms ...float64) []record.Repetition {
	reps := make([]record.Repetition, len(ms))
	for i, v := range ms {
		ns := int64(v * 1e6)
		reps[i].Latency = record.Histogram{Buckets: [][2]int64{{ns, 100}}, MinNs: ns, MaxNs: ns}
	}
	return reps
}

func TestShownIntervalCoversTheTrueMeanOfSkewedTimes(t *testing.T) {
	const trials = 4000
	for name, d := range map[string]struct {
		draw    func(*rand.Rand) float64
		geomean float64
	}{
		"log-normal": {func(r *rand.Rand) float64 { return 2 * math.Exp(r.NormFloat64()) }, 2},
		"gamma":      {func(r *rand.Rand) float64 { return r.ExpFloat64() + r.ExpFloat64() }, math.Exp(mathext.Digamma(2))},
	} {
		for _, n := range []int{2, 3, 5, 12} {
			r, covered := rand.New(rand.NewPCG(1, uint64(n))), 0
			for range trials {
				values := make([]float64, n)
				for i := range values {
					values[i] = d.draw(r)
				}
				stat, _ := describe(metric.Named("latency_p99_ms"), timed(values...))
				if a := stat.Shown; a.Lo <= 0 || *stat.GeomeanCI95 != [2]float64{a.Lo, a.Hi} {
					t.Fatalf("%v gave %+v", values, a)
				} else if a.Lo <= d.geomean && d.geomean <= a.Hi {
					covered++
				}
			}
			share := float64(covered) / trials
			t.Logf("%s, %d repetitions: %.1f%%", name, n, 100*share)
			if share < 0.935 || share > 0.965 {
				t.Errorf("%s, %d repetitions: the interval covers the true mean %.1f%% of the time", name, n, 100*share)
			}
		}
	}
}

func TestOnlyPositiveTimesHaveAGeometricMean(t *testing.T) {
	encoded := func(name string, ms ...float64) string {
		stat, _ := describe(metric.Named(name), timed(ms...))
		data, err := json.Marshal(stat)
		if err != nil {
			t.Fatal(err)
		}
		return string(data)
	}
	// The logarithms of 1, 2 and 4 have a deviation of ln 2, and t is 4.3027: a factor of 5.595.
	for _, want := range []string{`"mean":2.33333`, `"ci95":[-1.4612`, `"geomean":2,"geomean_ci95":[0.3574`, `,11.189`} {
		if got := encoded("latency_p99_ms", 1, 2, 4); !strings.Contains(got, want) {
			t.Errorf("%s lacks %s", got, want)
		}
	}
	if got := encoded("latency_p99_ms", 3); !strings.HasSuffix(got, `"geomean":3,"geomean_ci95":null}`) {
		t.Errorf("one repetition: %s", got)
	}
	if got := encoded("latency_p99_ms", 0, 2, 4) + encoded("lost", 1, 2); strings.Contains(got, "geomean") {
		t.Errorf("got %s", got)
	}
}

func TestShownIntervalsHoldOnlyPossibleValues(t *testing.T) {
	for _, c := range []struct {
		name   string
		values []float64
		want   string
	}{
		{"latency_p99_ms", []float64{1, 2, 4}, "357 µs to 11.2 ms"},
		{"latency_p99_ms", []float64{10, 11, 12}, "8.75 to 13.8 ms"},
		{"latency_p99_ms", []float64{1, 1000}, "too wide to show"},
		{"latency_p99_ms", []float64{-1, 0, 4}, "± 6.6 ms"},
		{"broker_cpu_s", []float64{0, 0, 0.01}, "0 to 17.7 ms"},
		{"lost", []float64{1, 2, 3}, "0 to 4.48"},
		{"lost", []float64{0, 0, 0}, "± 0"},
		{"delivered_per_s", []float64{99, 100, 101}, "± 2.5/s"},
		{"broker_cpu_percent", []float64{1, 2, 9}, "0 to 14.8%"},
		{"consumer_evenness", []float64{0.8, 0.9, 1}, "0.652 to 1"},
		{"broker_memory_growth_per_wave_bytes", []float64{10, 20, 30}, "± 25 B"},
	} {
		m := metric.Named(c.name)
		m.Of = func(r record.Repetition) (float64, bool) { return c.values[r.Round], true }
		reps := make([]record.Repetition, len(c.values))
		for i := range reps {
			reps[i].Round = i
		}
		if stat, _ := describe(m, reps); stat.Interval() != c.want {
			t.Errorf("%s of %v: got %q, want %q", c.name, c.values, stat.Interval(), c.want)
		}
	}
}

func TestWarningsAndThresholdsSayWhichMeanTheyUse(t *testing.T) {
	result := healthy()
	result.Experiment.Scenario.Thresholds = []string{"latency_p99_ms<5"}
	for i, rep := range timed(1, 1, 1, 1, 32) {
		result.Repetitions[i].Latency = rep.Latency
	}
	s := summarise(t, result)
	if got := s.Thresholds[0]; got.Passed || !strings.Contains(got.Outcome, "the arithmetic mean was 7.20 ms (tables show the geometric mean") {
		t.Errorf("got %+v beside a geometric mean of %v", got, s.Metrics["latency_p99_ms"].Geomean)
	}
	if got := wideInterval(s); !strings.Contains(got, "latency_p99_ms (292 µs to 13.7 ms)") {
		t.Errorf("got %q", got)
	}
}
