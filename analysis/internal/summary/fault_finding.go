package summary

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"mqlab/internal/metric"
	"mqlab/record"
)

// This file says in sentences what faults and reconnects did. All counts in them are those of one repetition.

// FaultFinding says what a result that is Disrupted lost, and how soon it was back.
func (s *Summary) FaultFinding() string {
	first := s.describeLosses(true)
	if unrecovered := s.describeUnrecovered(); unrecovered != "" {
		first = unrecovered + " " + s.describeLosses(false)
	}
	return JoinSentences(first, s.describeRecovery(), s.describeMissed(), s.describeRepeats())
}

// after starts a sentence with the faults, or else with the lost connections.
func (s *Summary) after(faults []Fault) string {
	if len(faults) == 0 {
		dropped := s.Range("disconnects")
		return "After " + dropped.Counted("connection", "connections") + " ended unexpectedly"
	}
	const maxNamed = 4
	var names []string
	for _, o := range ByPlannedFault(faults) {
		names = append(names, o.String())
	}
	if len(names) > maxNamed {
		names = append(names[:maxNamed-1], fmt.Sprintf("%d more faults", len(names)-maxNamed+1))
	}
	return "After " + InWords(names, len(names))
}

// describeUnrecovered names the faults from which the broker never recovered, and the first recorded reason.
func (s *Summary) describeUnrecovered() string {
	failed := slices.DeleteFunc(slices.Clone(s.Faults), func(f Fault) bool { return f.RecoveredS != nil })
	if len(failed) == 0 {
		return ""
	}
	text := s.after(failed) + ", " + metric.Named("recovery_s").Unended(s.Repetitions)
	if i := slices.IndexFunc(failed, func(f Fault) bool { return f.Problem != "" }); i >= 0 {
		reason, _ := SplitMessage(failed[i].Problem)
		text += ": " + reason
	}
	return text + "."
}

// MessageNoun returns what lost, excused and repeated count. Those are messages only if each was for one subscriber.
func (s *Summary) MessageNoun() (singular, plural string) {
	if c := s.Total.Counts; c.Expected+c.Excused > c.Published || c.Expected+c.Excused < c.Published-c.Refused {
		return "delivery", "deliveries"
	}
	return "message", "messages"
}

// BrokePromises reports whether the broker lost an acknowledged message, a session, a retained message or a will.
func (s *Summary) BrokePromises() bool { return s.brokenPromises() != "" }

// brokenPromises lists what was lost, with the verb that fits the list.
func (s *Summary) brokenPromises() string {
	lost := [2]string{"acknowledged message", "acknowledged messages"}
	if noun, _ := s.MessageNoun(); noun != "message" {
		lost = [2]string{"delivery of an acknowledged message", "deliveries of acknowledged messages"}
	}
	var items []string
	var verb string
	for _, kind := range [][3]string{
		{"lost", lost[0], lost[1]}, {"sessions_lost", "session", "sessions"},
		{"retained_missing", "retained message", "retained messages"}, {"wills_missing", "will", "wills"},
	} {
		if r := s.Range(kind[0]); r.Hi > 0 {
			items, verb = append(items, r.Counted(kind[1], kind[2])), r.was()
		}
	}
	switch len(items) {
	case 0:
		return ""
	case 1:
		return items[0] + " " + verb + " lost"
	}
	return InWords(items, len(items)) + " were lost"
}

// missed counts what did not arrive and had not been promised.
func (s *Summary) missed() string {
	excused := s.Range("excused")
	singular, plural := s.MessageNoun()
	return excused.Counted("unpromised "+singular, "unpromised "+plural) + " " + excused.was() + " missed"
}

// describeLosses says what was lost and for how long deliveries stopped. It names the faults if withCause is set.
func (s *Summary) describeLosses(withCause bool) string {
	text := s.brokenPromises()
	switch c := s.Total.Counts; {
	case text != "":
	case c.Expected+c.Excused+c.WillsExpected+c.RetainedExpected == 0:
		text = "no message was owed to a subscriber, so no loss could show"
	case c.Excused == 0:
		text = "nothing was lost"
	case c.Acknowledged == 0:
		text = "nothing had been promised, since no message was acknowledged, and " + s.missed()
	default:
		text = "nothing that was promised was lost, but " + s.missed()
	}
	switch {
	case s.Runs == 1:
	case text == "nothing was lost":
		text += " in any of " + metric.Counted(s.Runs, "repetition")
	default:
		text += " in each of " + metric.Counted(s.Runs, "repetition")
	}
	if outage := s.describeOutage(); outage != "" {
		text += "; " + outage
	}
	if !withCause {
		return strings.ToUpper(text[:1]) + text[1:] + "."
	}
	cause := s.after(s.Faults)
	if slices.ContainsFunc(s.Faults, func(f Fault) bool { return f.Wave > 1 }) {
		cause += " in every wave"
	}
	return cause + ", " + text + "."
}

func (s *Summary) describeOutage() string {
	m := metric.Named("outage_s")
	switch outage := s.Range(m.Name); {
	case s.Metrics[m.Name].Values == nil:
		return ""
	case m.Unended(s.Repetitions) != "":
		return m.Unended(s.Repetitions)
	case s.FaultsHitOfflineSubscribers():
		return "subscribers were offline at the time, so no outage showed"
	case slices.ContainsFunc(s.Repetitions, func(r record.Repetition) bool { return !outageFollowsOneFault(r) }):
		return "the longest outage was " + outage.Seconds()
	default:
		return "deliveries resumed after " + outage.Seconds()
	}
}

// outageFollowsOneFault reports whether the repetition had one fault, and its longest outage began with that fault.
func outageFollowsOneFault(r record.Repetition) bool {
	if len(r.Faults) != 1 || len(r.Outages) == 0 {
		return false
	}
	longest := slices.MaxFunc(r.Outages, func(a, b record.Outage) int { return cmp.Compare(a.ToS-a.FromS, b.ToS-b.FromS) })
	return !longest.Unended && beganWith(longest, r.Faults[0])
}

// beganWith reports whether an outage is longer than an ordinary gap between deliveries, and began during a fault.
func beganWith(o record.Outage, f record.Fault) bool {
	return o.Wave == f.Wave && o.ToS-o.FromS >= metric.MinOutage && o.FromS >= f.BeganS-metric.MinOutage && o.FromS <= f.EndedS+metric.MinOutage
}

// returnAfter returns when a group of subscribers that was offline throughout a fault began to return. It reports false if there was none.
func (s *Summary) returnAfter(r record.Repetition, f record.Fault) (atS float64, ok bool) {
	for _, back := range r.Returns {
		if back.Wave == f.Wave && s.Scenario.Load[back.Group+".role"] == "subscriber" && metric.LeftAt(s.Scenario, back.Group) <= f.BeganS && f.EndedS <= back.AtS {
			return back.AtS, true
		}
	}
	return 0, false
}

func (s *Summary) anyFault(test func(record.Repetition, record.Fault) bool) bool {
	return slices.ContainsFunc(s.Repetitions, func(r record.Repetition) bool {
		return slices.ContainsFunc(r.Faults, func(f record.Fault) bool { return test(r, f) })
	})
}

// FaultsHitOfflineSubscribers reports whether every fault came while subscribers were offline, and none caused an outage. No delivery is due
// to such subscribers, so outage_s then says nothing of the faults.
func (s *Summary) FaultsHitOfflineSubscribers() bool {
	return len(s.Faults) > 0 && !s.anyFault(func(r record.Repetition, f record.Fault) bool {
		_, offline := s.returnAfter(r, f)
		return !offline || slices.ContainsFunc(r.Outages, func(o record.Outage) bool { return beganWith(o, f) })
	})
}

func (s *Summary) describeRecovery() string {
	if away := s.Range("never_back"); away.Hi > 0 {
		return away.Counted("client", "clients") + " never came back."
	}
	end := "."
	if s.anyFault(func(r record.Repetition, f record.Fault) bool {
		backAt, offline := s.returnAfter(r, f)
		return offline && f.RecoveredS != nil && *f.RecoveredS > backAt
	}) {
		end = ", including the time until the offline subscribers returned."
	}
	switch recovery := s.Range("recovery_s").Seconds(); {
	case len(s.Faults) == 0:
		return "Clients reconnected " + s.Range("reconnects").Counted("time", "times") + "."
	case s.Metrics["recovery_s"].Values == nil:
		return ""
	case len(s.Faults) > s.Runs:
		return "The slowest recovery took " + recovery + " from the end of its fault" + end
	default:
		return "Recovery took " + recovery + " from the end of the fault" + end
	}
}

// describeMissed gives the excused messages, unless describeLosses has done so.
func (s *Summary) describeMissed() string {
	if s.Total.Counts.Excused == 0 || s.brokenPromises() == "" {
		return ""
	}
	return "Besides, " + s.missed() + "."
}

func (s *Summary) describeRepeats() string {
	var sentences []string
	for _, kind := range [][2]string{{"duplicated", s.whyRepeatViolates()}, {"repeated", s.whyRepeatIsLegal()}} {
		if r := s.Range(kind[0]); r.Hi > 0 {
			sentences = append(sentences, fmt.Sprintf("%s %s repeated, which is %s.", r.Counted(s.MessageNoun()), r.was(), kind[1]))
		}
	}
	return JoinSentences(sentences...)
}

// usesQoS reports whether any group of an MQTT load has that QoS.
func (s *Summary) usesQoS(level string) bool {
	others := slices.DeleteFunc([]string{"0", "1", "2"}, func(l string) bool { return l == level })
	return s.Scenario.Protocol != "amqp" && s.sets("qos", others...)
}

func (s *Summary) whyRepeatIsLegal() string {
	if s.usesQoS("1") {
		return "legal at QoS 1"
	}
	return "legal"
}

func (s *Summary) whyRepeatViolates() string {
	if levels := slices.DeleteFunc([]string{"0", "2"}, func(level string) bool { return !s.usesQoS(level) }); len(levels) > 0 {
		return "a violation at QoS " + strings.Join(levels, " or ")
	}
	return "a violation"
}
