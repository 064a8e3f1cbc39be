package summary

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"mqlab/analysis/internal/chart"
	"mqlab/internal/lazy"
	"mqlab/internal/metric"
	"mqlab/internal/quantity"
	"mqlab/record"
)

// Fault is a fault as it happened in one wave of one repetition.
type Fault struct {
	Round int `json:"round"`
	record.Fault
}

func (s *Summary) faults() (all []Fault) {
	for _, rep := range s.Repetitions {
		for _, f := range rep.Faults {
			all = append(all, Fault{rep.Round, f})
		}
	}
	return all
}

// HasFaults reports whether the load has faults, even if no repetition got as far as one.
func (s *Summary) HasFaults() bool {
	return len(s.Faults) > 0 || cmp.Or(s.Scenario.Load["fault"], "none") != "none"
}

// Disrupted reports whether a finished repetition had a fault, or lost a connection whose client would come back.
func (s *Summary) Disrupted() bool { return slices.ContainsFunc(s.Repetitions, metric.Disrupted) }

// reconnects reports whether the counts have the meaning that faults and the key reconnect give them.
func (s *Summary) reconnects() bool { return len(s.Faults) > 0 || s.Total.Counts.Reconnecting > 0 }

// Name returns the action with its node or group, as in "kill node 2".
func (f Fault) Name() string {
	if f.Node > 0 {
		return f.Action + " node " + strconv.Itoa(f.Node)
	}
	return strings.TrimSpace(f.Action + " " + f.Group)
}

// Occurrences is every time that one of the scenario's faults happened. It is never empty.
type Occurrences []Fault

// ByPlannedFault groups faults by what the scenario asked for, in the order of their times.
func ByPlannedFault(faults []Fault) (groups []Occurrences) {
	for _, f := range faults {
		i := slices.IndexFunc(groups, func(o Occurrences) bool { return o[0].Name() == f.Name() && o[0].AtS == f.AtS && o[0].ForS == f.ForS })
		if i < 0 {
			i, groups = len(groups), append(groups, nil)
		}
		groups[i] = append(groups[i], f)
	}
	slices.SortStableFunc(groups, func(a, b Occurrences) int { return cmp.Compare(a[0].AtS, b[0].AtS) })
	return groups
}

// Range returns the range of a time over the occurrences that have it, and how many do.
func (o Occurrences) Range(time func(record.Fault) (float64, bool)) (Range, int) {
	var values []float64
	for _, f := range o {
		if v, ok := time(f.Fault); ok {
			values = append(values, v)
		}
	}
	return RangeOf(values), len(values)
}

// Began returns when the fault really began.
func (o Occurrences) Began() Range {
	r, _ := o.Range(func(f record.Fault) (float64, bool) { return f.BeganS, true })
	return r
}

// Ended returns when the fault really ended.
func (o Occurrences) Ended() Range {
	r, _ := o.Range(func(f record.Fault) (float64, bool) { return f.EndedS, true })
	return r
}

// String names the fault with the time at which it began, to the precision with which that was asked for: "kill at 3.0 s".
func (o Occurrences) String() string {
	_, fraction, _ := strings.Cut(strconv.FormatFloat(o[0].AtS, 'f', -1, 64), ".")
	decimals := min(max(len(fraction), 1), 2)
	return o[0].Name() + " at " + o.Began().Format(func(s float64) string { return strconv.FormatFloat(s, 'f', decimals, 64) + " s" })
}

// plannedFault matches one fault in the setting of that name.
var plannedFault = lazy.Regexp(`^(.+) at (\S+)(?: for (\S+))?$`)

// PlannedFaults returns the faults that were due in the samples' waves, at the times that the scenario gives.
// It is for an unfinished repetition, which has no record of its faults.
func (s *Summary) PlannedFaults(samples []record.Sample) (all []Fault) {
	for text := range strings.SplitSeq(s.Scenario.Load["fault"], ", ") {
		match := plannedFault().FindStringSubmatch(text)
		if match == nil {
			continue
		}
		at, _ := quantity.Seconds(match[2])     // the scenario was checked before it ran
		length, _ := quantity.Seconds(match[3]) // without one it is 0
		for wave := 1; wave <= samples[len(samples)-1].Wave; wave++ {
			all = append(all, Fault{Fault: record.Fault{Action: "planned " + match[1], Wave: wave, AtS: at, ForS: length, BeganS: at, EndedS: at + length}})
		}
	}
	return all
}

// faultPeriods returns each fault's time on the timeline's axis, from its earliest beginning to its latest end in any of the results.
func (t Timeline) faultPeriods(summaries []*Summary) (periods []chart.Span) {
	byWave := map[int][]Fault{}
	for _, s := range summaries {
		for _, f := range s.Faults {
			byWave[f.Wave] = append(byWave[f.Wave], f)
		}
	}
	for wave, faults := range byWave {
		start, ok := t.publishingStart(wave)
		for _, o := range ByPlannedFault(faults) {
			if from := start + o.Began().Lo; ok && from <= t.End() {
				periods = append(periods, chart.Span{Name: o[0].Name(), From: from, To: min(start+o.Ended().Hi, t.End())})
			}
		}
	}
	slices.SortStableFunc(periods, func(a, b chart.Span) int { return cmp.Compare(a.From, b.From) })
	return periods
}
