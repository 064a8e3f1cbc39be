package summary

import (
	"math"
	"slices"

	"mqlab/analysis/internal/stats"
	"mqlab/internal/metric"
	"mqlab/record"
)

// Stat describes one metric over the repetitions.
type Stat struct {
	Unit metric.Unit `json:"unit"`
	// Values has an entry for each repetition; it is null where that one did not measure the metric.
	Values []*float64  `json:"values"`
	Mean   float64     `json:"mean"`
	Median float64     `json:"median"`
	StdDev *float64    `json:"stddev"`
	CI95   *[2]float64 `json:"ci95"`
	// Geometric is set for a time whose values are all above zero.
	*Geometric
	// Shown is what tables, sentences and charts give for the metric.
	Shown Average `json:"-"`
}

// Geometric is a geometric mean, with Student's t interval on the logarithms.
type Geometric struct {
	Geomean     float64     `json:"geomean"`
	GeomeanCI95 *[2]float64 `json:"geomean_ci95"`
}

// Margin returns half the width of the arithmetic mean's interval, or 0 where there is none.
func (s Stat) Margin() float64 {
	if s.CI95 == nil {
		return 0
	}
	return s.CI95[1] - s.Mean
}

// Average is a mean with a 95% interval that is limited to the values the metric can take. For a single value, Lo and Hi equal it.
type Average struct {
	Value, Lo, Hi float64
	Geometric     bool
	// Clipped means that the interval was cut off at a bound of the metric, such as zero.
	Clipped bool
}

// Averaged returns the average of at least one value of a metric: geometric for times above zero, and otherwise arithmetic.
func Averaged(m metric.Metric, values []float64) Average {
	if m.Geometric(values) {
		value := metric.GeometricMean(values)
		factor := math.Exp(stats.Mean(stats.Logarithms(values)).Margin(Confidence))
		return Average{Value: value, Lo: value / factor, Hi: value * factor, Geometric: true}
	}
	mean := stats.Mean(values)
	margin := mean.Margin(Confidence)
	least, most := m.Bounds()
	if slices.Min(values) < least { // such as a latency between clocks that disagree
		least = math.Inf(-1)
	}
	lo, hi := mean.Value-margin, mean.Value+margin
	return Average{Value: mean.Value, Lo: max(lo, least), Hi: min(hi, most), Clipped: lo < least || hi > most}
}

func describe(m metric.Metric, reps []record.Repetition) (Stat, bool) {
	stat := Stat{Unit: m.Unit, Values: make([]*float64, len(reps))}
	var values []float64
	for i, rep := range reps {
		if v, ok := m.Of(rep); ok {
			stat.Values[i], values = &v, append(values, v)
		}
	}
	// The mean of the repetitions in which a time had an end would pass for that of all.
	if len(values) == 0 || len(values) < len(reps) && m.Unended(reps) != "" {
		return Stat{}, false
	}
	mean := stats.Mean(values)
	stat.Mean, stat.Median, stat.Shown = mean.Value, stats.Quantile(values, 0.5), Averaged(m, values)
	if stat.Shown.Geometric {
		stat.Geometric = &Geometric{Geomean: stat.Shown.Value}
	}
	if len(values) > 1 {
		margin := mean.Margin(Confidence)
		stat.StdDev = new(mean.StdErr * math.Sqrt(float64(len(values))))
		stat.CI95 = &[2]float64{mean.Value - margin, mean.Value + margin}
		if stat.Geometric != nil {
			stat.GeomeanCI95 = &[2]float64{stat.Shown.Lo, stat.Shown.Hi}
		}
	}
	return stat, true
}
