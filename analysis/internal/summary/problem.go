package summary

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"mqlab/internal/metric"
	"mqlab/internal/warning"
	"mqlab/record"
)

// Problem is something that went wrong in a result, described in a sentence that can open a report.
type Problem struct {
	// Code is the kind of problem, and gives its rank. Most are also the code of a warning.
	Code string
	Text string
	// Part names the result, on a page about several.
	Part string
	// size orders the problems of one kind; the largest is the worst.
	size float64
}

// The kinds of problem that are not warnings.
const (
	failedCode    = "failed"
	ThresholdCode = "threshold"
	faultLossCode = "fault_loss"
)

// describer returns a problem's sentence and size, or "" where the result does not have it.
type describer func(s *Summary, code string) (text string, size float64)

type problemKind struct {
	code string
	// severe means that the broker or the load went wrong, rather than that the figures merely need careful reading.
	severe   bool
	describe describer
}

// ranking is every kind of problem, worst first. All pages order their findings and warnings by it.
var ranking = []problemKind{
	{failedCode, true, endedEarly},
	{warning.Incomplete, false, endedEarly},
	{warning.SameBuild, false, firstSentenceOfWarning},
	{ThresholdCode, true, thresholdsFailed},
	{warning.Unrecovered, true, neverRecovered},
	{"all_dropped", true, allDropped},
	{warning.NeverBack, true, firstSentenceOfWarning},
	{faultLossCode, true, lostInDisruption},
	{warning.Loss, true, unlessDisrupted(shareOf("lost", "expected", "%s of %s expected messages were lost."))},
	{warning.SessionsLost, true, unlessDisrupted(totalOf("sessions_lost", "session", "The broker lost %s."))},
	{warning.LossCause, true, lossCause},
	{warning.Disconnects, true, someDropped},
	{warning.RetainedMissing, true, unlessDisrupted(shareOf("retained_missing", "retained_expected", "%s of %s retained messages that new subscriptions were owed never arrived."))},
	{warning.WillsMissing, true, unlessDisrupted(shareOf("wills_missing", "wills_expected", "%s of %s wills that subscribers were owed never arrived."))},
	{warning.WillsUnexpected, true, totalOf("wills_unexpected", "will", "%s arrived without cause.")},
	{warning.Refused, false, shareOf("refused", "published", "The broker refused %s of %s published messages.")},
	{warning.Unsent, true, neverSent},
	{warning.RateNotReached, true, rateMissed},
	{warning.ConnectFailures, true, totalOf("connect_failures", "connection attempt", "%s failed.")},
	{warning.BacklogGrowing, true, whenWarned("The backlog kept growing: deliveries did not keep up with publishing.")},
	{warning.NotAsAsked, true, firstSentenceOfWarning},
	{warning.NoQueue, true, firstSentenceOfWarning},
	{warning.NoMatch, true, whenWarned("No subscription matched any topic that was published to.")},
	{warning.Misrouted, false, totalOf("misrouted", "message", "%s reached a client with no matching subscription.")},
	{warning.Duplicates, false, totalOf("duplicated", "message", "%s arrived a second time.")},
	{warning.OutOfOrder, false, totalOf("out_of_order", "message", "%s arrived out of order.")},
	{warning.ForeignMessages, false, totalOf("foreign", "message", "%s came from outside the experiment or arrived damaged.")},
	{"memory_growth", false, memoryGrowing},
	{warning.GeneratorSaturated, false, whenWarned("The generator was saturated, so rates and latencies may show its limit and not the broker's.")},
}

// Rank returns the place of a problem's or a warning's code in the ranking. Other codes share the last place.
func Rank(code string) int {
	if i := slices.IndexFunc(ranking, func(k problemKind) bool { return k.code == code }); i >= 0 {
		return i
	}
	return len(ranking)
}

// Severe reports whether the broker or the load went wrong.
func (p Problem) Severe() bool { return ranking[Rank(p.Code)].severe }

// EndedEarly reports whether the problem is that the experiment failed or otherwise stopped before its last repetition.
func (p Problem) EndedEarly() bool { return p.Code == failedCode || p.Code == warning.Incomplete }

// Overload reports whether the problem is a sign that the load was not sustained.
func (p Problem) Overload() bool {
	return slices.Contains([]string{warning.Unsent, warning.RateNotReached, warning.BacklogGrowing}, p.Code)
}

// Problems returns the result's problems, worst first. part is the name that the page gives this result.
func (s *Summary) Problems(part string) (problems []Problem) {
	for _, kind := range ranking {
		if text, size := kind.describe(s, kind.code); text != "" {
			problems = append(problems, Problem{kind.code, text, part, size})
		}
	}
	return problems
}

// Problem returns the ending as a problem.
func (e Ending) Problem() Problem {
	if e.Failed {
		return Problem{Code: failedCode, Text: e.Sentence}
	}
	return Problem{Code: warning.Incomplete, Text: e.Sentence}
}

// otherPartsPrefix introduces the other parts that have the same kind of problem, but with a different description.
var otherPartsPrefix = map[string]string{
	failedCode: " Also failed: ", warning.Incomplete: " Also cut short: ", warning.Unrecovered: " Also without recovery: ", faultLossCode: " Also with losses: ",
}

// maxHeadlineProblems keeps a finding short. The warnings have the rest.
const maxHeadlineProblems = 3

// Headline puts the worst few problems into sentences. If several parts have the same kind of problem, it describes the worst and names the
// others. Each failure, however, gets its own sentence.
func Headline(problems []Problem) (sentences []string) {
	problems = slices.SortedStableFunc(slices.Values(problems), func(a, b Problem) int {
		return cmp.Or(Rank(a.Code)-Rank(b.Code), cmp.Compare(b.size, a.size))
	})
	var subject string // the parts that the previous sentence was about
	for len(problems) > 0 && len(sentences) < maxHeadlineProblems {
		worst := problems[0]
		var same, alike []string
		problems = slices.DeleteFunc(problems, func(p Problem) bool {
			// The last sentence has to name all the failures that are left.
			if p.Code != worst.Code || p.Code == failedCode && p.Text != worst.Text && len(sentences) < maxHeadlineProblems-1 {
				return false
			}
			if p.Part != "" && p.Text == worst.Text {
				same = append(same, p.Part)
			} else if p.Part != "" {
				alike = append(alike, p.Part)
			}
			return true
		})
		sentence := worst.Text
		if len(same) > 0 && joinParts(same) != subject {
			sentence = joinParts(same) + ": " + sentence
		}
		if subject = joinParts(same); len(alike) > 0 {
			sentence, subject = sentence+cmp.Or(otherPartsPrefix[worst.Code], " Likewise for ")+joinParts(alike)+".", ""
		}
		sentences = append(sentences, sentence)
	}
	return sentences
}

func endedEarly(s *Summary, code string) (string, float64) {
	if s.Ending == nil || s.Ending.Problem().Code != code {
		return "", 0
	}
	return s.Ending.Sentence, float64(len(s.Unfinished))
}

func thresholdsFailed(s *Summary, _ string) (string, float64) {
	var failed []string
	for _, t := range s.Thresholds {
		if !t.Passed {
			failed = append(failed, t.Threshold)
		}
	}
	if len(failed) == 0 || s.Runs == 0 {
		return "", 0
	}
	return fmt.Sprintf("%d of %s failed (%s).", len(failed), metric.Counted(len(s.Thresholds), "threshold"), ShortList(failed)), float64(len(failed))
}

// Sum adds a metric up over the repetitions. It returns zero for a metric that was not measured.
func (s *Summary) Sum(name string) (total float64) {
	for _, v := range s.Metrics[name].Values {
		if v != nil {
			total += *v
		}
	}
	return total
}

func fraction(format string, part, whole float64) (string, float64) {
	if part == 0 {
		return "", 0
	}
	return fmt.Sprintf(format, metric.Number(part), metric.Number(whole)), part / whole
}

func shareOf(part, whole, format string) describer {
	return func(s *Summary, _ string) (string, float64) { return fraction(format, s.Sum(part), s.Sum(whole)) }
}

func neverSent(s *Summary, _ string) (string, float64) {
	return fraction("%s of %s messages that were due were never sent.", s.Sum("unsent"), float64(s.Total.Counts.Due))
}

func totalOf(name, noun, format string) describer {
	return func(s *Summary, _ string) (string, float64) {
		if n := s.Sum(name); s.IsError(metric.Named(name)) {
			return fmt.Sprintf(format, metric.Counted(int64(n), noun)), n
		}
		return "", 0
	}
}

// allDropped finds a repetition in which every client lost its connection while publishing, without a fault.
func allDropped(s *Summary, _ string) (string, float64) {
	for _, rep := range s.Repetitions {
		at, dropped := metric.AllDropped(rep.Samples)
		if clients := s.Scenario.Publishers + s.Scenario.Subscribers + s.Scenario.Idle; dropped && len(rep.Faults) == 0 && clients > 1 && rep.Counts.Disconnects >= int64(clients) {
			return fmt.Sprintf("Every client had lost its connection by %s into repetition %d, as when a broker restarts or the network fails.",
				metric.Seconds.Format(at), rep.Round), float64(clients)
		}
	}
	return "", 0
}

func someDropped(s *Summary, code string) (string, float64) {
	if text, _ := allDropped(s, code); text != "" {
		return "", 0
	}
	if len(s.Faults) > 0 && s.IsError(metric.Named("disconnects")) {
		return "Some connections ended that no fault explains.", 0
	}
	return totalOf("disconnects", "connection", "%s ended unexpectedly.")(s, code)
}

func rateMissed(s *Summary, _ string) (string, float64) {
	lowest := 1.0
	for _, rep := range s.Repetitions {
		if !metric.RateReached(rep) {
			lowest = min(lowest, float64(rep.Counts.PublishedInTime)/float64(rep.Counts.DueInTime))
		}
	}
	if lowest == 1 {
		return "", 0
	}
	return "The rate was not reached: as few as " + metric.Percent.Format(100*lowest) + " of the messages were sent in time.", 1 - lowest
}

func memoryGrowing(s *Summary, _ string) (string, float64) {
	if s.Growth == nil || s.Growth.Verdict != growing {
		return "", 0
	}
	return "The broker's memory keeps growing.", s.Growth.BytesPerHour
}

func (s *Summary) warningFor(code string) (record.Warning, bool) {
	if i := slices.IndexFunc(s.Warnings, func(w record.Warning) bool { return w.Code == code }); i >= 0 {
		return s.Warnings[i], true
	}
	return record.Warning{}, false
}

func whenWarned(sentence string) describer {
	return func(s *Summary, code string) (string, float64) {
		if _, ok := s.warningFor(code); ok {
			return sentence, 0
		}
		return "", 0
	}
}

// lossCause leaves out a diagnosis that found nothing, because it would displace a more important problem from the finding.
func lossCause(s *Summary, code string) (string, float64) {
	if w, _ := s.warningFor(code); w.Cause == record.FullLoadOnly {
		return "", 0
	}
	return firstSentenceOfWarning(s, code)
}

// firstSentenceOfWarning returns the first sentence of the warning, which says what happened.
func firstSentenceOfWarning(s *Summary, code string) (string, float64) {
	w, ok := s.warningFor(code)
	if !ok {
		return "", 0
	}
	line, _ := SplitMessage(w.Message)
	sentence, _, _ := strings.Cut(line, ". ")
	return sentence + ".", 0
}
