package remote

import (
	"net"
	"slices"
	"testing"

	"mqlab/loadgen/internal/engine/remote/control"
	"mqlab/record"
)

func TestWorkersAccountForAResetTogether(t *testing.T) {
	t.Parallel()
	// Each subscriber is owed 6 × 50 messages, of which the relay drops number 3 of each publisher, long before the reset.
	dropThird := copies(func(seq byte) int { return map[bool]int{true: 0, false: 1}[seq == 3] })
	for name, c := range map[string]struct {
		settings string
		back     func(to, from net.Conn)
		lost     int64
		crosses  bool
	}{
		"persistent sessions are spread over the workers": {"qos: 2\npersistent: true", unchanged, 0, true},
		"their losses are dated by another worker":        {"qos: 1\npersistent: true", dropThird, 3 * 6, true},
		"clean sessions stay with their publishers":       {"qos: 1", dropThird, 3 * 6, false},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			job := jobOf(t, relay(t, mosquitto(t), unchanged, c.back), c.settings+"\nduration: 1s\nfault: reset at 600ms for 200ms\n"+shape(16, 3, "t/+", 6, "t/{i}"))
			job.Load.RecoveryTimeout = job.Load.Drain
			workers := startWorkers(t, control.Timeout, nil)
			r := finish(t, workers, connected(t, workers, job), c.lost)
			if n := r.Counts; n.Acknowledged != 300 || n.Delivered+n.Excused != 900-c.lost || n.Lost != c.lost || n.Duplicated != 0 || n.Reconnects != 9 || c.crosses && n.Excused > 0 {
				t.Errorf("the workers counted %+v", n)
			}
			if crosses := slices.ContainsFunc(r.Workers, func(w record.Worker) bool { return w.Clock != nil }); crosses != c.crosses {
				t.Errorf("messages went from one worker to another: %v", crosses)
			}
			var dated int64
			for _, l := range r.Losses {
				if l.ToS <= 0.6 {
					dated += l.Messages
				}
			}
			longest := 0.0
			for _, o := range r.Activity.Outages() {
				longest = max(longest, o.ToS-o.FromS)
			}
			if f := r.Faults[0]; dated != c.lost || f.BeganS < 0.59 || f.EndedS < f.BeganS+0.2 || longest < 0.1 {
				t.Errorf("%d losses are dated before the fault %+v, and the longest outage is %v s", dated, f, longest)
			}
		})
	}
}
