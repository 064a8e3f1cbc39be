package loadgen

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"time"

	"mqlab/loadgen/internal/config"
	"mqlab/loadgen/internal/host/pagecache"
	"mqlab/loadgen/internal/run"
	"mqlab/loadgen/internal/target"
	"mqlab/loadgen/scenario"
	"mqlab/record"
)

// Gate compares two revisions of a broker in the git repository of the current folder. It exports and builds each, and then runs them in
// interleaved rounds, as the brokers base and head, until there is a verdict. If an override of the scenario sets repeat, it runs that
// many rounds instead.
type Gate struct {
	// Base and Head are revisions. An empty Head is the working tree, and an empty Base is its merge base with the default branch.
	Base, Head string
	// BuildCommand and RunCommand are shell commands for the top of an exported tree. The first may be empty. The second starts the
	// broker, and is written like an exec: target.
	BuildCommand, RunCommand string
	// Rebuild ignores the builds in the cache.
	Rebuild bool
	// Budget is the most time that the rounds may take. Zero is five minutes, or no limit for a set number of rounds.
	Budget time.Duration
	// ChooseDuration lets the gate shorten the scenario's duration, as it does if the scenario sets none.
	ChooseDuration bool
	// Settled reports whether the results so far are enough for a verdict, as analysis.Settled does. If it is nil, the budget is used up.
	Settled func([]record.Result) bool
}

// ErrBase marks the error of a gate whose base cannot be built or started, so that no head could be compared with it.
var ErrBase = errors.New("the base cannot be built or started")

const (
	defaultBudget = 5 * time.Minute
	// usualMinRounds is how many rounds the analysis needs for bounds on the usual metrics of one load.
	usualMinRounds = 12
)

// gateRun is a Gate that has been checked, with its scenario and revisions resolved.
type gateRun struct {
	Gate
	revisions
	resolved   *config.Scenario
	sequential bool
}

// Check does what loadgen.Check does, and looks for the two revisions. It returns the scenario with the gate's brokers and defaults.
func (g Gate) Check(ctx context.Context, s *scenario.Scenario, options Options) (*scenario.Scenario, error) {
	r, err := g.resolve(ctx, (*config.Scenario)(s), options.Notice)
	if err != nil {
		return nil, err
	}
	return (*scenario.Scenario)(r.resolved), nil
}

func (g Gate) resolve(ctx context.Context, s *config.Scenario, notice func(string)) (_ *gateRun, err error) {
	r := &gateRun{Gate: g, sequential: !s.Overrides("repeat")}
	if r.sequential {
		r.Budget = cmp.Or(r.Budget, defaultBudget)
	}
	if r.resolved, err = g.scenario(s); err == nil {
		r.revisions, err = g.findRevisions(ctx, notice)
	}
	if err != nil {
		return nil, cmp.Or[error](ctx.Err(), inputError{err})
	}
	return r, nil
}

// Run runs the gate and returns its result folder, on which analysis.Gate gives the verdict. It stops after the round in which either
// side fails, and then returns the folder with the error.
func (g Gate) Run(ctx context.Context, s *scenario.Scenario, options Options) (dir string, err error) {
	r, err := g.resolve(ctx, (*config.Scenario)(s), options.Notice)
	if err != nil {
		return "", err
	}
	e, err := openExperiment(ctx, r.resolved, options, r)
	if err != nil {
		return "", err
	}
	defer func() {
		if dir, err = e.close(err); dir != "" {
			// This keeps the folder out of "git status". The verdict does not depend on it.
			_ = os.WriteFile(filepath.Join(dir, ".gitignore"), []byte("*\n"), 0o644)
		}
	}()

	unusable := slices.ContainsFunc(e.brokers, func(b *brokerUnderTest) bool { return b.abandoned != nil })
	if !unusable {
		if err := e.chooseLengths(ctx); err != nil {
			return "", err
		}
	}
	parts := e.addParts(r.resolved.Cases())
	for _, p := range e.parts {
		p.record.Gate, p.record.Warnings = &record.Gate{Sequential: r.sequential, BudgetS: r.Budget.Seconds()}, append(p.record.Warnings, e.gateWarnings()...)
	}
	if unusable {
		return "", e.saveUnusable(ctx)
	}
	e.checkProfiling(ctx)
	if err := e.runRounds(ctx, parts); err != nil {
		return "", err
	}
	return "", e.profile(ctx, parts)
}

// saveUnusable records why a side cannot run. The other side gets folders without repetitions.
func (e *experiment) saveUnusable(ctx context.Context) error {
	failures := map[*brokerUnderTest]error{}
	for _, p := range e.parts {
		if p.broker.abandoned == nil {
			p.record.Scenario.Repeat = 0
			if err := p.create(target.Describe(p.broker.options)); err != nil {
				return err
			}
		} else {
			p.record.Scenario.Repeat = 1
			_, _ = e.repeat(ctx, p, 1) // this only saves the reason
			failures[p.broker] = e.blame(p, fmt.Errorf("%s: %w", p.broker.options.Broker.Label, p.broker.abandoned))
		}
	}
	return errors.Join(failures[e.brokers[0]], failures[e.brokers[1]])
}

// blame marks a part's failure as an ErrBase if the part is the base's, and its broker never started.
func (e *experiment) blame(p *part, err error) error {
	if cause := run.CauseOf(err); p.broker == e.brokers[0] && p.finished == 0 && (cause == record.BuildFailed || cause == record.BrokerNotStarted) {
		return fmt.Errorf("%w%.0w", err, ErrBase) // %.0w prints nothing
	}
	return err
}

// runRounds adds rounds until the verdict is settled, the budget would not last for another, or a side fails.
func (e *experiment) runRounds(ctx context.Context, parts [][]*part) (err error) {
	g, began := e.gate, time.Now()
	// The rate of false alarms rests on an order that is random. With one seed for all gates, any effect of going first would bias them all.
	random := newRandom(rand.Int64())
	if g.resolved.Overrides("seed") {
		random = newRandom(parts[0][0].load.Load.Seed)
	}
	finished := map[*part][]record.Repetition{}
	// Judging takes longer with each round, so it is done only often enough to take a small share of the time.
	const timeBetweenLooks = 20
	var nextLook time.Time
	e.progress.deadline = began.Add(g.Budget)
	if !g.sequential {
		e.progress.plan(interleave(parts, e.setup.Repeat, 0))
	}
	for round := 1; ; round++ {
		if g.sequential {
			e.progress.current.Round = round
		}
		if err := e.runRound(ctx, shuffleRound(parts, round, random), finished); err != nil {
			return errors.Join(err, e.saveRoundCounts())
		}
		spent := time.Since(began)
		if fit := int(g.Budget / spent); g.sequential && round == 1 && fit < usualMinRounds {
			e.options.Notice(fmt.Sprintf("A round took %v, so the budget has time for about %d. A verdict usually needs at least %d: raise --budget, or shorten --duration.",
				spent.Round(lengthStep), max(fit, 1), usualMinRounds))
		}
		if g.Budget > 0 && spent+spent/time.Duration(round) > g.Budget || !g.sequential && round == e.setup.Repeat {
			return e.saveRoundCounts()
		}
		if now := time.Now(); g.sequential && g.Settled != nil && now.After(nextLook) {
			var results []record.Result
			for _, p := range e.parts {
				results = append(results, record.Result{Dir: p.dir, Experiment: p.record, Repetitions: finished[p]})
			}
			if g.Settled(results) {
				return e.saveRoundCounts()
			}
			nextLook = time.Now().Add(timeBetweenLooks * time.Since(now))
		}
	}
}

// runRound runs each part once, and adds the repetitions to finished. A part that fails does not keep the others from finishing the round.
func (e *experiment) runRound(ctx context.Context, queue []queued, finished map[*part][]record.Repetition) error {
	for _, next := range queue {
		next.part.record.Scenario.Repeat = next.round
	}
	// Otherwise the pages that each build happened to get would favour one side in every round.
	first := rand.IntN(2)
	pagecache.Reload(e.brokers[first].code, e.brokers[1-first].code)
	var failures []error
	for _, next := range queue {
		p, b := next.part, next.part.broker
		known := b.abandoned != nil
		rep, err := e.repeat(ctx, p, next.round)
		switch {
		case err == nil:
			finished[p] = append(finished[p], rep)
		case endsExperiment(err):
			return errors.Join(append(failures, err)...)
		case !known:
			failures = append(failures, e.blame(p, err))
			if cause := run.CauseOf(err); cause == record.BrokerNotStarted {
				b.abandoned = run.WithCause(cause, errors.New("the broker was not started again after it had failed to start"))
			}
		}
	}
	return errors.Join(failures...)
}

// saveRoundCounts saves in each part how many rounds were begun, which was not known when its folder was made.
func (e *experiment) saveRoundCounts() (err error) {
	for _, p := range e.parts {
		if p.written {
			err = cmp.Or(err, p.write())
		}
	}
	return err
}
