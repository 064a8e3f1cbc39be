package chart

import (
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/vg"

	"mqlab/internal/metric"
)

// Axis describes one direction of a chart.
type Axis struct {
	Label string
	Unit  metric.Unit
	// LogAbove makes the axis logarithmic where its values are all positive and span more than this factor.
	LogAbove float64
	// Ticks, if set, gives the only positions that are labelled, and their labels.
	Ticks map[float64]string
	// Format, if set, writes a position that has no tick, for a reader who points at it.
	Format func(float64) string
}

// scale is an axis fitted to its values. It takes logarithms itself, as plot's own log axes panic on ordinary data.
type scale struct {
	label    string
	min, max float64
	ticks    []plot.Tick
	log      bool
	gridded  bool
}

func (s scale) place(v float64) float64 {
	if !s.log {
		return v
	}
	if v <= 0 {
		return s.min - 1
	}
	return math.Log10(v)
}

func (s scale) grid() []plot.Tick {
	if s.gridded {
		return s.ticks
	}
	return nil
}

func (s scale) apply(a *plot.Axis) {
	a.Min, a.Max, a.Padding = s.min, s.max, 0
	a.Label.Text, a.Label.Padding = s.label, 6
	a.Label.TextStyle.Font, a.Label.TextStyle.Color = style(textSize, textColour).Font, textColour
	a.Tick.Label.Font, a.Tick.Label.Color = style(textSize-1, textColour).Font, textColour
	a.Label.TextStyle.Handler, a.Tick.Label.Handler = textHandler(), textHandler()
	a.Tick.Marker, a.Tick.Length = plot.ConstantTicks(s.ticks), 4
	a.Color, a.Tick.Color = mutedColour, mutedColour
}

// fit returns a scale that holds all values and zero, and as much of their intervals as leaves the values readable.
func (a Axis) fit(values, intervals []float64) scale {
	if len(values) == 0 {
		return scale{label: a.Label, max: 1}
	}
	lo, hi := slices.Min(values), slices.Max(values)
	if a.Ticks != nil {
		room := 0.1 * max(hi-lo, 1) / math.Sqrt(float64(len(a.Ticks)))
		return a.ticked(lo-room, hi+room, (width-80)/vg.Length(min(len(a.Ticks), 12)))
	}
	if a.LogAbove > 0 && lo > 0 && hi/lo > a.LogAbove {
		if len(intervals) > 0 {
			lo, hi = min(lo, max(slices.Min(intervals), lo/2.5)), max(hi, min(slices.Max(intervals), 2.5*hi))
		}
		return a.logarithmic(lo, hi)
	}
	lo, hi = min(lo, 0), max(hi, 0)
	if len(intervals) > 0 {
		lo, hi = min(lo, max(slices.Min(intervals), 1.5*lo)), max(hi, min(slices.Max(intervals), 1.5*hi))
	}
	if lo == hi {
		hi = 1
	}
	room := 0.06 * (hi - lo)
	if lo < 0 {
		lo -= room
	}
	return a.linear(lo, hi+room)
}

func (a Axis) linear(lo, hi float64) scale {
	unit := a.Unit.ScaleFor(max(-lo, hi) / 2)
	s := scale{label: a.labelWith(unit.Name), min: lo, max: hi, gridded: true}
	rough := (hi - lo) / unit.Size / 7
	step := math.Pow(10, math.Floor(math.Log10(rough)))
	for _, factor := range []float64{1, 2, 5, 10} {
		if step*factor >= rough {
			step *= factor
			break
		}
	}
	decimals := max(0, -int(math.Floor(math.Log10(step)+1e-9)))
	for i := math.Ceil(lo / unit.Size / step); i*step*unit.Size <= hi+1e-9*(hi-lo) && len(s.ticks) < 12; i++ {
		label := strconv.FormatFloat(i*step, 'f', decimals, 64)
		if decimals == 0 || i == 0 {
			label = metric.Number(math.Round(i * step))
		}
		s.ticks = append(s.ticks, plot.Tick{Value: min(i*step*unit.Size, hi), Label: label})
	}
	return s
}

func (a Axis) logarithmic(lo, hi float64) scale {
	room := 0.07 * math.Log10(hi/lo)
	s := scale{label: a.labelWith("log scale"), min: math.Log10(lo) - room, max: math.Log10(hi) + room, log: true, gridded: true}
	factors := []float64{1, 2, 5}
	if hi/lo > 2000 {
		factors = factors[:1]
	} else if hi/lo > 100 {
		factors = []float64{1, 3}
	}
	for power := math.Floor(s.min); power <= s.max; power++ {
		for _, factor := range factors {
			// Ticks are round numbers in the unit that they are shown in. For bytes, that unit is not a power of ten.
			v := factor * math.Pow(10, power)
			unit := a.Unit.ScaleFor(v * 1.1)
			round := math.Pow(10, math.Round(math.Log10(v/unit.Size/factor))) * factor
			number := strconv.FormatFloat(round, 'g', 3, 64)
			if round >= 100 {
				number = metric.Number(math.Round(round))
			}
			at := math.Log10(round * unit.Size)
			crowded := len(s.ticks) > 0 && at-s.ticks[len(s.ticks)-1].Value < 0.25 // for example, 2 min is too close to 100 s
			if at >= s.min && at <= s.max && !crowded {
				s.ticks = append(s.ticks, plot.Tick{Value: at, Label: strings.Replace(unit.Format(unit.Size), "1", number, 1)})
			}
		}
	}
	return s
}

func (a Axis) labelWith(unit string) string {
	label := ellipsize(style(textSize, textColour), a.Label, width/2)
	if unit == "" || unit == "/s" { // a rate's label already says "per second"
		return label
	}
	return label + " (" + unit + ")"
}

// ticked returns a scale with the axis's own ticks, whose labels are cut to fit in room.
func (a Axis) ticked(lo, hi float64, room vg.Length) scale {
	s := scale{label: a.labelWith(""), min: lo, max: hi}
	for _, at := range slices.Sorted(maps.Keys(a.Ticks)) {
		if at >= lo && at <= hi {
			s.ticks = append(s.ticks, plot.Tick{Value: at, Label: ellipsize(style(textSize-1, textColour), a.Ticks[at], room)})
		}
	}
	return s
}
