//go:build linux || darwin

package main

import (
	"encoding/json"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"gonum.org/v1/gonum/stat"

	"mqlab/internal/metric"
	"mqlab/record"
)

// comparison is the part of comparison.json that calibration needs.
type comparison struct {
	Verdict string
	Metrics []struct {
		Name, Verdict string
		Gated         bool
	}
}

// score adds up the gates of one trial on one broker.
type score struct {
	gates, passed, worse int
	// caught counts the gates in which CPU time or the rate was worse, and not latency or memory alone.
	caught int
	// seconds holds the time that each gate spent on its rounds.
	seconds []float64
	// changes holds the logarithm of the ratio of CPU time per delivery, for every round of every gate.
	changes []float64
}

// add counts the gate whose result folder is dir.
func (s *score) add(dir string) error {
	data, err := os.ReadFile(filepath.Join(dir, "comparison", "comparison.json"))
	if err != nil {
		return err
	}
	var c comparison
	if err := json.Unmarshal(data, &c); err != nil {
		return err
	}
	sides, _, err := record.Read(dir)
	if err != nil {
		return err
	}
	if len(sides) != 2 || c.Verdict == "none" {
		return fmt.Errorf("the gate in %s failed", dir)
	}
	s.gates++
	switch c.Verdict {
	case "same", "better":
		s.passed++
	case "worse":
		s.worse++
	}
	for _, m := range c.Metrics {
		if m.Gated && m.Verdict == "worse" && (strings.HasPrefix(m.Name, "broker_cpu_") || m.Name == "delivered_per_s") {
			s.caught++
			break
		}
	}
	base, head := sides[0].Repetitions, sides[1].Repetitions
	n := float64(len(base))
	s.seconds = append(s.seconds, base[len(base)-1].Started.Sub(base[0].Started).Seconds()*n/(n-1))
	cpu := metric.Named("broker_cpu_per_delivery_ns")
	for i := range min(len(base), len(head)) {
		a, inBase := cpu.Of(base[i])
		b, inHead := cpu.Of(head[i])
		if inBase && inHead {
			s.changes = append(s.changes, math.Log(b/a))
		}
	}
	return nil
}

// measuredChange returns the interquartile mean of all rounds' changes in percent, and the half-width of its 95% interval. The standard
// error is that of the winsorised values, divided by the share of values that the mean keeps.
func (s *score) measuredChange() (percent, margin float64) {
	sorted := slices.Sorted(slices.Values(s.changes))
	n := len(sorted)
	middle := slices.Clone(sorted[n/4 : n-n/4])
	for i, v := range sorted {
		sorted[i] = min(max(v, middle[0]), middle[len(middle)-1])
	}
	return 100 * math.Expm1(stat.Mean(middle, nil)), 100 * 1.96 * stat.StdDev(sorted, nil) * math.Sqrt(float64(n)) / float64(len(middle))
}

const tableHead = "| broker | trial | CPU per delivery, all rounds | passed | worse | by CPU or rate | no verdict | median time | longest |\n" +
	"| --- | --- | ---: | ---: | ---: | ---: | ---: | ---: | ---: |"

func (s *score) row(broker, trial string) string {
	change, margin := s.measuredChange()
	seconds := slices.Sorted(slices.Values(s.seconds))
	return fmt.Sprintf("| %s | %s | %+.1f%% ± %.1f | %d | %d | %d | %d | %.0f s | %.0f s |",
		broker, trial, change, margin, s.passed, s.worse, s.caught, s.gates-s.passed-s.worse, seconds[len(seconds)/2], seconds[len(seconds)-1])
}

// meetsGoal reports whether at least 19 gates in 20 were right.
func (s *score) meetsGoal(addedPercent float64) bool {
	if addedPercent == 0 {
		return 20*s.passed >= 19*s.gates
	}
	return 20*s.caught >= 19*s.gates
}
