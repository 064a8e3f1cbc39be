package profile

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"mqlab/internal/cpuprofile"
)

// program gives the nanoseconds that a delivery spends in each stack. A stack is written from the running function outwards.
type program map[string]float64

func unchanged() program {
	p := program{"match route main": 150, "route main": 50, "memcpy route main": 30, "memcpy parse main": 30, "parse main": 80, "sys_write write flush main": 400}
	for i := range 40 {
		p[fmt.Sprintf("step%d auth main", i)] = 6.5
	}
	return p
}

// sampled simulates eight rounds of 1,500 samples, in which each stack's cost varies by 8%. The measured cost is off by a factor.
func (p program) sampled(random *rand.Rand, factor float64) *Side {
	var profile cpuprofile.Profile
	var total float64
	stacks := slices.Sorted(maps.Keys(p))
	for _, stack := range stacks {
		total += p[stack]
	}
	for round := 1; round <= 8; round++ {
		for _, stack := range stacks {
			mean := 1500 * p[stack] / total * math.Exp(0.08*random.NormFloat64())
			s := cpuprofile.Stack{Round: round, Count: int64(math.Round(mean + math.Sqrt(mean)*random.NormFloat64()))}
			for _, name := range strings.Fields(stack) {
				file := map[string]string{"memcpy": "libc.so.6", "write": "libc.so.6", "sys_write": cpuprofile.Kernel}[name]
				s.Frames = append(s.Frames, cpuprofile.NewFrame(name, cmp.Or(file, "broker")))
			}
			if s.Count > 0 {
				profile.Stacks = append(profile.Stacks, s)
			}
		}
	}
	return NewSide(&profile, total*factor)
}

func TestAnUnchangedProgramHasNoFunctionBlamed(t *testing.T) {
	random, blamed := rand.New(rand.NewPCG(1, 1)), 0
	const trials = 300
	for range trials {
		// The measured costs differ by up to a quarter, and their error is not even known.
		p := Pair{Base: unchanged().sampled(random, 1), Head: unchanged().sampled(random, 0.75+random.Float64()/2)}
		if len(p.Changes(10)) > 0 {
			blamed++
		}
	}
	if blamed > trials/100 {
		t.Errorf("a function was blamed in %d of %d comparisons", blamed, trials)
	}
}

func TestTheChangedFunctionIsFound(t *testing.T) {
	spread := program{}
	for i := range 40 {
		spread[fmt.Sprintf("step%d auth main", i)] = 4.5
	}
	for name, c := range map[string]struct {
		added program
		want  []string
	}{
		"its own time":            {program{"route main": 60}, []string{"route from main"}},
		"a new function":          {program{"audit route main": 30}, []string{"audit from route"}},
		"less time":               {program{"match route main": -100}, []string{"match from route"}},
		"a library function":      {program{"memcpy parse main": 100}, []string{"memcpy from parse", "parse from main"}},
		"a system call":           {program{"sys_write write route main": 300}, []string{"route from main", "sys_write [kernel] from route"}},
		"a little in each callee": {spread, []string{"auth from main"}},
	} {
		random, head, added := rand.New(rand.NewPCG(2, 2)), unchanged(), 0.0
		for stack, cost := range c.added {
			head[stack], added = head[stack]+cost, added+cost
		}
		var got []string
		for _, change := range (Pair{unchanged().sampled(random, 1), head.sampled(random, 1), 0.01}).Changes(10) {
			if got = append(got, change.Name+" from "+change.Caller); math.Abs(change.Value()/added-1) > 0.2 {
				t.Errorf("%s: %s changed by %.1f, want %.1f", name, change.Name, change.Value(), added)
			}
		}
		if slices.Sort(got); !slices.Equal(got, c.want) {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestRecursionIsCountedOnce(t *testing.T) {
	side := program{"match match match main": 100}.sampled(rand.New(rand.NewPCG(3, 3)), 1)
	if got := side.Costliest(5); len(got) != 1 || got[0] != (Function{"match", 100, 100, "main"}) {
		t.Errorf("got %+v", got)
	}
}

func TestATreeIsBoundedAndItsBoxesNest(t *testing.T) {
	random, p := rand.New(rand.NewPCG(4, 4)), program{}
	for i := range 200 {
		p[strings.Repeat("deep ", 100)+fmt.Sprintf("f%d g%d main", i, i%7)] = 1
	}
	nodes := Pair{Base: p.sampled(random, 1), Head: p.sampled(random, 2)}.Tree()
	if len(nodes) != maxNodes {
		t.Errorf("the tree has %d nodes", len(nodes))
	}
	const rounding = 1e-9
	for i, n := range nodes[1:] {
		inside := func(parent Node) bool {
			return parent.Depth == n.Depth-1 && parent.Start <= n.Start+rounding && n.Start+n.Width <= parent.Start+parent.Width+rounding
		}
		if left := nodes[i]; !slices.ContainsFunc(nodes, inside) || left.Depth == n.Depth && left.Start+left.Width > n.Start+rounding {
			t.Fatalf("%+v has no caller above it, or overlaps %+v", n, left)
		}
	}
}

func TestLibrariesAreToldFromTheBroker(t *testing.T) {
	for text, want := range map[string]bool{
		"route broker": true, "main.route broker": true, "mqlab/broker.(*Server).run mqlab": true, "github.com/a/net.Dial broker": true, "on_message plugin.so": true,
		"runtime.memmove broker": false, "internal/poll.(*FD).Write broker": false, "golang.org/x/sys/unix.Write broker": false, "aeshashbody broker": false,
		"std::sort broker": false, "memcpy libc.so.6": false, "memcpy ld-musl-x86_64.so.1": false, "read kernel": false, "__libc_send broker": false,
	} {
		if function, file, _ := strings.Cut(text, " "); ofBroker(cpuprofile.NewFrame(function, file)) != want {
			t.Errorf("%s: want %v", text, want)
		}
	}
}
