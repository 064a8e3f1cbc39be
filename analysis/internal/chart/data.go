package chart

import (
	"maps"
	"math"
	"slices"
	"strconv"

	"mqlab/internal/metric"
)

// Interactive is a chart that a page's script can draw too.
type Interactive interface {
	// Data returns nil if there is nothing to draw.
	Data() *Data
}

// Data is what the script needs, as it reads it in JSON. Every value that a reader can point at is already formatted.
type Data struct {
	Heading
	X, Y                   AxisData
	Shape                  Shape
	Overlapping            bool
	Series                 []SeriesData
	Spans, Periods, Faults []Span
	Mark                   *Span
	// Places has the formatted positions on the X axis, which the series share.
	Places []string
}

// AxisData is an axis, with its range before any zoom.
type AxisData struct {
	Label    string
	Min, Max float64
	Log      bool
	Scales   []ScaleData
	Ticks    []TickData
}

// ScaleData is the multiple of a unit in which values of From and more are shown.
type ScaleData struct {
	metric.Scale
	From float64
}

// TickData is a named position.
type TickData struct {
	At   float64
	Name string
}

// SeriesData has an array for each point, to keep the page small.
type SeriesData struct {
	Name string
	// Points holds the first X, the last X (which differs for a step), Y, Lo, Hi, the index in Places, and 1 for a gap plus 2 for a cross.
	Points [][7]float64
	// Values holds each point's Y and, if it has one, its interval.
	Values [][]string
}

// Data implements Interactive.
func (l Lines) Data() *Data {
	d := &Data{Heading: l.Heading, Shape: l.Shape, Overlapping: l.Overlapping, Spans: l.Spans, Periods: l.Periods, Faults: l.Faults, Mark: l.Mark}
	places := map[string]int{}
	l.Series = slices.Clone(l.Series)
	for i, s := range l.Series {
		s.Points = slices.DeleteFunc(slices.Clone(s.Points), func(p Point) bool { return !finite(p.X) || !finite(p.Y) })
		l.Series[i] = s
		series, stride := SeriesData{Name: s.Name}, 1
		if l.Shape == Band && areSteps(s.Points) {
			stride = 2
		}
		for pair := range slices.Chunk(s.Points, stride) {
			p, end := pair[0], pair[stride-1].X
			place := l.X.name(p.X)
			if end != p.X {
				place += " to " + l.X.name(end)
			}
			if _, known := places[place]; !known {
				places[place], d.Places = len(d.Places), append(d.Places, place)
			}
			value := []string{l.Y.name(p.Y)}
			if !finite(p.Lo) || !finite(p.Hi) {
				p.Lo, p.Hi = p.Y, p.Y
			} else if p.Lo < p.Hi {
				value = append(value, l.Y.name(p.Lo)+" to "+l.Y.name(p.Hi))
			}
			var flags float64
			if p.Gap {
				flags++
			}
			if p.Crossed {
				flags += 2
			}
			series.Points = append(series.Points, [7]float64{rounded(p.X, 9), rounded(end, 9), rounded(p.Y, 5), rounded(p.Lo, 5), rounded(p.Hi, 5), float64(places[place]), flags})
			series.Values = append(series.Values, value)
		}
		if len(series.Points) > 0 {
			d.Series = append(d.Series, series)
		}
	}
	if len(d.Series) == 0 {
		return nil
	}
	x, y := l.scales()
	d.X, d.Y = l.X.data(x), l.Y.data(y)
	return d
}

// areSteps reports whether the points are pairs that each hold one value from the first X to the second, as rates over time do.
func areSteps(points []Point) bool {
	adjoin := false
	for i := 0; i+1 < len(points); i += 2 {
		if a, b := points[i], points[i+1]; a.Y != b.Y || a.Lo != b.Lo || a.Hi != b.Hi || b.Gap {
			return false
		}
		adjoin = adjoin || i > 0 && math.Abs(points[i].X-points[i-1].X) < 1e-9
	}
	return adjoin && len(points)%2 == 0
}

func finite(v float64) bool { return !math.IsNaN(v) && !math.IsInf(v, 0) }

// rounded drops digits that no picture can show.
func rounded(v float64, digits int) float64 {
	v, _ = strconv.ParseFloat(strconv.FormatFloat(v, 'g', digits, 64), 64) // it reads what was just written
	return v
}

// name formats a position on the axis.
func (a Axis) name(v float64) string {
	if name, ok := a.Ticks[v]; ok {
		return name
	}
	if a.Format != nil {
		return a.Format(v)
	}
	if len(a.Ticks) == 0 {
		return a.Unit.Format(v)
	}
	// The position's own number would mean nothing to a reader.
	at := slices.Sorted(maps.Keys(a.Ticks))
	switch i, _ := slices.BinarySearch(at, v); i {
	case 0:
		return "below " + a.Ticks[at[0]]
	case len(at):
		return "above " + a.Ticks[at[i-1]]
	default:
		return "between " + a.Ticks[at[i-1]] + " and " + a.Ticks[at[i]]
	}
}

// Percentile is the Format of an axis that has the quantile q at -log10(1-q).
func Percentile(x float64) string {
	return strconv.FormatFloat(100*(1-math.Pow(10, -x)), 'f', max(int(math.Ceil(x)), 1), 64)
}

func (a Axis) data(s scale) AxisData {
	d := AxisData{Label: a.Label, Min: s.min, Max: s.max, Log: s.log}
	if !finite(d.Min) || !finite(d.Max) {
		d.Min, d.Max = 0, 1
	}
	for _, at := range slices.Sorted(maps.Keys(a.Ticks)) {
		d.Ticks = append(d.Ticks, TickData{at, a.Ticks[at]})
	}
	// No multiple is used for less than a factor of two, and each starts at its size or at twice that.
	for v := 1e-9; v < 1e15; v *= 2 {
		if unit := a.Unit.ScaleFor(v); len(d.Scales) == 0 || unit != d.Scales[len(d.Scales)-1].Scale {
			from := unit.Size
			if a.Unit.ScaleFor(from) != unit {
				from *= 2
			}
			d.Scales = append(d.Scales, ScaleData{unit, from})
		}
	}
	return d
}
