package loadgen

import (
	"errors"
	"testing"

	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/engine/remote/control"
	"mqlab/loadgen/internal/run"
	"mqlab/loadgen/internal/search"
	"mqlab/loadgen/internal/spec"
	"mqlab/record"
)

func TestARepetitionThatFailsIsALimitOnlyWhereTheLoadExplainsIt(t *testing.T) {
	died := errors.New("the broker exited")
	for name, c := range map[string]struct {
		kind   record.Kind
		engine string
		load   float64 // 100 has passed
		err    error
		want   search.Verdict
		ends   bool
	}{
		"died of more":             {record.Process, "local", 200, died, search.Failed, false},
		"died near its limit":      {record.Process, "local", 100, died, search.Failed, false},
		"died of far less":         {record.Process, "local", 50, died, search.Inconclusive, true},
		"stayed down":              {record.Remote, "local", 100, died, search.Inconclusive, true},
		"never started":            {record.Container, "local", 200, run.BeforeLoadError{Err: died}, search.Inconclusive, false},
		"out of ports":             {record.Process, "local", 200, driver.ErrExhausted, search.Inconclusive, false},
		"refused a login":          {record.Process, "local", 200, run.WithCause(record.ConnectionsFailed, driver.ErrRefused), search.Inconclusive, true},
		"refused a message":        {record.Process, "local", 200, driver.ErrRefused, search.Failed, false},
		"could not be saved":       {record.Process, "local", 200, saveFailed(died), search.Inconclusive, true},
		"lost a worker":            {record.Container, "swarm", 200, control.LostError{}, search.Inconclusive, true},
		"may have been a worker's": {record.Container, "swarm", 200, died, search.Inconclusive, false},
	} {
		s := trials{highestCompleted: 100, experiment: &experiment{
			setup:    spec.Setup{Engine: c.engine},
			parts:    []*part{{record: record.Experiment{Broker: record.Broker{Kind: c.kind}}}},
			capacity: &record.Capacity{Trials: []record.Trial{{Load: 100, Passed: true}}},
		}}
		if got, err := s.judgeFailure(t.Context(), c.load, c.err, false); got != c.want || (err != nil) != c.ends {
			t.Errorf("%s: got %v, %v", name, got, err)
		}
		if got, _ := s.judgeFailure(t.Context(), c.load, c.err, true); got != search.Inconclusive {
			t.Errorf("%s, behind a full generator: got %v", name, got)
		}
	}
}

func TestOnlyALackOfMemoryLetsASearchGoOnFromAFirstTrialThatFailed(t *testing.T) {
	s := trials{experiment: &experiment{parts: []*part{{}}, capacity: &record.Capacity{}}}
	died := errors.New("the broker exited")
	killed := run.WithCause(record.BrokerOutOfMemory, died)
	if got, err := s.judgeFailure(t.Context(), 100, killed, false); got != search.Failed || err != nil {
		t.Errorf("out of memory: got %v, %v", got, err)
	}
	for _, cause := range []error{died, run.BeforeLoadError{Err: killed}} {
		if _, err := s.judgeFailure(t.Context(), 100, cause, false); err == nil {
			t.Errorf("the search goes on after %#v", cause)
		}
	}
}
