package profile

import (
	"cmp"
	"slices"

	"mqlab/internal/cpuprofile"
)

// These limits bound the size of a tree, whatever the size of the profiles.
const (
	maxNodes = 1500
	maxDepth = 64
	minWidth = 0.002
)

// Node is a function at one place in the tree of calls. Its costs include its callees.
type Node struct {
	Name string
	// Depth is zero for the root, which holds all samples and has no name.
	Depth int
	// Start and Width place it in a flame graph, as shares of the root's width. The width is the mean of the two costs,
	// so that a function that only one side has can be seen.
	Start, Width float64
	Base, Head   float64
	// OfBroker is false for the kernel and the standard libraries.
	OfBroker bool
	// Changed means that the costs differ beyond noise.
	Changed bool
}

// branch is a node, and the stacks of the base and the head that pass through it.
type branch struct {
	Node
	stacks [2][]cpuprofile.Stack
	counts [2]counts
}

// Tree returns the nodes of a side's tree of calls, level by level. Its Base and Head are equal.
func (s *Side) Tree() []Node { return Pair{Base: s, Head: s}.Tree() }

// Tree returns the nodes of both sides' trees together, level by level. Narrow and very deep ones are left out.
func (p Pair) Tree() []Node {
	branches := []*branch{{
		Node:   Node{Width: 1, Base: p.Base.Cost, Head: p.Head.Cost},
		stacks: [2][]cpuprofile.Stack{p.Base.Stacks, p.Head.Stacks}, counts: [2]counts{p.Base.all, p.Head.all},
	}}
	tests := 0
	for i := 0; i < len(branches); i++ {
		b := branches[i]
		if b.Depth < maxDepth {
			callees := p.callees(b)
			branches = append(branches, callees[:min(len(callees), maxNodes-len(branches))]...)
		}
		if b.stacks = [2][]cpuprofile.Stack{}; p.large(b.counts[0], b.counts[1]) {
			tests++
		}
	}
	nodes := make([]Node, len(branches))
	for i, b := range branches {
		b.Changed = p.changed(b.counts[0], b.counts[1], tests)
		nodes[i] = b.Node
	}
	return nodes
}

// callees returns the branches that are wide enough to draw, by name.
func (p Pair) callees(parent *branch) (callees []*branch) {
	byName := map[string]*branch{}
	for side, stacks := range parent.stacks {
		for _, s := range stacks {
			if len(s.Frames) <= parent.Depth {
				continue
			}
			f := s.Frames[len(s.Frames)-1-parent.Depth]
			b := byName[f.Function]
			if b == nil {
				b = &branch{Node: Node{Name: f.Function, Depth: parent.Depth + 1, OfBroker: ofBroker(f)}}
				byName[f.Function], callees = b, append(callees, b)
			}
			b.stacks[side], b.counts[side] = append(b.stacks[side], s), b.counts[side].add(s)
		}
	}
	slices.SortFunc(callees, func(a, b *branch) int { return cmp.Compare(a.Name, b.Name) })
	start := parent.Start
	for _, b := range callees {
		b.Base, b.Head = p.Base.cost(b.counts[0]), p.Head.cost(b.counts[1])
		if b.Start, b.Width = start, (b.Base+b.Head)/(p.Base.Cost+p.Head.Cost); b.Width >= minWidth {
			start += b.Width
		}
	}
	return slices.DeleteFunc(callees, func(b *branch) bool { return b.Width < minWidth })
}
