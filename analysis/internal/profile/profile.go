// Package profile finds the functions that cost a broker most, and those whose cost differs between two brokers.
//
// A machine's speed changes from one second to the next, and perf slows a broker down. So the times in a profile are never used.
// A function's cost is its share of the samples, multiplied by the cost that was measured without perf.
package profile

import (
	"cmp"
	"maps"
	"slices"

	"mqlab/internal/cpuprofile"
)

// Side is a profile, and the measured cost that its samples divide up.
type Side struct {
	*cpuprofile.Profile
	Cost float64
	// all counts every sample.
	all counts
}

// NewSide returns the side of a profile that has at least one stack.
func NewSide(p *cpuprofile.Profile, cost float64) *Side {
	s := &Side{Profile: p, Cost: cost}
	for _, stack := range p.Stacks {
		s.all = s.all.add(stack)
	}
	return s
}

// counts holds a number of samples for each round. Rounds beyond its length have none.
type counts []int64

func (c counts) add(s cpuprofile.Stack) counts {
	if missing := s.Round - len(c); missing > 0 {
		c = append(c, make(counts, missing)...)
	}
	c[s.Round-1] += s.Count
	return c
}

func (c counts) sum() (n float64) {
	for _, count := range c {
		n += float64(count)
	}
	return n
}

// Rounds returns the number of rounds that have a sample.
func (s *Side) Rounds() int {
	return len(slices.DeleteFunc(slices.Clone(s.all), func(n int64) bool { return n == 0 }))
}

func (s *Side) share(c counts) float64 { return c.sum() / s.all.sum() }
func (s *Side) cost(c counts) float64  { return s.Cost * s.share(c) }

// charge says which of a stack's frames its samples count for.
type charge func(frames []cpuprofile.Frame) []cpuprofile.Frame

// running charges the function that was running: its own time.
func running(frames []cpuprofile.Frame) []cpuprofile.Frame { return frames[:1] }

// onStack charges every function: its time with all its callees.
func onStack(frames []cpuprofile.Frame) []cpuprofile.Frame { return frames }

// innermostOfBroker charges the broker's own function that was running, or was calling a library or the kernel.
func innermostOfBroker(frames []cpuprofile.Frame) []cpuprofile.Frame {
	if i := slices.IndexFunc(frames, ofBroker); i >= 0 {
		return frames[i : i+1]
	}
	return nil
}

// tally counts the samples by function. A recursive function is charged once for a sample.
func (s *Side) tally(charged charge) map[string]counts {
	byFunction, lastStack := map[string]counts{}, map[string]int{}
	for i, stack := range s.Stacks {
		for _, f := range charged(stack.Frames) {
			if lastStack[f.Function] != i+1 {
				byFunction[f.Function], lastStack[f.Function] = byFunction[f.Function].add(stack), i+1
			}
		}
	}
	return byFunction
}

// callers divides the cost that is charged to a function among the broker's nearest other functions that led to it.
// The cost that none led to is under "".
func (s *Side) callers(function string, charged charge) map[string]float64 {
	is := func(f cpuprofile.Frame) bool { return f.Function == function }
	costs, each := map[string]float64{}, s.Cost/s.all.sum()
	for _, stack := range s.Stacks {
		if !slices.ContainsFunc(charged(stack.Frames), is) {
			continue
		}
		outer, caller := stack.Frames[slices.IndexFunc(stack.Frames, is):], ""
		if i := slices.IndexFunc(outer, func(f cpuprofile.Frame) bool { return !is(f) && ofBroker(f) && !f.Unnamed() }); i >= 0 {
			caller = outer[i].Function
		}
		costs[caller] += each * float64(stack.Count)
	}
	return costs
}

// majority returns the name that has over half of the total, which may be negative, or "".
func majority(parts map[string]float64, total float64) (name string) {
	most := 0.5
	for _, candidate := range slices.Sorted(maps.Keys(parts)) {
		if share := parts[candidate] / total; share > most {
			name, most = candidate, share
		}
	}
	return name
}

// Function is what one function costs.
type Function struct {
	Name string
	// Own leaves out the functions that it calls, and Total includes them.
	Own, Total float64
	// Caller is the broker's function from which most of Own is reached, if there is one.
	Caller string
}

// Costliest returns up to n functions, by falling own cost.
func (s *Side) Costliest(n int) (functions []Function) {
	total := s.tally(onStack)
	for name, own := range s.tally(running) {
		functions = append(functions, Function{Name: name, Own: s.cost(own), Total: s.cost(total[name])})
	}
	slices.SortFunc(functions, func(a, b Function) int { return cmp.Or(cmp.Compare(b.Own, a.Own), cmp.Compare(a.Name, b.Name)) })
	functions = functions[:min(n, len(functions))]
	for i, f := range functions {
		functions[i].Caller = majority(s.callers(f.Name, running), f.Own)
	}
	return functions
}

// Unnamed returns, for each file, the share of the samples in which its code had no symbol, and was running or calling a library.
func (s *Side) Unnamed() map[string]float64 {
	shares, all := map[string]float64{}, s.all.sum()
	for _, stack := range s.Stacks {
		frames := slices.Concat(running(stack.Frames), innermostOfBroker(stack.Frames))
		if i := slices.IndexFunc(frames, cpuprofile.Frame.Unnamed); i >= 0 {
			shares[frames[i].File] += float64(stack.Count) / all
		}
	}
	return shares
}
