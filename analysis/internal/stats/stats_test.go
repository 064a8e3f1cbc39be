package stats

import (
	"math"
	"math/rand/v2"
	"testing"
)

func near(t *testing.T, what string, got, want, within float64) {
	t.Helper()
	if !(math.Abs(got-want) <= within) {
		t.Errorf("%s = %v, want %v", what, got, want)
	}
}

func TestMarginsEqualTheTableOfStudentsT(t *testing.T) {
	for _, row := range []struct{ freedom, confidence, t float64 }{{1, 0.95, 12.706}, {2, 0.95, 4.303}, {9, 0.95, 2.262}, {29, 0.95, 2.045}, {9, 0.998, 4.297}} {
		near(t, "t", Estimate{StdErr: 1, Freedom: row.freedom}.Margin(row.confidence), row.t, 0.0005)
	}
	near(t, "margin of 1, 2, 3", Mean([]float64{1, 2, 3}).Margin(0.95), 4.303/math.Sqrt(3), 0.0005)
}

// The data are the extra hours of sleep in Student's paper of 1908; the intervals are those of R's t.test.
func TestDifferencesMatchPublishedValues(t *testing.T) {
	a := []float64{0.7, -1.6, -0.2, -1.2, -0.1, 3.4, 3.7, 0.8, 0, 2}
	b := []float64{1.9, 0.8, 1.1, 0.1, -0.1, 4.4, 5.5, 1.6, 4.6, 3.4}
	paired, welch := Difference(a, b, true), Difference(a, b, false)
	near(t, "paired lower bound", paired.Value-paired.Margin(0.95), 0.7001142, 1e-6)
	near(t, "paired upper bound", paired.Value+paired.Margin(0.95), 2.4598858, 1e-6)
	near(t, "Welch's freedom", welch.Freedom, 17.776, 0.001)
	near(t, "Welch's upper bound", welch.Value+welch.Margin(0.95), 3.3654832, 1e-6)
}

func TestIntervalsCoverTheTrueMean(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	const trials = 4000
	for _, n := range []int{2, 3, 10, 30} {
		covered := 0.0
		for range trials {
			values := make([]float64, n)
			for i := range values {
				values[i] = 100 + 7*r.NormFloat64()
			}
			if e := Mean(values); math.Abs(e.Value-100) <= e.Margin(0.95) {
				covered++
			}
		}
		near(t, "coverage", covered/trials, 0.95, 0.012)
	}
}

func TestEqualValuesHaveNoSpread(t *testing.T) {
	if e := Mean([]float64{0.1, 0.1, 0.1}); e.Value != 0.1 || e.Margin(0.95) != 0 {
		t.Errorf("got %+v", e)
	}
}

func TestQuantile(t *testing.T) {
	for q, want := range map[float64]float64{0: 1, 0.25: 1.75, 0.5: 2.5, 1: 9} {
		near(t, "quantile", Quantile([]float64{9, 1, 3, 2}, q), want, 0)
	}
}
