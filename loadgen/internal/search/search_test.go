package search

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

var rates = Range{Min: 0.1, Start: 10, Max: 1e6, Precision: 0.05, Long: true}

type step struct {
	load  float64
	stage Stage
}

func run(t *testing.T, r Range, judge func(load float64, stage Stage) Verdict) (Result, []step) {
	t.Helper()
	var steps []step
	result, err := r.Find(func(load float64, stage Stage) (Verdict, error) {
		if load < r.Min || load > r.Max || r.Integer && load != math.Trunc(load) || slices.Contains(steps, step{load, stage}) {
			t.Fatalf("%+v tried %v (stage %v) after %v", r, load, stage, steps)
		}
		steps = append(steps, step{load, stage})
		return judge(load, stage), nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return result, steps
}

func upTo(limit float64, above Verdict) func(float64, Stage) Verdict {
	return func(load float64, _ Stage) Verdict {
		switch {
		case load > limit:
			return above
		case load < limit/10:
			return Easy
		}
		return Passed
	}
}

func TestFindsAnyLimitWithinThePrecision(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 500 {
		r := rates
		r.Precision = []float64{0.001, 0.05, 0.5}[random.IntN(3)]
		limit := math.Pow(10, random.Float64()*6.5-1)
		got, steps := run(t, r, upTo(limit, Failed))
		if got.AtLeast || got.Load > limit || got.Above <= limit || got.Above > got.Load*(1+r.Precision) {
			t.Fatalf("limit %v, precision %v: %+v", limit, r.Precision, got)
		}
		if !slices.Contains(steps, step{got.Load, Repeated}) || !slices.Contains(steps, step{got.Above, Repeated}) || !slices.Contains(steps, step{got.Load, Long}) || len(steps) > 26 {
			t.Fatalf("limit %v: %+v after %v", limit, got, steps)
		}
	}
}

func TestWholeNumbersEndAtNeighbours(t *testing.T) {
	for limit := 2.0; limit < 20; limit++ {
		got, _ := run(t, Range{Min: 2, Start: 100, Max: 1000, Precision: 0.05, Integer: true}, upTo(limit, Failed))
		if want := (Result{Load: limit, Above: limit + 1}); got != want {
			t.Errorf("got %+v, want %+v", got, want)
		}
	}
}

func TestALongTrialCanLowerAWholeNumberByOne(t *testing.T) {
	got, _ := run(t, Range{Min: 2, Start: 4, Max: 1000, Precision: 0.05, Integer: true, Long: true}, func(load float64, stage Stage) Verdict {
		if stage == Long {
			load++
		}
		return upTo(6, Failed)(load, stage)
	})
	if want := (Result{Load: 5, Above: 6}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestEndsOfTheRange(t *testing.T) {
	if got, _ := run(t, rates, upTo(math.Inf(1), Failed)); got != (Result{Load: rates.Max, AtLeast: true}) {
		t.Errorf("all pass: %+v", got)
	}
	if got, _ := run(t, rates, upTo(0, Failed)); got != (Result{Above: rates.Min}) {
		t.Errorf("none passes: %+v", got)
	}
}

func TestGeneratorLimitMakesTheResultALowerBound(t *testing.T) {
	if got, _ := run(t, rates, upTo(700, Inconclusive)); !got.AtLeast || got.Load > 700 || got.Load < 700/1.05 {
		t.Errorf("generator first: %+v", got)
	}
	// The search overshoots into the generator's limit, and finds the broker's below it.
	got, _ := run(t, rates, func(load float64, stage Stage) Verdict {
		if load > 1000 {
			return Inconclusive
		}
		return upTo(700, Failed)(load, stage)
	})
	if got.AtLeast || got.Load > 700 || got.Load < 700/1.05 {
		t.Errorf("broker first: %+v", got)
	}
}

func TestOneMisleadingTrialAnywhereDoesNotMoveTheAnswer(t *testing.T) {
	const limit = 700
	_, baseline := run(t, rates, upTo(limit, Failed))
	for wrongTrial := range baseline {
		n := -1
		got, steps := run(t, rates, func(load float64, stage Stage) Verdict {
			if n++; (load <= limit) != (n == wrongTrial && stage == Single) {
				return upTo(max(load, limit), Failed)(load, stage)
			}
			return Failed
		})
		if got.Load > limit || got.Above <= limit || got.Above > got.Load*1.05 {
			t.Errorf("wrong verdict at trial %d: %+v after %v", wrongTrial, got, steps)
		}
	}
}

func TestRandomVerdictsStillEndWithAConfirmedAnswer(t *testing.T) {
	random := rand.New(rand.NewPCG(2, 2))
	for range 500 {
		confirmed := map[float64]Verdict{}
		got, _ := run(t, rates, func(load float64, stage Stage) Verdict {
			v := Verdict(random.IntN(4))
			if stage != Single {
				confirmed[load] = v
			}
			return v
		})
		if got.Load > 0 && confirmed[got.Load] < Passed || got.Above > 0 && confirmed[got.Above] >= Passed {
			t.Fatalf("%+v, but the confirmations were %v", got, confirmed)
		}
	}
}

func TestAnErrorEndsTheSearchWithoutAnAnswer(t *testing.T) {
	broken := errors.New("broken")
	got, err := rates.Find(func(load float64, _ Stage) (Verdict, error) {
		if load > 100 {
			return Failed, broken
		}
		return Passed, nil
	})
	if !errors.Is(err, broken) || got != (Result{}) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestALoadThatOnlyShortTrialsPassIsNotTheAnswer(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 3))
	for range 200 {
		limit := math.Pow(10, 1+4*random.Float64())
		absorbed := limit * (1 + random.Float64())
		got, steps := run(t, rates, func(load float64, stage Stage) Verdict {
			if stage == Long {
				return upTo(limit, Failed)(load, stage)
			}
			return upTo(absorbed, Failed)(load, stage)
		})
		long := len(slices.DeleteFunc(slices.Clone(steps), func(s step) bool { return s.stage != Long }))
		if got.Load > limit || got.Load < limit/1.05 || got.AtLeast || !slices.Contains(steps, step{got.Load, Repeated}) || long > 10 {
			t.Fatalf("limit %v, and %v for a short time: %+v after %v", limit, absorbed, got, steps)
		}
	}
}
