package loadgen

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"time"

	"mqlab/internal/metric"
	"mqlab/internal/quantity"
	"mqlab/loadgen/internal/config"
	"mqlab/loadgen/internal/search"
	"mqlab/loadgen/internal/spec"
)

// The default bounds of a search.
const (
	leastRate, startRate, mostRate = 0.1, 10, 1e8
	startClients, mostClients      = 100, 1e7
)

const (
	// A trial has at least trialSamples samples, unless they would be closer than shortestInterval.
	trialSamples     = 10
	shortestInterval = 100 * time.Millisecond
	// By default the confirming trial is longFactor times as long as the others, up to longEnough.
	longFactor = 15
	longEnough = 30 * time.Second
)

// searchSettings says what a capacity search does: which key to vary over which loads, and what must hold.
type searchSettings struct {
	// resolved is the scenario at the first load.
	resolved   *config.Scenario
	key        string
	loads      search.Range
	thresholds []metric.Threshold
	// long is the length of the trial that confirms the answer, where loads.Long is set.
	long time.Duration
}

func newSearchSettings(resolved *config.Scenario, what Search) (*searchSettings, error) {
	s := &searchSettings{resolved: resolved, key: cmp.Or(what.Vary, "rate")}
	if len(resolved.Setup().Brokers) > 1 {
		return nil, errors.New("--broker: a capacity search takes one broker; run one for each")
	}
	if slices.ContainsFunc(resolved.Cases(), func(c spec.Case) bool { return len(c.Load.Faults) > 0 }) {
		return nil, errors.New("--fault: a capacity search cannot tell what a fault does from what too much load does; " +
			"search with --fault none, and then try the faults at that load with mqlab run")
	}
	if err := s.chooseLoads(what); err != nil {
		return nil, err
	}
	if err := s.set(s.key, plainNumber(s.loads.Start)); err != nil {
		return nil, err
	}
	if n := len(s.resolved.Cases()); n > 1 {
		return nil, fmt.Errorf("a capacity search takes one load, and the scenario has %d; choose one with --case", n)
	}
	// There are many trials, and only their publishing counts.
	defaults := [][2]string{{"baseline", "0s"}, {"cooldown", "0s"}, {"repeat", "3"}}
	if s.resolved.Cases()[0].Load.Protocol != spec.AMQP {
		defaults = append(defaults, [2]string{"driver", "native"})
	}
	for _, d := range defaults {
		if !resolved.Sets(d[0]) {
			if err := s.set(d[0], d[1]); err != nil {
				return nil, err
			}
		}
	}
	if err := s.chooseLengths(what); err != nil {
		return nil, err
	}
	return s, s.chooseThresholds()
}

// chooseLengths gives a trial enough samples to show a growing backlog, and sets the length of the confirming one.
func (s *searchSettings) chooseLengths(what Search) error {
	load := &s.resolved.Cases()[0].Load
	if interval := max(load.Duration/trialSamples, shortestInterval).Round(time.Millisecond); load.Duration > 0 && interval < load.SampleInterval {
		if err := s.set("sample-interval", quantity.FormatSeconds(interval.Seconds())); err != nil {
			return err
		}
	}
	if what.LongTrial < 0 {
		return errors.New("--long-trial: write a duration, such as 30s")
	}
	s.long = cmp.Or(what.LongTrial, max(min(longFactor*load.Duration, longEnough), 2*load.Duration))
	// Publishers that all send a fixed count would be idle for the rest of a longer trial.
	counted := load.Clients(spec.Publisher) > 0 && !slices.ContainsFunc(load.Groups, func(g spec.Group) bool {
		return g.Role == spec.Publisher && g.Messages == 0
	})
	if s.loads.Long = s.long > load.Duration && !counted; !s.loads.Long {
		return nil
	}
	if _, err := s.resolved.With("duration", quantity.FormatSeconds(s.long.Seconds())); err != nil {
		return fmt.Errorf("--long-trial: the scenario cannot run for %v: %w", s.long, err)
	}
	return nil
}

// longThresholds returns the thresholds of the long trial. A limit on a total, such as broker_cpu_s, grows with the trial's length.
func (s *searchSettings) longThresholds() []metric.Threshold {
	factor := s.long.Seconds() / s.resolved.Cases()[0].Load.Duration.Seconds()
	thresholds := slices.Clone(s.thresholds)
	for i, t := range thresholds {
		m := metric.Named(t.Metric)
		total := m.Unit == metric.Seconds && m.Kind != metric.Peak || m.Unit == metric.Count || m.Reading == metric.NetworkReading
		// lost<1 means none at any length, and clients connect and return once however long they stay.
		if none := m.Unit == metric.Count && t.Op == "<" && t.Limit <= 1; total && !none && t.Metric != "connect_failures" && t.Metric != "return_s" {
			thresholds[i].Limit *= factor
		}
	}
	return thresholds
}

func (s *searchSettings) set(key, value string) error {
	resolved, err := s.resolved.With(key, value)
	if err == nil {
		s.resolved = resolved
	}
	return err
}

func (s *searchSettings) chooseLoads(what Search) error {
	load := &s.resolved.Cases()[0].Load
	switch s.key {
	case "rate":
		s.loads.Max = mostRate
		for _, g := range load.Groups {
			if g.Messages > 0 {
				return errors.New("--vary: publishers with a message count have no rate to sustain; use --vary clients")
			}
			for _, segment := range g.Rate.Segments {
				s.loads.Start = max(s.loads.Start, segment.From, segment.To)
			}
		}
		if load.Clients(spec.Publisher) == 0 {
			return errors.New("--vary: the scenario has no publishers, and so no rate; use --vary clients")
		}
		// With less than a message from each publisher, a trial would measure nothing.
		s.loads.Min = max(leastRate, math.Ceil(10/load.Duration.Seconds())/10)
		s.loads.Start = cmp.Or(s.loads.Start, startRate)
	case "clients":
		s.loads = search.Range{Min: float64(len(load.Groups)), Start: float64(cmp.Or(load.TotalClients(), startClients)), Max: mostClients, Integer: true}
	default:
		return fmt.Errorf("--vary: %s is not rate or clients", s.key)
	}
	if what.Max != 0 {
		if !(what.Max > 0 && what.Max <= s.loads.Max) || s.loads.Integer && what.Max != float64(int(what.Max)) {
			return fmt.Errorf("--max: %v is not a possible value of %s", what.Max, s.key)
		}
		s.loads.Max, s.loads.Start = what.Max, min(s.loads.Start, what.Max)
	}
	s.loads.Min = min(s.loads.Min, s.loads.Start)
	if s.loads.Precision = cmp.Or(what.Precision, 0.05); !(s.loads.Precision >= 0.001 && s.loads.Precision <= 1) {
		return errors.New("--precision: write a percentage from 0.1 to 100")
	}
	return nil
}

// chooseThresholds adds to the scenario's thresholds those that any capacity implies, for each metric that they do not name.
func (s *searchSettings) chooseThresholds() error {
	texts := slices.Clone(s.resolved.Setup().Thresholds)
	load := &s.resolved.Cases()[0].Load
	if wait := waitToLimit(load); len(texts) == 0 && wait != "" {
		texts = append(texts, wait+"<100")
	}
	for _, name := range mustBeZero(load) {
		if !slices.ContainsFunc(texts, func(text string) bool { t, _ := metric.ParseThreshold(text); return t.Metric == name }) {
			texts = append(texts, name+"==0")
		}
	}
	for _, text := range texts {
		t, err := metric.ParseThreshold(text)
		if err != nil {
			return err
		}
		if t.Op[0] == '>' && metric.Named(t.Metric).Unit != metric.Ratio {
			return fmt.Errorf("--threshold: %s fails at low loads rather than high ones, so it cannot bound a search; use an upper limit, such as latency_p99_ms<50", t)
		}
		s.thresholds = append(s.thresholds, t)
	}
	// The first override replaces the file's list, so the scenario's own come last, to be put back.
	for _, text := range slices.Backward(texts) {
		if !slices.Contains(s.resolved.Setup().Thresholds, text) {
			if err := s.set("threshold", text); err != nil {
				return err
			}
		}
	}
	return nil
}

func publishes(load *spec.Load, test func(*spec.Group) bool) bool {
	return load.Has(func(g *spec.Group) bool { return g.Role == spec.Publisher && test(g) })
}

// waitToLimit returns the time that a search limits by default, or "" if the load has none that shows overload.
func waitToLimit(load *spec.Load) string {
	subscribed := load.Has((*spec.Group).Subscribes)
	// The latency of a planned backlog is at least the time offline, at any load.
	buildsBacklog := load.Has(func(g *spec.Group) bool { return g.Subscribes() && g.OfflineTo > 0 && (g.Persistent || g.Queue != "") })
	switch {
	case subscribed && !buildsBacklog && publishes(load, (*spec.Group).Stamped):
		return "latency_p99_ms"
	case (!subscribed || buildsBacklog) && publishes(load, (*spec.Group).Acknowledged):
		return "ack_p99_ms"
	}
	return ""
}

// mustBeZero returns the error counts that the load can have.
func mustBeZero(load *spec.Load) (names []string) {
	if load.Clients(spec.Publisher) > 0 && load.Has((*spec.Group).Subscribes) {
		names = append(names, "lost")
	}
	names = append(names, "disconnects", "connect_failures")
	if publishes(load, func(g *spec.Group) bool { return g.Retain }) {
		names = append(names, "retained_missing")
	}
	if load.Has(func(g *spec.Group) bool { return g.Will != "" }) {
		names = append(names, "wills_missing", "wills_unexpected")
	}
	if load.TolerateRefusals && publishes(load, (*spec.Group).Acknowledged) {
		names = append(names, "refused")
	}
	return names
}

func thresholdTexts(thresholds []metric.Threshold) (texts []string) {
	for _, t := range thresholds {
		texts = append(texts, t.String())
	}
	return texts
}

func plainNumber(n float64) string { return strconv.FormatFloat(n, 'f', -1, 64) }
