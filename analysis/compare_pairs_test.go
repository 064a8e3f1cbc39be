package analysis

import (
	"errors"
	"io"
	"path/filepath"
	"strings"
	"testing"

	"mqlab/analysis/internal/simulate"
	"mqlab/record"
)

// experimentOf saves an experiment whose parts are named BROKER/CASE. A part's value is its CPU cost; zero means that it never ran.
func experimentOf(t *testing.T, order []string, costs map[string]float64) string {
	t.Helper()
	dir, index := t.TempDir(), record.Index{Name: "pairs"}
	for _, name := range order {
		if costs[name] == 0 {
			index.Missing = append(index.Missing, name)
			continue
		}
		label, load, _ := strings.Cut(name, "/")
		result := simulated(label, 100, costs[name], 8)
		result.Experiment.Scenario.Case, index.Parts = load, append(index.Parts, name)
		if err := simulate.Save(result, filepath.Join(dir, name)); err != nil {
			t.Fatal(err)
		}
	}
	if err := index.Write(dir); err != nil {
		t.Fatal(err)
	}
	return dir
}

func TestComparingTheBrokersOfOneExperiment(t *testing.T) {
	sweep := []string{"old/a", "new/a", "old/b", "new/b"}
	for want, c := range map[string]struct {
		order []string
		costs []float64
	}{
		"regression in broker_cpu_s":     {[]string{"old", "new"}, []float64{1, 1.2}},
		"pass":                           {[]string{"head", "base"}, []float64{1, 1.2}},
		"regression in b: broker_cpu_s":  {sweep, []float64{1, 1, 1, 1.2}},
		"regression in b":                {sweep, []float64{0, 1, 1, 1.2}},
		"no verdict: a: Too few":         {sweep, []float64{1, 0, 1, 1}},
		"no verdict: b: Too few":         {sweep, []float64{1, 1, 0, 0}},
		"results of 3 brokers (a, b, c)": {[]string{"a", "b", "c"}, []float64{1, 1, 1}},
	} {
		costs := map[string]float64{}
		for i, name := range c.order {
			costs[name] = c.costs[i]
		}
		err := CompareBrokers(t.Context(), io.Discard, experimentOf(t, c.order, costs), CompareOptions{})
		if got := errors.Join(err, errors.New("pass")).Error(); !strings.Contains(strings.Split(got, "\n")[0], want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestEveryFormatNamesTheCaseThatIsWorse(t *testing.T) {
	withoutDrawing(t)
	base := experimentOf(t, []string{"old/small", "old/large"}, map[string]float64{"old/small": 1, "old/large": 1})
	head := experimentOf(t, []string{"new/large", "new/small"}, map[string]float64{"new/small": 1, "new/large": 1.2})
	out := t.TempDir()
	if err := Compare(t.Context(), io.Discard, base, head, CompareOptions{Out: out}); !errors.Is(err, ErrFinding) {
		t.Fatal(err)
	}
	for _, file := range []string{"comparison.md", "comparison.json", "junit.xml", "benchmarks.txt", "report.html"} {
		if text := string(read(t, out, file)); !strings.Contains(text, "Worse: large: broker_cpu_s") || !strings.Contains(text, "small") {
			t.Errorf("%s: %.400s", file, text)
		}
	}
}
