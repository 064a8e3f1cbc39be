package brokername

import (
	"slices"
	"testing"
)

func TestShown(t *testing.T) {
	process, container, nats := Broker{"process", "process"}, Broker{"container", "container"}, Broker{"nats", "nats"}
	for _, c := range []struct {
		brokers []Broker
		want    []string
	}{
		{[]Broker{process, nats}, []string{"mqlab", "nats"}},
		{[]Broker{container, container}, []string{"mqlab", "mqlab"}},
		{[]Broker{process, container}, []string{"mqlab (process)", "mqlab (container)"}},
		{[]Broker{process, {"process-2", "process"}}, []string{"mqlab (process)", "mqlab (process-2)"}},
		{[]Broker{process, {"mqlab", "exec:mqlab broker"}}, []string{"mqlab (process)", "mqlab"}},
		{[]Broker{{"head", "process"}, {"process-new", "process"}, {"process", "nats"}}, []string{"head", "process-new", "process"}},
	} {
		var got []string
		for _, b := range c.brokers {
			got = append(got, Shown(b, c.brokers...))
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("%v: got %q, want %q", c.brokers, got, c.want)
		}
	}
}
