package loadgen

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"mqlab/internal/cpuprofile"
	"mqlab/internal/warning"
	"mqlab/loadgen/internal/host/perf"
	"mqlab/loadgen/internal/run"
	"mqlab/loadgen/internal/spec"
	"mqlab/loadgen/internal/target"
	"mqlab/record"
)

const (
	// profileBudget is the time after which a part gets no more profiled rounds, once it has had minProfiledRounds.
	profileBudget     = time.Minute
	minProfiledRounds = 2
)

// checkProfiling tells the user, before the measured rounds, of any reason why there will be no profile.
func (e *experiment) checkProfiling(ctx context.Context) {
	if !e.options.Profile {
		return
	}
	var told []string
	obstacles := e.profileObstacles(ctx)
	for _, p := range e.parts {
		if err := cmp.Or(obstacles[p.broker], faultObstacle(&p.load.Load)); err != nil && ctx.Err() == nil && !slices.Contains(told, err.Error()) {
			told = append(told, err.Error())
			e.options.Notice(fmt.Sprintf("--profile: %v. The measurement goes on without a profile.", err))
		}
	}
}

// profileObstacles returns, for each broker that is known in advance not to allow a profile, why and what to do.
func (e *experiment) profileObstacles(ctx context.Context) map[*brokerUnderTest]error {
	obstacles := map[*brokerUnderTest]error{}
	for _, b := range e.brokers {
		runs, pid := b.options.Broker.Kind.Runs, os.Getpid() // this process stands for a broker that it will start
		pids, containers := b.options.Setup.PIDs, b.options.Setup.Containers
		if runs == record.Remote && len(pids) > 0 {
			pid = pids[0]
		}
		switch {
		case e.setup.Distributed():
			obstacles[b] = errors.New("a broker cannot be profiled in a run on a swarm; use --engine local")
		case runs == record.Remote && (len(pids)+len(containers) == 0 || slices.Contains(pids, 0) || slices.Contains(containers, "")):
			obstacles[b] = errors.New("the processes of a broker at a URL are not known; run mqlab on its machine, and name them with --pid or --container")
		case runs == record.Container && b.options.Broker.Text != "" && !target.Local(b.options): // the default broker may have become a process
			obstacles[b] = perf.ErrNoProcesses
		default:
			obstacles[b] = perf.Check(ctx, pid)
		}
	}
	return obstacles
}

// faultObstacle returns why a load's faults allow no profile, or nil.
func faultObstacle(load *spec.Load) error {
	if load.HasFault(spec.Action.Restarts) {
		return errors.New("a load whose faults restart the broker cannot be profiled, since perf follows only the first process; profile it with --fault none")
	}
	return nil
}

// profile runs the profiled rounds of the parts that finished their repetitions, and saves a profile in each one's folder.
// parts is indexed by load and then by broker. A part that cannot be profiled gets a warning. The only errors are those that end an experiment.
func (e *experiment) profile(ctx context.Context, parts [][]*part) error {
	if !e.options.Profile {
		return nil
	}
	obstacles := e.profileObstacles(ctx)
	if ctx.Err() != nil {
		return run.WithCause(record.Interrupted, ctx.Err())
	}
	profilers := map[*part]*profiler{}
	var planned [][]*part
	for _, load := range parts {
		var copies []*part
		for _, p := range load {
			if p.finished == 0 || !p.delivered || p.record.Failure != "" || p.broker.abandoned != nil {
				continue
			}
			if obstacle := cmp.Or(obstacles[p.broker], faultObstacle(&p.load.Load)); obstacle != nil {
				if err := p.warnOfProfile(0, obstacle); err != nil {
					return err
				}
				continue
			}
			r := newProfiler(e, p)
			profilers[r.planned], copies = r, append(copies, r.planned)
		}
		planned = append(planned, copies)
	}
	if len(profilers) == 0 {
		return nil
	}
	err := e.runProfiled(ctx, interleave(planned, maxProfiledRounds, parts[0][0].load.Load.Seed), profilers)
	for _, p := range slices.Concat(planned...) {
		err = errors.Join(err, profilers[p].save(err != nil))
	}
	return err
}

// runProfiled runs the queue, less the rounds that a part does not need or has no time for.
func (e *experiment) runProfiled(ctx context.Context, queue []queued, profilers map[*part]*profiler) error {
	progress := &progressTracker{report: e.options.Progress}
	for {
		if queue = slices.DeleteFunc(queue, func(q queued) bool { return !profilers[q.part].wants(q.round) }); len(queue) == 0 {
			return nil
		}
		progress.plan(queue)
		r := profilers[queue[0].part]
		queue = queue[1:]
		progress.begin(r.planned)
		if err := r.runRound(ctx, progress); err != nil && endsExperiment(err) {
			return fmt.Errorf("%s: %w", r.planned.subject, err)
		} else if r.failure = err; err != nil {
			e.options.Notice(r.planned.subject + " failed: " + firstLine(err))
		}
		progress.finish()
	}
}

// profiler collects the profile of one part.
type profiler struct {
	experiment *experiment
	// measured is the part that gets the profile. planned is a copy of it, with the load of the profiled rounds.
	measured, planned *part
	profile           cpuprofile.Profile
	// rounds counts the rounds in the profile, and spent is the time that all rounds took.
	rounds int
	spent  time.Duration
	// failure ended its rounds.
	failure error
}

func newProfiler(e *experiment, p *part) *profiler {
	r := &profiler{experiment: e, measured: p, planned: &part{subject: "profiling " + p.subject, load: p.load, broker: p.broker}}
	r.profile.Period, r.profile.WholeRepetition = perf.Period, !hasDeliveries(&p.load.Load)
	r.planned.load.Load = profiledLoad(p.load.Load, r.profile.WholeRepetition)
	return r
}

// wants reports whether a round is still to run.
func (r *profiler) wants(round int) bool {
	return r.failure == nil && round <= profiledRounds(&r.planned.load.Load) && (round <= minProfiledRounds || r.spent < profileBudget)
}

// save writes the profile and any warning. ended says that the experiment is ending early, which needs no warning here.
func (r *profiler) save(ended bool) error {
	if len(r.profile.Stacks) == 0 {
		if ended && r.failure == nil {
			return nil
		}
		return r.measured.warnOfProfile(0, cmp.Or(r.failure, errors.New("the broker used too little CPU for perf to take a sample; raise the load")))
	}
	if err := r.profile.Write(r.measured.dir); err != nil || r.failure == nil {
		return saveFailed(err)
	}
	return r.measured.warnOfProfile(r.rounds, r.failure)
}

// warnOfProfile records why the part's profile has only so many rounds.
func (p *part) warnOfProfile(rounds int, cause error) error {
	w := record.Warning{Code: warning.NoProfile, Message: "There is no profile: " + firstLine(cause) + "."}
	if rounds > 0 {
		w = record.Warning{Code: warning.PartialProfile, Message: fmt.Sprintf("The profile lacks the rounds after round %d: %s.", rounds, firstLine(cause))}
	}
	p.record.Warnings = append(p.record.Warnings, w)
	return p.write()
}
