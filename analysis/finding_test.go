package analysis

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"strings"
	"testing"

	"mqlab/analysis/internal/page"
	"mqlab/analysis/internal/summary"
	"mqlab/record"
)

type edit = func(*record.Result)

func inEach(change func(*record.Counts)) edit {
	return func(r *record.Result) {
		for i := range r.Repetitions {
			change(&r.Repetitions[i].Counts)
		}
	}
}

func warned(code, message string) edit {
	return func(r *record.Result) {
		r.Experiment.Warnings = append(r.Experiment.Warnings, record.Warning{Code: code, Message: message})
	}
}

func oneLine(text []byte) string { return strings.Join(strings.Fields(string(text)), " ") }

// problemCases lists problems, the worst first. Each edit is for three repetitions of 1,000 messages.
var problemCases = []struct {
	headline string
	edit     edit
}{
	{"The experiment failed: the broker died.", func(r *record.Result) { r.Experiment.Failure = "the broker died\npanic: no" }},
	{"1 of 1 threshold failed (published<1).", func(r *record.Result) { r.Experiment.Scenario.Thresholds = []string{"published<1"} }},
	{"30 of 3,000 expected messages were lost.", inEach(func(c *record.Counts) { c.Lost, c.Delivered = 10, c.Delivered-10 })},
	{"3 connections ended unexpectedly.", inEach(func(c *record.Counts) { c.Disconnects++ })},
	{"6 of 15 retained messages", inEach(func(c *record.Counts) { c.RetainedPublished, c.RetainedExpected, c.RetainedMissing = 5, 5, 2 })},
	{"12,000 of 15,000 messages that were due were never sent.", inEach(func(c *record.Counts) { c.Due *= 5 })},
	{"The rate was not reached: as few as 50% of", inEach(func(c *record.Counts) { c.DueInTime *= 2 })},
	{"3 connection attempts failed.", inEach(func(c *record.Counts) { c.ConnectFailures++ })},
	{"The backlog kept growing", warned("backlog_growing", "It grew.")},
	{"Nobody left in 1.5 s.", warned("not_as_asked", "Nobody left in 1.5 s. Run for longer.")},
	{"No queue took them.", warned("no_queue", "No queue took them.")},
	{"No subscription matched", warned("no_match", "None.")},
	{"3 messages reached a client with no matching", inEach(func(c *record.Counts) { c.Misrouted++ })},
	{"3 messages arrived a second time.", inEach(func(c *record.Counts) { c.Duplicated++ })},
}

func TestTheWorstProblemComesFirstOnEveryKindOfPage(t *testing.T) {
	healthy := must(summary.New(simulated("a", 100, 1, 3)))(t)
	if !strings.HasPrefix(healthy.Finding, "Delivered 3,000 messages in 3 repetitions, with none lost.") {
		t.Errorf("a healthy run: %s", healthy.Finding)
	}
	for i, worst := range problemCases {
		result := simulated("b", 100, 1, 3)
		for _, problem := range problemCases[i:] {
			problem.edit(&result)
		}
		s := must(summary.New(result))(t)
		search := &record.Index{Capacity: &record.Capacity{Key: "rate", Load: new(10.0), Trials: []record.Trial{{Load: 10, Part: "p", Passed: true}}}}
		dir := saved(t, result)
		for prefix, p := range map[string]page.Page{
			"":                resultPage(s),
			"b: ":             newOverview(folder{parts: []*summary.Summary{healthy, s}}).page(),
			"base and head: ": must(compare(CompareOptions{}, dir, dir))(t).page(),
			map[bool]string{true: "pairs: ", false: "At the capacity: "}[i == 0]: newOverview(folder{index: search, parts: []*summary.Summary{s}, names: []string{"p"}}).page(),
		} {
			finding := strings.Replace(p.Finding, "head and base", "base and head", 1)
			if !strings.HasPrefix(finding, prefix+worst.headline) || strings.Contains(finding, "none lost") || strings.Contains(finding, "panic") || p.Tone == "" {
				t.Errorf("got %q in tone %q, want it to start with %q", p.Finding, p.Tone, prefix+worst.headline)
			}
		}
	}
}

// findingOf returns the finding as summary.json has it.
func findingOf(o *overview) string {
	o.page()
	return o.Finding
}

func TestNoneLostIsNotSaidWhereNothingWasExpected(t *testing.T) {
	a, b := must(summary.New(simulated("a", 0, 1, 3)))(t), must(summary.New(simulated("b", 0, 1, 3)))(t)
	for _, finding := range []string{a.Finding, findingOf(newOverview(folder{parts: []*summary.Summary{a, b}}))} {
		if strings.Contains(finding, "lost") || !strings.Contains(finding, "No client connected") {
			t.Errorf("got %q", finding)
		}
	}
}

func TestUnsentMessagesComeFirstInEveryOutput(t *testing.T) {
	withoutDrawing(t)
	const want = "12,000 of 15,000 messages that were due were never sent."
	var dirs []string
	for _, label := range []string{"base", "head"} {
		result := simulated(label, 100, 1, 3)
		inEach(func(c *record.Counts) { c.Due, c.RetainedPublished, c.RetainedExpected = 5*c.Due, 7, 7 })(&result)
		dirs = append(dirs, saved(t, result))
	}
	var report, comparison bytes.Buffer
	out, overview := t.TempDir(), t.TempDir()
	must(0, errors.Join(Report(t.Context(), &report, "", dirs[0]), Report(t.Context(), io.Discard, overview, dirs...),
		Compare(t.Context(), &comparison, dirs[0], dirs[1], CompareOptions{Out: out})))(t)
	both := "head and base: " + want
	for _, c := range []struct {
		output []byte
		want   string
	}{
		{report.Bytes(), want + " Delivered 3,000 messages in 3 repetitions."},
		{report.Bytes(), "Due but not sent 4,000"},
		{report.Bytes(), "Retained messages expected 7"},
		{read(t, dirs[0], "summary.md"), "**" + want},
		{read(t, dirs[0], "report.html"), `class="box bad"> <p>` + want},
		{read(t, dirs[0], "summary.json"), `"finding": "` + want},
		{read(t, overview, "summary.json"), `"finding": "base and head: ` + want},
		{comparison.Bytes(), both + " No regression"},
		{read(t, out, "comparison.md"), "**" + both},
		{read(t, out, "comparison.json"), `"finding": "` + both},
		{read(t, out, "junit.xml"), `<property name="finding" value="` + both},
		{read(t, out, "benchmarks.txt")[:100], "# finding: " + both},
	} {
		if !strings.Contains(oneLine(c.output), c.want) {
			t.Errorf("%q is not in %.2000s", c.want, c.output)
		}
	}
}

func TestTablesShowGeometricMeansAndNoImpossibleInterval(t *testing.T) {
	var parts []*summary.Summary
	for label, lost := range map[string][]int64{"a": {0, 9, 90}, "b": {9, 0, 0}} {
		result := simulated(label, 100, 1, 3)
		for i, ns := range []int64{1e6, 2e6, 4e6} {
			rep := &result.Repetitions[i]
			rep.Latency = record.Histogram{Buckets: [][2]int64{{ns, 1000}}, MinNs: ns, MaxNs: ns}
			rep.Counts.Lost, rep.Counts.Delivered = lost[i], 1000-lost[i]
		}
		result.Dir = saved(t, result)
		parts = append(parts, must(summary.New(result))(t))
	}
	o := newOverview(folder{parts: parts})
	for _, c := range [][2]string{
		{resultPage(parts[0]).Text(), "Latency, p99 2 ms 357 µs to 11.2 ms"},
		{resultPage(parts[0]).Markdown(), "| 2 ms (357 µs to 11.2 ms) |"},
		{o.page().Markdown(), "| 2 ms (357 µs to 11.2 ms) |"},
		{o.page().Markdown(), "**33 (0 to 156)**"},
		{string(o.metricsCSV()), "latency_p99_ms,ms,3,2.333333,2,-1.46125,6.127916,2,0.357462,11.189997"},
		{must(compare(CompareOptions{}, parts[0].Dir, parts[1].Dir))(t).page().Text(), "(-100% to +"},
	} {
		if !strings.Contains(oneLine([]byte(c[0])), c[1]) {
			t.Errorf("%q is not in %s", c[1], c[0])
		}
	}
	if note := linesIn(t, resultPage(parts[0]), "latency.png").Note; note != "Geometric mean of 3 repetitions, with a band from the lowest to the highest." {
		t.Errorf("the chart says %q", note)
	}
}

func decoded[T any](t *testing.T, path ...string) (v T) {
	t.Helper()
	must(0, json.Unmarshal(read(t, path...), &v))(t)
	return v
}
