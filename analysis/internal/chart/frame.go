// Package chart draws self-explanatory PNG charts. Each has a title that says what ran, axes in readable units, colour-blind-safe colours,
// and its legend outside the data area. Any input gives a valid picture, even empty or constant data.
package chart

import (
	"bytes"
	"image/color"
	"image/png"
	"strings"

	xfont "golang.org/x/image/font"
	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgimg"
)

// Chart is anything that this package can draw.
type Chart interface {
	PNG() ([]byte, error)
	// Caption returns the picture's alternative text.
	Caption() string
}

// Heading says what a chart shows, what ran, and how to read the marks.
type Heading struct{ Title, Subtitle, Note string }

// Caption implements Chart.
func (h Heading) Caption() string { return h.Title + ". " + h.Subtitle }

// Lengths are in points.
const (
	width      = 540
	plotHeight = 225
	margin     = 14
	dpi        = 176
	textSize   = 11
	lineHeight = 15
	noteHeight = 11
)

var (
	textColour   = color.Gray{0x22}
	mutedColour  = color.Gray{0x60}
	gridColour   = color.Gray{0xdd}
	shadeColour  = color.Gray{0xf3}
	periodColour = color.NRGBA{0xf0, 0xe4, 0x42, 0x40}
	faultColour  = color.NRGBA{0xb0, 0x1c, 0x2e, 0xff}
	// palette is the colour-blind-safe palette of Okabe and Ito, without its yellow, which is hard to see on white.
	palette = []color.NRGBA{
		{0x00, 0x72, 0xb2, 0xff}, {0xd5, 0x5e, 0x00, 0xff}, {0x00, 0x9e, 0x73, 0xff}, {0xcc, 0x79, 0xa7, 0xff},
		{0xe6, 0x9f, 0x00, 0xff}, {0x56, 0xb4, 0xe9, 0xff}, {0x33, 0x33, 0x33, 0xff},
	}
)

func colour(i int) color.NRGBA { return palette[i%len(palette)] }

func translucent(c color.NRGBA) color.NRGBA {
	c.A = 0x38
	return c
}

// stroke returns the line style of the i-th series. Dash patterns distinguish the series once all colours are used.
func stroke(i int) draw.LineStyle {
	dashes := [][]vg.Length{nil, {6, 3}, {1.5, 2.5}}
	return draw.LineStyle{Color: colour(i), Width: 1.6, Dashes: dashes[i/len(palette)%len(dashes)]}
}

func style(size vg.Length, c color.Color) text.Style {
	return text.Style{Color: c, Font: font.From(typeface, size), Handler: textHandler()}
}

var typeface = font.Font{Typeface: "Liberation", Variant: "Sans"}

func textHandler() text.Handler { return mixedText{text.Plain{Fonts: font.DefaultCache}} }

func centred(s text.Style) text.Style {
	s.XAlign, s.YAlign = text.XCenter, text.YCenter
	return s
}

// ellipsize puts s on one line and shortens it until it fits. It removes the middle, because case names differ at either end.
func ellipsize(sty text.Style, s string, room vg.Length) string {
	runes := []rune(strings.Join(strings.Fields(s), " "))
	s = string(runes)
	for keep := min(len(runes), 200); keep > 1 && sty.Width(s) > room; keep-- {
		s = string(runes[:keep/2]) + "…" + string(runes[len(runes)-(keep-1)/2:])
	}
	return s
}

// wrap breaks s into one to three lines that fit.
func wrap(sty text.Style, s string, room vg.Length) []string {
	lines := []string{""}
	for _, word := range strings.Fields(s) {
		if last := len(lines) - 1; last == 2 || lines[last] == "" || sty.Width(lines[last]+" "+word) <= room {
			lines[last] = strings.TrimSpace(lines[last] + " " + word)
		} else {
			lines = append(lines, word)
		}
	}
	for i, line := range lines {
		lines[i] = ellipsize(sty, line, room)
	}
	return lines
}

// layer draws part of a chart. It receives the data area, and a function that maps a data point to its position there.
type layer func(c draw.Canvas, at func(x, y float64) vg.Point)

type frame struct {
	Heading
	x, y scale
	// legend has a name for each colour. A legend with only one name is not shown.
	legend []string
	height vg.Length
	// above is room over the data area for labels.
	above vg.Length
	// empty, if set, says why there is no data, and is drawn in its place.
	empty    string
	standIns standIns
	under    layer
	data     layer
}

// Plot implements plot.Plotter.
func (f frame) Plot(c draw.Canvas, p *plot.Plot) {
	tx, ty := p.Transforms(&c)
	at := func(x, y float64) vg.Point { return vg.Point{X: tx(f.x.place(x)), Y: ty(f.y.place(y))} }
	if f.under != nil {
		f.under(c, at)
	}
	if f.empty != "" {
		sty := centred(style(textSize+1, mutedColour))
		c.FillText(sty, c.Center(), ellipsize(sty, f.empty, c.Size().X))
		return
	}
	grid := draw.LineStyle{Color: gridColour, Width: 0.5}
	for _, t := range f.y.grid() {
		c.StrokeLine2(grid, c.Min.X, ty(t.Value), c.Max.X, ty(t.Value))
	}
	for _, t := range f.x.grid() {
		c.StrokeLine2(grid, tx(t.Value), c.Min.Y, tx(t.Value), c.Max.Y)
	}
	f.data(c, at)
}

func (f frame) png() ([]byte, error) {
	const room = width - 2*margin
	keys, keyRows := f.layOutLegend(room)
	header := vg.Length(margin + 42 + keyRows*lineHeight)
	title, subtitle, note := style(15, textColour), style(textSize, mutedColour), style(textSize-2, mutedColour)
	notes := []string{""}
	if f.empty == "" {
		notes = wrap(note, f.Note, room)
	}
	for _, line := range f.standIns.key() {
		notes = append(notes, wrap(note, line, room)...)
	}
	footer := vg.Length(margin + lineHeight + (len(notes)-1)*noteHeight)
	image := vgimg.NewWith(vgimg.UseWH(width, header+f.above+f.height+footer), vgimg.UseDPI(dpi))
	c := draw.New(image)

	title.Font.Weight = xfont.WeightBold
	top := c.Max.Y - margin
	c.FillText(title, vg.Point{X: margin, Y: top - 14}, ellipsize(title, f.Title, room))
	c.FillText(subtitle, vg.Point{X: margin, Y: top - 30}, ellipsize(subtitle, f.Subtitle, room))
	for i, line := range notes {
		c.FillText(note, vg.Point{X: margin, Y: vg.Length(margin - 5 + (len(notes)-1-i)*noteHeight)}, line)
	}
	for i, key := range keys {
		at := key.at.Add(vg.Point{X: margin, Y: top - 47})
		line := stroke(i)
		line.Width = 3
		c.StrokeLine2(line, at.X+1, at.Y+6, at.X+15, at.Y+6)
		c.FillText(style(textSize, textColour), at.Add(vg.Point{X: 20}), key.name)
	}

	p := plot.New()
	p.BackgroundColor = nil
	f.x.apply(&p.X)
	f.y.apply(&p.Y)
	p.Add(f)
	p.Draw(draw.Crop(c, margin, -margin-4, footer-4, -header-f.above))

	var out bytes.Buffer
	err := png.Encode(&out, image.Image())
	return out.Bytes(), err
}

type legendKey struct {
	name string
	at   vg.Point
}

func (f frame) layOutLegend(room vg.Length) (keys []legendKey, rows int) {
	if len(f.legend) < 2 || f.empty != "" {
		return nil, 0
	}
	sty := style(textSize, textColour)
	var x vg.Length
	for _, name := range f.legend {
		name = ellipsize(sty, name, room/2-40)
		length := 20 + sty.Width(name)
		if x+length > room {
			x, rows = 0, rows+1
		}
		keys = append(keys, legendKey{name, vg.Point{X: x, Y: -vg.Length(rows * lineHeight)}})
		x += length + 16
	}
	return keys, rows + 1
}

func rectangle(a, b vg.Point) []vg.Point {
	return []vg.Point{a, {X: b.X, Y: a.Y}, b, {X: a.X, Y: b.Y}}
}

func dot(c draw.Canvas, fill color.Color, radius vg.Length, at vg.Point) {
	c.DrawGlyphNoClip(draw.GlyphStyle{Color: fill, Radius: radius, Shape: draw.CircleGlyph{}}, at)
}
