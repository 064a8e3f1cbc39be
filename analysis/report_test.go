package analysis

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"errors"
	"fmt"
	"image/png"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"mqlab/analysis/internal/chart"
	"mqlab/analysis/internal/page"
	"mqlab/analysis/internal/simulate"
	"mqlab/analysis/internal/summary"
	"mqlab/analysis/internal/verdict"
	"mqlab/record"
)

func simulated(label string, clients int, cpu float64, repetitions int) record.Result {
	return simulate.Broker{Label: label, Clients: clients, Seconds: 2, Noise: simulate.Steady(uint64(len(label)), 0.005, cpu)}.Result(repetitions)
}

func must[T any](v T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return v
	}
}

func saved(t *testing.T, result record.Result, dir ...string) string {
	t.Helper()
	if len(dir) == 0 {
		dir = []string{t.TempDir()}
	}
	return must(filepath.Join(dir...), simulate.Save(result, filepath.Join(dir...)))(t)
}

func read(t *testing.T, path ...string) []byte {
	t.Helper()
	return must(os.ReadFile(filepath.Join(path...)))(t)
}

// withoutDrawing saves the time that charts take, for tests that do not look at them.
func withoutDrawing(t *testing.T) {
	original := draw
	draw = func(chart.Chart) ([]byte, error) { return []byte("not drawn"), nil }
	t.Cleanup(func() { draw = original })
}

func TestOneIdleRepetitionGivesEveryFile(t *testing.T) {
	result := simulated("idle", 0, 1, 1)
	for i := range result.Repetitions[0].Samples {
		result.Repetitions[0].Samples[i].Broker.Network = nil
	}
	dir := saved(t, result)
	if err := Report(t.Context(), io.Discard, "", dir); err != nil {
		t.Fatal(err)
	}
	for _, name := range []string{"cpu", "memory", "network", "latency", "throughput"} {
		must(png.DecodeConfig(bytes.NewReader(read(t, dir, name+".png"))))(t)
	}
	var got struct {
		Format, Runs int
		Broker       struct{ Kind string }
		Metrics      map[string]json.RawMessage
	}
	must(0, json.Unmarshal(read(t, dir, "summary.json"), &got))(t)
	lost := strings.Join(strings.Fields(string(got.Metrics["lost"])), "")
	if got.Format != 1 || got.Runs != 1 || got.Broker.Kind != "container" || lost != `{"unit":"count","values":[0],"mean":0,"median":0,"stddev":null,"ci95":null}` {
		t.Errorf("got %+v with lost %s", got, lost)
	}
	if got.Metrics["latency_p50_ms"] != nil || got.Metrics["net_rx_bytes"] != nil {
		t.Error("what was not measured is in summary.json")
	}
	rows := must(csv.NewReader(bytes.NewReader(read(t, dir, "samples.csv"))).ReadAll())(t)
	field := func(name string) string { return rows[1][slices.Index(rows[0], name)] }
	if len(rows) != len(result.Repetitions[0].Samples) || field("phase") != "baseline" || field("net_rx_bytes_per_s") != "" || field("delivered_per_s") != "0" || field("time_s") != "1" {
		t.Errorf("samples.csv is %q", rows)
	}
}

func TestThresholdsAndWarningsReachEveryOutput(t *testing.T) {
	withoutDrawing(t)
	result := simulated("b", 100, 1, 3)
	result.Experiment.Scenario.Thresholds = []string{"lost<1"}
	dir := saved(t, result)
	if err := Report(t.Context(), io.Discard, "", dir); err != nil || !bytes.Contains(read(t, dir, "summary.json"), []byte(`"warnings": []`)) {
		t.Fatalf("a healthy run: %v, %s", err, read(t, dir, "summary.json"))
	}
	result.Repetitions[1].Counts.Lost, result.Repetitions[1].Counts.Delivered = 7, result.Repetitions[1].Counts.Delivered-7
	var text bytes.Buffer
	if err := Report(t.Context(), &text, "", saved(t, result, dir)); !errors.Is(err, ErrFinding) {
		t.Errorf("got %v", err)
	}
	for _, out := range [][]byte{text.Bytes(), read(t, dir, "summary.md"), read(t, dir, "summary.json"), read(t, dir, "report.html")} {
		for _, want := range []string{"In 1 of 3 repetitions, 7 messages in all never arrived", "failed: the worst repetition had 7"} {
			if !bytes.Contains(out, []byte(want)) {
				t.Errorf("%q is not in %.300s", want, out)
			}
		}
	}
}

func TestReportFailsIfNoRepetitionFinished(t *testing.T) {
	withoutDrawing(t)
	result := simulated("b", 100, 1, 0)
	result.Experiment.Failure = "the broker died"
	var text bytes.Buffer
	err := Report(t.Context(), &text, "", saved(t, result))
	if err == nil || errors.Is(err, ErrFinding) || errors.Is(err, ErrBadInput) || !strings.Contains(strings.Join(strings.Fields(text.String()), " "), "the broker died") {
		t.Errorf("got %v, %s", err, &text)
	}
}

func TestWhereReportsGo(t *testing.T) {
	withoutDrawing(t)
	root := t.TempDir()
	a, b := saved(t, simulated("b", 10, 1, 2), root, "small", "1"), saved(t, simulated("b", 100, 1, 2), root, "large", "1")
	must(0, Report(t.Context(), io.Discard, filepath.Join(root, "elsewhere"), a))(t)
	if _, err := os.Stat(filepath.Join(a, "summary.json")); err == nil {
		t.Error("--out wrote into the result folder")
	}
	for _, dirs := range [][]string{{b}, {a, b}, {b, root}} {
		if err := Report(t.Context(), io.Discard, a, dirs...); !errors.Is(err, ErrBadInput) {
			t.Errorf("a report on %v over another result: got %v", dirs, err)
		}
	}
	must(0, Report(t.Context(), io.Discard, "", a, b))(t)
	read(t, b, "summary.json")
	read(t, root, "overview", "cpu-by-publishers.png")
	if md := read(t, root, "overview", "summary.md"); !bytes.Contains(md, []byte("| [pairs, clients=100](")) {
		t.Errorf("loads of one name are not told apart: %s", md)
	}
	must(0, Report(t.Context(), io.Discard, "", a, saved(t, simulated("b", 10, 1, 2), root, "again", "1")))(t)
	if _, err := os.Stat(filepath.Join(root, "overview", "cpu-by-publishers.png")); err == nil {
		t.Error("a chart of the earlier overview is still there")
	}
	if md := read(t, root, "overview", "summary.md"); !bytes.Contains(md, []byte(`| b \#2 |`)) {
		t.Errorf("a broker that ran twice is not told apart: %s", md)
	}
}

// sweep saves two brokers under three loads. The second costs twice the CPU.
func sweep(t *testing.T, second string) (string, record.Index) {
	dir, index := t.TempDir(), record.Index{Name: "pairs"}
	for _, clients := range []int{1000, 10, 100} {
		for i, label := range []string{"first", second} {
			result := simulated(label, clients, float64(1+i), 4)
			result.Experiment.Scenario.Case = fmt.Sprint("clients=", clients)
			result.Experiment.Scenario.Parameters = []record.Parameter{{Key: "../clients", Value: fmt.Sprint(clients), Number: new(float64(clients))}}
			index.Parts = append(index.Parts, fmt.Sprintf("%d/%d", clients, i))
			saved(t, result, dir, index.Parts[len(index.Parts)-1])
		}
	}
	return must(dir, index.Write(dir))(t), index
}

func overviewOf(t *testing.T, dir string) *overview {
	return newOverview(must(readFolder(dir))(t))
}

func linesIn(t *testing.T, p page.Page, file string) chart.Lines {
	t.Helper()
	p.Figures = slices.Concat(p.Figures, p.MoreFigures)
	i := slices.IndexFunc(p.Figures, func(f page.Figure) bool { return f.File == file })
	if i < 0 {
		t.Fatalf("there is no %s", file)
	}
	return p.Figures[i].Chart.(chart.Lines)
}

func TestASweepOfTwoBrokers(t *testing.T) {
	dir, _ := sweep(t, "=1+1;@x")
	o := overviewOf(t, dir)
	if len(o.Ratios) != 3 || len(o.Warnings) != 0 {
		t.Fatalf("ratios %v, warnings %v", o.Ratios, o.Warnings)
	}
	for _, r := range o.Ratios {
		if cpu := r.Metrics["broker_cpu_s"]; !r.Paired || r.Base != "first" || cpu.CI95[0] > 2 || cpu.CI95[1] < 2 || cpu.CI95[1] > 2.1 {
			t.Errorf("got %+v, CPU %v", r, cpu.CI95)
		}
	}
	series := linesIn(t, o.page(), "sweep--clients-throughput.png").Series
	want := []chart.Point{{X: 10, Y: 50, Lo: 50, Hi: 50}, {X: 100, Y: 500, Lo: 500, Hi: 500}, {X: 1000, Y: 5000, Lo: 5000, Hi: 5000}}
	if len(series) != 2 || series[0].Name != "first" || !slices.Equal(series[1].Points, want) {
		t.Errorf("got %+v", series)
	}
	if !bytes.Contains(o.metricsCSV(), []byte("clients=10,'=1+1;'@x,delivered_per_s,1/s,4,50,50,50,50,,,,\n")) {
		t.Errorf("got %s", o.metricsCSV())
	}
}

func TestIdleClientsAreComparedByWhatEachCosts(t *testing.T) {
	for _, idle := range []bool{true, false} {
		var parts []*summary.Summary
		for i, label := range []string{"a", "bb"} {
			result := simulated(label, 100, float64(1+i), 3)
			for r := range result.Repetitions {
				if idle {
					result.Repetitions[r].Counts = record.Counts{}
				}
			}
			parts = append(parts, must(summary.New(result))(t))
		}
		ratios := newOverview(folder{parts: parts}).Ratios[0].Metrics
		for _, name := range []string{"broker_memory_per_client_bytes", "broker_memory_per_client_at_end_bytes"} {
			if _, given := ratios[name]; given != idle {
				t.Errorf("idle is %v, and the ratios are %v", idle, ratios)
			}
		}
	}
}

func TestAnOverviewMergesWarningsByCodeAndCause(t *testing.T) {
	var parts []*summary.Summary
	for i, cause := range []record.Cause{record.GeneratorCPU, record.BrokerCPU, record.GeneratorCPU} {
		result := simulated(string(rune('a'+i)), 100, 1, 3)
		result.Experiment.Warnings = []record.Warning{{Code: "slow", Cause: cause, Message: fmt.Sprintf("Figure %d.", i)}}
		parts = append(parts, must(summary.New(result))(t))
	}
	want := []record.Warning{
		{Code: "slow", Cause: record.GeneratorCPU, Message: "a (and, with other details, c): Figure 0."},
		{Code: "slow", Cause: record.BrokerCPU, Message: "b: Figure 1."},
	}
	if got := newOverview(folder{parts: parts}).Warnings; !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
	if got := verdict.Compare(parts[0], parts[1], verdict.Rules{}).Warnings; len(got) != 2 || got[0].Cause != record.GeneratorCPU || got[1].Cause != record.BrokerCPU {
		t.Errorf("a comparison has %q", got)
	}
}

func TestCapacity(t *testing.T) {
	withoutDrawing(t)
	dir, index := sweep(t, "unused")
	beyond := simulated("first", 1000, 1, 1)
	beyond.Experiment.Scenario.Thresholds = []string{"latency_p99_ms<0.001"}
	saved(t, beyond, dir, "beyond")
	index.Parts = []string{"10/0", "beyond", "100/0"}
	index.Capacity = &record.Capacity{Key: "clients", Thresholds: []string{"lost<1"}, Load: new(100.0), Trials: []record.Trial{
		{Load: 10, Part: "10/0", Passed: true}, {Load: 5000, Reason: "the broker died"}, {Load: 1000, Part: "beyond"}, {Load: 100, Part: "100/0", Passed: true},
	}}
	for atLeast, want := range map[bool][2]string{false: {"The capacity is 100 clients (500 deliveries a second)", "knee: 100"}, true: {"at least 100 clients (500 deliveries a second), within lost<1. The broker's own limit is below 1,000", "at least 100"}} {
		index.Capacity.AtLeast = atLeast
		p := overviewOf(t, must(dir, index.Write(dir))(t)).page()
		latency := linesIn(t, p, "latency.png")
		if points := latency.Series[0].Points; !strings.Contains(p.Finding, want[0]) || latency.Mark.Name != want[1] || len(points) != 3 || points[1].Crossed || !points[2].Crossed {
			t.Errorf("got %q, %+v", p.Finding, latency)
		}
		want := []string{"10 passed 10/0", "100 passed 100/0", "1,000 failed beyond", "5,000 failed"}
		var got []string
		for _, row := range p.Leading[0].Rows {
			got = append(got, strings.TrimSpace(row[0].Text+" "+row[len(row)-1].Text+" "+row[0].Folder))
		}
		if !slices.Equal(got, want) {
			t.Errorf("the trials are %q", got)
		}
	}
	if err := Report(t.Context(), io.Discard, "", dir); err != nil {
		t.Errorf("a trial beyond the limit failed the search: %v", err)
	}
	// An earlier release passed loads whose latency kept climbing.
	for i, s := range beyond.Repetitions[0].Samples {
		if s.Latency != nil {
			s.Latency.P50Ns = int64(i) * 1e9
		}
	}
	saved(t, beyond, dir, "beyond")
	index.Capacity.Load = new(1000.0)
	if p := overviewOf(t, must(dir, index.Write(dir))(t)).page(); !strings.Contains(p.Finding, "so it is not the capacity") || strings.Contains(p.Finding, "The capacity is") {
		t.Errorf("got %q", p.Finding)
	}
	index.Capacity.Load, index.Capacity.Limit = nil, "at clients 10, the broker died"
	if err := Report(t.Context(), io.Discard, "", must(dir, index.Write(dir))(t)); !errors.Is(err, ErrFinding) || err.Error() != "no load passed: "+index.Capacity.Limit {
		t.Errorf("no load passed: got %v", err)
	}
}

func TestTheFindingGivesPooledPercentiles(t *testing.T) {
	result := simulated("b", 100, 1, 4)
	for i, ns := range []int64{1e6, 1e6, 1e6, 1e9} {
		result.Repetitions[i].Latency = record.Histogram{Buckets: [][2]int64{{ns, 1000}}, MinNs: ns, MaxNs: ns}
	}
	p := resultPage(must(summary.New(result))(t))
	if !strings.Contains(p.Finding, "1 ms at the median and 1 s at p99") || !strings.Contains(p.Text(), "Means over the repetitions") {
		t.Errorf("got %s", p.Text())
	}
}
