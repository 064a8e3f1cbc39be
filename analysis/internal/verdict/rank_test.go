package verdict

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"mqlab/analysis/internal/summary"
	"mqlab/internal/metric"
	"mqlab/record"
)

// given is a metric whose values a test supplies, as the length of each repetition's publishing phase.
var given = metric.Metric{Name: "given", Better: metric.Lower, Of: func(r record.Repetition) (float64, bool) { return r.PublishingS, true }}

func having(values ...float64) *summary.Summary {
	s := &summary.Summary{Runs: len(values)}
	for i, v := range values {
		s.Repetitions = append(s.Repetitions, record.Repetition{Round: i + 1, PublishingS: v})
	}
	return s
}

func never(*summary.Summary) bool { return false }

func TestRank(t *testing.T) {
	higher, errors := given, given
	higher.Better, errors.Kind = metric.Higher, metric.ErrorCount
	low, middle, high := having(100, 101, 99), having(200, 199, 203), having(400, 404, 399)
	for name, c := range map[string]struct {
		m     metric.Metric
		all   []*summary.Summary
		bound *summary.Summary
		want  []Place
	}{
		"clear":             {given, []*summary.Summary{high, low, middle}, nil, []Place{{3, 3}, {1, 1}, {2, 2}}},
		"higher is better":  {higher, []*summary.Summary{high, low, middle}, nil, []Place{{1, 1}, {3, 3}, {2, 2}}},
		"a lower bound":     {higher, []*summary.Summary{high, low, middle}, middle, []Place{{1, 2}, {3, 3}, {1, 2}}},
		"certain but small": {given, []*summary.Summary{having(100, 100, 100), having(104, 104, 104)}, nil, []Place{{1, 2}, {1, 2}}},
		"large but noisy":   {given, []*summary.Summary{low, having(90, 400, 200)}, nil, []Place{{1, 2}, {1, 2}}},
		"a chain of ties": {
			given, []*summary.Summary{having(100, 100, 100), having(104, 104, 104), having(108, 108, 108)}, nil, []Place{{1, 2}, {1, 3}, {2, 3}},
		},
		"one error is worse than none": {errors, []*summary.Summary{having(0, 0, 0), having(0, 7, 0), having(0, 0, 0)}, nil, []Place{{1, 2}, {3, 3}, {1, 2}}},
		"alone":                        {given, []*summary.Summary{low}, nil, nil},
	} {
		if got := Rank(c.m, c.all, func(s *summary.Summary) bool { return s == c.bound }); !slices.Equal(got, c.want) {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}

// Without the correction for ten pairs, about a quarter of these rankings would set some broker ahead of its equal.
func TestEqualBrokersTie(t *testing.T) {
	const trials = 1000
	r, wrong := rand.New(rand.NewPCG(1, 2)), 0
	for range trials {
		all := make([]*summary.Summary, 5)
		for i := range all {
			values := make([]float64, 5)
			for j := range values {
				values[j] = math.Exp(0.3 * r.NormFloat64())
			}
			all[i] = having(values...)
		}
		if slices.ContainsFunc(Rank(given, all, never), func(p Place) bool { return p != Place{1, 5} }) {
			wrong++
		}
	}
	if wrong > 0.06*trials {
		t.Errorf("%d of %d rankings of equal brokers had no full tie", wrong, trials)
	}
}
