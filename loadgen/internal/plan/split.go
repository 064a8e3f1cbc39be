package plan

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"mqlab/loadgen/internal/spec"
)

// A worker may get up to maxImbalance times an even share of the clients, to keep a publisher with its subscribers.
// More than warnImbalance times an even share causes a warning.
const (
	maxImbalance  = 1.25
	warnImbalance = 1.5
)

// Split assigns a plan's clients to workers. It depends only on the load and the number of workers.
type Split struct {
	plan    *Plan
	Owner   []int32 // each client's worker
	Clients []int   // each worker's number of clients
}

// Split keeps clients that exchange messages on one worker as far as that leaves the workers even.
// Whatever the balance, it never separates clients that must share a ledger; see joinInseparable.
func (p *Plan) Split(workers int) *Split {
	s := &Split{plan: p, Owner: make([]int32, len(p.Clients)), Clients: make([]int, workers)}
	connected := sets(sequence(len(p.Clients) + len(p.Streams)))
	p.joinInseparable(connected)
	inseparable := slices.Clone(connected)
	p.joinByStream(connected, func(uint32) bool { return true }, func(*Sink, uint32) bool { return true })

	// emptiest has the workers in order, the one with the fewest clients first.
	emptiest := sequence(workers)
	fewer := func(a, b int32) int { return cmp.Or(cmp.Compare(s.Clients[a], s.Clients[b]), cmp.Compare(a, b)) }
	assign := func(clients []int32) {
		w := emptiest[0]
		for _, c := range clients {
			s.Owner[c] = w
		}
		s.Clients[w] += len(clients)
		at, _ := slices.BinarySearchFunc(emptiest[1:], w, fewer)
		emptiest = slices.Insert(slices.Delete(emptiest, 0, 1), at, w)
	}
	limit := int(math.Ceil(maxImbalance * s.even()))
	for _, component := range connected.partition(sequence(len(p.Clients))) {
		if len(component) <= 2 || s.Clients[emptiest[0]]+len(component) <= limit {
			assign(component)
			continue
		}
		for _, unit := range inseparable.partition(component) {
			assign(unit)
		}
	}
	return s
}

// joinInseparable joins the clients that one ledger must hold: the members of a sink, a subscriber that needsPublishers
// with those, and a closed loop with its subscribers.
func (p *Plan) joinInseparable(joined sets) {
	groups := map[*Sink][]*spec.Group{} // those of each sink's members that may be away
	needs := func(sink *Sink, id uint32) bool {
		return slices.ContainsFunc(groups[sink], func(g *spec.Group) bool { return p.needsPublishers(g, id) })
	}
	needed := make([]bool, len(p.Streams))
	for i := range p.Sinks {
		sink := &p.Sinks[i]
		for _, member := range sink.Members {
			joined.join(sink.Members[0], member)
			if g := p.Clients[member].Group; (g.Leaves() || g.Reconnect) && !slices.Contains(groups[sink], g) {
				groups[sink] = append(groups[sink], g)
			}
		}
		for at := 0; groups[sink] != nil && at < len(sink.Streams); at++ {
			needed[sink.Streams[at]] = needed[sink.Streams[at]] || needs(sink, sink.Streams[at])
		}
	}
	p.joinByStream(joined, func(id uint32) bool { return p.Streams[id].ClosedLoop || needed[id] },
		func(s *Sink, id uint32) bool { return p.Streams[id].ClosedLoop || needs(s, id) })
}

// joinByStream joins the chosen streams to their publishers, and sinks to the chosen ones of their streams.
// In the sets, streams are numbered after the clients.
func (p *Plan) joinByStream(joined sets, published func(stream uint32) bool, subscribed func(s *Sink, stream uint32) bool) {
	for i := range p.Clients {
		for _, id := range p.Clients[i].sources() {
			if published(id) {
				joined.join(i, len(p.Clients)+int(id))
			}
		}
	}
	for i := range p.Sinks {
		sink := &p.Sinks[i]
		for _, id := range sink.Streams {
			if subscribed(sink, id) {
				joined.join(sink.Members[0], len(p.Clients)+int(id))
			}
		}
	}
}

func (s *Split) even() float64 { return float64(len(s.Owner)) / float64(len(s.Clients)) }

// Crossing returns, in order, the streams that a worker publishes to and another subscribes to,
// and those that it subscribes to and another publishes to.
func (s *Split) Crossing(worker int) (out, in []uint32) {
	const here, elsewhere = 1, 2
	side := func(client int) uint8 {
		if int(s.Owner[client]) == worker {
			return here
		}
		return elsewhere
	}
	published, subscribed := make([]uint8, len(s.plan.Streams)), make([]uint8, len(s.plan.Streams))
	for i := range s.plan.Clients {
		for _, id := range s.plan.Clients[i].sources() {
			published[id] |= side(i)
		}
	}
	for _, sink := range s.plan.Sinks {
		where := side(sink.Members[0])
		for _, id := range sink.Streams {
			subscribed[id] |= where
		}
	}
	for id := range published {
		if published[id]&here != 0 && subscribed[id]&elsewhere != 0 {
			out = append(out, uint32(id))
		}
		if subscribed[id]&here != 0 && published[id]&elsewhere != 0 {
			in = append(in, uint32(id))
		}
	}
	return out, in
}

// Uneven says in a sentence or two how the split leaves workers idle or unevenly loaded. It is empty where it does not.
func (s *Split) Uneven() string {
	most, workers := slices.Max(s.Clients), len(s.Clients)
	idle := workers - len(slices.DeleteFunc(slices.Clone(s.Clients), func(n int) bool { return n == 0 }))
	switch {
	case most > 2 && float64(most) > warnImbalance*math.Ceil(s.even()):
		return fmt.Sprintf("One of %d workers has %d of the %d clients, so more workers will not add load. A worker must hold all members of a shared "+
			"subscription or queue, a subscriber that leaves and returns, or that reconnects without a session, with its publishers, "+
			"and a publisher at rate max with its subscribers. "+
			"Use a set rate, or more topics that are independent of each other.", workers, most, len(s.Owner))
	case idle > 0 && most > 0:
		return fmt.Sprintf("The scenario's %d clients leave %d of %d workers idle. Use fewer workers, or more clients.", len(s.Owner), idle, workers)
	}
	return ""
}

// sets is a union-find forest: each entry is its element's parent.
type sets []int32

// sequence returns 0 to n-1. As sets, it has each element on its own.
func sequence(n int) []int32 {
	s := make([]int32, n)
	for i := range s {
		s[i] = int32(i)
	}
	return s
}

func (s sets) root(i int32) int32 {
	for s[i] != i {
		s[i] = s[s[i]]
		i = s[i]
	}
	return i
}

func (s sets) join(a, b int) {
	x, y := s.root(int32(a)), s.root(int32(b))
	s[max(x, y)] = min(x, y)
}

// partition groups elements by their set: the largest first, and otherwise in the order given.
// A group's clients are adjacent in a plan, so assigning them in this order gives each worker its share of each group.
func (s sets) partition(elements []int32) (parts [][]int32) {
	index := map[int32]int{}
	for _, e := range elements {
		at, known := index[s.root(e)]
		if !known {
			at, index[s.root(e)] = len(parts), len(parts)
			parts = append(parts, nil)
		}
		parts[at] = append(parts[at], e)
	}
	slices.SortStableFunc(parts, func(a, b []int32) int { return len(b) - len(a) })
	return parts
}
