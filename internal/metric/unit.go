package metric

import (
	"math"
	"strconv"
	"strings"
)

// Unit is what a metric's values are counted in, as summary.json spells it.
type Unit string

// The units.
const (
	Count        Unit = "count"
	PerSecond    Unit = "1/s"
	Seconds      Unit = "s"
	Milliseconds Unit = "ms"
	Nanoseconds  Unit = "ns"
	Bytes        Unit = "bytes"
	Percent      Unit = "%"
	Ratio        Unit = "ratio"
)

// Scale is a multiple of a unit that people read easily.
type Scale struct {
	Name string
	Size float64
}

var scales = map[Unit][]Scale{
	PerSecond:    {{"/s", 1}},
	Percent:      {{"%", 1}},
	Seconds:      {{"µs", 1e-6}, {"ms", 1e-3}, {"s", 1}, {"min", 60}, {"h", 3600}},
	Milliseconds: {{"µs", 1e-3}, {"ms", 1}, {"s", 1e3}, {"min", 60e3}, {"h", 3600e3}},
	Nanoseconds:  {{"ns", 1}, {"µs", 1e3}, {"ms", 1e6}, {"s", 1e9}, {"min", 60e9}, {"h", 3600e9}},
	Bytes:        {{"B", 1}, {"KiB", 1 << 10}, {"MiB", 1 << 20}, {"GiB", 1 << 30}},
}

// ScaleFor returns the multiple in which to show values of about v.
func (u Unit) ScaleFor(v float64) Scale {
	best := Scale{Size: 1}
	for i, s := range scales[u] {
		if v == 0 && s.Size == 1 {
			return s
		}
		threshold := s.Size
		if s.Name == "min" || s.Name == "h" {
			threshold *= 2 // "90 s" reads better than "1.50 min"
		}
		if i == 0 || math.Abs(v) >= threshold {
			best = s
		}
	}
	return best
}

// Format writes v for people, such as "1.25 ms" or "50,000".
func (u Unit) Format(v float64) string { return u.ScaleFor(v).Format(v) }

// Format writes v, which is in the metric's own unit, in this multiple.
func (s Scale) Format(v float64) string {
	if s.Name == "" || s.Name == "%" || s.Name == "/s" {
		return Number(v/s.Size) + s.Name
	}
	return Number(v/s.Size) + " " + s.Name
}

// Number writes v with three significant digits, or all the digits of its integer part, and with thousands separators.
func Number(v float64) string {
	if v < 0 {
		return "-" + Number(-v)
	}
	decimals := 0
	if v != math.Trunc(v) {
		decimals = min(max(2-int(math.Floor(math.Log10(v))), 0), 9)
	}
	whole, fraction, _ := strings.Cut(strconv.FormatFloat(math.Abs(v), 'f', decimals, 64), ".")
	for i := len(whole) - 3; i > 0; i -= 3 {
		whole = whole[:i] + "," + whole[i:]
	}
	return strings.TrimSuffix(whole+"."+fraction, ".")
}

// Counted writes a number with its noun: "1 repetition", "5,000 messages".
func Counted[N int | int64](n N, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return Number(float64(n)) + " " + noun
}
