package loadgen

import (
	"time"

	"mqlab/loadgen/internal/spec"
	"mqlab/record"
)

// progressTracker reports progress, and estimates the time left from the plan and from how far finished repetitions overran it.
type progressTracker struct {
	report  func(Progress)
	current Progress
	// waiting is the planned time of the repetitions not yet begun, and planned that of the running one.
	waiting, planned time.Duration
	began            time.Time
	overrun          time.Duration
	// deadline is the end of a gate's budget.
	deadline time.Time
}

// plan sets the repetitions that are still to run.
func (t *progressTracker) plan(queue []queued) {
	t.current.Round = 0
	t.current.Total, t.waiting = t.current.Done+len(queue), 0
	for _, next := range queue {
		t.waiting += plannedTime(&next.part.load.Load)
	}
}

func (t *progressTracker) begin(p *part) {
	t.planned, t.began, t.current.Subject = plannedTime(&p.load.Load), time.Now(), p.subject
	t.waiting -= t.planned
	t.enter("start")
}

func (t *progressTracker) finish() {
	t.overrun += time.Since(t.began) - t.planned
	t.current.Done++
}

func (t *progressTracker) enter(phase record.Phase) {
	t.current.Phase = string(phase)
	t.update()
}

// update reports the progress as it is now.
func (t *progressTracker) update() {
	if t.report == nil {
		return
	}
	p := t.current
	if p.Total > 0 {
		each := t.overrun / time.Duration(max(p.Done, 1))
		p.Left = max(0, t.planned+each-time.Since(t.began)) + max(0, t.waiting+each*time.Duration(p.Total-p.Done-1))
	}
	if p.Round > 0 {
		p.Left = max(0, time.Until(t.deadline))
	}
	t.report(p)
}

// plannedTime is the least that a repetition takes. Connecting, draining and disconnecting take a sample each.
func plannedTime(load *spec.Load) time.Duration {
	wave := load.Warmup + load.Duration + load.Cooldown + 3*load.SampleInterval
	for _, g := range load.Groups {
		if g.ConnectRate > 0 && !g.Transient {
			wave += time.Duration(float64(g.Count) / g.ConnectRate * float64(time.Second))
		}
	}
	return load.Baseline + wave*time.Duration(load.Waves)
}
