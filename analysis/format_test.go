package analysis

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// formatOne is a real run's records, which every later mqlab must read. Never regenerate them.
// The figures below were worked out from them without this package.
const formatOne = "testdata/format-1"

func near(got, want float64) bool { return math.Abs(got-want) <= 1e-6*math.Abs(want) }

func TestFormatOneIsReported(t *testing.T) {
	withoutDrawing(t)
	out := t.TempDir()
	must(0, Report(t.Context(), io.Discard, out, formatOne))(t)
	var got struct {
		Runs       int
		Thresholds []struct{ Passed bool }
		Metrics    map[string]struct{ Mean float64 }
	}
	must(0, json.Unmarshal(read(t, out, "base", "summary.json"), &got))(t)
	if got.Runs != 3 || len(got.Thresholds) != 1 || !got.Thresholds[0].Passed {
		t.Errorf("got %+v", got)
	}
	for name, want := range map[string]float64{
		"delivered":                20,
		"delivered_per_s":          20,
		"broker_cpu_s":             0.005431,
		"broker_memory_peak_bytes": 3323221.3,
		"net_rx_bytes":             1764,
		"latency_p50_ms":           0.55594667,
		"send_lag_p99_ms":          1.1615097,
		"connect_p99_ms":           2.3855707,
		"generator_cpu_s":          0.032663999,
	} {
		if mean := got.Metrics[name].Mean; !near(mean, want) {
			t.Errorf("%s is %v, want %v", name, mean, want)
		}
	}
}

func TestFormatOneIsCompared(t *testing.T) {
	var out bytes.Buffer
	must(0, Compare(t.Context(), &out, formatOne+"/base", formatOne+"/head", CompareOptions{Format: "json"}))(t)
	var got struct {
		Verdict string
		Paired  bool
		Metrics []struct {
			Name   string
			Change float64
		}
	}
	must(0, json.Unmarshal(out.Bytes(), &got))(t)
	changes := map[string]float64{}
	for _, m := range got.Metrics {
		changes[m.Name] = m.Change
	}
	if got.Verdict != "inconclusive" || !got.Paired || !near(changes["broker_cpu_s"], -0.14667461) {
		t.Errorf("got %+v", got)
	}
}

func TestErrorForANewerFormatNamesTheFile(t *testing.T) {
	for _, file := range []string{"index.json", "head/experiment.json", "head/repetitions/0002.json"} {
		dir := t.TempDir()
		must(0, os.CopyFS(dir, os.DirFS(formatOne)))(t)
		write(t, `{"format": 99}`, dir, file)
		if err := Report(t.Context(), io.Discard, "", dir); !errors.Is(err, ErrBadInput) || !strings.Contains(err.Error(), filepath.Base(file)+" is in format 99") {
			t.Errorf("%s: got %v", file, err)
		}
	}
}
