package analysis

import (
	"bytes"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"mqlab/analysis/internal/page"
	"mqlab/record"
)

// atClients is a result of a sweep of clients, on a broker that needs cpu times the usual CPU time.
func atClients(label string, clients int, cpu float64) record.Result {
	result := simulated(label, clients, cpu, 4)
	result.Experiment.Scenario.Case = fmt.Sprint("clients-", clients)
	result.Experiment.Scenario.Parameters = []record.Parameter{{Key: "clients", Value: fmt.Sprint(clients), Number: new(float64(clients))}}
	return result
}

// losingHalf makes the broker lose half of its messages.
func losingHalf(result record.Result) record.Result {
	for i := range result.Repetitions {
		c := &result.Repetitions[i].Counts
		c.Lost, c.Delivered, c.DeliveredInTime = c.Expected/2, c.Expected/2, c.Expected/2
	}
	return result
}

// placesIn returns a table's rows, with the place of each cell in one column.
func placesIn(t *testing.T, table page.Table, heading string) (rows []string) {
	t.Helper()
	column := slices.Index(table.Head, heading)
	if column < 0 {
		t.Fatalf("%q is not among %q", heading, table.Head)
	}
	for _, row := range table.Rows {
		if text := row[0].Text; len(row) == 1 {
			rows = append(rows, text)
		} else {
			rows = append(rows, strings.TrimSpace(text+" "+row[column].Small))
		}
	}
	return rows
}

func TestSeveralBrokersAreRankedAtEachLoad(t *testing.T) {
	var results []record.Result
	for _, clients := range []int{50, 800} {
		bundled := atClients("process", clients, 1)
		bundled.Experiment.Broker.Target = "process"
		results = append(results, atClients("slow", clients, 3), bundled, atClients("close", clients, map[int]float64{50: 1.02, 800: 1.5}[clients]))
	}
	o := combined(t, results...)
	p := o.page()
	want := []string{"clients-50", "mqlab (tie 1–2)", "close (tie 1–2)", "slow (3rd)", "clients-800", "mqlab (1st)", "close (2nd)", "slow (3rd)"}
	if got := placesIn(t, p.Leading[0], "CPU time"); !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
	if want := "No broker is clearly ahead of mqlab on any measure. Least CPU: mqlab and close tie at clients-50; mqlab at clients-800. " +
		"All tie on peak memory, median latency, p99 latency and loss. All parts together: Delivered 102,000 messages in 24 repetitions, with none lost."; o.Finding != want {
		t.Errorf("got %q", o.Finding)
	}
	if got := filesOf(p.Figures); got != "sweep-clients-cpu sweep-clients-memory sweep-clients-latency-p99" || len(p.MoreFigures) < 10 {
		t.Errorf("the charts are %q, and %d more", got, len(p.MoreFigures))
	}
	// People read "mqlab", and scripts keep the label.
	if text := p.Text() + p.Markdown(); strings.Contains(strings.ReplaceAll(text, "target process", ""), "process)") || strings.Contains(text, "· process") {
		t.Errorf("got %s", text)
	}
	if json := must(encode(o))(t); !bytes.Contains(json, []byte(`"label": "process"`)) || o.Rankings[0].Places[0].Broker != "process" {
		t.Errorf("got %+v", o.Rankings)
	}
}

func TestABrokerThatSkipsTheWorkIsNotRankedCheapest(t *testing.T) {
	o := combined(t, losingHalf(simulated("lossy", 100, 0.5, 4)), simulated("a", 100, 1, 4), simulated("bb", 100, 2, 4))
	p := o.page()
	for heading, want := range map[string][]string{
		"CPU time": {"a (1st)", "bb (2nd)", "lossy (not sustained) (not ranked)"},
		"Loss":     {"a (tie 1–2)", "bb (tie 1–2)", "lossy (not sustained) (3rd)"},
		"Rate":     {"a (tie 1–2)", "bb (tie 1–2)", "lossy (not sustained) (3rd)"},
	} {
		if got := placesIn(t, p.Leading[0], heading); !slices.Equal(got, want) {
			t.Errorf("%s: got %q", heading, got)
		}
	}
	if !strings.HasPrefix(p.Finding, "lossy: 2,000 of 4,000 expected messages were lost. Not ranked on cost and latency, since the load was not sustained: lossy (") {
		t.Errorf("got %q", p.Finding)
	}
}

func TestNoWinnerIsNamedWhereABrokerHasNoPlace(t *testing.T) {
	crashed := withUnfinishedLast(atClients("bb", 800, 1), 3, crash)
	otherSource := simulated("ccc", 100, 1, 4)
	otherSource.Experiment.Broker.Sources.Memory = "cgroup"
	a, b := simulated("a", 100, 1, 4), simulated("bb", 100, 2, 4)
	for want, results := range map[string][]record.Result{
		"Least CPU: bb at clients-50.":                   {atClients("a", 50, 2), atClients("bb", 50, 1), atClients("a", 800, 2), crashed},
		"Least CPU: a (without ccc).":                    {a, b, simulated("ccc", 100, 0.1, 2)},
		"Least peak memory: a and bb tie (without ccc).": {a, b, otherSource},
	} {
		if got := findingOf(combined(t, results...)); !strings.Contains(got, want) || !strings.Contains(got, "There is no overall result") {
			t.Errorf("%q is not in %q", want, got)
		}
	}
}

func TestTooFewRepetitionsRankNobody(t *testing.T) {
	p := combined(t, simulated("a", 100, 1, 2), simulated("bb", 100, 9, 2)).page()
	if got := placesIn(t, p.Leading[0], "CPU time"); !slices.Equal(got, []string{"a", "bb"}) || p.Finding != "The brokers are not ranked, since that takes 3 repetitions of each." {
		t.Errorf("got %q, %q", got, p.Finding)
	}
}

func TestASweepSaysHowTheCostGrows(t *testing.T) {
	o := combined(t, atClients("a", 1600, 3), atClients("a", 100, 1), atClients("a", 400, 1), atClients("a", 800, 1), losingHalf(atClients("a", 3200, 1)))
	o.page()
	for _, want := range []string{
		"From clients=100 to 1,600 (16×), CPU time rose from 32.", " ms to 1.5", "Where it bends: CPU time grows faster above clients=800.",
		"The load was not sustained at clients=3,200: ", "p99 latency barely changed", "Each further client cost 1.9", " KiB of memory.",
	} {
		if !strings.Contains(o.Finding, want) {
			t.Errorf("%q is not in %q", want, o.Finding)
		}
	}
	if len(o.Sweeps) != 1 || *o.Sweeps[0].NotSustainedAt != 3200 || strings.Contains(o.Finding, "of CPU time a repetition") {
		t.Errorf("got %+v, %q", o.Sweeps, o.Finding)
	}
}

func TestAFailedLoadIsNotSustained(t *testing.T) {
	o := combined(t, atClients("a", 100, 1), atClients("a", 200, 1), atClients("a", 400, 1), withUnfinishedLast(atClients("a", 800, 1), 3, crash))
	if got := findingOf(o); !strings.Contains(got, "From clients=100 to 400 (4×), CPU time rose") ||
		!strings.Contains(got, "No clear bend was found. The load was not sustained at clients=800: a repetition failed.") {
		t.Errorf("got %q", got)
	}
}

func TestSweepsOfSeparateExperimentsAreNotJoined(t *testing.T) {
	results := []record.Result{atClients("a", 20, 1), atClients("a", 40, 1), atClients("a", 60, 9), atClients("a", 80, 9)}
	results[2].Experiment.ID, results[3].Experiment.ID = "later", "later"
	if o := combined(t, results...); len(o.Sweeps) != 2 || o.Sweeps[1].name != "pairs #2" || o.Sweeps[1].Trends[0].From != 60 {
		t.Errorf("got %+v", o.Sweeps)
	}
}

func TestOnlyLoadsThatDifferInOneKeyFormALine(t *testing.T) {
	other := atClients("a", 1000, 1)
	other.Experiment.Scenario.Parameters = append(other.Experiment.Scenario.Parameters, record.Parameter{Key: "qos", Value: "1", Number: new(1.0)})
	if o := combined(t, atClients("a", 100, 1), other); len(o.Sweeps) != 0 {
		t.Errorf("got %+v", o.Sweeps)
	}
	separate := func(clients int, qos string) record.Result {
		result := simulated("a", clients, 1, 3)
		result.Experiment.Scenario.Name, result.Experiment.Scenario.Load = fmt.Sprint("bench-", clients), map[string]string{"publishers.count": fmt.Sprint(clients / 2), "qos": qos}
		return result
	}
	for qos, want := range map[string]int{"0": 1, "1": 0} {
		if o := combined(t, separate(100, "0"), separate(1000, qos)); len(o.Sweeps) != want {
			t.Errorf("QoS %s: got %+v", qos, o.Sweeps)
		}
	}
	elsewhere := separate(1000, "0")
	elsewhere.Experiment.Machine.Hostname = "other"
	if o := combined(t, separate(100, "0"), elsewhere); len(o.Sweeps) != 0 {
		t.Errorf("on two machines: got %+v", o.Sweeps)
	}
}

func TestAnOverviewLinksToItsParts(t *testing.T) {
	withoutDrawing(t)
	root := t.TempDir()
	a, b := saved(t, simulated("a", 10, 1, 3), root, "x", "one"), saved(t, simulated("b", 10, 1, 3), root, "two")
	must(0, Report(t.Context(), io.Discard, filepath.Join(root, "out"), a, b))(t)
	for _, link := range []string{"../x/one/report.html", "../two/report.html"} {
		if read(t, root, "out", link); !bytes.Contains(read(t, root, "out", reportFile), []byte(link+`"`)) {
			t.Errorf("there is no link to %s", link)
		}
	}
}

func TestTheOverviewOfAGatePointsToItsVerdict(t *testing.T) {
	withoutDrawing(t)
	dir, index := t.TempDir(), record.Index{Parts: []string{"base", "head"}}
	for i, label := range index.Parts {
		result := simulated(label, 10, float64(1+i), 3)
		result.Experiment.Gate = &record.Gate{}
		saved(t, result, dir, label)
	}
	must(0, Report(t.Context(), io.Discard, "", must(dir, index.Write(dir))(t)))(t)
	if html := string(read(t, dir, reportFile)); !strings.Contains(html, `comparison/report.html">`) || strings.Contains(html, "Ranking") {
		t.Errorf("got %s", read(t, dir, "summary.md"))
	}
}

func TestBrokersThatDifferAlikeShareAWarning(t *testing.T) {
	results := []record.Result{simulated("a", 10, 1, 3), simulated("b", 10, 1, 3), simulated("c", 10, 1, 3)}
	results[0].Experiment.Broker.CPULimit = 1
	if got := combined(t, results...).page().Warnings; len(got) != 1 || !strings.Contains(got[0], "b and c") {
		t.Errorf("got %q", got)
	}
}

func TestSayOnce(t *testing.T) {
	const advice = "Lower --rate, or find the broker's limit."
	p := page.Page{Finding: "nats: The generator was saturated, so rates may show its limit and not the broker's. No subscription matched any topic.", Warnings: []string{
		"nats: In 2 of 3 repetitions, the generator was saturated, so rates may show its limit. It used 99.5% of a core. " + advice,
		"In 1 of 3 repetitions, the rate was not reached. " + advice,
		"No subscription matched any topic.",
		"b: No subscription matched any topic. Check the topics.",
		"c: It fell behind. It used 99.5% of a core. " + advice,
		"In the one repetition, 7 messages never arrived.",
	}}
	sayOnce(&p)
	if want := []string{
		"nats: In 2 of 3 repetitions: It used 99.5% of a core. " + advice, "In 1 of 3 repetitions, the rate was not reached.",
		"b: No subscription matched any topic. Check the topics.", "c: It fell behind. It used 99.5% of a core.", "In the one repetition, 7 messages never arrived.",
	}; !slices.Equal(p.Warnings, want) {
		t.Errorf("got %q", p.Warnings)
	}
}
