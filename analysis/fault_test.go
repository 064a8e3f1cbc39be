package analysis

import (
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"mqlab/analysis/internal/page"
	"mqlab/analysis/internal/simulate"
	"mqlab/analysis/internal/summary"
	"mqlab/record"
)

func fault(action string, sessions int64, lost ...int64) func(*record.Result) {
	return func(r *record.Result) {
		r.Experiment.Scenario.Case = action
		simulate.Fault{Action: action, Lost: lost, OutageS: []float64{0.7, 0.8}, SessionsLost: sessions}.Apply(r)
	}
}

func withRemarks(t page.Table) string {
	rows := []string{strings.Join(t.Head, " | ")}
	for _, row := range t.Rows {
		var cells []string
		for _, cell := range row {
			cells = append(cells, cell.String())
		}
		rows = append(rows, strings.Join(cells, " | "))
	}
	return strings.Join(rows, "\n")
}

func TestAReportOnAFault(t *testing.T) {
	withoutDrawing(t)
	result := varied("b", fault("kill", 50, 400, 412), simulate.Nodes(0.5, 0.5), simulate.NeverRecovers(2))
	p := resultPage(must(summary.New(result))(t))
	if got, want := textOf(p.Leading[0])+"\n"+textOf(p.Leading[1]), "kill | at 1 s for 500 ms | 1.00 s | 1.50 s | – | never in 1 of 2\n"+
		"1 | 1,000 | 1,000 | 0 | 0 | 600 | 0 | 400 | 0\n2 | 1,000 | 1,000 | 0 | 0 | 588 | 0 | 412 | 0"; got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
	for _, name := range strings.Fields("cpu memory network throughput latency lost cpu-by-node memory-by-node") {
		if faults := linesIn(t, p, name+".png").Faults; len(faults) != 1 || faults[0].Name != "kill" {
			t.Errorf("%s.png marks %v", name, faults)
		}
	}
	dir := saved(t, result)
	must(0, os.Mkdir(filepath.Join(dir, "logs"), 0o700))(t)
	write(t, "corrupt store", dir, "logs/broker-0002.log")
	must(0, Report(t.Context(), io.Discard, "", dir))(t)
	if !strings.Contains(string(read(t, dir, reportFile)), "The log of the broker is logs/broker-0002.log") {
		t.Error("the report does not name the log of the broker that never recovered")
	}
	for name, text := range map[string][]byte{"the terminal": []byte(p.Text()), "Markdown": read(t, dir, "summary.md"), "HTML": read(t, dir, reportFile)} {
		if all := oneLine(text); !strings.Contains(all, "never in 1 of 2") || !strings.Contains(all, "the broker exited with status 1 after its restart") {
			t.Errorf("%s lacks the fault: %s", name, all)
		}
	}
	got := decoded[struct{ Faults []summary.Fault }](t, dir, "summary.json").Faults
	if len(got) != 2 || *got[0].RecoveredS != 1.7 || got[1].Round != 2 || got[1].RecoveredS != nil || got[1].Problem == "" {
		t.Errorf("summary.json has the faults %+v", got)
	}
}

func TestAnUnfinishedRepetitionMarksItsPlannedFaults(t *testing.T) {
	result := varied("b", fault("kill", 0, 0))
	result.Experiment.Scenario.Load["fault"] = "kill node 2 at 500ms for 1s, reset at 1m"
	result = withUnfinishedLast(result, 5, nil)
	got := linesIn(t, resultPage(must(summary.New(result))(t)), "unfinished-cpu.png").Faults
	if len(got) != 1 || got[0].Name != "planned kill node 2" || !near(got[0].From, 1.54) || !near(got[0].To, 2.54) {
		t.Errorf("got %+v", got)
	}
}

func TestAnOverviewLeadsWithBrokersAgainstFaults(t *testing.T) {
	atMax := func(r *record.Result) {
		r.Experiment.Scenario.Case, r.Experiment.Scenario.ClosedLoop = "no-fault", true
		inEach(func(c *record.Counts) { c.Acknowledged, c.AcknowledgedInTime = 9000, 9000 })(r)
	}
	p := combined(t,
		varied("a", fault("stop", 0, 0)), varied("a", fault("kill", 50, 400, 412)), varied("a", atMax),
		varied("b", fault("stop", 0, 0), inEach(func(c *record.Counts) { c.Excused = 7 })), varied("b", fault("kill", 0, 0, 9), simulate.NeverRecovers(2)),
	).page()
	const outage = " (outage 700 to 800 ms)"
	want := " | stop | kill | Acknowledged rate\n" +
		"a | 0 lost" + outage + " | 400 to 412 lost, 50 sessions" + outage + " | 4,500/s (at max, no fault)\n" +
		"b | 0 lost, 7 missed" + outage + " | never recovered in 1 of 2 (0 to 9 lost) | 500/s (paced, with faults)"
	if want := []string{
		"Lost what it had promised: a under kill; b under kill.", "Longest outage: a 800 ms; b did not come through every fault.",
	}; !slices.Equal(p.Details[:2], want) {
		t.Errorf("got %q", p.Details)
	}
	kept := combined(t, varied("a", fault("kill", 0, 0)), varied("b", fault("kill", 0, 0, 0), simulate.NeverRecovers(2)),
		withUnfinishedLast(varied("c", fault("kill", 0, 0, 0)), 3, crash)).page()
	if !slices.Contains(kept.Details, "Lost nothing that it had promised, under the faults: a.") ||
		!strings.HasSuffix(kept.Details[1], "; c did not come through every fault.") {
		t.Errorf("got %q", kept.Details)
	}
	if got := withRemarks(p.Leading[0]); got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
	if faults := linesIn(t, p, "cpu-over-time-2.png").Faults; len(faults) != 1 || faults[0].Name != "kill" {
		t.Errorf("the brokers side by side mark %v", faults)
	}

	unobserved := varied("a", fault("kill", 0, 0), simulate.OnlyPublishers, func(r *record.Result) {
		for i := range r.Repetitions {
			r.Repetitions[i].Outages, r.Repetitions[i].Faults[0].AnsweredS = nil, new(1.56)
		}
	})
	if got := faultCell(combined(t, unobserved).Parts[0]).String(); got != "nothing owed (answered in 60 ms)" {
		t.Errorf("without subscribers, the cell is %q", got)
	}

	var many []record.Result
	for _, action := range []string{"stop", "kill", "pause", "reset", "cut"} {
		many = append(many, varied("a", fault(action, 0, 0)))
	}
	if got := withRemarks(combined(t, many...).page().Leading[0]); !strings.HasPrefix(got, " | a\nstop | 0 lost") ||
		!strings.HasSuffix(got, "\nAcknowledged rate | 500/s (paced, with faults)") {
		t.Errorf("many faults give\n%s", got)
	}
}

func TestALoadWithoutFaultsShowsNothingOfThem(t *testing.T) {
	acknowledged := inEach(func(c *record.Counts) { c.Acknowledged, c.AcknowledgedInTime = c.Published, c.Published })
	s := must(summary.New(varied("a", acknowledged)))(t)
	if got, want := resultPage(s).Markdown(), resultPage(must(summary.New(varied("a")))(t)).Markdown(); got != want || s.Metrics["acknowledged_per_s"].Mean != 500 {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

func TestAPassedThresholdOnLossNamesWhatItDoesNotCount(t *testing.T) {
	result := varied("a", fault("kill", 0, 0), inEach(func(c *record.Counts) { c.Excused = 7 }))
	result.Experiment.Scenario.Thresholds = []string{"lost==0", "disconnects<1000"}
	got := resultPage(must(summary.New(result))(t)).Details
	if len(got) != 2 || !strings.Contains(got[0], "It does not count the 14 that did not arrive") || strings.Contains(got[1], "does not count") {
		t.Errorf("got %q", got)
	}
}
