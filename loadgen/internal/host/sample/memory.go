package sample

import (
	"errors"
	"fmt"
	"maps"

	"mqlab/loadgen/internal/host/proc"
)

// memory adds up the memory of a tree, counting each page once. The exact figure is slow to get, and locks
// the broker's address space meanwhile, so it is asked for only where a page can have been counted twice.
type memory struct {
	// shared is each member's resident shared memory, and proportional is its proportional share of that. Both seldom change.
	shared, proportional map[proc.ID]uint64
}

func (m *memory) read(members map[proc.ID]proc.Process) (total uint64, err error) {
	resident, shared, forked := map[proc.ID]proc.Memory{}, map[proc.ID]uint64{}, map[int]bool{}
	for id, p := range members {
		r, err := proc.Resident(id.PID)
		if err != nil && (errors.Is(err, proc.ErrGone) || id.Gone()) {
			continue
		}
		if err != nil {
			return 0, fmt.Errorf("read the broker's memory: %w", err)
		}
		resident[id], shared[id] = r, r.Shared
		if p.Forked && len(members) > 1 {
			forked[id.PID], forked[p.Parent] = true, true
		}
	}
	if len(resident) == 0 {
		return 0, errGone
	}
	changed := !maps.Equal(shared, m.shared)
	if changed {
		m.shared, m.proportional = shared, maps.Clone(shared)
	}
	for id, r := range resident {
		if forked[id.PID] || changed && r.Shared > 0 {
			if exact, ok := proc.Proportional(id.PID); ok {
				r.Anonymous, m.proportional[id] = exact.Anonymous, exact.Shared
			}
		}
		total += r.Anonymous + m.proportional[id]
	}
	return total, nil
}
