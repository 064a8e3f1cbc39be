package summary

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"mqlab/internal/deviation"
	"mqlab/internal/metric"
	"mqlab/internal/warning"
	"mqlab/record"
)

// maxGroupsNamed is the largest number of groups that one warning lists.
const maxGroupsNamed = 5

// deviationWording holds the text of the warning for one kind of record.Deviation.
type deviationWording struct {
	kind string
	// noun names the things that this kind counts. The function what describes what happened to them in one group.
	noun   string
	what   func(record.Deviation) string
	remedy string
}

var deviationWordings = []deviationWording{
	{deviation.NeverLeft, "client", func(d record.Deviation) string {
		return fmt.Sprintf("never left, with a stay of %s in %s of publishing", inSeconds(d.Asked), inSeconds(d.Got))
	}, "Clients first leave at times spread over stay plus away: publish for longer than that, or shorten the two."},
	{deviation.ReturnedEarly, "client", func(d record.Deviation) string {
		return fmt.Sprintf("came back early, after as little as %s away instead of %s", inSeconds(d.Got), inSeconds(d.Asked))
	}, "All clients return when publishing ends: publish for longer, or shorten away."},
	{deviation.AbsencesMissed, "absence", func(d record.Deviation) string {
		return fmt.Sprintf("did not happen or lasted less than half of away, as its clients could not leave and return every %s", inSeconds(d.Asked))
	}, "A client leaves only once it has reconnected and has had the messages or acknowledgements that it expects, or has waited for drain: " +
		"lengthen stay, lower the rate, or shorten drain."},
	{deviation.NeverOffline, "client", func(d record.Deviation) string {
		return fmt.Sprintf("never went offline, as that was due at %s and publishing ended at %s", inSeconds(d.Asked), inSeconds(d.Got))
	}, "The times in offline count from the start of publishing, warm-up included: raise --duration, or go offline earlier."},
	{deviation.OfflineCutShort, "client", func(d record.Deviation) string {
		return fmt.Sprintf("came back early, after as little as %s offline instead of %s", inSeconds(d.Got), inSeconds(d.Asked))
	}, "All clients return when publishing ends: raise --duration, or end offline earlier."},
	{deviation.OfflineMissed, "client", func(d record.Deviation) string {
		return fmt.Sprintf("left too late to be offline for even half of the %s asked for", inSeconds(d.Asked))
	}, "A client leaves only once it has had the messages or acknowledgements that it expects, or has waited for drain: " +
		"lengthen offline, lower the rate, or shorten drain."},
	{deviation.NoMessage, "publisher", func(d record.Deviation) string {
		if d.Asked == 0 {
			return "had no message to send"
		}
		return fmt.Sprintf("had no message to send at a rate of %s", metric.PerSecond.Format(d.Asked))
	}, "Publishers are spread over the time between two messages, and nothing is due while one is away: raise --rate or --duration."},
	{deviation.UnusedTopics, "topic", func(d record.Deviation) string {
		return fmt.Sprintf("got no message, as a publisher has %s and had as few as %s to send", metric.Counted(int64(d.Asked), "topic"), metric.Counted(int64(d.Got), "message"))
	}, "A publisher takes its topics in turn: raise --rate, --duration or --messages, or give each publisher fewer topics with choose."},
	{deviation.NeverArrived, "transient publisher", func(record.Deviation) string { return "had not yet connected when publishing ended" },
		"Raise --duration or --drain, or use fewer publishers."},
	{deviation.UnmatchedFilters, "subscriber", func(record.Deviation) string { return "matched no topic that is published to, and so got nothing" },
		"Unless they are meant to be idle, compare their topics with the publishers'."},
	{deviation.UnmatchedTopics, "publisher", func(record.Deviation) string {
		return "published only to topics that no subscription matches, so none of that could be delivered or lost"
	}, "Unless that is meant, compare their topics with the subscribers'."},
	{deviation.ConnectRate, "client", func(d record.Deviation) string {
		return fmt.Sprintf("connected at as little as %s instead of the connect-rate of %s", metric.PerSecond.Format(d.Got), metric.PerSecond.Format(d.Asked))
	}, "Look at the connect times and at both sides' CPU to see which held them back, or lower --connect-rate."},
	{deviation.KeepAlive, "connection", func(d record.Deviation) string {
		return fmt.Sprintf("had a keep-alive of %s, set by the broker, instead of %s", inSeconds(d.Got), inSeconds(d.Asked))
	}, "Set --keep-alive to the broker's value, or change the broker's limit."},
	{deviation.ReceiveMaximum, "publisher", func(d record.Deviation) string {
		return fmt.Sprintf("reached a limit of %s instead of the window of %s", metric.Counted(int64(d.Got), "unacknowledged message"), metric.Number(d.Asked))
	}, "The limit is the broker's receive maximum, or 32,768 with paho: raise it, or set --window to it so that brokers are compared alike."},
	{deviation.SessionNotResumed, "reconnection", func(record.Deviation) string { return "found that the broker had not kept the persistent session" },
		"What such a session should have kept counts as lost. Check that the broker allows persistent sessions, and for how long it keeps them."},
}

// causedByDisruptions lists the kinds of deviation that also arise when clients cannot reach the broker for a time.
var causedByDisruptions = []string{
	deviation.NeverLeft, deviation.ReturnedEarly, deviation.AbsencesMissed, deviation.NeverOffline, deviation.OfflineMissed, deviation.NoMessage,
	deviation.UnusedTopics, deviation.NeverArrived, deviation.ConnectRate, deviation.ReceiveMaximum, deviation.SessionNotResumed,
}

func inSeconds(s float64) string { return metric.Seconds.Format(s) }

// deviationChecks returns a check for each kind of deviation. All of them have the same warning code.
func deviationChecks() []check {
	var all []check
	for _, wording := range deviationWordings {
		all = append(all, check{code: warning.NotAsAsked, check: wording.warn})
	}
	return all
}

func (w deviationWording) warn(s *Summary) string {
	ofKind := func(d record.Deviation) bool { return d.Kind == w.kind }
	reps, when := s.repetitionsWhere(func(r record.Repetition) bool { return slices.ContainsFunc(r.Deviations, ofKind) })
	if len(reps) == 0 || w.kind == deviation.SessionNotResumed && s.Disrupted() && s.Total.Counts.SessionsLost > 0 { // that has its own warning
		return ""
	}
	if slices.Contains(causedByDisruptions, w.kind) {
		w.remedy = s.orDisruption(w.remedy)
	}
	inAll := ""
	if len(reps) > 1 || cmp.Or(s.Scenario.Load["waves"], "1") != "1" {
		inAll = " in all"
	}
	var groups []string
	for _, d := range s.Total.Deviations {
		if ofKind(d) {
			groups = append(groups, fmt.Sprintf("%s%s of the group %q %s", metric.Counted(d.Count, w.noun), inAll, d.Group, w.what(d)))
		}
	}
	if more := len(groups) - maxGroupsNamed; more > 0 {
		groups = append(groups[:maxGroupsNamed], "and likewise in "+metric.Counted(more, "more group"))
	}
	return fmt.Sprintf("%s, %s. %s", when, strings.Join(groups, "; "), w.remedy)
}
