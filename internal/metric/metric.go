// Package metric is the single definition of each figure that mqlab derives from a repetition. Tables, charts, thresholds and comparisons
// all take a metric's name, unit and direction from here.
package metric

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"

	"mqlab/record"
)

// Direction says which way a metric is better. Its value is the sign of a change for the worse.
type Direction int

// The directions. A Neutral metric describes the load, and is neither good nor bad.
const (
	Lower   Direction = 1
	Neutral Direction = 0
	Higher  Direction = -1
)

// Kind says how a metric's repetitions are judged together.
type Kind int

// The kinds of metric.
const (
	Mean       Kind = iota // A threshold applies to the arithmetic mean of the repetitions.
	Peak                   // The metric is a maximum. A threshold applies to the worst repetition.
	ErrorCount             // The metric is a count that should be zero. A threshold applies to the worst repetition.
)

// Reading is the kind of broker reading that a metric is computed from, if any.
type Reading int

// The readings.
const (
	CPUReading Reading = iota + 1
	MemoryReading
	NetworkReading
)

// Source names where the reading came from in an experiment.
func (r Reading) Source(s record.Sources) string {
	return map[Reading]string{CPUReading: s.CPU, MemoryReading: s.Memory, NetworkReading: s.Network}[r]
}

// Metric is one figure per repetition.
type Metric struct {
	Name    string
	Title   string
	Unit    Unit
	Better  Direction
	Kind    Kind
	Reading Reading
	// Of computes the metric, and reports false if it was not measured.
	Of func(record.Repetition) (float64, bool)
}

// PublishedPort is the record.Broker.Path of a container reached through a published port, which the container engine may proxy.
const PublishedPort = "published port"

// These suffixes of a name in record.Sources each cause a warning.
const (
	Stale     = "up to a second old"
	WithCache = "with page cache"
)

// Values returns the metric for each repetition that measured it.
func (m Metric) Values(reps []record.Repetition) []float64 {
	values := make([]float64, 0, len(reps))
	for _, rep := range reps {
		if v, ok := m.Of(rep); ok {
			values = append(values, v)
		}
	}
	return values
}

// Geometric reports whether values of the metric are shown by their geometric mean. That is so for times that are all above zero, because
// times are skewed upward, and an interval computed on their logarithms cannot reach below zero.
func (m Metric) Geometric(values []float64) bool {
	return (m.Unit == Seconds || m.Unit == Milliseconds || m.Unit == Nanoseconds) && len(values) > 0 && slices.Min(values) > 0
}

// GeometricMean returns the geometric mean of values, which must all be above zero.
func GeometricMean(values []float64) float64 {
	var sum float64
	for _, v := range values {
		sum += math.Log(v)
	}
	// The bounds keep the mean of equal values exact.
	return min(max(math.Exp(sum/float64(len(values))), slices.Min(values)), slices.Max(values))
}

// Bounds returns the lowest and the highest value that the metric can take.
func (m Metric) Bounds() (lowest, highest float64) {
	switch m.Name {
	case "broker_memory_growth_per_wave_bytes":
		return math.Inf(-1), math.Inf(1)
	case "consumer_evenness":
		return 0, 1
	}
	return 0, math.Inf(1)
}

// Find returns the metric of that name, or an error that suggests the nearest.
func Find(name string) (Metric, error) {
	if i := slices.IndexFunc(All, func(m Metric) bool { return m.Name == name }); i >= 0 {
		return All[i], nil
	}
	const longest = 64
	name = name[:min(len(name), longest)]
	typed := strings.ToLower(name)
	distance := func(m Metric) int {
		if strings.Contains(m.Name, typed) {
			return 0 // "p99" is nearest to the first name that contains it, and not to "lost"
		}
		return levenshtein.ComputeDistance(typed, m.Name)
	}
	nearest := slices.MinFunc(All, func(a, b Metric) int { return distance(a) - distance(b) })
	return Metric{}, fmt.Errorf("there is no metric %q; did you mean %s?", name, nearest.Name)
}

// Named is like Find, but panics if there is no such metric. It is for names that are constants in the source.
func Named(name string) Metric {
	m, err := Find(name)
	if err != nil {
		panic(err)
	}
	return m
}
