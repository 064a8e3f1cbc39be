package profile

import (
	"cmp"
	"maps"
	"math"
	"slices"

	"mqlab/internal/cpuprofile"
)

// Scope says which of a function's callees its cost includes.
type Scope int

// The scopes.
const (
	// OwnTime includes none. It is for a function of a library or the kernel.
	OwnTime Scope = iota
	// WithLibraries includes the library functions and system calls that one of the broker's functions calls.
	WithLibraries
	// WithCallees includes all.
	WithCallees
)

// Change is a function whose cost differs beyond noise.
type Change struct {
	Name       string
	Scope      Scope
	Base, Head float64
	// Own is the part of the change that is in the function's own time.
	Own float64
	// Caller is the broker's function from which most of the change is reached, if there is one.
	Caller string
}

// Value is the head's cost less the base's.
func (c Change) Value() float64 { return c.Head - c.Base }

// Changes returns up to n functions whose cost differs beyond noise, the largest change first. Time in a library or the kernel
// appears both for the function that spent it and for the broker's function that called it.
func (p Pair) Changes(n int) []Change {
	inLibrary := func(frames []cpuprofile.Frame) []cpuprofile.Frame {
		if ofBroker(frames[0]) {
			return nil
		}
		return running(frames)
	}
	charges := [...]charge{OwnTime: inLibrary, WithLibraries: innermostOfBroker, WithCallees: allOfBroker}
	changes := p.search(WithLibraries, innermostOfBroker)
	if len(changes) == 0 { // the change may be spread thinly over the callees of one function
		changes = p.innermost(p.search(WithCallees, allOfBroker))
	}
	changes = append(changes, p.search(OwnTime, inLibrary)...)
	slices.SortStableFunc(changes, func(a, b Change) int { return cmp.Compare(math.Abs(b.Value()), math.Abs(a.Value())) })
	changes = changes[:min(n, len(changes))]

	baseOwn, headOwn := p.Base.tally(running), p.Head.tally(running)
	for i, c := range changes {
		callers := p.Head.callers(c.Name, charges[c.Scope])
		for caller, cost := range p.Base.callers(c.Name, charges[c.Scope]) {
			callers[caller] -= cost
		}
		changes[i].Own, changes[i].Caller = p.Head.cost(headOwn[c.Name])-p.Base.cost(baseOwn[c.Name]), majority(callers, c.Value())
	}
	return changes
}

func allOfBroker(frames []cpuprofile.Frame) []cpuprofile.Frame {
	return slices.DeleteFunc(slices.Clone(frames), func(f cpuprofile.Frame) bool { return !ofBroker(f) || f.Unnamed() })
}

// search returns the functions whose charged cost has changed, by name.
func (p Pair) search(scope Scope, charged charge) (changes []Change) {
	base, head := p.Base.tally(charged), p.Head.tally(charged)
	names := slices.AppendSeq(slices.Collect(maps.Keys(base)), maps.Keys(head))
	slices.Sort(names)
	names = slices.DeleteFunc(slices.Compact(names), func(name string) bool { return !p.large(base[name], head[name]) })
	for _, name := range names {
		if p.changed(base[name], head[name], len(names)) {
			changes = append(changes, Change{Name: name, Scope: scope, Base: p.Base.cost(base[name]), Head: p.Head.cost(head[name])})
		}
	}
	return changes
}

// innermost leaves out the functions that mostly changed because they call another one among the changes.
func (p Pair) innermost(changes []Change) []Change {
	listed := map[string]bool{}
	for _, c := range changes {
		listed[c.Name] = true
	}
	first := func(frames []cpuprofile.Frame) []cpuprofile.Frame {
		if i := slices.IndexFunc(frames, func(f cpuprofile.Frame) bool { return listed[f.Function] }); i >= 0 {
			return frames[i : i+1]
		}
		return nil
	}
	base, head := p.Base.tally(first), p.Head.tally(first)
	return slices.DeleteFunc(changes, func(c Change) bool { return (p.Head.cost(head[c.Name])-p.Base.cost(base[c.Name]))/c.Value() < 0.5 })
}
