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
	"mqlab/analysis/internal/summary"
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

func overviewOfResults(t *testing.T, results ...record.Result) *overview {
	t.Helper()
	var f folder
	for _, result := range results {
		f.parts = append(f.parts, must(summary.New(result))(t))
	}
	return newOverview(f)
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

func fileNames(figures []page.Figure) (names []string) {
	for _, f := range figures {
		names = append(names, f.File)
	}
	return names
}

func TestSeveralBrokersAreRankedAtEachLoad(t *testing.T) {
	var results []record.Result
	for _, clients := range []int{50, 800} {
		bundled := atClients("process", clients, 1)
		bundled.Experiment.Broker.Target = "process"
		results = append(results, atClients("slow", clients, 3), bundled, atClients("close", clients, map[int]float64{50: 1.02, 800: 1.5}[clients]))
	}
	o := overviewOfResults(t, results...)
	p := o.page()
	want := []string{"clients-50", "mqlab (tie 1–2)", "close (tie 1–2)", "slow (3rd)", "clients-800", "mqlab (1st)", "close (2nd)", "slow (3rd)"}
	if got := placesIn(t, p.Leading[0], "CPU time"); !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
	if want := "No broker is clearly ahead of mqlab on any measure. Least CPU: mqlab and close tie at clients-50; mqlab at clients-800. " +
		"All tie on peak memory, median latency and p99 latency. Delivered 102,000 messages in 24 repetitions, with none lost."; o.Finding != want {
		t.Errorf("got %q", o.Finding)
	}
	if got := fileNames(p.Figures); !slices.Equal(got, []string{"sweep-clients-cpu.png", "sweep-clients-memory.png", "sweep-clients-latency-p99.png"}) || len(p.MoreFigures) < 10 {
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
	o := overviewOfResults(t, losingHalf(simulated("lossy", 100, 0.5, 4)), simulated("a", 100, 1, 4), simulated("bb", 100, 2, 4))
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
	if !strings.HasPrefix(p.Finding, "lossy: 2,000 of 4,000 expected messages were lost. The load was not sustained for lossy (") {
		t.Errorf("got %q", p.Finding)
	}
}

func TestTooFewRepetitionsRankNobody(t *testing.T) {
	p := overviewOfResults(t, simulated("a", 100, 1, 2), simulated("bb", 100, 9, 2)).page()
	if got := placesIn(t, p.Leading[0], "CPU time"); !slices.Equal(got, []string{"a", "bb"}) || p.Finding != "The brokers are not ranked, since that takes 3 repetitions of each." {
		t.Errorf("got %q, %q", got, p.Finding)
	}
}

func TestASweepSaysHowTheCostGrows(t *testing.T) {
	o := overviewOfResults(t, atClients("a", 1600, 3), atClients("a", 100, 1), atClients("a", 400, 1), atClients("a", 800, 1), losingHalf(atClients("a", 3200, 1)))
	o.page()
	for _, want := range []string{
		"From clients=100 to 1,600 (16×), CPU time rose from 32.", " ms to 1.5", "Where it bends: CPU time grows faster above clients=800.",
		"The load was not sustained at clients=3,200: ", "p99 latency showed no clear change", "each further client cost 1.9", " KiB of memory.",
	} {
		if !strings.Contains(o.Finding, want) {
			t.Errorf("%q is not in %q", want, o.Finding)
		}
	}
	if len(o.Sweeps) != 1 || *o.Sweeps[0].NotSustainedAt != 3200 || strings.Contains(o.Finding, "of CPU time a repetition") {
		t.Errorf("got %+v, %q", o.Sweeps, o.Finding)
	}
}

func TestOnlyLoadsThatDifferInOneKeyFormALine(t *testing.T) {
	other := atClients("a", 1000, 1)
	other.Experiment.Scenario.Parameters = append(other.Experiment.Scenario.Parameters, record.Parameter{Key: "qos", Value: "1", Number: new(1.0)})
	if o := overviewOfResults(t, atClients("a", 100, 1), other); len(o.Sweeps) != 0 {
		t.Errorf("got %+v", o.Sweeps)
	}
	separate := func(clients int, qos string) record.Result {
		result := simulated("a", clients, 1, 3)
		result.Experiment.Scenario.Name, result.Experiment.Scenario.Load = fmt.Sprint("bench-", clients), map[string]string{"publishers.count": fmt.Sprint(clients / 2), "qos": qos}
		return result
	}
	for qos, want := range map[string]int{"0": 1, "1": 0} {
		if o := overviewOfResults(t, separate(100, "0"), separate(1000, qos)); len(o.Sweeps) != want {
			t.Errorf("QoS %s: got %+v", qos, o.Sweeps)
		}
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

func TestBrokersThatDifferAlikeShareAWarning(t *testing.T) {
	results := []record.Result{simulated("a", 10, 1, 3), simulated("b", 10, 1, 3), simulated("c", 10, 1, 3)}
	results[0].Experiment.Broker.CPULimit = 1
	if got := overviewOfResults(t, results...).page().Warnings; len(got) != 1 || !strings.Contains(got[0], "b and c") {
		t.Errorf("got %q", got)
	}
}

func TestSayOnce(t *testing.T) {
	const advice = "Lower --rate, or find the broker's limit."
	p := page.Page{Finding: "nats: The generator was saturated, so rates may show its limit and not the broker's. No subscription matched any topic.", Warnings: []string{
		"nats: In 2 of 3 repetitions, the generator was saturated, so rates may show its limit. It used 99.5% of a core. " + advice,
		"In 1 of 3 repetitions, the rate was not reached. " + advice,
		"No subscription matched any topic.",
		"In the one repetition, 7 messages never arrived.",
	}}
	sayOnce(&p)
	if want := []string{
		"nats: In 2 of 3 repetitions: It used 99.5% of a core. " + advice, "In 1 of 3 repetitions, the rate was not reached.", "In the one repetition, 7 messages never arrived.",
	}; !slices.Equal(p.Warnings, want) {
		t.Errorf("got %q", p.Warnings)
	}
}
