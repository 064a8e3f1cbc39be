package chart

import (
	"cmp"
	"image/color"
	"math"
	"slices"

	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"

	"mqlab/analysis/internal/stats"
	"mqlab/internal/metric"
)

// Row is one named row of a chart with a horizontal value axis. Colour is an index into the palette.
type Row struct {
	Name   string
	Colour int
}

// rowFrame lays rows out from the top down; row i lies at Y = -i.
func rowFrame(h Heading, rows []Row, k standIns) frame {
	names := Axis{Ticks: map[float64]string{}}
	for i, row := range rows {
		k.replace(&row.Name)
		names.Ticks[-float64(i)] = row.Name
	}
	k.heading(&h)
	y := names.ticked(0.5-float64(max(len(rows), 1)), 0.5, width*0.38)
	return frame{Heading: h, standIns: k, y: y, height: 40 + max(vg.Length(len(rows))*22, min(vg.Length(len(rows))*44, 190), 60)}
}

// Box is the values of one row.
type Box struct {
	Row
	Values []float64
	// Empty is the text to show if there are no values, in place of "not measured".
	Empty string
}

// Boxes draws a box plot for each row, with every value as a dot.
type Boxes struct {
	Heading
	X     Axis
	Boxes []Box
}

// PNG implements Chart.
func (b Boxes) PNG() ([]byte, error) {
	var rows []Row
	var all []float64
	var k standIns
	k.axis(&b.X)
	b.Boxes = slices.Clone(b.Boxes)
	for i, box := range b.Boxes {
		k.replace(&b.Boxes[i].Empty)
		rows, all = append(rows, box.Row), append(all, box.Values...)
	}
	f := rowFrame(b.Heading, rows, k)
	f.Note = "Dots are repetitions. A box spans the quartiles, with the median as a bar; whiskers reach up to 1.5 box lengths."
	f.x, f.data = b.X.fit(all, nil), b.draw
	if len(all) == 0 {
		f.empty = "Not measured"
	} else if lo, hi := slices.Min(all), slices.Max(all); lo > 0.6*hi {
		// On an axis from zero, the boxes would be too thin to read. The minimum padding keeps a tiny difference from filling the chart.
		room := max(0.2*(hi-lo), 0.03*hi)
		f.x = b.X.linear(lo-room, hi+room)
	}
	return f.png()
}

func (b Boxes) draw(c draw.Canvas, at func(x, y float64) vg.Point) {
	for i, box := range b.Boxes {
		y := -float64(i)
		label := centred(style(textSize-2, mutedColour))
		if len(box.Values) == 0 {
			text := cmp.Or(box.Empty, "not measured")
			c.FillText(label, vg.Point{X: c.Min.X + 12 + label.Width(text)/2, Y: at(1, y).Y}, text)
			continue
		}
		q1, median, q3 := stats.Quantile(box.Values, 0.25), stats.Quantile(box.Values, 0.5), stats.Quantile(box.Values, 0.75)
		lo, hi := q1, q3
		for j, v := range box.Values {
			if v >= q1-1.5*(q3-q1) && v <= q3+1.5*(q3-q1) {
				lo, hi = min(lo, v), max(hi, v)
			}
			_, jitter := math.Modf(0.5 + float64(j)*math.Phi) // spreads any number of dots evenly
			dot(c, colour(box.Colour), 1.5, at(v, y+0.4*(jitter-0.5)))
		}
		line := draw.LineStyle{Color: colour(box.Colour), Width: 1}
		outline := rectangle(at(q1, y-0.3), at(q3, y+0.3))
		c.FillPolygon(translucent(colour(box.Colour)), outline)
		c.StrokeLines(line, append(outline, outline[0]), []vg.Point{at(lo, y), at(q1, y)}, []vg.Point{at(q3, y), at(hi, y)})
		c.StrokeLines(draw.LineStyle{Color: textColour, Width: 1.4}, []vg.Point{at(median, y-0.3), at(median, y+0.3)})
		annotate(c, "median "+b.X.Unit.Format(median), at(slices.Min(box.Values), y), at(median, y+0.3), at(slices.Max(box.Values), y))
	}
}

// annotate writes s beside a row's marks, on whichever side has room, or else just above the point given as middle.
func annotate(c draw.Canvas, s string, left, middle, right vg.Point) {
	sty := centred(style(textSize-1.5, textColour))
	half := sty.Width(s)/2 + 7
	switch {
	case right.X+2*half <= c.Max.X+margin/2:
		c.FillText(sty, right.Add(vg.Point{X: half}), s)
	case left.X-2*half >= c.Min.X:
		c.FillText(sty, left.Sub(vg.Point{X: half}), s)
	default:
		c.FillText(sty, vg.Point{X: min(max(middle.X, c.Min.X+half), c.Max.X-half), Y: middle.Y + 10}, s)
	}
}

// arrowhead marks a line that goes on beyond tip: to the right for a direction of 1, to the left for -1.
func arrowhead(c draw.Canvas, fill color.Color, tip vg.Point, direction vg.Length) {
	c.FillPolygon(fill, []vg.Point{tip.Add(vg.Point{X: 3 * direction}), tip.Add(vg.Point{X: -5 * direction, Y: 4}), tip.Add(vg.Point{X: -5 * direction, Y: -4})})
}

// Change is a relative change with its interval, and the smallest change that matters (Least), all in percent.
type Change struct {
	Row
	Value, Lo, Hi float64
	Least         float64
	Label         string
}

// Changes draws changes on either side of a line at zero.
type Changes struct {
	Heading
	Label   string
	Changes []Change
}

// PNG implements Chart.
func (g Changes) PNG() ([]byte, error) {
	var rows []Row
	var extent, bound float64
	var k standIns
	k.replace(&g.Label)
	g.Changes = slices.Clone(g.Changes)
	for i, change := range g.Changes {
		k.replace(&g.Changes[i].Label)
		rows = append(rows, change.Row)
		extent = max(extent, math.Abs(change.Value), 2*change.Least)
		bound = max(bound, -change.Lo, change.Hi)
	}
	extent = 1.15 * max(extent, min(bound, 4*extent), 1)
	f := rowFrame(g.Heading, rows, k)
	f.x, f.data = Axis{Label: g.Label, Unit: metric.Percent}.linear(-min(extent, 100), extent), g.draw
	if slices.ContainsFunc(g.Changes, func(c Change) bool { return c.Lo < f.x.min || c.Hi > f.x.max }) {
		f.Note += " Arrows run off the scale."
	}
	if len(rows) == 0 {
		f.empty = "Nothing could be compared"
	}
	return f.png()
}

func (g Changes) draw(c draw.Canvas, at func(x, y float64) vg.Point) {
	inside := func(x, y float64) vg.Point {
		p := at(x, y)
		p.X = min(max(p.X, c.Min.X), c.Max.X)
		return p
	}
	for i, change := range g.Changes {
		c.FillPolygon(translucent(palette[len(palette)-1]), rectangle(inside(-change.Least, -float64(i)-0.5), inside(change.Least, -float64(i)+0.5)))
	}
	zero := at(0, 0).X
	c.StrokeLine2(draw.LineStyle{Color: mutedColour, Width: 0.8}, zero, c.Min.Y, zero, c.Max.Y)
	for i, change := range g.Changes {
		y := -float64(i)
		lo, hi := inside(change.Lo, y), inside(change.Hi, y)
		c.StrokeLines(draw.LineStyle{Color: colour(change.Colour), Width: 2}, []vg.Point{lo, hi})
		if at(change.Lo, y).X < lo.X-0.5 {
			arrowhead(c, colour(change.Colour), lo, -1)
		}
		if at(change.Hi, y).X > hi.X+0.5 {
			arrowhead(c, colour(change.Colour), hi, 1)
		}
		dot(c, colour(change.Colour), 3.6, inside(change.Value, y))
		annotate(c, change.Label, inside(min(change.Lo, -change.Least), y), inside(change.Value, y), inside(max(change.Hi, change.Least), y))
	}
}
