package analysis

import (
	"cmp"
	"fmt"

	"github.com/mattn/go-runewidth"

	"mqlab/analysis/internal/page"
	"mqlab/analysis/internal/profile"
)

const flameNote = "Each function is below its caller, and the order from left to right is alphabetical. Point at a box for its figures. Very narrow and very deep boxes are left out."

func flameGraph(side *profile.Side, basis costBasis) page.FlameGraph {
	g := page.FlameGraph{
		Title: "Flame graph of " + basis.name, Note: "A box's width is the function's cost with its callees. " + flameNote,
		Legend: []page.LegendEntry{{Fill: page.Green, Text: "the broker's functions"}, {Fill: page.Grey, Text: "standard libraries and the kernel"}},
	}
	for _, n := range side.Tree() {
		fill := page.Grey
		if n.OfBroker {
			fill = page.Green
		}
		g.Boxes = append(g.Boxes, flameBox(n, fill, fmt.Sprintf("%s%s (%s)", basis.format(n.Head), basis.per, percent(n.Width))))
	}
	return g
}

func differentialFlameGraph(pair profile.Pair, basis costBasis, base, head, under string) page.FlameGraph {
	g := page.FlameGraph{
		Title: "Differential flame graph of " + basis.name + under,
		Note: fmt.Sprintf("A box's colour is the change from %s to %s in the function's cost with its callees, and its width is the mean of the two costs. %s",
			base, head, flameNote),
		Legend: []page.LegendEntry{
			{Fill: page.MuchMore, Text: "doubled or new"}, {Fill: page.More, Text: "costs more"}, {Fill: page.Grey, Text: "no change shown"},
			{Fill: page.Less, Text: "costs less"}, {Fill: page.MuchLess, Text: "halved or gone"},
		},
	}
	for _, n := range pair.Tree() {
		figures := fmt.Sprintf("%s to %s%s (%s)", basis.format(n.Base), basis.format(n.Head), basis.per, basis.signed(n.Head-n.Base))
		g.Boxes = append(g.Boxes, flameBox(n, changeFill(n), figures))
	}
	return g
}

func changeFill(n profile.Node) page.Fill {
	switch {
	case !n.Changed:
		return page.Grey
	case n.Head >= 2*n.Base:
		return page.MuchMore
	case n.Head > n.Base:
		return page.More
	case n.Head <= n.Base/2:
		return page.MuchLess
	}
	return page.Less
}

func flameBox(n profile.Node, fill page.Fill, figures string) page.Box {
	name := cmp.Or(n.Name, "all")
	return page.Box{
		Label: shortName(name), Hover: runewidth.Truncate(name, maxNameWidth, "…") + ": " + figures, Depth: n.Depth, Start: n.Start, Width: n.Width, Fill: fill,
	}
}
