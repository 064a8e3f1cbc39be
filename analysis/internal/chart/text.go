package chart

import (
	"math"

	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
)

// mixedText draws a line of text with a system font for each character that the built-in font lacks.
type mixedText struct{ text.Plain }

// pieces calls visit for each stretch of s that has one font, with its distance from the start, and returns the width of s.
func (m mixedText) pieces(s string, f font.Font, visit func(font.Face, vg.Length, string)) (width vg.Length) {
	own, start := m.Fonts.Lookup(f, f.Size), 0
	add := func(face font.Face, piece string) {
		visit(face, width, piece)
		width += face.Width(piece)
	}
	for i, r := range s {
		if builtIn(r) {
			continue
		}
		if other := systemFonts.lookUp(r); other != nil {
			add(own, s[start:i])
			add(font.Face{Font: own.Font, Face: other}, string(r))
			start = i + len(string(r))
		}
	}
	add(own, s[start:])
	return width
}

// Box implements text.Handler.
func (m mixedText) Box(s string, f font.Font) (width, height, depth vg.Length) {
	extents := m.Extents(f)
	return m.pieces(s, f, func(font.Face, vg.Length, string) {}), extents.Ascent, extents.Descent
}

// Draw implements text.Handler, for one line.
func (m mixedText) Draw(c vg.Canvas, s string, sty text.Style, at vg.Point) {
	c.Push()
	defer c.Pop()
	c.SetColor(sty.Color)
	c.Rotate(sty.Rotation)
	sin, cos := math.Sincos(sty.Rotation)
	x := at.X*vg.Length(cos) + at.Y*vg.Length(sin) + vg.Length(sty.XAlign)*sty.Width(s)
	y := at.Y*vg.Length(cos) - at.X*vg.Length(sin) + vg.Length(sty.YAlign)*sty.Height(s) + sty.Font.Size - m.Extents(sty.Font).Ascent
	m.pieces(s, sty.Font, func(face font.Face, offset vg.Length, piece string) {
		c.FillString(face, vg.Point{X: x + offset, Y: y}, piece)
	})
}
