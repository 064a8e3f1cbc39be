package client

import (
	"context"
	"time"

	"mqlab/internal/wait"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/spec"
	"mqlab/record"
)

// faultMargin allows for a worker's clock, by which a fault may begin a little before its time.
const faultMargin = int64(50 * time.Millisecond)

// route is from the clients of a group to one node.
type route struct {
	group *spec.Group
	node  int
}

func (r route) hitBy(f spec.Fault) bool {
	return !f.Action.OnBroker() && (f.Group == "" || f.Group == r.group.Name) && (f.Node == 0 || f.Node == r.node+1)
}

// newLinks returns a link for each route that a fault acts on.
func newLinks(load *spec.Load, nodes int) map[route]*driver.Link {
	links := map[route]*driver.Link{}
	for _, f := range load.Faults {
		for i := range len(load.Groups) * nodes {
			if r := (route{&load.Groups[i/nodes], i % nodes}); r.hitBy(f) {
				if links[r] == nil {
					links[r] = &driver.Link{}
				}
				links[r].MayBeCut = links[r].MayBeCut || f.Action == spec.Cut
			}
		}
	}
	return links
}

// Disrupt does a reset or a cut to the local clients, now, and returns when it has ended. The result has the times of that.
func (s *Set) Disrupt(ctx context.Context, f spec.Fault) (done record.Fault) {
	s.Recovering.Add(1)
	defer s.Recovering.Add(-1)
	until := time.Now().Add(f.For)
	done.BeganS = seconds(s.now())
	var ends []func()
	for r, link := range s.links {
		switch {
		case !r.hitBy(f):
		case f.Action == spec.Cut:
			ends = append(ends, link.Cut())
		default:
			ends = append(ends, link.Reset())
		}
	}
	_ = wait.Until(ctx, until) // the links are restored in any case
	for _, end := range ends {
		end()
	}
	done.EndedS = seconds(s.now())
	return done
}

// faultHasBegun reports whether what happens to the clients from now on may be the effect of a fault.
func (s *Set) faultHasBegun() bool {
	faults := s.plan.Load.Faults
	return len(faults) > 0 && s.now() >= int64(faults[0].At)-faultMargin
}
