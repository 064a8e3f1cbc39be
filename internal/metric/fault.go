package metric

import (
	"slices"

	"mqlab/record"
)

// reconnecting is unknown, not zero, where no client would come back after a lost connection.
func reconnecting(field func(counts) int64) formula {
	return func(r record.Repetition) (float64, bool) { return float64(field(r.Counts)), r.Counts.Reconnecting > 0 }
}

// acknowledging is unknown, not zero, where nothing was acknowledged, as at QoS 0 and in records that are older than that count.
func acknowledging(f formula) formula {
	return func(r record.Repetition) (float64, bool) {
		v, ok := f(r)
		return v, ok && r.Counts.Acknowledged > 0
	}
}

// LeftUnknown returns how many published messages the broker neither acknowledged nor refused.
func LeftUnknown(c record.Counts) int64 { return max(c.Published-c.Acknowledged-c.Refused, 0) }

func longestOutage(r record.Repetition) (longest float64, ok bool) {
	for _, o := range r.Outages {
		longest = max(longest, o.ToS-o.FromS)
	}
	return longest, len(r.Outages) > 0
}

// Recovery returns the time from a fault's end until all clients were back and the deliveries had caught up. It reports false if they never did.
func Recovery(f record.Fault) (seconds float64, ok bool) {
	if f.RecoveredS == nil {
		return 0, false
	}
	return max(*f.RecoveredS-f.EndedS, 0), true
}

func longestRecovery(r record.Repetition) (longest float64, ok bool) {
	for _, f := range r.Faults {
		seconds, recovered := Recovery(f)
		if !recovered {
			return 0, false
		}
		longest = max(longest, seconds)
	}
	return longest, len(r.Faults) > 0
}

func unrecovered(r record.Repetition) (faults float64, ok bool) {
	for _, f := range r.Faults {
		if f.RecoveredS == nil {
			faults++
		}
	}
	return faults, len(r.Faults) > 0
}

// NeverRecovered reports whether the repetition has a fault from which the broker did not recover.
func NeverRecovered(r record.Repetition) bool {
	faults, _ := unrecovered(r)
	return faults > 0
}

// NeverResumed reports whether the repetition has an outage that no delivery ended. Where all clients came back, a short one does
// not count: it means only that the last few messages were lost. Nor does any after a recovery, since nothing more was due.
func NeverResumed(r record.Repetition) bool {
	down := NeverRecovered(r) || r.Counts.NeverBack > 0
	return slices.ContainsFunc(r.Outages, func(o record.Outage) bool {
		return o.Unended && (down || len(r.Faults) == 0 && o.ToS-o.FromS >= MinOutage)
	})
}

// Unended returns a clause that says in how many repetitions the time that m measures had no end, or "" if it had one in all.
// The values of the other repetitions then understate it.
func (m Metric) Unended(reps []record.Repetition) string {
	var clause string
	var test func(record.Repetition) bool
	switch m.Name {
	case "recovery_s":
		clause, test = "the broker never recovered", NeverRecovered
	case "outage_s":
		clause, test = "deliveries never resumed", NeverResumed
	default:
		return ""
	}
	switch n := len(reps) - len(slices.DeleteFunc(slices.Clone(reps), test)); {
	case n == 0:
		return ""
	case len(reps) == 1:
		return clause
	default:
		return clause + " in " + Number(float64(n)) + " of " + Counted(len(reps), "repetition")
	}
}
