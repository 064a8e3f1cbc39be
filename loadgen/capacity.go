package loadgen

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"

	"mqlab/internal/metric"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/plan"
	"mqlab/loadgen/internal/search"
	"mqlab/loadgen/internal/swarm/control"
	"mqlab/loadgen/internal/target"
	"mqlab/loadgen/internal/workload"
	"mqlab/loadgen/scenario"
	"mqlab/record"
)

// Search says what a capacity search varies, and how far. The zero value varies the rate.
type Search struct {
	// Vary is "rate", for each publisher, or "clients". The search starts from the scenario's value.
	Vary string
	// Max is the highest load to try; zero is no bound.
	Max float64
	// Precision ends the search when a load that failed is within this fraction of one that passed. Zero is 0.05.
	Precision float64
}

// Capacity finds the highest load at which the scenario meets its thresholds, and returns a result folder
// that holds the answer and every trial. Like Run, it may return a folder with an error.
func Capacity(ctx context.Context, s *scenario.Scenario, what Search, options Options) (dir string, err error) {
	q, err := newQuestion((*workload.Study)(s), what)
	if err != nil {
		return "", inputError{err}
	}
	e, err := openExperiment(ctx, q.study, q.study.Cases(), options)
	if err != nil {
		return "", err
	}
	defer func() { dir, err = e.close(err) }()
	e.options.Notice(fmt.Sprintf("searching from %s %s for the highest that meets %s", q.key, metric.Number(q.loads.Start), strings.Join(q.texts(), ", ")))
	if q.study.Cases()[0].Load.Driver == "paho" {
		e.options.Notice("the scenario asks for the paho driver, which gives out long before a fast broker; --driver native goes further")
	}

	e.capacity = &record.Capacity{Key: q.key, Thresholds: q.texts(), Limit: "it did not finish"}
	t := &trials{experiment: e, question: q}
	result, err := q.loads.Find(func(load float64, confirm bool) (search.Verdict, error) { return t.try(ctx, load, confirm) })
	if err != nil {
		return "", err
	}
	if result.Load > 0 {
		e.capacity.Load, e.capacity.AtLeast = &result.Load, result.AtLeast
	}
	e.capacity.Limit = "the highest load that it was allowed to try passed"
	for _, trial := range e.capacity.Trials {
		if trial.Load == result.Above {
			e.capacity.Limit = fmt.Sprintf("at %s %s, %s", q.key, metric.Number(trial.Load), trial.Reason)
		}
	}
	if err := e.writeIndex(); err != nil || result.Load > 0 || !result.AtLeast {
		return "", err
	}
	return "", errors.New("nothing can be said of the broker: " + e.capacity.Limit)
}

// trials runs the loads that a search asks for.
type trials struct {
	*experiment
	*question
	// borne is the highest load at which a repetition has run to its end.
	borne float64
}

func (t *trials) try(ctx context.Context, load float64, confirm bool) (search.Verdict, error) {
	trial := record.Trial{Load: load}
	verdict, err := t.run(ctx, &trial, confirm)
	if err != nil {
		return verdict, err
	}
	trial.Passed, trial.GeneratorLimited = verdict >= search.Passed, verdict == search.Inconclusive
	t.capacity.Trials = append(t.capacity.Trials, trial)
	subject := t.key + " " + metric.Number(load)
	if confirm {
		subject += ", repeated"
	}
	t.options.Notice(subject + ": " + cmp.Or(trial.Reason, "passed"))
	if t.borne == 0 {
		return verdict, nil
	}
	return verdict, t.writeIndex()
}

// run fills in the trial's part and reason.
func (t *trials) run(ctx context.Context, trial *record.Trial, confirm bool) (search.Verdict, error) {
	c, planned, err := t.prepare(ctx, trial.Load)
	if err != nil {
		trial.Reason = "the generator cannot make this load: " + err.Error()
		return search.Inconclusive, ctx.Err()
	}
	name, rounds := t.key+"-"+plainNumber(trial.Load), 1
	if confirm {
		name, rounds = name+"-repeated", t.setup.Repeat
	}
	c.Name, c.Parameters = name, []record.Parameter{{Key: t.key, Value: plainNumber(trial.Load), Number: new(trial.Load)}}
	p := t.addPart(name, c, t.arms[0])
	p.record.Scenario.Repeat = rounds
	slow := planned.Overwhelmed()
	var reps []record.Repetition
	for round := 1; round <= rounds; round++ {
		rep, err := t.repeat(ctx, p, round)
		if err != nil {
			trial.Reason, _, _ = strings.Cut(strings.TrimPrefix(err.Error(), p.subject+", "), "\n")
			return t.broke(ctx, trial.Load, err, slow != nil || metric.GeneratorSaturated(p.record, rep))
		}
		reps, trial.Part, t.borne = append(reps, rep), name, max(t.borne, trial.Load)
	}
	if err := t.checkMeasured(p.record.Scenario, reps); err != nil {
		return search.Inconclusive, err
	}
	var verdict search.Verdict
	verdict, trial.Reason = search.Judge(p.record, reps, t.thresholds)
	if verdict < search.Passed && slow != nil {
		trial.Reason = fmt.Sprintf("the group %q cannot take the messages as fast as they come, with its consume-delay of %v. Shorten that, or share them among more consumers.", slow.Name, slow.ConsumeDelay)
		return search.Inconclusive, nil
	}
	return verdict, nil
}

// prepare returns the scenario at a load and its plan, with a broker that may hold its clients.
func (t *trials) prepare(ctx context.Context, load float64) (workload.Case, *plan.Plan, error) {
	study, err := t.study.With(t.key, plainNumber(load))
	if err != nil {
		return workload.Case{}, nil, err
	}
	c := study.Cases()[0]
	if err := t.engine.Check(&c.Load); err != nil {
		return c, nil, err
	}
	planned, err := plan.New(&c.Load, "")
	if err != nil {
		return c, nil, err
	}
	if options := t.arms[0].options; t.key == "clients" && int(load) > options.Clients {
		options.Clients, options.Notice = int(load), func(string) {} // it has all been said
		larger, err := target.Open(ctx, options)
		if err != nil {
			return c, nil, err
		}
		t.arms[0], t.undo = &arm{options: options, target: larger}, append(t.undo, larger.Close)
	}
	return c, planned, nil
}

// broke judges a repetition that did not finish. A broker may die of too much load,
// but one that cannot even do what it did before says nothing about any load.
func (t *trials) broke(ctx context.Context, load float64, err error, generatorFull bool) (search.Verdict, error) {
	var saving *fs.PathError
	sure := 2 * load // near its limit, a fresh broker may live one time and die the next
	if t.parts[0].record.Broker.Kind == record.Remote {
		sure = load
	}
	switch {
	case ctx.Err() != nil, t.borne == 0, errors.Is(err, driver.ErrRefused), errors.As(err, &saving), errors.As(err, new(control.Loss)),
		slices.ContainsFunc(t.capacity.Trials, func(trial record.Trial) bool { return trial.Passed && trial.Load >= sure }):
		return search.Inconclusive, err
	case errors.Is(err, driver.ErrExhausted), t.setup.Engine == "swarm": // there it may have been a worker
		return search.Inconclusive, nil
	case generatorFull: // subscribers that cannot keep up fill a broker's queues
		return search.Inconclusive, nil
	case errors.As(err, new(unloadedError)): // the load was never tried
		return search.Inconclusive, nil
	}
	return search.Failed, nil
}

// checkMeasured ends a search that no load could pass, or that would pass without a delivery.
func (t *trials) checkMeasured(s record.Scenario, reps []record.Repetition) error {
	if len(t.capacity.Trials) == 0 && metric.Unmatched(s, reps[0].Counts) {
		return errors.New("no subscription matches any topic that is published to, so no load would deliver anything; compare the groups' topics")
	}
	for _, threshold := range t.thresholds {
		if len(t.capacity.Trials) == 0 && reps[0].Counts.Lost == 0 && len(metric.Named(threshold.Metric).Values(reps)) == 0 {
			return fmt.Errorf("%s cannot be measured with this scenario and broker, so no load can meet %s", threshold.Metric, threshold)
		}
	}
	return nil
}
