package analysis

import (
	"bytes"
	"encoding/csv"
	"errors"
	"io"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"mqlab/analysis/internal/simulate"
	"mqlab/analysis/internal/summary"
	"mqlab/record"
)

var (
	crash      = &record.Failure{Cause: record.BrokerExited, Message: "the broker exited with status 2\npanic: out of range", At: time.Date(2026, 1, 2, 3, 4, 9, 0, time.UTC), AtS: 3.5}
	notStarted = &record.Failure{Cause: record.BrokerNotStarted, Message: "no such program"}
)

// withUnfinishedLast turns a result's last repetition into an unfinished one with the given number of samples.
func withUnfinishedLast(result record.Result, samples int, failure *record.Failure) record.Result {
	last := result.Repetitions[len(result.Repetitions)-1]
	result.Repetitions = result.Repetitions[:len(result.Repetitions)-1]
	result.Unfinished = []record.Unfinished{{Round: last.Round, Samples: last.Samples[:samples], Failure: failure}}
	if failure != nil {
		result.Experiment.Failure = failure.Message
	}
	return result
}

func TestAnUnfinishedRepetitionIsReportedButLeftOutOfTheStatistics(t *testing.T) {
	withoutDrawing(t)
	result := withUnfinishedLast(simulated("b", 100, 1, 3), 5, crash)
	dir := saved(t, result)
	write(t, "panic", filepath.Join(dir, "logs"), "broker-0003.log")
	var text bytes.Buffer
	must(0, Report(t.Context(), &text, "", dir))(t)

	got := decoded[summary.Summary](t, dir, "summary.json")
	want := summary.Unfinished{Round: 3, FailedAt: &crash.At, AtS: 3.5, Phase: record.Publish, Cause: crash.Cause, Message: crash.Message, Log: "logs/broker-0003.log"}
	if got.Runs != 2 || !reflect.DeepEqual(got.Unfinished, []summary.Unfinished{want}) || got.Warnings[0].Cause != crash.Cause {
		t.Errorf("got %d runs, %+v and %+v", got.Runs, got.Unfinished, got.Warnings)
	}
	result.Unfinished = nil
	for name, stat := range must(summary.New(result))(t).Metrics {
		if !reflect.DeepEqual(got.Metrics[name].Values, stat.Values) {
			t.Errorf("the unfinished repetition changed %s", name)
		}
	}
	if !strings.HasPrefix(got.Finding, "Repetition 3 failed after 3.50 s: the broker exited with status 2. Delivered 2,000 messages in 2 finished repetitions.") {
		t.Errorf("got %q", got.Finding)
	}
	if strings.Contains(text.String(), "out of range") || !strings.Contains(text.String(), "broker-0003.log") || !bytes.Contains(read(t, dir, "summary.md"), []byte("```\npanic: out of range\n```")) {
		t.Errorf("the log lines are in the wrong place, or the log is not named: %s", &text)
	}
	rows := map[string]int{}
	for _, row := range must(csv.NewReader(bytes.NewReader(read(t, dir, "samples.csv"))).ReadAll())(t) {
		rows[row[0]+" "+row[len(row)-1]]++
	}
	if !reflect.DeepEqual(rows, map[string]int{"repetition unfinished": 1, "1 0": 6, "2 0": 6, "3 1": 4}) {
		t.Errorf("samples.csv has %v", rows)
	}
	// Five samples make four intervals, and each is drawn as a step of two points.
	cpu := linesIn(t, resultPage(must(readFolder(dir))(t).parts[0]), "unfinished-cpu.png")
	if !strings.HasPrefix(cpu.Title, "Unfinished") || cpu.Mark.From != 3.5 || cpu.Mark.Name != "failed at 3.50 s" || len(cpu.Series[0].Points) != 8 || !hasFile(dir, "cpu.png") {
		t.Errorf("got %+v", cpu)
	}
}

func TestNothingFinished(t *testing.T) {
	withoutDrawing(t)
	for _, samples := range []int{0, 1, 2, 5} {
		for want, failure := range map[string]*record.Failure{
			"Repetition 1 failed after 3.50 s":                              crash,
			"The broker failed to start for repetition 1: no such program.": notStarted,
			"Repetition 1 was interrupted":                                  {Cause: record.Interrupted, Message: "interrupted"},
			"The record of repetition 1 ends":                               nil,
		} {
			result := withUnfinishedLast(simulated("b", 100, 1, 1), samples, failure)
			result.Experiment.Scenario.Thresholds = []string{"lost==0"}
			dir := saved(t, result)
			if err := Report(t.Context(), io.Discard, "", dir); err == nil || errors.Is(err, ErrFinding) || errors.Is(err, ErrBadInput) {
				t.Errorf("got %v", err)
			}
			got := decoded[summary.Summary](t, dir, "summary.json")
			if !strings.HasPrefix(got.Finding, want) || got.Runs+len(got.Metrics) > 0 || (got.Unfinished[0].FailedAt == nil) != (failure == nil) ||
				hasFile(dir, "cpu.png") || hasFile(dir, "unfinished-memory.png") != (samples > 1) {
				t.Errorf("%d samples: got %q and %+v, want %q", samples, got.Finding, got.Unfinished, want)
			}
		}
	}
}

func TestAnOverviewShowsAFailedBroker(t *testing.T) {
	withoutDrawing(t)
	dir := t.TempDir()
	dead := withUnfinishedLast(simulated("dead", 100, 1, 1), 0, notStarted)
	dead.Experiment.Scenario.Thresholds = []string{"lost==0"}
	saved(t, dead, dir, "dead")
	saved(t, simulated("a", 100, 1, 3), dir, "a")
	saved(t, withUnfinishedLast(simulated("b", 100, 1, 3), 4, crash), dir, "b")
	index := record.Index{Name: "pairs", Parts: []string{"a", "b"}, Missing: []string{"dead"}, Unfinished: []string{"dead"}, Failure: "dead: no such program"}
	must(0, index.Write(dir))(t)
	for _, dirs := range [][]string{{dir}, {filepath.Join(dir, "dead"), filepath.Join(dir, "a"), filepath.Join(dir, "b")}} {
		var text bytes.Buffer
		out := t.TempDir()
		// A threshold that measured nothing fails only in a folder that was named.
		if err := Report(t.Context(), &text, out, dirs...); (err != nil) != (len(dirs) > 1) || errors.Is(err, ErrBadInput) {
			t.Fatalf("%v: got %v", dirs, err)
		}
		got := decoded[struct {
			Finding string
			Failed  []failedPart
			Parts   []struct{ Label string }
			Ratios  []ratios
		}](t, out, "summary.json")
		dead := slices.IndexFunc(got.Failed, func(f failedPart) bool {
			return f.Label == "dead" && f.Cause == record.BrokerNotStarted && f.Message == "no such program"
		})
		if len(got.Failed) != 2 || dead < 0 || len(got.Parts) != 2 || len(got.Ratios) != 1 || got.Ratios[0].Base != "a" {
			t.Errorf("got %+v", got)
		}
		for _, want := range []string{"dead: The broker failed to start for repetition 1: no such program.", "b: Repetition 3 failed after 3.50 s"} {
			if before, _, _ := strings.Cut(got.Finding, "Measured 1 load on 2 brokers"); !strings.Contains(before, want) {
				t.Errorf("%q is not at the start of %q", want, got.Finding)
			}
		}
		if !strings.Contains(text.String(), "dead (failed: broker not started)") || !hasFile(filepath.Join(out, "dead"), reportFile) && !hasFile(dirs[0], reportFile) {
			t.Errorf("the failed broker has no row or no report: %s", &text)
		}
		for _, row := range strings.Split(strings.TrimSpace(string(read(t, out, "metrics.csv"))), "\n")[1:] {
			if strings.Contains(row, ",b,") != strings.HasSuffix(row, ",broker_exited") {
				t.Errorf("the row %q does not say whether its part ended early", row)
			}
		}
	}

	index.Parts = nil
	if err := Report(t.Context(), io.Discard, "", must(dir, index.Write(dir))(t)); err == nil || errors.Is(err, ErrBadInput) || hasFile(dir, "cpu.png") {
		t.Errorf("with only a failed broker: %v", err)
	}
	index.Unfinished = []string{"../a"}
	if err := Report(t.Context(), io.Discard, "", must(dir, index.Write(dir))(t)); !errors.Is(err, ErrBadInput) || !strings.Contains(err.Error(), "outside its folder") {
		t.Errorf("with a part outside the folder: %v", err)
	}
}

// The first release wrote one broker's failure into the records of all.
func TestAFailureOfTheWholeExperimentIsNotAttributedToABroker(t *testing.T) {
	f := folder{index: &record.Index{Failure: "c, repetition 2: it died", Missing: []string{"c"}}, names: []string{"a", "b"}}
	for _, label := range f.names {
		result := simulated(label, 100, 1, 2)
		result.Experiment.Failure = f.index.Failure
		f.parts = append(f.parts, must(summary.New(result))(t))
	}
	o := newOverview(f)
	if p := o.page(); len(o.Failed) > 0 || strings.Contains(p.Text(), "(failed") || !strings.HasPrefix(p.Finding, "The experiment failed: c, repetition 2: it died. The brokers are not ranked") {
		t.Errorf("got %+v in %s", o.Failed, p.Text())
	}
}

func TestAComparisonNamesAFailureFirst(t *testing.T) {
	withoutDrawing(t)
	healthy := func(label string) record.Result { return simulated(label, 100, 1, 8) }
	for _, c := range []struct {
		base, head     record.Result
		finding, error string
	}{
		{healthy("base"), withUnfinishedLast(simulated("head", 100, 1, 1), 0, notStarted), "head: The broker failed to start", "no verdict: The head failed after 0 finished repetitions: no such program."},
		{healthy("base"), withUnfinishedLast(healthy("head"), 4, crash), "head: Repetition 8 failed", "no verdict: The head failed after 7 finished repetitions: the broker exited with status 2."},
		{healthy("base"), withUnfinishedLast(simulated("head", 100, 2, 8), 4, crash), "head: Repetition 8 failed", "the head failed (the broker exited with status 2), and the repetitions before that show a regression"},
		{withUnfinishedLast(simulated("base", 100, 1, 2), 4, crash), healthy("head"), "base: Repetition 2 failed", "no verdict: The base failed after 1 finished repetition"},
		{withUnfinishedLast(simulated("base", 100, 1, 1), 4, crash), withUnfinishedLast(simulated("head", 100, 1, 1), 0, notStarted), "head: The broker failed to start", "no verdict: The head failed"},
		{withUnfinishedLast(healthy("base"), 4, crash), healthy("head"), "base: Repetition 8 failed", ""},
	} {
		var text bytes.Buffer
		out, message := t.TempDir(), ""
		err := Compare(t.Context(), &text, saved(t, c.base), saved(t, c.head), CompareOptions{Out: out})
		if err != nil {
			message = err.Error()
		}
		if !strings.HasPrefix(message, c.error) || (err == nil) != (c.error == "") || errors.Is(err, ErrBadInput) || errors.Is(err, ErrFinding) != strings.Contains(c.error, "regression") {
			t.Errorf("got %v, want %q", err, c.error)
		}
		if got := decoded[struct{ Finding string }](t, out, "comparison.json").Finding; !strings.HasPrefix(got, c.finding) || strings.Contains(text.String(), "--repeat") {
			t.Errorf("got %q, want %q, in %s", got, c.finding, &text)
		}
		for _, file := range []string{"comparison.md", "junit.xml", "benchmarks.txt", reportFile} {
			if !bytes.Contains(read(t, out, file), []byte(c.finding)) {
				t.Errorf("%s lacks %q", file, c.finding)
			}
		}
	}
}

func TestASearchShowsAFailedTrialAndEachTrialsLength(t *testing.T) {
	dir := t.TempDir()
	broken := withUnfinishedLast(simulated("b", 200, 1, 1), 4, crash)
	broken.Experiment.Scenario.Case = "clients=200"
	saved(t, broken, dir, "broken")
	saved(t, simulated("b", 100, 1, 1), dir, "probe")
	saved(t, simulated("b", 100, 1, 1), dir, "long")
	index := record.Index{Parts: []string{"probe", "long"}, Unfinished: []string{"broken"}, Capacity: &record.Capacity{Key: "clients", Load: new(100.0), Trials: []record.Trial{
		{Load: 100, Part: "probe", Passed: true, DurationS: 2}, {Load: 200, Reason: crash.Message, DurationS: 2}, {Load: 100, Part: "long", Passed: true, DurationS: 300},
	}}}
	p := overviewOf(t, must(dir, index.Write(dir))(t)).page()
	text := oneLine([]byte(p.Text()))
	if !strings.HasPrefix(p.Finding, "The capacity is 100") || !strings.Contains(p.Finding, ". clients=200: Repetition 1 failed") ||
		!strings.Contains(text, "100 1 × 2 s") || !strings.Contains(text, "100 1 × 5 min") || strings.Count(p.Markdown(), "out of range") != 1 {
		t.Errorf("got %s", p.Markdown())
	}
}

// BenchmarkReportOnATwelveHourJournal measures how long a user waits after Ctrl-C at the end of a long run.
func BenchmarkReportOnATwelveHourJournal(b *testing.B) {
	const seconds = 12 * 3600
	dir := b.TempDir()
	if err := simulate.Save(withUnfinishedLast(simulate.Broker{Label: "b", Clients: 100, Seconds: seconds, Noise: simulate.Steady(1, 0.05, 1)}.Result(1), seconds, crash), dir); err != nil {
		b.Fatal(err)
	}
	for b.Loop() {
		if err := Report(b.Context(), io.Discard, "", dir); !hasFile(dir, "unfinished-cpu.png") {
			b.Fatal(err)
		}
	}
}
