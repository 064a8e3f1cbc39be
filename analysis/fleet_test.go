package analysis

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"io"
	"slices"
	"strings"
	"testing"

	"mqlab/analysis/internal/page"
	"mqlab/analysis/internal/simulate"
	"mqlab/analysis/internal/summary"
	"mqlab/record"
)

// varied returns two repetitions without noise, in each of which 100 clients exchange 1,000 messages in 2 s.
func varied(label string, edits ...func(*record.Result)) record.Result {
	result := simulate.Broker{Label: label, Clients: 100, Seconds: 2, Noise: simulate.Steady(1, 0, 1)}.Result(2)
	for _, edit := range edits {
		edit(&result)
	}
	return result
}

func textOf(t page.Table) string {
	var rows []string
	for _, row := range t.Rows {
		var cells []string
		for _, cell := range row {
			cells = append(cells, cell.Text)
		}
		rows = append(rows, strings.Join(cells, " | "))
	}
	return strings.Join(rows, "\n")
}

func filesOf(figures []page.Figure) string {
	var names []string
	for _, f := range figures {
		names = append(names, strings.TrimSuffix(f.File, ".png"))
	}
	return strings.Join(names, " ")
}

func TestReportsLeadWithWhatTheLoadMeasures(t *testing.T) {
	withoutDrawing(t)
	const (
		latency = "Latency, median|Latency, p99|"
		charts  = "cpu memory "
	)
	atQoS1 := func(r *record.Result) {
		for i, rep := range r.Repetitions {
			r.Repetitions[i].Ack, r.Repetitions[i].Subscribe = rep.Latency, rep.Latency
		}
	}
	refusing := func(r *record.Result) { r.Repetitions[0].Counts.Refused = 1 }
	for name, c := range map[string]struct {
		result       record.Result
		rows, charts string
	}{
		"pairs at QoS 1": {varied("b", atQoS1), "Delivered|Lost|Delivery rate|" + latency, charts + "latency throughput | network latency-percentiles"},
		"a backlog": {varied("b", simulate.Offline(1)), "Delivered|Lost|Backlog delivered|Delivery rate|Backlog drain rate|" + latency + "Time for all to return|",
			charts + "latency throughput | network latency-percentiles"},
		"publishers": {varied("b", simulate.OnlyPublishers, refusing),
			"Published|Refused|Publish rate, with the refused|Acknowledgement time, median|Acknowledgement time, p99|", charts + "latency-percentiles throughput | network"},
		"subscribers": {varied("b", simulate.OnlySubscribers), "Received from outside|Rate received from outside|Subscribe time, median|Subscribe time, p99|", charts + "latency-percentiles throughput | network"},
		"idle":        {varied("b", simulate.OnlyIdle), "Connect time, median|Connect time, p99|Clients connected|", charts + "latency-percentiles | network"},
	} {
		dir := t.TempDir()
		s := must(summary.New(c.result))(t)
		p := must(saveResult(s, dir, true))(t)
		var rows string
		for _, row := range p.Brief[0].Rows {
			rows += row[0].Text + "|"
		}
		charts := filesOf(p.Figures) + " | " + filesOf(p.MoreFigures)
		if rows, _, _ = strings.Cut(rows, "Broker CPU time"); rows != c.rows || charts != c.charts {
			t.Errorf("%s: got the rows %s and the charts %s", name, rows, charts)
		}
		if shown := bytes.Contains(read(t, dir, reportFile), []byte("(lost)")); shown != strings.Contains(c.rows, "Lost") {
			t.Errorf("%s: the page shows lost: %v", name, shown)
		}
		// Scripts still find what the page leaves out.
		if !hasFile(dir, "latency.png") || !hasFile(dir, "throughput.png") || !bytes.Contains(read(t, dir, "summary.json"), []byte(`"lost"`)) {
			t.Errorf("%s: a file or a field is missing", name)
		}
	}
}

func TestClientsAreNamedByWhatTheyDo(t *testing.T) {
	for want, s := range map[string]record.Scenario{
		"no clients": {}, "5 publishers": {Publishers: 5}, "5 two-way clients": {Publishers: 5, TwoWay: 5},
		"3 publishers, 2 two-way clients, 1 subscriber, 7 idle clients": {Publishers: 5, TwoWay: 2, Subscribers: 1, Idle: 7},
	} {
		if got := clients(s); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func combined(t *testing.T, results ...record.Result) *overview {
	t.Helper()
	var f folder
	for _, result := range results {
		f.parts = append(f.parts, must(summary.New(result))(t))
	}
	return newOverview(f)
}

func TestAnOverviewShowsNoFigureThatALoadCannotHave(t *testing.T) {
	named := func(r *record.Result) { r.Experiment.Scenario.Case = "alone" }
	brief := combined(t, varied("b"), varied("b", simulate.OnlyPublishers, named)).page().Leading[0]
	const want = "pairs | 500/s | 500/s | 0 | 100 µs | 900 µs | 32.8 ms | 8.77 MiB\nalone | – | 500/s | – | – | – | 32.8 ms | 8.77 MiB"
	if got := textOf(brief); got != want || strings.Join(brief.Head, ",") != ",delivered,published,lost,median,p99,broker CPU,memory" {
		t.Errorf("got %v\n%s", brief.Head, got)
	}
	o := combined(t, varied("a", simulate.OnlyPublishers), varied("b", simulate.OnlyPublishers, func(r *record.Result) { r.Repetitions[0].PublishingS *= 4 }))
	if head := strings.Join(o.page().Leading[0].Head, ","); head != ",CPU time,Peak memory,Median acknowledgement time,p99 acknowledgement time" || !near(o.Ratios[0].Metrics["published_per_s"].Ratio, 0.5) {
		t.Errorf("got %s and %v", head, o.Ratios)
	}
}

func TestAnOverviewWarnsOfDifferentHandshakes(t *testing.T) {
	over := func(keyExchange string) func(*record.Result) {
		return simulate.OverTLS(record.TLS{Version: "TLS 1.3", Cipher: "AES", KeyExchange: keyExchange})
	}
	o := combined(t, varied("a", over("X25519")), varied("b", over("P256")))
	const want = "The clients negotiated TLS 1.3 with AES and the key exchange X25519 for a, and TLS 1.3 with AES and the key exchange P256 for b,"
	if len(o.Warnings) != 1 || !strings.HasPrefix(o.Warnings[0].Message, want) {
		t.Errorf("got %v", o.Warnings)
	}
}

func TestEachNodeHasItsFigures(t *testing.T) {
	withoutDrawing(t)
	result := varied("b", simulate.Nodes(0.75, 0, 0.25), simulate.OverTLS(record.TLS{Version: "TLS 1.3"}))
	dir := saved(t, result)
	must(0, Report(t.Context(), io.Discard, "", dir))(t)
	var got struct {
		TLS   []record.TLS
		Nodes []struct {
			Node    int
			Address string
			Metrics map[string]struct{ Mean float64 }
		}
	}
	must(0, json.Unmarshal(read(t, dir, "summary.json"), &got))(t)
	if n := got.Nodes; len(n) != 3 || n[2].Node != 3 || n[2].Address != "host-3" || len(n[1].Metrics) != 0 || len(got.TLS) != 1 || got.TLS[0].Version != "TLS 1.3" ||
		!near(n[0].Metrics["broker_cpu_percent"].Mean, 0.765) || n[2].Metrics[peakMemory].Mean != 2.3e6 {
		t.Errorf("got %+v", got)
	}
	const want = "Node 1 (host-1) | 24.6 ms | 0.765% | 6.58 MiB\nNode 2 (host-2) | – | – | –\nNode 3 (host-3) | 8.20 ms | 0.255% | 2.19 MiB"
	if table := textOf(nodeTable(must(summary.New(result))(t))); table != want || !hasFile(dir, "cpu-by-node.png") || !hasFile(dir, "memory-by-node.png") {
		t.Errorf("got\n%s", table)
	}
	rows := must(csv.NewReader(bytes.NewReader(read(t, dir, "samples.csv"))).ReadAll())(t)
	if from := slices.Index(rows[0], "node1_cpu_percent"); from < 0 || strings.Join(rows[3][from:], ",") != "0.765,6900000,,,0.255,2300000,0" {
		t.Errorf("got %v", rows)
	}
}

func TestOnlyTheHighestOfManyNodesAreDrawn(t *testing.T) {
	nodes, note := highestNodes(must(summary.New(varied("b", simulate.Nodes(0.1, 0.01, 0.1, 0.1, 0.02, 0.1, 0.1, 0.2, 0.27))))(t), "broker_cpu_s")
	var numbers []int
	for _, n := range nodes {
		numbers = append(numbers, n.Node)
	}
	if !slices.Equal(numbers, []int{1, 3, 4, 6, 7, 8, 9}) || note != " These are the highest 7 of 9 nodes." {
		t.Errorf("got %v, %q", numbers, note)
	}
}
