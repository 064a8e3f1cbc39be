package analysis

import (
	"cmp"
	"slices"
	"strings"

	"mqlab/analysis/internal/page"
	"mqlab/analysis/internal/summary"
	"mqlab/internal/metric"
	"mqlab/record"
)

func brokerFailed(t record.Trial) bool { return !t.Passed && !t.GeneratorLimited }

// trialAt returns the result of the most informative trial at a load: the longest, or the last of several that are equally long.
func (o *overview) trialAt(load float64) (best part, found bool) {
	var length float64
	for _, t := range o.Capacity.Trials {
		if p, ok := o.partOf(t); ok && t.Load == load && t.DurationS >= length {
			best, found, length = p, true, t.DurationS
		}
	}
	return best, found
}

// answerNotSustained reports whether the backlog grew at the load that the search accepted. Earlier releases did not check that.
func (o *overview) answerNotSustained() bool {
	best, ok := o.trialAt(*o.Capacity.Load)
	return ok && slices.ContainsFunc(best.Repetitions, func(rep record.Repetition) bool {
		_, growing := metric.Backlog(best.Experiment, rep)
		return growing
	})
}

func (o *overview) partOf(t record.Trial) (part, bool) {
	i := slices.IndexFunc(o.Parts, func(p part) bool { return p.Folder == t.Part })
	if i < 0 {
		return part{}, false
	}
	return o.Parts[i], true
}

// loadUnit returns what a search varied, in words.
func (o *overview) loadUnit() string {
	if o.Capacity.Key == "rate" {
		return "messages a second per publisher"
	}
	return o.Capacity.Key
}

// searchProblems returns the problems of the trial that gave the answer, and the failures of any trial.
func (o *overview) searchProblems() []summary.Problem {
	problems := slices.DeleteFunc(o.problems(o.all), func(p summary.Problem) bool { return !p.EndedEarly() })
	if o.Capacity.Load == nil {
		return problems
	}
	if best, ok := o.trialAt(*o.Capacity.Load); ok {
		problems = append(problems, slices.DeleteFunc(best.Problems("At the capacity"), summary.Problem.EndedEarly)...)
	}
	return problems
}

// lowestFailedAbove returns the lowest load above the answer at which the broker failed, and above which it never passed.
func (o *overview) lowestFailedAbove() (load float64, found bool) {
	for _, t := range o.Capacity.Trials {
		passedAbove := slices.ContainsFunc(o.Capacity.Trials, func(u record.Trial) bool { return u.Passed && u.Load >= t.Load })
		if brokerFailed(t) && !passedAbove && (!found || t.Load < load) {
			load, found = t.Load, true
		}
	}
	return load, found
}

// beyondCapacity reports whether a problem is the failure of a trial that did not pass. A search is meant to find such a load.
func (o *overview) beyondCapacity(problem summary.Problem) bool {
	return slices.ContainsFunc(o.all, func(p part) bool {
		passed := slices.ContainsFunc(o.Capacity.Trials, func(t record.Trial) bool { return t.Part == p.Folder && t.Passed })
		return !passed && p.failedItself() && o.name(p) == problem.Part
	})
}

func (o *overview) describeCapacity(p *page.Page) {
	c := o.Capacity
	limits := strings.Join(c.Thresholds, ", ")
	p.Title = "Capacity: " + p.Title
	answered := c.Load != nil && !o.answerNotSustained()
	switch {
	case c.Load == nil:
		p.Finding, p.Tone = "No load that was tried could be confirmed to meet "+limits+".", page.Bad
	case !answered:
		p.Finding, p.Tone = "The search passed "+metric.Number(*c.Load)+" "+o.loadUnit()+", but the broker did not sustain that, so it is not the capacity. Run the search again.", page.Bad
	case c.AtLeast:
		p.Finding, p.Tone = "The capacity is at least "+metric.Number(*c.Load)+" "+o.loadUnit(), page.Unsure
	default:
		p.Finding = "The capacity is " + metric.Number(*c.Load) + " " + o.loadUnit()
	}
	if answered {
		best, ok := o.trialAt(*c.Load)
		if rate := best.Summary; ok && rate.Metrics["delivered_per_s"].Mean > 0 {
			p.Finding += " (" + metric.Number(rate.Metrics["delivered_per_s"].Mean) + " deliveries a second)"
		} else if ok && rate.Focus() == summary.Publishing {
			p.Finding += " (" + metric.Number(rate.Metrics["published_per_s"].Mean) + " messages published a second)"
		}
		p.Finding += ", within " + limits + "."
		if failed, known := o.lowestFailedAbove(); c.AtLeast && known {
			p.Finding += " The broker's own limit is below " + metric.Number(failed) + ", at which it failed."
		} else if c.AtLeast {
			p.Finding += " The broker's own limit was not found."
		}
	}
	problems := o.searchProblems()
	beyond := func(problem summary.Problem) bool { return answered && o.beyondCapacity(problem) }
	before, after := aroundAnswer(slices.DeleteFunc(slices.Clone(problems), beyond), len(o.all))
	failures := summary.Headline(slices.DeleteFunc(slices.Clone(problems), func(problem summary.Problem) bool {
		_, reason, _ := strings.Cut(problem.Text, ": ")
		return !beyond(problem) || reason != "" && strings.Contains(c.Limit, strings.TrimSuffix(reason, ".")) // the limit gives that reason
	}))
	p.Finding = summary.JoinSentences(before, p.Finding, after, summary.JoinSentences(failures...))
	if tone := toneOf(problems, nil); tone != "" && p.Tone != page.Bad {
		p.Tone = tone
	}
	limit, _ := summary.SplitMessage(c.Limit)
	// The first trial's failure is in the finding already.
	if _, reason, _ := strings.Cut(limit, ", "); limit != "" && (answered || reason == "" || !strings.Contains(p.Finding, reason)) {
		what := "What limits it: "
		if !answered || c.AtLeast {
			what = "What ended the search: "
		}
		p.Details = []string{summary.JoinSentences(what+strings.TrimSuffix(limit, ".")+".", o.useAtLimit())}
	}
	o.Finding, p.Leading, p.Tables = p.Finding, []page.Table{o.trialTable()}, append([]page.Table{o.reasonTable()}, p.Tables...)
	lead := o.lead()
	if len(o.Parts) == 0 {
		return
	}
	latency := o.againstLoad(lead.Wait+" against load", waitAxis(lead), lead.Median, lead.Tail)
	latency.Y.LogAbove = 10
	amount := metric.Named(lead.Amount)
	throughput := o.againstLoad("Throughput against load", metricAxis(amount), appendNew([]string{amount.Name}, "published_per_s")...)
	if amount.Unit != metric.PerSecond {
		throughput.Title = amount.Title + " against load"
	}
	p.Figures = []page.Figure{
		figure("latency", latency),
		figure("throughput", throughput),
		figure("cpu", o.againstLoad("CPU against load", cpuAxis, "broker_cpu_percent", "generator_cpu_percent")),
		figure("memory", o.againstLoad("Broker memory against load", memoryAxis, "broker_memory_peak_bytes")),
	}
	showFirst(p, "latency", "cpu")
}

// useAtLimit says how busy the broker and the generator were in the lowest trial above the answer, if that only failed a threshold.
// The reason of any other trial already names the bottleneck.
func (o *overview) useAtLimit() string {
	var above []record.Trial
	for _, t := range slices.Backward(o.Capacity.Trials) {
		if !t.Passed && o.Capacity.Load != nil && t.Load > *o.Capacity.Load {
			above = append(above, t)
		}
	}
	if len(above) == 0 {
		return ""
	}
	trial := slices.MinFunc(above, func(a, b record.Trial) int { return cmp.Compare(a.Load, b.Load) })
	p, ok := o.partOf(trial)
	if !ok || trial.Cause != record.ThresholdFailed || !p.Shows("broker_cpu_percent") {
		return ""
	}
	share := func(name string) string { return meanCell(p.Summary, metric.Named(name)).Text }
	return "At " + metric.Number(trial.Load) + ", the broker used " + share("broker_cpu_percent") + " of a core, and the generator " + share("generator_cpu_percent") + "."
}
