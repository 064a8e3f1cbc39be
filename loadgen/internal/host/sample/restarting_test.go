package sample

import (
	"errors"
	"fmt"
	"testing"

	"mqlab/record"
)

// settable is a meter whose next reading the test sets.
type settable struct {
	NopMeter
	usage record.Usage
	err   error
}

func (m *settable) Read() (record.Usage, error) { return m.usage, m.err }

func (*settable) Sources() record.Sources { return record.Sources{CPU: "a", Memory: "b", Network: "c"} }

func TestRestartingAddsUpStartsAndKeepsEveryPart(t *testing.T) {
	usage := func(cpu float64, memory, received uint64) record.Usage {
		return record.Usage{CPU: &record.CPU{TotalS: cpu}, MemoryBytes: &memory, Network: &record.Network{RxBytes: received}}
	}
	first, down := &settable{usage: usage(2, 100, 10)}, false
	m := NewRestarting(first, func() bool { return down })
	reads := func(when, want string) {
		t.Helper()
		u, err := m.Read()
		if err != nil {
			t.Fatalf("%s: %v", when, err)
		}
		if got := fmt.Sprint(u.CPU.TotalS, *u.MemoryBytes, u.Network.RxBytes); got != want {
			t.Errorf("%s it reads %s, want %s", when, got, want)
		}
	}
	reads("at first", "2 100 10")
	first.usage = record.Usage{CPU: &record.CPU{TotalS: 3}}
	reads("as its container is taken apart", "3 0 10")
	first.err = errGone
	if _, err := m.Read(); !errors.Is(err, errGone) {
		t.Errorf("an end that was not planned gave %v", err)
	}
	down = true
	reads("once it has ended", "3 0 10")
	m.End(record.CPU{TotalS: 4})
	reads("with its final CPU time", "4 0 10")
	m.Begin(&settable{usage: usage(1, 50, 30)})
	reads("after the restart", "5 50 30")
	m.End(record.CPU{})
	reads("without a final CPU time", "5 0 30")
}
