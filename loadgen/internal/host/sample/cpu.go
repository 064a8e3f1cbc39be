package sample

import (
	"mqlab/loadgen/internal/host/proc"
	"mqlab/record"
)

// treeCPU adds up the CPU time of a process tree that has no cgroup.
//
// The kernel adds a process's time to the parent that reaps it, but rounds it down to ticks, and drops it if the parent
// ignores SIGCHLD. The times that the ended processes had at their last reading are a second lower bound on the same
// sum, so each member's Reaped is the higher of the two.
type treeCPU struct {
	last map[proc.ID]proc.Process
	// reapedOutside is the time of members that were reaped outside the tree.
	reapedOutside proc.Times
	coarse        bool
}

// update returns the tree's CPU time, given its current members. It keeps and modifies the map.
func (c *treeCPU) update(members map[proc.ID]proc.Process) record.CPU {
	byPID := make(map[int]proc.Process, len(c.last))
	for _, p := range c.last {
		byPID[p.PID] = p
	}
	inherited := map[proc.ID]proc.Times{} // the time of ended processes, by nearest remaining ancestor; the zero ID means none
	for id, p := range c.last {
		if _, here := members[id]; here {
			continue
		}
		ancestor := byPID[p.Parent]
		for range len(c.last) {
			if _, here := members[ancestor.ID]; here {
				break
			}
			ancestor = byPID[ancestor.Parent]
		}
		inherited[ancestor.ID] = inherited[ancestor.ID].Plus(p.Own).Plus(p.Reaped)
		c.coarse = true
	}
	c.reapedOutside = c.reapedOutside.Plus(inherited[proc.ID{}])
	sum := c.reapedOutside
	for id, p := range members {
		// Time that was reaped before the first reading cancels out in every difference between readings.
		before := c.last[id].Reaped
		c.coarse = c.coarse || c.last != nil && p.Reaped.Total > before.Total
		p.Reaped = p.Reaped.AtLeast(before.Plus(inherited[id]))
		members[id] = p
		sum = sum.Plus(p.Own).Plus(p.Reaped)
	}
	c.last = members
	cpu := record.CPU{TotalS: sum.Total, UserS: sum.User, SystemS: sum.System, ResolutionS: proc.ResolutionS}
	if c.coarse {
		cpu.ResolutionS = proc.TickS
	}
	return cpu
}
