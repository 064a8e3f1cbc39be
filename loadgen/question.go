package loadgen

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"mqlab/internal/metric"
	"mqlab/internal/quantity"
	"mqlab/loadgen/internal/search"
	"mqlab/loadgen/internal/workload"
)

// The bounds of a search where nothing says.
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

// question is what a capacity search asks: which key to vary over which loads, and what must hold.
type question struct {
	// study is the scenario at the first load.
	study      *workload.Study
	key        string
	loads      search.Range
	thresholds []metric.Threshold
	// long is the length of the trial that confirms the answer, where loads.Long is set.
	long time.Duration
}

func newQuestion(study *workload.Study, what Search) (*question, error) {
	q := &question{study: study, key: cmp.Or(what.Vary, "rate")}
	if len(study.Setup().Brokers) > 1 {
		return nil, errors.New("--broker: a capacity search takes one broker; run one for each")
	}
	if err := q.chooseLoads(what); err != nil {
		return nil, err
	}
	if err := q.set(q.key, plainNumber(q.loads.Start)); err != nil {
		return nil, err
	}
	if n := len(q.study.Cases()); n > 1 {
		return nil, fmt.Errorf("a capacity search takes one load, and the scenario has %d; choose one with --case", n)
	}
	// There are many trials, and only their publishing counts.
	defaults := [][2]string{{"baseline", "0s"}, {"cooldown", "0s"}, {"repeat", "3"}}
	if q.study.Cases()[0].Load.Protocol != workload.AMQP {
		defaults = append(defaults, [2]string{"driver", "native"})
	}
	for _, d := range defaults {
		if !study.Sets(d[0]) {
			if err := q.set(d[0], d[1]); err != nil {
				return nil, err
			}
		}
	}
	if err := q.chooseLengths(what); err != nil {
		return nil, err
	}
	return q, q.chooseThresholds()
}

// chooseLengths gives a trial enough samples to show a growing backlog, and sets the length of the confirming one.
func (q *question) chooseLengths(what Search) error {
	load := &q.study.Cases()[0].Load
	if interval := max(load.Duration/trialSamples, shortestInterval).Round(time.Millisecond); load.Duration > 0 && interval < load.SampleInterval {
		if err := q.set("sample-interval", quantity.FormatSeconds(interval.Seconds())); err != nil {
			return err
		}
	}
	if what.LongTrial < 0 {
		return errors.New("--long-trial: write a duration, such as 30s")
	}
	q.long = cmp.Or(what.LongTrial, max(min(longFactor*load.Duration, longEnough), 2*load.Duration))
	// Publishers that all send a fixed count would be idle for the rest of a longer trial.
	counted := load.Clients(workload.Publisher) > 0 && !slices.ContainsFunc(load.Groups, func(g workload.Group) bool {
		return g.Role == workload.Publisher && g.Messages == 0
	})
	if q.loads.Long = q.long > load.Duration && !counted; !q.loads.Long {
		return nil
	}
	if _, err := q.study.With("duration", quantity.FormatSeconds(q.long.Seconds())); err != nil {
		return fmt.Errorf("--long-trial: the scenario cannot run for %v: %w", q.long, err)
	}
	return nil
}

// longThresholds returns the thresholds of the long trial. A limit on a total, such as broker_cpu_s, grows with the trial's length.
func (q *question) longThresholds() []metric.Threshold {
	factor := q.long.Seconds() / q.study.Cases()[0].Load.Duration.Seconds()
	thresholds := slices.Clone(q.thresholds)
	for i, t := range thresholds {
		m := metric.Named(t.Metric)
		total := m.Unit == metric.Seconds || m.Unit == metric.Count || m.Reading == metric.NetworkReading
		// lost<1 means none at any length, and clients connect once however long they stay.
		if none := m.Unit == metric.Count && t.Op == "<" && t.Limit <= 1; total && !none && t.Metric != "connect_failures" {
			thresholds[i].Limit *= factor
		}
	}
	return thresholds
}

func (q *question) set(key, value string) error {
	study, err := q.study.With(key, value)
	if err == nil {
		q.study = study
	}
	return err
}

func (q *question) chooseLoads(what Search) error {
	load := &q.study.Cases()[0].Load
	switch q.key {
	case "rate":
		q.loads.Most = mostRate
		for _, g := range load.Groups {
			if g.Messages > 0 {
				return errors.New("--vary: publishers with a message count have no rate to sustain; use --vary clients")
			}
			for _, s := range g.Rate.Segments {
				q.loads.Start = max(q.loads.Start, s.From, s.To)
			}
		}
		if load.Clients(workload.Publisher) == 0 {
			return errors.New("--vary: the scenario has no publishers, and so no rate; use --vary clients")
		}
		// With less than a message from each publisher, a trial would measure nothing.
		q.loads.Least = max(leastRate, math.Ceil(10/load.Duration.Seconds())/10)
		q.loads.Start = cmp.Or(q.loads.Start, startRate)
	case "clients":
		clients := load.Clients(workload.Publisher) + load.Clients(workload.Subscriber)
		q.loads = search.Range{Least: float64(len(load.Groups)), Start: float64(cmp.Or(clients, startClients)), Most: mostClients, Whole: true}
	default:
		return fmt.Errorf("--vary: %q is not rate or clients", q.key)
	}
	if what.Max != 0 {
		if !(what.Max > 0 && what.Max <= q.loads.Most) || q.loads.Whole && what.Max != float64(int(what.Max)) {
			return fmt.Errorf("--max: %v is not a possible value of %s", what.Max, q.key)
		}
		q.loads.Most, q.loads.Start = what.Max, min(q.loads.Start, what.Max)
	}
	q.loads.Least = min(q.loads.Least, q.loads.Start)
	if q.loads.Precision = cmp.Or(what.Precision, 0.05); !(q.loads.Precision >= 0.001 && q.loads.Precision <= 1) {
		return errors.New("--precision: write a percentage from 0.1 to 100")
	}
	return nil
}

// chooseThresholds adds to the scenario's own what any capacity implies, where they do not speak of it.
func (q *question) chooseThresholds() error {
	texts := slices.Clone(q.study.Setup().Thresholds)
	load := &q.study.Cases()[0].Load
	timed := slices.ContainsFunc(load.Groups, func(g workload.Group) bool { return g.Role == workload.Publisher && g.Count > 0 && g.Stamped() })
	if len(texts) == 0 && timed && load.Clients(workload.Subscriber) > 0 {
		texts = append(texts, "latency_p99_ms<100")
	}
	faults := []string{"lost", "disconnects", "connect_failures"}
	if slices.ContainsFunc(load.Groups, func(g workload.Group) bool { return g.Role == workload.Publisher && g.Count > 0 && g.Retain }) {
		faults = append(faults, "retained_missing")
	}
	for _, fault := range faults {
		if !slices.ContainsFunc(texts, func(text string) bool { return strings.Contains(text, fault) }) {
			texts = append(texts, fault+"==0")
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
		q.thresholds = append(q.thresholds, t)
	}
	// The first override replaces the file's list, so the scenario's own come last, to be put back.
	for _, text := range slices.Backward(texts) {
		if !slices.Contains(q.study.Setup().Thresholds, text) {
			if err := q.set("threshold", text); err != nil {
				return err
			}
		}
	}
	return nil
}

func thresholdTexts(thresholds []metric.Threshold) (texts []string) {
	for _, t := range thresholds {
		texts = append(texts, t.String())
	}
	return texts
}

func plainNumber(n float64) string { return strconv.FormatFloat(n, 'f', -1, 64) }
