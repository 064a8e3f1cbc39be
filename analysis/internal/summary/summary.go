// Package summary turns the repetitions of one result folder into statistics, series over time, and warnings.
package summary

import (
	"fmt"
	"slices"
	"strings"

	"mqlab/internal/metric"
	"mqlab/internal/warning"
	"mqlab/record"
)

// Confidence is the confidence level of every interval except those of a comparison's verdict.
const Confidence = 0.95

// Summary is summary.json. Scripts depend on its field names.
type Summary struct {
	Format     int              `json:"format"`
	Finding    string           `json:"finding"`
	Runs       int              `json:"runs"`
	Scenario   record.Scenario  `json:"scenario"`
	Broker     record.Broker    `json:"broker"`
	Machine    record.Machine   `json:"machine"`
	Warnings   []record.Warning `json:"warnings"`
	Thresholds []Threshold      `json:"thresholds"`
	Metrics    map[string]Stat  `json:"metrics"`
	// Pooled holds the latency metrics of all repetitions' messages together, by metric name.
	Pooled     map[string]float64 `json:"pooled,omitempty"`
	Growth     *Growth            `json:"memory_growth,omitempty"`
	Unfinished []Unfinished       `json:"unfinished"`
	// Nodes is set for a broker that has several, and TLS has each different outcome of the clients' handshakes.
	Nodes []Node       `json:"nodes,omitempty"`
	TLS   []record.TLS `json:"tls,omitempty"`
	// Faults has every fault that began in a finished repetition.
	Faults []Fault `json:"faults,omitempty"`

	record.Result `json:"-"`
	// Total is all repetitions' tallies merged.
	Total record.Tally `json:"-"`
	// Ending is nil where every repetition finished.
	Ending *Ending `json:"-"`
	// Logs are the broker's logs, as paths from the result folder.
	Logs []string `json:"-"`
}

// Threshold is the outcome of one recorded threshold.
type Threshold struct {
	Threshold string `json:"threshold"`
	Passed    bool   `json:"passed"`
	Outcome   string `json:"outcome"`
}

// New summarises a result folder. It fails only on a recorded threshold that it cannot read.
func New(result record.Result) (*Summary, error) {
	exp := result.Experiment
	s := &Summary{
		Format: record.Format, Runs: len(result.Repetitions), Scenario: exp.Scenario, Broker: exp.Broker, Machine: exp.Machine,
		Thresholds: []Threshold{}, Metrics: map[string]Stat{}, Pooled: map[string]float64{}, Result: result, Logs: brokerLogs(result.Dir),
	}
	for _, rep := range result.Repetitions {
		s.Total.Add(rep.Tally)
	}
	for _, m := range metric.All {
		if stat, ok := describe(m, result.Repetitions); ok {
			s.Metrics[m.Name] = stat
		}
		// The metrics in milliseconds are the percentiles, which can be computed from a tally alone.
		if v, ok := m.Of(record.Repetition{Tally: s.Total}); ok && m.Unit == metric.Milliseconds {
			s.Pooled[m.Name] = v
		}
	}
	for _, text := range exp.Scenario.Thresholds {
		threshold, err := metric.ParseThreshold(text)
		if err != nil {
			return nil, fmt.Errorf("%s records a threshold that this mqlab cannot judge: %w", result.Dir, err)
		}
		outcome := threshold.Check(result.Repetitions)
		s.Thresholds = append(s.Thresholds, Threshold{threshold.String(), outcome.Passed, outcome.String()})
	}
	s.Nodes, s.TLS, s.Faults = s.nodes(), s.Total.TLS, s.faults()
	s.Unfinished = s.unfinished()
	s.Ending = s.ending()
	s.Warnings = s.warnings()
	for i, w := range s.Warnings {
		if w.Code == warning.Incomplete && s.Ending != nil {
			s.Warnings[i].Cause = s.Ending.Cause
		}
	}
	s.Growth = s.growth()
	s.Finding = s.finding()
	return s, nil
}

// DescribeMachine says what the experiment ran on.
func (s *Summary) DescribeMachine() string {
	m := s.Machine
	parts := []string{m.Hostname, m.CPU, metric.Counted(m.Cores, "core")}
	if m.MemoryBytes > 0 {
		parts = append(parts, metric.Bytes.Format(float64(m.MemoryBytes)))
	}
	parts = append(parts, strings.TrimSpace(m.OS+"/"+m.Arch+" "+m.Kernel))
	return strings.Join(slices.DeleteFunc(parts, func(p string) bool { return p == "" }), ", ")
}
