// Package stats estimates means and changes from a few repetitions. An interval is Student's t, or a confidence sequence where the
// number of repetitions depends on their results.
package stats

import (
	"math"
	"slices"
	"sync"

	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"
)

// Estimate is a mean, or a difference of means, with its uncertainty.
type Estimate struct {
	Value  float64
	StdErr float64
	// Freedom is the degrees of freedom of StdErr. It is 0 for a single value, which has no interval.
	Freedom float64
}

// Mean estimates the mean of the population that values were drawn from. There must be at least one value.
func Mean(values []float64) Estimate {
	n := float64(len(values))
	if slices.Min(values) == slices.Max(values) {
		return Estimate{Value: values[0], Freedom: n - 1} // this is exact, whereas a sum would have rounding errors
	}
	mean, deviation := stat.MeanStdDev(values, nil)
	return Estimate{Value: mean, StdErr: deviation / math.Sqrt(n), Freedom: n - 1}
}

// Logarithms returns the natural logarithm of each value.
func Logarithms(values []float64) []float64 {
	logs := make([]float64, len(values))
	for i, v := range values {
		logs[i] = math.Log(v)
	}
	return logs
}

// Differences returns each value of b minus the value of a with the same index.
func Differences(a, b []float64) []float64 {
	differences := make([]float64, len(a))
	for i := range a {
		differences[i] = b[i] - a[i]
	}
	return differences
}

// Difference estimates the mean of b minus the mean of a. Paired values are matched by index; others get Welch's interval.
func Difference(a, b []float64, paired bool) Estimate {
	if paired {
		return Mean(Differences(a, b))
	}
	return Combination([]float64{-1, 1}, Mean(a), Mean(b))
}

// Combination estimates a weighted sum of independent means, with the degrees of freedom of Welch and Satterthwaite.
func Combination(weights []float64, means ...Estimate) Estimate {
	e := Estimate{Freedom: math.Inf(1)}
	var variance, denominator float64
	for i, mean := range means {
		v := weights[i] * weights[i] * mean.StdErr * mean.StdErr
		e.Value, e.Freedom = e.Value+weights[i]*mean.Value, min(e.Freedom, mean.Freedom)
		variance, denominator = variance+v, denominator+v*v/mean.Freedom
	}
	if e.StdErr = math.Sqrt(variance); e.Freedom > 0 && variance > 0 {
		e.Freedom = variance * variance / denominator
	}
	return e
}

// Margin returns half the width of the interval at a confidence such as 0.95. It is 0 where there is no interval.
func (e Estimate) Margin(confidence float64) float64 {
	if e.Freedom == 0 || e.StdErr == 0 {
		return 0
	}
	key := [2]float64{e.Freedom, confidence}
	t, known := criticalValues.Load(key)
	if !known {
		t = distuv.StudentsT{Sigma: 1, Nu: e.Freedom}.Quantile((1 + confidence) / 2)
		if e.Freedom == math.Trunc(e.Freedom) {
			criticalValues.Store(key, t)
		}
	}
	return e.StdErr * t.(float64)
}

// criticalValues caches t by whole degrees of freedom and confidence. It is slow to compute, and every point of a chart needs it.
var criticalValues sync.Map

// Scaled returns the estimate that factor times as many repetitions would give, with the same mean and spread.
func (e Estimate) Scaled(factor float64) Estimate {
	return Estimate{Value: e.Value, StdErr: e.StdErr / math.Sqrt(factor), Freedom: (e.Freedom+1)*factor - 1}
}

// Quantile interpolates between the two nearest values, as R and NumPy do by default.
func Quantile(values []float64, q float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	whole, fraction := math.Modf(q * float64(len(sorted)-1))
	i := int(whole)
	if fraction == 0 {
		return sorted[i]
	}
	return sorted[i] + fraction*(sorted[i+1]-sorted[i])
}
