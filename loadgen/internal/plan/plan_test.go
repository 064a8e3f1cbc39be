package plan

import (
	"reflect"
	"slices"
	"testing"

	"mqlab/loadgen/internal/spec"
)

func publishers(count, size int, topics ...string) spec.Group {
	return spec.Group{Role: spec.Publisher, Count: count, Topics: topics, MinSize: size, MaxSize: size}
}

func subscribers(count int, filters ...string) spec.Group {
	return spec.Group{Role: spec.Subscriber, Count: count, Topics: filters}
}

func expand(t *testing.T, load spec.Load) *Plan {
	t.Helper()
	p, err := New(&load, "token")
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func TestFilters(t *testing.T) {
	mqtt := []string{"a", "a/b", "a/b/c", "a//c", "/a", "$x/b"}
	amqp := []string{"a", "a.b", "a.b.c", "a.b.c.d.e", "$x.b"}
	for _, c := range []struct {
		exchange, filter string
		want             []string
	}{
		{"", "a/b", []string{"a/b"}},
		{"", "a/#", []string{"a", "a/b", "a/b/c", "a//c"}},
		{"", "a/+", []string{"a/b"}},
		{"", "a/+/c", []string{"a/b/c", "a//c"}},
		{"", "+/+", []string{"a/b", "/a"}},
		{"", "#", mqtt[:5]},
		{"", "$x/#", []string{"$x/b"}},
		{"", "$share/g/+", []string{"a"}},
		{"", "b", nil},
		{"topic", "a.*.c.#", []string{"a.b.c", "a.b.c.d.e"}},
		{"topic", "#.b.#", amqp[1:]},
		{"topic", "#.#", amqp},
		{"topic", "*", []string{"a"}},
		{"direct", "a.*", nil},
		{"direct", "a.b", []string{"a.b"}},
		{"fanout", "z", amqp},
	} {
		load := spec.Load{Protocol: spec.MQTT5, Groups: []spec.Group{publishers(1, 16, mqtt...), subscribers(1, c.filter)}}
		if c.exchange != "" {
			load.Protocol, load.Exchange, load.Groups[0].Topics = spec.AMQP, c.exchange, amqp
		}
		p := expand(t, load)
		var got []string
		for _, id := range p.Sinks[0].Streams {
			got = append(got, p.Streams[id].Topic)
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("%s %q matches %q, want %q", c.exchange, c.filter, got, c.want)
		}
	}
}

func TestSinks(t *testing.T) {
	p := expand(t, spec.Load{Protocol: spec.MQTT5, TopicPrefix: "lab", RandomPrefix: true, Groups: []spec.Group{
		publishers(2, 16, "t/{i}"), publishers(3, 1, "short"),
		subscribers(2, "$share/g/t/+"), subscribers(1, "t/1", "#"),
	}})
	want := []Sink{
		{Name: "$share/g/t/+", Members: []int{5, 6}, Streams: []uint32{0, 1}},
		{Members: []int{7}, Streams: []uint32{0, 1, 2}, Copies: []uint16{1, 2, 1}},
	}
	if !reflect.DeepEqual(p.Sinks, want) {
		t.Errorf("sinks are %+v, want %+v", p.Sinks, want)
	}
	if got := p.Clients[5].Topics[0]; got != "$share/g/lab/token/t/+" {
		t.Errorf("the shared filter is %q", got)
	}
}
