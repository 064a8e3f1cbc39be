package page

import (
	"fmt"
	"html/template"
)

// FlameGraph shows a tree of calls, with each function's callees below it. Only the HTML has it.
type FlameGraph struct {
	Title, Note string
	Legend      []LegendEntry
	Boxes       []Box
}

// LegendEntry says what a fill means.
type LegendEntry struct {
	Fill Fill
	Text string
}

// Box is a function in a flame graph. Start and Width are shares of the graph's width.
type Box struct {
	// Label is written in the box if there is room, and Hover is shown under the pointer.
	Label, Hover string
	Depth        int
	Start, Width float64
	Fill         Fill
}

// Fill is the colour of a box.
type Fill string

// The fills. Orange for more and blue for less stay distinct with every kind of colour blindness.
const (
	Grey     Fill = "grey"
	Green    Fill = "green"
	More     Fill = "more"
	MuchMore Fill = "much-more"
	Less     Fill = "less"
	MuchLess Fill = "much-less"
)

const (
	rowPixels = 19
	// minLabelled is the width below which a box has no room for a letter.
	minLabelled = 0.015
)

// Style gives the graph its height.
func (g FlameGraph) Style() template.CSS {
	rows := 0
	for _, b := range g.Boxes {
		rows = max(rows, b.Depth+1)
	}
	return template.CSS(fmt.Sprintf("height:%dpx", rows*rowPixels))
}

// Style places the box.
func (b Box) Style() template.CSS {
	return template.CSS(fmt.Sprintf("top:%dpx;left:%.2f%%;width:%.2f%%", b.Depth*rowPixels, 100*b.Start, 100*b.Width))
}

// Labelled reports whether the box has room for its label.
func (b Box) Labelled() bool { return b.Width >= minLabelled }
