package plan

import (
	"cmp"
	"container/heap"
	"fmt"
	"math"
	"slices"

	"mqlab/loadgen/internal/spec"
)

// How far above an even share a worker may go to keep a publisher with its subscribers,
// and from where on that is worth a warning.
const (
	slack    = 1.25
	lopsided = 1.5
)

// Split shares a plan's clients out among workers. It depends on the load and their number alone.
type Split struct {
	plan *Plan
	// Owner is each client's worker, and Clients each worker's count of them.
	Owner   []int32
	Clients []int
}

// Split keeps clients that exchange messages on one worker as far as that leaves the workers even.
// Whatever the balance, it never parts those whose accounts need each other; see bind.
func (p *Plan) Split(workers int) *Split {
	s := &Split{plan: p, Owner: make([]int32, len(p.Clients)), Clients: make([]int, workers)}
	linked := newSets(len(p.Clients) + len(p.Streams))
	p.bind(linked)
	bound := slices.Clone(linked)
	all := func(uint32) bool { return true }
	p.link(linked, all, func(*Sink, uint32) bool { return true })

	emptiest := &queue{clients: s.Clients}
	everyone := make([]int32, len(p.Clients))
	for i := range everyone {
		everyone[i] = int32(i)
	}
	for w := range workers {
		emptiest.workers = append(emptiest.workers, int32(w))
	}
	give := func(clients []int32) {
		w := emptiest.workers[0]
		for _, c := range clients {
			s.Owner[c] = w
		}
		s.Clients[w] += len(clients)
		heap.Fix(emptiest, 0)
	}
	limit := int(math.Ceil(slack * s.even()))
	for _, component := range linked.partition(everyone) {
		if len(component) <= 2 || s.Clients[emptiest.workers[0]]+len(component) <= limit {
			give(component)
			continue
		}
		for _, unit := range bound.partition(component) {
			give(unit)
		}
	}
	return s
}

// bind joins the clients that one ledger must hold: the members of a sink, a subscriber that leaves and returns
// with its publishers, and a closed loop with its subscribers.
func (p *Plan) bind(joined sets) {
	closed, watched := make([]bool, len(p.Streams)), make([]bool, len(p.Streams))
	for id, stream := range p.Streams {
		closed[id] = slices.ContainsFunc(stream.Groups, func(g *spec.Group) bool { return g.Rate.Max })
	}
	churns := map[*Sink]bool{}
	for i := range p.Sinks {
		sink := &p.Sinks[i]
		for _, member := range sink.Members {
			joined.join(sink.Members[0], member)
			if p.Clients[member].Group.Stay > 0 && !churns[sink] {
				churns[sink] = true
				for _, id := range sink.Streams {
					watched[id] = true
				}
			}
		}
	}
	p.link(joined, func(id uint32) bool { return closed[id] || watched[id] }, func(s *Sink, id uint32) bool { return closed[id] || churns[s] })
}

// link joins the chosen streams to their publishers, and sinks to the chosen ones of their streams.
// In the sets, streams are numbered after the clients.
func (p *Plan) link(joined sets, published func(stream uint32) bool, heard func(s *Sink, stream uint32) bool) {
	for i := range p.Clients {
		for _, id := range p.Clients[i].Streams {
			if published(id) {
				joined.join(i, len(p.Clients)+int(id))
			}
		}
	}
	for i := range p.Sinks {
		sink := &p.Sinks[i]
		for _, id := range sink.Streams {
			if heard(sink, id) {
				joined.join(sink.Members[0], len(p.Clients)+int(id))
			}
		}
	}
}

func (s *Split) even() float64 { return float64(len(s.Owner)) / float64(len(s.Clients)) }

// Crossing returns, in order, the streams that a worker publishes to and another hears,
// and those that it hears and another publishes to.
func (s *Split) Crossing(worker int) (out, in []uint32) {
	const here, elsewhere = 1, 2
	side := func(client int) uint8 {
		if int(s.Owner[client]) == worker {
			return here
		}
		return elsewhere
	}
	published, heard := make([]uint8, len(s.plan.Streams)), make([]uint8, len(s.plan.Streams))
	for i := range s.plan.Clients {
		for _, id := range s.plan.Clients[i].Streams {
			published[id] |= side(i)
		}
	}
	for _, sink := range s.plan.Sinks {
		where := side(sink.Members[0])
		for _, id := range sink.Streams {
			heard[id] |= where
		}
	}
	for id := range published {
		if published[id]&here != 0 && heard[id]&elsewhere != 0 {
			out = append(out, uint32(id))
		}
		if heard[id]&here != 0 && published[id]&elsewhere != 0 {
			in = append(in, uint32(id))
		}
	}
	return out, in
}

// Uneven says in a sentence or two how the split leaves workers idle or lopsided. It is empty where it does not.
func (s *Split) Uneven() string {
	most, workers := slices.Max(s.Clients), len(s.Clients)
	idle := 0
	for _, n := range s.Clients {
		if n == 0 {
			idle++
		}
	}
	switch {
	case most > 2 && float64(most) > lopsided*math.Ceil(s.even()):
		return fmt.Sprintf("One of %d workers has %d of the %d clients, so more workers will not add load. A worker must hold all members of a shared "+
			"subscription or queue, a subscriber that leaves and returns with its publishers, and a publisher at rate max with its subscribers. "+
			"Use a set rate, or more topics that are independent of each other.", workers, most, len(s.Owner))
	case idle > 0 && most > 0:
		return fmt.Sprintf("The scenario's %d clients leave %d of %d workers idle. Use fewer workers, or more clients.", len(s.Owner), idle, workers)
	}
	return ""
}

// sets is a union-find forest: each entry is its element's parent.
type sets []int32

func newSets(n int) sets {
	s := make(sets, n)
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
// Like clients are neighbours in a plan, so dealing them out in this order gives each worker its share of each group.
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

// queue is a heap of workers, the one with the fewest clients first. It never grows or shrinks.
type queue struct {
	heap.Interface
	workers []int32
	clients []int
}

func (q *queue) Len() int      { return len(q.workers) }
func (q *queue) Swap(i, j int) { q.workers[i], q.workers[j] = q.workers[j], q.workers[i] }
func (q *queue) Less(i, j int) bool {
	a, b := q.workers[i], q.workers[j]
	return cmp.Or(cmp.Compare(q.clients[a], q.clients[b]), cmp.Compare(a, b)) < 0
}
