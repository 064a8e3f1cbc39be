package config

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"mqlab/internal/quantity"
	"mqlab/internal/warning"
	"mqlab/loadgen/internal/config/key"
	"mqlab/loadgen/internal/spec"
	"mqlab/loadgen/internal/target"
)

const (
	maxFaults = 1000
	// afterFaults is how long publishing goes on after the last fault, where the scenario gives no duration.
	afterFaults = 2 * time.Second
)

// faultErrorf returns an error about one of the load's faults.
func (r *resolved) faultErrorf(f spec.Fault, format string, args ...any) error {
	return r.keys["fault"].errorf("%.80q: %w", key.FormatFault(f), fmt.Errorf(format, args...))
}

// takeFaults puts the faults in the order of their times, and sets what they imply for the load as a whole.
func (r *resolved) takeFaults() error {
	l, s := &r.load, r.keys["fault"]
	switch {
	case len(l.Faults) == 0:
		return nil
	case len(l.Faults) > maxFaults:
		return s.errorf("%d faults are over the limit of %d", len(l.Faults), maxFaults)
	case len(l.Faults) < len(s.values):
		return s.errorf("%s stands beside other faults; keep one or the other, or list them under sweep to run each alone", key.NoFault)
	case (l.FaultsEnd() + afterFaults).Seconds() > key.MaxSeconds:
		return s.errorf("the faults last longer than a phase's limit of %s", quantity.FormatSeconds(key.MaxSeconds))
	}
	slices.SortStableFunc(l.Faults, func(a, b spec.Fault) int { return cmp.Compare(a.At, b.At) })
	l.TolerateRefusals = l.TolerateRefusals || l.Protocol != spec.MQTT311
	return nil
}

// checkFaults refuses the faults that the load's brokers, groups or duration rule out, and shortens those that outlast publishing.
func (r *resolved) checkFaults() error {
	l := &r.load
	smallest := slices.MinFunc(r.setup.Brokers, func(a, b spec.Target) int { return a.Nodes() - b.Nodes() })
	lastOnNode := map[int]spec.Fault{} // node 0 stands for all
	for i, f := range l.Faults {
		if f.Node > smallest.Nodes() {
			return r.faultErrorf(f, "%s", noSuchNode(smallest, f.Node))
		}
		if err := cmp.Or(r.checkFaultGroup(f), r.checkReconnects(f), r.fitFault(&l.Faults[i])); err != nil {
			return err
		}
		if !f.Action.OnBroker() {
			continue
		}
		for node := 0; node <= smallest.Nodes(); node++ {
			earlier, found := lastOnNode[node]
			if found && (node == 0 || f.Node == 0 || node == f.Node) && (f.At < earlier.At+earlier.For || f.At == earlier.At) {
				return r.faultErrorf(f, "it overlaps %q, and a node can have only one fault at a time; move one of the two", key.FormatFault(earlier))
			}
		}
		lastOnNode[f.Node] = f
	}
	return nil
}

// noSuchNode says that a broker has fewer nodes than the number of one, and how to give it more.
func noSuchNode(b spec.Target, node int) string {
	remedy := "give a target of that many, as in mqtt://a,mqtt://b"
	if b.Kind.Clusters {
		remedy = fmt.Sprintf("set nodes to %d or more", node)
	} else if !isURL(b.Kind) {
		remedy += ", or set nodes for " + target.Forms(clusters)
	}
	return fmt.Sprintf("the broker %s has no node %d; %s", b.Name(), node, remedy)
}

func (r *resolved) checkFaultGroup(f spec.Fault) error {
	if f.Group == "" {
		return nil
	}
	var known []string
	for _, g := range r.load.Groups {
		if g.Name == f.Group && g.Count == 0 {
			return r.faultErrorf(f, "the group %q has no clients", g.Name)
		} else if g.Name == f.Group {
			return nil
		}
		known = append(known, g.Name)
	}
	advice := key.Suggest(f.Group, known)
	if strings.HasPrefix(strings.ToLower(f.Group), "node") {
		advice = `; write a node as in "node 2"`
	} else if advice == "" && len(known) > 0 {
		advice = "; use " + target.Alternatives(known)
	}
	return r.faultErrorf(f, "no group is named %.60q%s", f.Group, advice)
}

// reaches reports whether a fault may act on the connection of any of a group's clients.
func reaches(f spec.Fault, g *spec.Group) bool {
	return (f.Group == "" || f.Group == g.Name) && (f.Node == 0 || g.Node == 0 || f.Node == g.Node)
}

// disconnects reports whether a fault ends the connection of any of a group's clients. A pause or a cut does so by outlasting the keep-alive.
func disconnects(f spec.Fault, g *spec.Group) bool {
	return reaches(f, g) && (f.Action.Restarts() || f.Action == spec.Reset || g.KeepAlive > 0 && f.For >= g.KeepAlive)
}

func (r *resolved) checkReconnects(f spec.Fault) error {
	for i := range r.load.Groups {
		if g := &r.load.Groups[i]; g.Count > 0 && !g.Reconnect && disconnects(f, g) {
			return r.groups[i]["reconnect"].errorf("the fault %.80q disconnects the group %q, which would then stay away; leave reconnect out, or set it to true",
				key.FormatFault(f), g.Name)
		}
	}
	return nil
}

// fitFault keeps a fault within publishing, if the scenario gives its duration. Any other duration has grown to hold the faults.
func (r *resolved) fitFault(f *spec.Fault) error {
	end := r.load.Warmup + r.load.Duration
	switch endText := quantity.FormatSeconds(end.Seconds()); {
	case !r.keys.has("duration"):
	case f.At >= end:
		return r.faultErrorf(*f, "publishing ends at %s, so the fault would never happen; set a longer duration, or leave the duration out", endText)
	case f.At+f.For > end:
		r.warn(warningf(warning.ProbableMistake, "The fault %q is shortened to end with publishing, at %s, so no message is published after it. Set a longer duration, or leave the duration out.",
			key.FormatFault(*f), endText))
		f.For = end - f.At
	}
	return nil
}

// faultsText returns the faults as they are run, or "" if there are none.
func faultsText(l *spec.Load) string {
	var texts []string
	for _, f := range l.Faults {
		texts = append(texts, key.FormatFault(f))
	}
	return strings.Join(texts, ", ")
}

// checkFaultsAreAvailable refuses a fault that cannot be done to one of the brokers on this machine.
func (s *Scenario) checkFaultsAreAvailable() error {
	reasons := map[spec.Action]error{}
	whyNot := func(action spec.Action) error {
		if _, known := reasons[action]; !known {
			for _, b := range s.setup.Brokers {
				if reasons[action] = target.CheckFault(b, s.setup.For(b), action); reasons[action] != nil {
					break
				}
			}
		}
		return reasons[action]
	}
	var refusal error
	var others []string
	for i, c := range s.cases {
		at := slices.IndexFunc(c.Load.Faults, func(f spec.Fault) bool { return whyNot(f.Action) != nil })
		if at < 0 {
			others = append(others, c.Name)
		} else if f := c.Load.Faults[at]; refusal == nil {
			refusal = s.faults[i].errorf("%.80q: %w", key.FormatFault(f), whyNot(f.Action))
		}
	}
	const maxListed = 10
	if refusal == nil || len(others) == 0 || len(others) > maxListed {
		return refusal
	}
	var flags string
	for _, name := range others {
		if strings.ContainsAny(name, " ()") {
			name = `"` + name + `"`
		}
		flags += " --case " + name
	}
	return fmt.Errorf("%w. To run the other cases, add%s", refusal, flags)
}
