package loadgen

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"mqlab/internal/metric"
	"mqlab/internal/quantity"
	"mqlab/internal/warning"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/plan"
	"mqlab/loadgen/internal/run"
	"mqlab/loadgen/internal/search"
	"mqlab/loadgen/internal/spec"
	"mqlab/loadgen/internal/target"
	"mqlab/record"
)

// trials runs the loads that a search asks for.
type trials struct {
	*experiment
	*searchSettings
	// highestCompleted is the highest load at which a repetition has run to its end.
	highestCompleted float64
	// diagnosis is what the probes found after the first trial that lost messages. It does not depend on the load.
	diagnosis record.Warning
}

// trialSuffixes end the names of the trials' folders.
var trialSuffixes = map[search.Stage]string{search.Repeated: "-repeated", search.Long: "-long"}

func (t *trials) try(ctx context.Context, load float64, stage search.Stage) (search.Verdict, error) {
	trial := record.Trial{Load: load}
	j, err := t.run(ctx, &trial, stage)
	if err != nil {
		return j.Verdict, err
	}
	trial.Passed, trial.GeneratorLimited, trial.Cause, trial.Reason = j.Verdict >= search.Passed, j.Verdict == search.Inconclusive, j.Cause, j.Reason
	t.capacity.Trials = append(t.capacity.Trials, trial)
	subject := t.key + " " + metric.Number(load)
	switch stage {
	case search.Repeated:
		subject += ", repeated"
	case search.Long:
		subject += ", for " + t.long.String()
	}
	t.options.Notice(subject + ": " + cmp.Or(trial.Reason, "passed"))
	if t.highestCompleted == 0 {
		return j.Verdict, nil
	}
	return j.Verdict, t.writeIndex()
}

// run fills in the trial's part and length.
func (t *trials) run(ctx context.Context, trial *record.Trial, stage search.Stage) (search.Judgement, error) {
	c, err := t.prepare(ctx, trial.Load, stage)
	if err != nil {
		return search.Judgement{Verdict: search.Inconclusive, Cause: record.GeneratorExhausted, Reason: "the generator cannot make this load: " + err.Error()}, ctx.Err()
	}
	c.Name, c.Parameters = t.key+"-"+plainNumber(trial.Load)+trialSuffixes[stage], []record.Parameter{{Key: t.key, Value: plainNumber(trial.Load), Number: new(trial.Load)}}
	trial.DurationS = c.Load.Duration.Seconds()
	p, thresholds := t.addPart(c, t.brokers[0]), t.thresholds
	if stage != search.Repeated {
		p.record.Scenario.Repeat = 1
	}
	if stage == search.Long {
		thresholds = t.longThresholds()
		p.record.Scenario.Thresholds = thresholdTexts(thresholds)
	}
	p.diagnosed = t.diagnosis.Cause != ""
	var reps []record.Repetition
	for round := 1; round <= p.record.Scenario.Repeat; round++ {
		rep, err := t.repeat(ctx, p, round)
		if err != nil {
			j := search.Judgement{Cause: run.CauseOf(err), Reason: strings.TrimPrefix(firstLine(err), p.subject+", ")}
			generatorFull := metric.IsGeneratorSide(metric.Bottleneck(p.record, rep))
			if j.Verdict, err = t.judgeFailure(ctx, trial.Load, err, generatorFull); generatorFull && j.Verdict == search.Inconclusive {
				j.Reason += ". The generator was not keeping up, which can fill a broker's queues, so this need not be the broker's limit."
			}
			return j, err
		}
		reps, trial.Part, t.highestCompleted = append(reps, rep), c.Name, max(t.highestCompleted, trial.Load)
	}
	t.diagnosis = cmp.Or(t.diagnosis, lossCause(p.record))
	if err := t.checkMeasured(p.record, reps); err != nil {
		return search.Judgement{Verdict: search.Inconclusive}, err
	}
	j := search.Judge(p.record, reps, thresholds)
	lossy := slices.ContainsFunc(reps, func(rep record.Repetition) bool { return rep.Counts.Lost > 0 })
	if j.Verdict < search.Passed && lossy && t.diagnosis.Cause == record.InFlightLimit { // with a smaller window it might have passed
		j = search.Judgement{Verdict: search.Inconclusive, Cause: t.diagnosis.Cause, Reason: strings.TrimSuffix(j.Reason, ".") + ". " + t.diagnosis.Message}
	}
	return j, nil
}

// prepare returns the scenario at a load, and opens the broker again if its file limit is too low for the clients.
func (t *trials) prepare(ctx context.Context, load float64, stage search.Stage) (spec.Case, error) {
	resolved, err := t.resolved.With(t.key, plainNumber(load))
	if err == nil && stage == search.Long {
		resolved, err = resolved.With("duration", quantity.FormatSeconds(t.long.Seconds()))
	}
	if err != nil {
		return spec.Case{}, err
	}
	c := resolved.Cases()[0]
	if err := t.engine.Check(&c.Load); err != nil {
		return c, err
	}
	if _, err := plan.New(&c.Load, ""); err != nil {
		return c, err
	}
	if options := t.brokers[0].options; t.key == "clients" && int(load) > options.Clients {
		options.Clients, options.Notice = int(load), func(string) {} // the user has had these notices already
		larger, err := target.Open(ctx, options)
		if err != nil {
			return c, err
		}
		t.brokers[0], t.undo = &brokerUnderTest{options: options, target: larger}, append(t.undo, larger.Close)
	}
	return c, nil
}

// judgeFailure judges a repetition that did not finish. A broker may crash under too much load,
// but a failure at a load that it has already passed with room to spare says nothing about any load.
func (t *trials) judgeFailure(ctx context.Context, load float64, err error, generatorFull bool) (search.Verdict, error) {
	safe := 2 * load // near its limit, a fresh broker may survive one time and crash the next
	if t.parts[0].record.Broker.Kind == record.Remote {
		safe = load
	}
	// Until a repetition has completed, an error most likely lies in the set-up. Running out of memory under load is one that less load can fix.
	untried := t.highestCompleted == 0 && (run.CauseOf(err) != record.BrokerOutOfMemory || errors.As(err, new(run.BeforeLoadError)))
	switch {
	// A lower load does not fix a refused login or subscription. A message that is refused only at a higher load shows the broker's limit.
	case ctx.Err() != nil, untried, run.RefusedClients(err), endsExperiment(err):
		return search.Inconclusive, err
	// A broker that sustains a load for a short time may still crash under it in a long trial.
	case slices.ContainsFunc(t.capacity.Trials, func(trial record.Trial) bool {
		return trial.Passed && trial.Load >= safe && trial.DurationS >= t.parts[len(t.parts)-1].load.Load.Duration.Seconds()
	}):
		return search.Inconclusive, err
	case errors.Is(err, driver.ErrExhausted), t.setup.Distributed(): // on workers, one of them may have been the cause
		return search.Inconclusive, nil
	case generatorFull: // subscribers that cannot keep up fill a broker's queues
		return search.Inconclusive, nil
	case errors.As(err, new(run.BeforeLoadError)):
		return search.Inconclusive, nil
	}
	return search.Failed, nil
}

// lossCause returns a part's diagnosis, or the zero Warning.
func lossCause(exp record.Experiment) record.Warning {
	if i := slices.IndexFunc(exp.Warnings, func(w record.Warning) bool { return w.Code == warning.LossCause }); i >= 0 {
		return exp.Warnings[i]
	}
	return record.Warning{}
}

// checkMeasured ends a search that no load could pass, or that would pass without a delivery.
func (t *trials) checkMeasured(exp record.Experiment, reps []record.Repetition) error {
	passed := slices.ContainsFunc(t.capacity.Trials, func(trial record.Trial) bool { return trial.Passed })
	if found := t.diagnosis; !passed && found.Cause != "" && !run.LoadDependent(found.Cause) {
		return errors.New("no load can pass. " + found.Message)
	}
	if slices.ContainsFunc(t.capacity.Trials, func(trial record.Trial) bool { return trial.Part != "" }) {
		return nil
	}
	if metric.Unmatched(exp.Scenario, reps[0].Counts) {
		return errors.New("no subscription matches any topic that is published to, so no load would deliver anything; compare the groups' topics")
	}
	if c := reps[0].Counts; c.Excused > 10*c.Expected {
		return fmt.Errorf("the subscribers are away for %s of %s messages, so a load would pass with next to no deliveries; lengthen stay, or shorten away",
			metric.Number(float64(c.Excused)), metric.Number(float64(c.Excused+c.Expected)))
	}
	for _, threshold := range t.thresholds {
		if reps[0].Counts.Lost == 0 && len(metric.Named(threshold.Metric).Values(reps)) == 0 {
			return fmt.Errorf("%s cannot be measured with this scenario and broker, so no load can meet %s", threshold.Metric, threshold)
		}
	}
	return nil
}
