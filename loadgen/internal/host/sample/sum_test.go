package sample

import (
	"errors"
	"reflect"
	"testing"

	"mqlab/record"
)

type fixedMeter struct {
	NopMeter
	usage record.Usage
	err   error
}

func (m fixedMeter) Read() (record.Usage, error) { return m.usage, m.err }

func TestNodesAreAddedUpAndAPartThatOneLacksIsAbsent(t *testing.T) {
	usage := func(n uint64) record.Usage {
		s := float64(n)
		return record.Usage{
			CPU: &record.CPU{TotalS: s, UserS: 2 * s, SystemS: 3 * s, ThrottledS: 4 * s, ResolutionS: 0.01}, MemoryBytes: new(5 * n),
			Network: &record.Network{RxBytes: 6 * n, TxBytes: 7 * n, RxPackets: new(8 * n), TxPackets: new(9 * n)},
		}
	}
	one, ten := fixedMeter{usage: usage(1)}, fixedMeter{usage: usage(10)}
	if got, err := (Sum{one, ten, ten}).Read(); err != nil || !reflect.DeepEqual(got, usage(21)) || !reflect.DeepEqual(one.usage, usage(1)) {
		t.Errorf("the sum is %+v, %v", got, err)
	}
	if got, err := (Sum{one, NopMeter{}, ten}).Read(); err != nil || got != (record.Usage{}) {
		t.Errorf("with a node that cannot be sampled, the sum is %+v, %v", got, err)
	}
	if _, nodes, err := (Sum{one, NopMeter{}, ten}).ReadNodes(); err != nil || !reflect.DeepEqual(nodes, []record.Usage{usage(1), {}, usage(10)}) {
		t.Errorf("the nodes read %+v, %v", nodes, err)
	}
	for _, without := range []Sum{{one}, {NopMeter{}, NopMeter{}}} {
		if _, nodes, err := without.ReadNodes(); err != nil || nodes != nil {
			t.Errorf("%+v has the nodes %+v, %v", without, nodes, err)
		}
	}
	if _, err := (Sum{one, fixedMeter{err: errGone}, ten}).Read(); !errors.Is(err, errGone) {
		t.Errorf("with a node that has ended, the error is %v", err)
	}
}
