package main

import (
	"path/filepath"
	"reflect"
	"slices"
	"testing"

	"mqlab/record"
)

func TestTheTargetMqlabIsRecordedAsMqlabEqualsProcess(t *testing.T) {
	t.Parallel()
	var brokers []record.Broker
	for _, target := range []string{"mqlab", "mqlab=process"} {
		in := mqlab(t, 0, slices.Concat([]string{"run", "bench-0", "--out", "out", "--broker", target}, brief)...)
		results, _, err := record.Read(filepath.Join(in.dir, "out"))
		if err != nil {
			t.Fatal(err)
		}
		brokers = append(brokers, results[0].Experiment.Broker)
	}
	if b := brokers[0]; b.Label != "mqlab" || b.Kind != record.Process || !reflect.DeepEqual(b, brokers[1]) {
		t.Errorf("got %+v and %+v", b, brokers[1])
	}
}
