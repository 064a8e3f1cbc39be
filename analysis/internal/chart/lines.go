package chart

import (
	"cmp"
	"slices"

	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// Shape is how a chart joins its points and shows their intervals.
type Shape int

// The shapes.
const (
	Band    Shape = iota // a line, with its interval as a band
	Markers              // joined dots with error bars
	Dots                 // dots with error bars
)

// Point is a mean with its interval.
type Point struct {
	X, Y, Lo, Hi float64
	// Gap breaks the line before this point.
	Gap bool
	// Crossed draws a cross instead of a dot.
	Crossed bool
}

// Series is one named line.
type Series struct {
	Name   string
	Points []Point
}

// Span is a named stretch of the X axis, such as a phase.
type Span struct {
	Name     string
	From, To float64
	Shaded   bool
}

// Lines draws Y against X.
type Lines struct {
	Heading
	X, Y   Axis
	Shape  Shape
	Series []Series
	// Overlapping means that the first two series often coincide. The second is then drawn wider, so that it shows under the first.
	Overlapping bool
	// Spans, where set, cover the X axis from its start to its end or the Mark.
	Spans []Span
	// Periods are labelled bands over the Spans.
	Periods []Span
	// Faults are like Periods, but each starts with a line, so that one without a length shows too.
	Faults []Span
	// Mark is a labelled vertical line at X = Mark.From.
	Mark *Span
	// Empty is the text to show if there are no points.
	Empty string
}

// scales fits the axes to the points.
func (l Lines) scales() (x, y scale) {
	var xs, ys, bounds []float64
	for _, s := range l.Series {
		for _, p := range s.Points {
			xs, ys, bounds = append(xs, p.X), append(ys, p.Y), append(bounds, p.Lo, p.Hi)
		}
	}
	x, y = l.X.fit(xs, nil), l.Y.fit(ys, bounds)
	if len(l.Spans) > 0 {
		end := l.Spans[len(l.Spans)-1].To
		if l.Mark != nil {
			end = 1.02 * max(end, l.Mark.From)
		}
		x = l.X.linear(0, end)
	}
	return x, y
}

// PNG implements Chart.
func (l Lines) PNG() ([]byte, error) {
	var k standIns
	var legend []string
	l.Series = slices.DeleteFunc(slices.Clone(l.Series), func(s Series) bool { return len(s.Points) == 0 })
	for i := range l.Series {
		k.replace(&l.Series[i].Name)
		legend = append(legend, l.Series[i].Name)
	}
	k.heading(&l.Heading)
	k.axis(&l.X)
	k.axis(&l.Y)
	k.replace(&l.Empty)
	l.Spans, l.Periods, l.Faults = k.spans(l.Spans), k.spans(l.Periods), k.spans(l.Faults)
	if l.Mark != nil {
		l.Mark = &k.spans([]Span{*l.Mark})[0]
	}
	f := frame{Heading: l.Heading, height: plotHeight, legend: legend, standIns: k, under: l.drawSpans, data: l.draw}
	if len(l.Series) == 1 && l.Series[0].Name != "" {
		f.Note = l.Series[0].Name + ". " + f.Note
	}
	if len(l.Series) == 0 {
		f.empty = cmp.Or(l.Empty, "Nothing was measured")
	}
	f.x, f.y = l.scales()
	if f.above = l.spanLabelRoom(); l.Mark != nil {
		f.above += lineHeight
	}
	f.x.gridded = false
	return f.png()
}

const spanLabelHeight = 11

func (l Lines) spanLabelRoom() vg.Length {
	if len(l.Spans) == 0 {
		return 0
	}
	return 2 * spanLabelHeight
}

// drawSpans marks the spans and labels each above the data. A label goes in the lower of two rows if there is room.
func (l Lines) drawSpans(c draw.Canvas, at func(x, y float64) vg.Point) {
	sty := centred(style(textSize-2, mutedColour))
	var taken [2][][2]vg.Length
	for i, span := range l.Spans {
		from, to := at(span.From, 1).X, at(span.To, 1).X
		if span.Shaded {
			c.FillPolygon(shadeColour, rectangle(vg.Point{X: from, Y: c.Min.Y}, vg.Point{X: to, Y: c.Max.Y}))
		}
		if i > 0 {
			c.StrokeLine2(draw.LineStyle{Color: gridColour, Width: 0.7}, from, c.Min.Y, from, c.Max.Y)
		}
	}
	for _, period := range l.Periods {
		c.FillPolygon(periodColour, rectangle(vg.Point{X: at(period.From, 1).X, Y: c.Min.Y}, vg.Point{X: at(period.To, 1).X, Y: c.Max.Y}))
	}
	band := faultColour
	band.A = 0x22
	for _, fault := range l.Faults {
		from := at(fault.From, 1).X
		c.FillPolygon(band, rectangle(vg.Point{X: from, Y: c.Min.Y}, vg.Point{X: at(fault.To, 1).X, Y: c.Max.Y}))
		c.StrokeLine2(draw.LineStyle{Color: faultColour, Width: 1, Dashes: []vg.Length{3, 2}}, from, c.Min.Y, from, c.Max.Y)
	}
	// The labels of faults and periods are placed first, and then those of the longest spans.
	longestFirst := slices.SortedStableFunc(slices.Values(l.Spans), func(a, b Span) int { return cmp.Compare(b.To-b.From, a.To-a.From) })
	for i, span := range slices.Concat(l.Faults, l.Periods, longestFirst) {
		if sty.Color = mutedColour; i < len(l.Faults) {
			sty.Color = faultColour
		}
		name := ellipsize(sty, span.Name, 120)
		centre, half := at((span.From+span.To)/2, 1).X, sty.Width(name)/2+2
		x := min(max(centre, c.Min.X+half-margin), c.Max.X-half+margin)
		for row := range taken {
			if slices.ContainsFunc(taken[row], func(t [2]vg.Length) bool { return x-half < t[1] && x+half > t[0] }) {
				continue
			}
			taken[row] = append(taken[row], [2]vg.Length{x - half, x + half})
			c.FillText(sty, vg.Point{X: x, Y: c.Max.Y + 8 + vg.Length(row)*spanLabelHeight}, name)
			break
		}
	}
}

func (l Lines) draw(c draw.Canvas, at func(x, y float64) vg.Point) {
	if l.Mark != nil {
		x, sty := at(l.Mark.From, 1).X, centred(style(textSize, textColour))
		c.StrokeLine2(draw.LineStyle{Color: textColour, Width: 1, Dashes: []vg.Length{4, 3}}, x, c.Min.Y, x, c.Max.Y+l.spanLabelRoom())
		half := sty.Width(l.Mark.Name) / 2
		c.FillText(sty, vg.Point{X: min(max(x, c.Min.X+half), c.Max.X-half), Y: c.Max.Y + l.spanLabelRoom() + 9}, l.Mark.Name)
	}
	inside := func(x, y float64) vg.Point {
		p := at(x, y)
		p.Y = min(max(p.Y, c.Min.Y), c.Max.Y)
		return p
	}
	// The first series is drawn last, so that it lies on top.
	for i, s := range slices.Backward(l.Series) {
		for _, run := range splitAtGaps(s.Points) {
			var line, lower, upper []vg.Point
			for _, p := range run {
				line, lower, upper = append(line, at(p.X, p.Y)), append(lower, inside(p.X, p.Lo)), append(upper, inside(p.X, p.Hi))
			}
			if pen := stroke(i); l.Shape != Dots {
				if l.Overlapping && i == 1 {
					pen.Width *= 2.4
				}
				c.StrokeLines(pen, line)
			}
			if l.Shape == Band && len(run) > 1 {
				slices.Reverse(lower)
				c.FillPolygon(translucent(colour(i)), append(upper, lower...))
				continue
			}
			for j, p := range run {
				drawMarker(c, i, p.Crossed, line[j], lower[j], upper[j])
			}
		}
	}
}

func drawMarker(c draw.Canvas, series int, crossed bool, at, lower, upper vg.Point) {
	bar := draw.LineStyle{Color: colour(series), Width: 1}
	c.StrokeLines(bar, []vg.Point{lower, upper})
	for _, end := range []vg.Point{lower, upper} {
		switch { // an end that is off the chart gets no cap; at the top it gets an arrowhead instead
		case end.Y >= c.Max.Y:
			c.FillPolygon(bar.Color, []vg.Point{end, end.Add(vg.Point{X: -3, Y: -6}), end.Add(vg.Point{X: 3, Y: -6})})
		case end.Y > c.Min.Y:
			c.StrokeLine2(bar, end.X-3, end.Y, end.X+3, end.Y)
		}
	}
	if !crossed {
		dot(c, colour(series), 3, at)
		return
	}
	bar.Width = 2
	c.StrokeLine2(bar, at.X-4, at.Y-4, at.X+4, at.Y+4)
	c.StrokeLine2(bar, at.X-4, at.Y+4, at.X+4, at.Y-4)
}

func splitAtGaps(points []Point) [][]Point {
	var all [][]Point
	for i, p := range points {
		if i == 0 || p.Gap {
			all = append(all, nil)
		}
		all[len(all)-1] = append(all[len(all)-1], p)
	}
	return all
}
