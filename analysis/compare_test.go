package analysis

import (
	"bytes"
	"encoding/json"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"maps"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"golang.org/x/perf/benchfmt"

	"mqlab/analysis/internal/simulate"
	"mqlab/record"
)

const markup = `</title><img src=x onerror="document.title='ran'">]]>&|` + "\x00\nBenchmarkX 1 1 lost"

func TestOutcomes(t *testing.T) {
	base := saved(t, simulated("base", 100, 1, 8))
	noisy := saved(t, simulate.Broker{Label: "noisy", Clients: 100, Seconds: 2, Noise: simulate.Steady(3, 0.3, 1)}.Result(8))
	study, _ := sweep(t, "second")
	kind := func(err error) string {
		switch {
		case err == nil:
			return "pass"
		case errors.Is(err, ErrFinding):
			return "finding: " + err.Error()
		case errors.Is(err, ErrBadInput):
			return "bad input: " + err.Error()
		}
		return err.Error()
	}
	for _, c := range []struct {
		head    string
		options CompareOptions
		want    string
	}{
		{saved(t, simulated("equal", 100, 1, 8)), CompareOptions{Strict: true}, "pass"},
		{saved(t, simulated("slower", 100, 1.1, 8)), CompareOptions{}, "finding: regression in broker_cpu_s"},
		{noisy, CompareOptions{}, "pass"},
		{noisy, CompareOptions{Strict: true}, "no verdict on latency_p50_ms"},
		{saved(t, simulated("short", 100, 1, 2)), CompareOptions{}, "no verdict: Too few repetitions"},
		{saved(t, simulated("none", 100, 1, 0)), CompareOptions{}, "no verdict: Too few repetitions"},
		{saved(t, simulated("other", 10, 1, 8)), CompareOptions{}, "no verdict: The scenarios are different"},
		{noisy, CompareOptions{Format: "yaml"}, `bad input: --format "yaml"`},
		{noisy, CompareOptions{Gate: []string{"broker_cpu"}}, `bad input: there is no metric "broker_cpu"; did you mean broker_cpu_s?`},
		{noisy, CompareOptions{MinEffect: map[string]float64{"published": 0.1}}, "bad input: published describes the load"},
		{noisy, CompareOptions{Out: base}, "bad input: " + base + " is a result folder"},
		{study, CompareOptions{}, "bad input: " + study + " holds 6 results"},
	} {
		if got := kind(Compare(t.Context(), io.Discard, base, c.head, c.options)); !strings.HasPrefix(got, c.want) {
			t.Errorf("got %q, want %q", got, c.want)
		}
	}
}

func TestEveryFormatCarriesTheVerdictAndTheWarnings(t *testing.T) {
	withoutDrawing(t)
	base, head := simulated("base", 100, 1, 8), simulated(markup, 100, 1.1, 8)
	head.Experiment.Machine.Hostname, head.Experiment.Scenario.Name = markup, markup
	out := filepath.Join(t.TempDir(), "comparison")
	var text bytes.Buffer
	if err := Compare(t.Context(), &text, saved(t, base), saved(t, head), CompareOptions{Out: out}); !errors.Is(err, ErrFinding) {
		t.Fatal(err)
	}
	for _, data := range [][]byte{text.Bytes(), read(t, out, "comparison.md"), read(t, out, "comparison.json"), read(t, out, "junit.xml"), read(t, out, "benchmarks.txt"), read(t, out, "report.html")} {
		if !bytes.Contains(data, []byte("different machines")) || !bytes.Contains(data, []byte("broker_cpu_s")) {
			t.Errorf("the finding or the warning is not in %.300s", data)
		}
	}

	var document struct{ Verdict string }
	if err := json.Unmarshal(read(t, out, "comparison.json"), &document); err != nil || document.Verdict != "worse" {
		t.Errorf("JSON: %+v, %v", document, err)
	}
	var junit struct {
		Suite junitSuite `xml:"testsuite"`
	}
	if err := xml.Unmarshal(read(t, out, "junit.xml"), &junit); err != nil || junit.Suite.Tests != 6 || junit.Suite.Failures != 1 || junit.Suite.Cases[4].Failure == nil {
		t.Fatalf("JUnit: %+v, %v", junit, err)
	}
	// The simulated clock and CPU time start at zero, so a repetition's last sample holds its totals.
	var seconds float64
	wantCPU := map[string][]float64{}
	for side, result := range map[string]record.Result{"base": base, "head": head} {
		for _, rep := range result.Repetitions {
			name, last := "Scenario/name=pairs/side="+side, rep.Samples[len(rep.Samples)-1]
			seconds += last.AtS
			wantCPU[name] = append(wantCPU[name], last.Broker.CPU.TotalS)
		}
	}
	if junit.Suite.Time != fmt.Sprintf("%.3f", seconds) || junit.Suite.Cases[0].Time != fmt.Sprintf("%.3f", seconds/6) {
		t.Errorf("the suite took %q, and each test %q; want %.3f in all", junit.Suite.Time, junit.Suite.Cases[0].Time, seconds)
	}

	reader := benchfmt.NewReader(bytes.NewReader(read(t, out, "benchmarks.txt")), "benchmarks.txt")
	cpu := map[string][]float64{}
	for reader.Scan() {
		switch r := reader.Result().(type) {
		case *benchfmt.SyntaxError:
			t.Error(r)
		case *benchfmt.Result:
			v, _ := r.Value("broker_cpu_s")
			cpu[r.Name.String()] = append(cpu[r.Name.String()], v)
		}
	}
	if !maps.EqualFunc(cpu, wantCPU, slices.Equal) || reader.Units().GetBetter("delivered_per_s") != 1 {
		t.Errorf("benchmarks: got %v, want %v", cpu, wantCPU)
	}
}

func TestEveryFormatSaysWhyThereIsNoVerdict(t *testing.T) {
	base, head := saved(t, simulated("base", 100, 1, 3)), saved(t, simulated("head", 10, 1, 3))
	for _, f := range formats {
		var out bytes.Buffer
		if err := Compare(t.Context(), &out, base, head, CompareOptions{Format: f.name}); err == nil || !strings.Contains(out.String(), "The scenarios are different") {
			t.Errorf("%s: got %v, %.300s", f.name, err, &out)
		}
	}
}

func TestFindingMentionsRisesThatTheVerdictDoesNotCover(t *testing.T) {
	lossy := func(label string, lost int64, timed bool) string {
		result := simulated(label, 100, 1, 4)
		rep := &result.Repetitions[0]
		rep.Counts.Lost, rep.Counts.Delivered = lost, rep.Counts.Delivered-lost
		if !timed {
			rep.Latency = record.Histogram{}
		}
		return saved(t, result)
	}
	for want, sides := range map[string][2]string{
		"lost rose from 1 to 10 a repetition": {lossy("base", 4, true), lossy("head", 40, true)},
		"No verdict could be reached, but some of what was measured is worse: lost 40 in 4 repetitions, where the base had none.": {lossy("base", 0, true), lossy("head", 40, false)},
	} {
		if got := must(compare(CompareOptions{}, sides[0], sides[1]))(t).page().Finding; !strings.Contains(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestDifferentLoadsGetDifferentBenchmarkNames(t *testing.T) {
	out := t.TempDir()
	base, head := saved(t, simulated("base", 100, 1, 5)), saved(t, simulated("head", 200, 1, 5))
	if err := Compare(t.Context(), io.Discard, base, head, CompareOptions{Out: out}); err == nil {
		t.Fatal("different loads got a verdict")
	}
	names := map[string]bool{}
	for _, match := range regexp.MustCompile(`/name=(\S+)/side=`).FindAllSubmatch(read(t, out, "benchmarks.txt"), -1) {
		names[string(match[1])] = true
	}
	if len(names) != 2 {
		t.Errorf("the names are %v", names)
	}
}
