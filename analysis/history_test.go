package analysis

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"mqlab/analysis/internal/simulate"
	"mqlab/record"
)

// printed returns the history of dirs, decoded by the field names that the history tools read.
func printed[T map[string]measuresJSON | map[string][]map[string]measuresJSON | []entryJSON](t *testing.T, format string, dirs ...string) (doc T) {
	t.Helper()
	var out bytes.Buffer
	must(0, History(t.Context(), &out, format, dirs...))(t)
	must(0, json.Unmarshal(out.Bytes(), &doc))(t)
	return doc
}

type measuresJSON map[string]map[string]float64

type entryJSON struct {
	Name, Unit, Range string
	Value             float64
}

func measuresOf(t *testing.T, result record.Result) measuresJSON {
	t.Helper()
	return slices.Collect(maps.Values(printed[map[string]measuresJSON](t, "bencher-v0", saved(t, result))))[0]
}

func historyFilesIn(t *testing.T, dir ...string) (formats []string) {
	t.Helper()
	for _, format := range HistoryFormats() {
		if _, err := os.Stat(filepath.Join(filepath.Join(dir...), format+".json")); err == nil {
			formats = append(formats, format)
		}
	}
	return formats
}

func TestHistoryHasTheReportsMeansAndIntervals(t *testing.T) {
	// The CPU times are in the ratio 1:2:4, so their geometric mean is the second, and the margin on the logarithms is t × ln 2 / √3.
	result := simulate.Broker{Label: "b", Clients: 10, Seconds: 2, Noise: func(round int) simulate.Factors {
		return simulate.Factors{CPU: math.Exp2(float64(round)), Memory: 1, Rate: 1, Median: 1, Tail: 1}
	}}.Result(3)
	counts := &result.Repetitions[0].Counts
	counts.Lost, counts.Expected = 3, counts.Expected+3
	samples := result.Repetitions[1].Samples
	cpu, factor := samples[len(samples)-1].Broker.CPU.TotalS, math.Exp(4.302653*math.Ln2/math.Sqrt(3))
	dir := saved(t, result)

	// A change of this name would cut every user's history in two. Its hash is the start of the SHA-256 of `"clients"="10"` and a newline.
	const name = "pairs on b (load 8a4a56ec)"
	measures := printed[map[string]measuresJSON](t, "bencher-v0", dir)[name]
	for metric, want := range map[string][3]float64{"broker_cpu_s": {cpu, cpu / factor, cpu * factor}, "lost": {1, 0, 5.302653}, "delivered_per_s": {50, 50, 50}} {
		for i, field := range []string{"value", "lower_value", "upper_value"} {
			if got, ok := measures[metric][field]; !ok || math.Abs(got-want[i]) > 1e-5*want[i] {
				t.Errorf("%s has the %s %v, want %v", metric, field, got, want[i])
			}
		}
	}
	variants := printed[map[string][]map[string]measuresJSON](t, "bencher", dir)[name]
	if len(variants) != 1 || !maps.EqualFunc(variants[0]["measures"], measures, maps.Equal) {
		t.Errorf("version 1 has %v, and version 0 has %v", variants, measures)
	}
	if got, want := printed[[]entryJSON](t, "github-bigger", dir), (entryJSON{name + ": delivered_per_s", "1/s", "± 0/s", 50}); !slices.Equal(got, []entryJSON{want}) {
		t.Errorf("bigger is better for %v", got)
	}
	smaller := printed[[]entryJSON](t, "github-smaller", dir)
	if len(smaller) != len(measures)-1 || smaller[0] != (entryJSON{name + ": lost", "count", "0 to 5.30", 1}) {
		t.Errorf("smaller is better for %v", smaller)
	}
}

func TestHistoryHasNoIntervalWhereTheReportShowsNone(t *testing.T) {
	wide := simulate.Broker{Label: "b", Clients: 10, Seconds: 2, Noise: func(round int) simulate.Factors {
		return simulate.Factors{CPU: math.Pow(1000, float64(round)), Memory: 1, Rate: 1, Median: 1, Tail: 1}
	}}
	for _, repetitions := range []int{1, 2} {
		if cpu := measuresOf(t, wide.Result(repetitions))["broker_cpu_s"]; len(cpu) != 1 || cpu["value"] <= 0 {
			t.Errorf("%d repetitions give %v", repetitions, cpu)
		}
	}
}

func TestWhichMetricsEnterAHistory(t *testing.T) {
	usage := func(change func(*record.Usage), reps ...record.Repetition) {
		for _, rep := range reps {
			for i := range rep.Samples {
				change(&rep.Samples[i].Broker)
			}
		}
	}
	const latencies = " latency_p50_ms latency_p99_ms"
	for name, c := range map[string]struct {
		clients int
		change  func(*record.Result)
		want    string
	}{
		"a fixed rate": {10, func(*record.Result) {}, "broker_cpu_s broker_memory_peak_bytes delivered_per_s" + latencies + " lost"},
		"rate max": {10, func(r *record.Result) { r.Experiment.Scenario.ClosedLoop = true },
			"broker_cpu_per_delivery_ns broker_memory_peak_bytes delivered_per_s" + latencies + " lost"},
		"no clients": {0, func(*record.Result) {}, "broker_cpu_s broker_memory_peak_bytes connect_failures disconnects lost"},
		"an unmeasured broker": {10, func(r *record.Result) { usage(func(u *record.Usage) { *u = record.Usage{} }, r.Repetitions...) },
			"delivered_per_s" + latencies + " lost"},
		"one unmeasured repetition": {10, func(r *record.Result) { usage(func(u *record.Usage) { *u = record.Usage{} }, r.Repetitions[0]) },
			"delivered_per_s" + latencies + " lost"},
		"less CPU time than one tick": {10, func(r *record.Result) { usage(func(u *record.Usage) { u.CPU = &record.CPU{} }, r.Repetitions...) },
			"broker_memory_peak_bytes delivered_per_s" + latencies + " lost"},
		"every message lost": {10, func(r *record.Result) {
			for i := range r.Repetitions {
				rep := &r.Repetitions[i]
				rep.Counts.Lost, rep.Counts.Delivered, rep.Counts.DeliveredInTime, rep.Latency = rep.Counts.Expected, 0, 0, record.Histogram{}
			}
		}, "broker_cpu_s broker_memory_peak_bytes delivered_per_s lost"},
	} {
		result := simulated("b", c.clients, 1, 3)
		c.change(&result)
		if got := strings.Join(slices.Sorted(maps.Keys(measuresOf(t, result))), " "); got != c.want {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
}

func TestHistoryNamesHoldNoCommit(t *testing.T) {
	for _, c := range []struct{ label, target, want string }{
		{"git-08ef59f", "git:08ef59f", "git"},
		{"git-main", "git:main", "git-main"},
		{"broker-08ef59f1", "image:registry.example/team/broker:08ef59f1", "broker"},
		{"broker-sha-08ef59f", "image:broker:sha-08ef59f", "broker-sha"},
		{"broker-2.1", "image:broker:2.1", "broker-2.1"},
		{"head", "git:08ef59f", "head"},
	} {
		if got := stableLabel(record.Broker{Label: c.label, Target: c.target}); got != c.want {
			t.Errorf("%s is named %q, want %q", c.target, got, c.want)
		}
	}
}

func TestEachPartHasOneNameWhereverItIsReported(t *testing.T) {
	withoutDrawing(t)
	dir, index := sweep(t, "second")
	must(0, Report(t.Context(), io.Discard, "", dir))(t)
	all := printed[map[string]measuresJSON](t, "bencher-v0", dir)
	for _, part := range index.Parts {
		var own map[string]measuresJSON
		must(0, json.Unmarshal(read(t, dir, part, "bencher-v0.json"), &own))(t)
		for name, measures := range own {
			if !maps.EqualFunc(all[name], measures, maps.Equal) {
				t.Errorf("%s is %v in its own folder, and %v in the overview", name, measures, all[name])
			}
		}
	}
	if len(all) != len(index.Parts) {
		t.Errorf("%d parts have the names %q", len(index.Parts), slices.Collect(maps.Keys(all)))
	}
	for _, format := range HistoryFormats() {
		var out bytes.Buffer
		if err := History(t.Context(), &out, format, dir); err != nil || !bytes.Equal(out.Bytes(), read(t, dir, format+".json")) {
			t.Errorf("%s is not printed as it is saved: %v", format, err)
		}
	}
	small, large := saved(t, simulated("b", 10, 1, 2)), saved(t, simulated("b", 100, 1, 2))
	if got := printed[map[string]measuresJSON](t, "bencher-v0", small, large); len(got) != 2 {
		t.Errorf("two loads of one scenario share a name: %v", got)
	}
}

func TestWhatIsKeptOutOfAHistory(t *testing.T) {
	withoutDrawing(t)
	short := simulated("b", 10, 1, 3)
	short.Repetitions = short.Repetitions[:2]
	killed := saved(t, short)
	short.Experiment.Failure = "the broker died"
	study := func(change func(*record.Index)) string {
		dir, index := sweep(t, "second")
		change(&index)
		return must(dir, index.Write(dir))(t)
	}
	whole, missing := saved(t, simulated("a", 10, 1, 2)), study(func(i *record.Index) { i.Missing, i.Failure = []string{"third"}, "no such program" })
	for want, dirs := range map[string][]string{
		"the broker died":     {saved(t, short)},
		"killed":              {whole, killed},
		"no such program":     {missing},
		"capacity search":     {study(func(i *record.Index) { i.Capacity = &record.Capacity{Key: "rate"} })},
		"would both be named": {whole, saved(t, simulated("a", 10, 1, 3))},
	} {
		var text bytes.Buffer
		if err := History(t.Context(), &text, "bencher", dirs...); err == nil || !strings.Contains(err.Error(), want) || text.Len() > 0 {
			t.Errorf("got %v and %q, want an error with %q", err, &text, want)
		}
		out := t.TempDir()
		must(0, Report(t.Context(), io.Discard, out, whole))(t)
		before := historyFilesIn(t, out)
		must(0, Report(t.Context(), io.Discard, out, dirs...))(t)
		if after := historyFilesIn(t, out); len(before) != len(historyFormats) || len(after) > 0 {
			t.Errorf("%s: the earlier report had %v, and this one has %v", want, before, after)
		}
	}
	must(0, Report(t.Context(), io.Discard, "", missing))(t)
	if got := historyFilesIn(t, missing, "10", "0"); len(got) != len(historyFormats) {
		t.Errorf("a part that finished has only %v", got)
	}
}

func TestHistoryRefusesAFormatThatItCannotFill(t *testing.T) {
	withoutDrawing(t)
	idle := saved(t, simulated("b", 0, 1, 2))
	if err := History(t.Context(), io.Discard, "csv", idle); !errors.Is(err, ErrBadInput) {
		t.Errorf("an unknown format: got %v", err)
	}
	must(0, Report(t.Context(), io.Discard, "", idle))(t)
	if err := History(t.Context(), io.Discard, "github-bigger", idle); err == nil || slices.Contains(historyFilesIn(t, idle), "github-bigger") {
		t.Errorf("an empty list: got %v and the files %v", err, historyFilesIn(t, idle))
	}
}
