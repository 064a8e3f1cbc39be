package plan

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"mqlab/loadgen/internal/spec"
)

func TestSplitShapes(t *testing.T) {
	closed, churning := publishers(1, 16, "t"), subscribers(8, "t")
	closed.Rate.Max, churning.Stay = true, time.Second
	for _, c := range []struct {
		name    string
		groups  []spec.Group
		clients []int
		crosses bool
		uneven  string
	}{
		{"pairs", []spec.Group{subscribers(10, "t/{i}"), publishers(10, 16, "t/{i}")}, []int{8, 6, 6}, false, ""},
		{"one pair", []spec.Group{subscribers(1, "t"), publishers(1, 16, "t")}, []int{2, 0, 0}, false, "2 of 3 workers idle"},
		{"rooms", []spec.Group{subscribers(3, "t/{i}"), subscribers(3, "t/{i}"), publishers(3, 16, "t/{i}")}, []int{3, 3, 3}, false, ""},
		{"fan-out", []spec.Group{subscribers(8, "t"), publishers(1, 16, "t")}, []int{3, 3, 3}, true, ""},
		{"fan-in", []spec.Group{subscribers(3, "$share/g/t/+"), publishers(9, 16, "t/{i}")}, []int{4, 4, 4}, true, ""},
		{"closed loop", []spec.Group{subscribers(8, "t"), closed}, []int{9, 0, 0}, false, "9 of the 9 clients"},
		{"churn", []spec.Group{churning, publishers(1, 16, "t")}, []int{9, 0, 0}, false, "9 of the 9 clients"},
		{"nobody", nil, []int{0, 0, 0}, false, ""},
	} {
		s := expand(t, spec.Load{Protocol: spec.MQTT5, Groups: c.groups}).Split(3)
		crosses := false
		for w := range 3 {
			out, in := s.Crossing(w)
			crosses = crosses || len(out)+len(in) > 0
		}
		if uneven := s.Uneven(); !slices.Equal(s.Clients, c.clients) || crosses != c.crosses || !strings.Contains(uneven, c.uneven) || c.uneven == "" && uneven != "" {
			t.Errorf("%s: clients %v, crossing %v, warning %q", c.name, s.Clients, crosses, uneven)
		}
	}
}

func TestSplitKeepsTheLedgersRules(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	pick := func(from ...string) string { return from[random.IntN(len(from))] }
	for round := range 300 {
		load := spec.Load{Protocol: spec.MQTT5, RandomPrefix: true}
		for range 1 + random.IntN(3) {
			p := publishers(random.IntN(12), 1+15*random.IntN(2), pick("a/{i}", "b/{i}", "a/0"))
			s := subscribers(random.IntN(12), pick("a/{i}", "b/{i}", "a/+", "$share/g/b/+", "$share/h/a/1"))
			p.Rate.Max, s.Stay = random.IntN(5) == 0, time.Duration(random.IntN(5)/4)
			load.Groups = append(load.Groups, p, s)
		}
		workers, p := 1+random.IntN(6), expand(t, load)
		s := p.Split(workers)
		if other, _ := New(&load, "other"); !slices.Equal(other.Split(workers).Owner, s.Owner) {
			t.Fatalf("round %d: the split depends on more than the load", round)
		}
		want := map[string]bool{}
		for _, sink := range p.Sinks {
			home := s.Owner[sink.Members[0]]
			churns := slices.ContainsFunc(sink.Members, func(m int) bool { return p.Clients[m].Group.Stay > 0 })
			if slices.ContainsFunc(sink.Members, func(m int) bool { return s.Owner[m] != home }) {
				t.Fatalf("round %d: the members of %q are separated", round, sink.Name)
			}
			for i, c := range p.Clients {
				if len(c.Streams) == 0 || s.Owner[i] == home || !slices.Contains(sink.Streams, c.Streams[0]) {
					continue
				}
				if churns || c.Group.Rate.Max {
					t.Fatalf("round %d: publisher %d is separated from subscriber %d", round, i, sink.Members[0])
				}
				want[fmt.Sprint("out", s.Owner[i], c.Streams[0])], want[fmt.Sprint("in", home, c.Streams[0])] = true, true
			}
		}
		found := 0
		for w := range workers {
			out, in := s.Crossing(w)
			for way, streams := range map[string][]uint32{"out": out, "in": in} {
				for _, id := range streams {
					if found++; !want[fmt.Sprint(way, w, id)] {
						t.Fatalf("round %d: stream %d does not cross %s of worker %d", round, id, way, w)
					}
				}
			}
		}
		if found != len(want) {
			t.Fatalf("round %d: %d crossings were found, of %d", round, found, len(want))
		}
	}
}
