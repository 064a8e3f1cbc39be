package metric

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"mqlab/internal/lazy"
	"mqlab/record"
)

// Threshold is an absolute limit on a metric, such as latency_p99_ms<50.
type Threshold struct {
	Metric string
	Op     string
	// Limit is in the metric's own unit.
	Limit float64
}

var (
	thresholdSyntax = lazy.Regexp(`^\s*([^<>=!\s]+)\s*(<=|>=|==|<|>)\s*([^<>=]*?)\s*$`)
	limitSyntax     = lazy.Regexp(`^([-+]?[0-9]*\.?[0-9]+(?:[eE][-+]?[0-9]+)?)\s*(\S*)$`)
	decimalBytes    = []Scale{{"kB", 1e3}, {"MB", 1e6}, {"GB", 1e9}}
)

// ParseThreshold reads a metric's name, one of < <= > >= ==, and a number, which may have a unit such as ms or MiB.
func ParseThreshold(text string) (Threshold, error) {
	parts := thresholdSyntax().FindStringSubmatch(text)
	if parts == nil {
		return Threshold{}, fmt.Errorf("%.80q is not a threshold; write a metric, one of < <= > >= ==, and a number, in quotes for the shell: 'latency_p99_ms<50'", text)
	}
	m, err := Find(parts[1])
	if err != nil {
		return Threshold{}, err
	}
	limit, ok := parseLimit(parts[3], m.Unit)
	if !ok {
		return Threshold{}, fmt.Errorf("%.80q is no limit for %s; write a plain number such as 1000 or 0.5 (unit: %s)", parts[3], m.Name, m.Unit)
	}
	return Threshold{Metric: m.Name, Op: parts[2], Limit: limit}, nil
}

func parseLimit(text string, unit Unit) (float64, bool) {
	parts := limitSyntax().FindStringSubmatch(text)
	if parts == nil {
		return 0, false
	}
	known := append([]Scale{{"", 1}}, scales[unit]...)
	if unit == Bytes {
		known = append(known, decimalBytes...)
	}
	i := slices.IndexFunc(known, func(s Scale) bool { return s.Name == strings.Replace(parts[2], "us", "µs", 1) })
	number, err := strconv.ParseFloat(parts[1], 64)
	if i < 0 || err != nil {
		return 0, false
	}
	limit := number * known[i].Size
	if known[i].Size < 1 {
		limit = number / math.Round(1/known[i].Size) // 9 × 0.001 is not the number nearest to 0.009
	}
	return limit, !math.IsInf(limit, 0)
}

// String returns the canonical form, which ParseThreshold reads back.
func (t Threshold) String() string {
	return t.Metric + t.Op + strconv.FormatFloat(t.Limit, 'f', -1, 64)
}

// Outcome is the result of checking a threshold against some repetitions.
type Outcome struct {
	Threshold Threshold
	Passed    bool
	// Detail gives the value that was judged, or says why there is none.
	Detail string
}

func (o Outcome) String() string {
	if o.Passed {
		return fmt.Sprintf("%s passed: %s", o.Threshold, o.Detail)
	}
	return fmt.Sprintf("%s failed: %s", o.Threshold, o.Detail)
}

// Check judges the arithmetic mean of the repetitions; for an error count, a maximum or an equality, it judges the worst repetition.
// The check fails if any repetition did not measure the metric, and an upper limit fails for a time that had no end.
func (t Threshold) Check(reps []record.Repetition) Outcome {
	m := Named(t.Metric)
	values := m.Values(reps)
	switch unended := m.Unended(reps); {
	case unended != "" && (t.Op[0] != '>' || len(values) < len(reps)):
		return Outcome{Threshold: t, Detail: unended}
	case len(values) == 0:
		return Outcome{Threshold: t, Detail: "it was not measured"}
	case len(values) < len(reps):
		return Outcome{Threshold: t, Detail: fmt.Sprintf("it was measured in only %d of %d repetitions", len(values), len(reps))}
	}
	value, basis, remark := 0.0, "the worst repetition had ", ""
	switch {
	case t.Op == "==":
		value = slices.MaxFunc(values, func(a, b float64) int { return cmp.Compare(math.Abs(a-t.Limit), math.Abs(b-t.Limit)) })
	case m.Kind == Mean:
		// Summing offsets keeps the mean of equal values exact, so that it meets a limit equal to them.
		for _, v := range values {
			value += v - values[0]
		}
		value, basis = values[0]+value/float64(len(values)), "the mean was "
		if m.Geometric(values) && m.Unit.Format(GeometricMean(values)) != m.Unit.Format(value) {
			basis, remark = "the arithmetic mean was ", " (tables show the geometric mean, which is lower)"
		}
	case t.Op[0] == '<':
		value = slices.Max(values)
	default:
		value = slices.Min(values)
	}
	passed := value < t.Limit && t.Op[0] == '<' || value > t.Limit && t.Op[0] == '>' || value == t.Limit && strings.HasSuffix(t.Op, "=")
	shown := m.Unit.Format(value)
	if value != t.Limit && math.Abs(value-t.Limit) < 0.005*math.Abs(t.Limit) {
		shown += " (" + strconv.FormatFloat(value, 'f', -1, 32) + ")" // rounding would make it look like the limit
	}
	return Outcome{Threshold: t, Passed: passed, Detail: basis + shown + remark}
}
