package config

import (
	"math"
	"slices"
	"strings"
	"testing"

	"mqlab/loadgen/internal/spec"
	"mqlab/loadgen/internal/spec/topic"
)

func TestTemplates(t *testing.T) {
	for template, want := range map[string]string{
		"plain":                 "plain",
		"d/{i}/t":               "d/27/t",
		"{i%10}-{i/10}":         "7-2",
		"p/{pair} p/{pair%2}":   "p/3 p/1",
		"{1..2}/{i}/{8..10}":    "1/27/8 1/27/9 1/27/10 2/27/8 2/27/9 2/27/10",
		"a/{26..28} a/{i} a/28": "a/26 a/27 a/28",
	} {
		l := spec.Load{Groups: []spec.Group{{Role: spec.Subscriber, Count: 30, Topics: strings.Fields(template)}, {Role: spec.Publisher, Count: 4}}}
		if got := strings.Join(topicsOf(&l, 0, 27), " "); got != want {
			t.Errorf("%s: got %s, want %s", template, got, want)
		}
	}
}

func TestEveryTopicHasAPublisherAndASubscriber(t *testing.T) {
	for _, sizes := range [][2]string{{"5", "5"}, {"3", "8"}, {"8", "3"}, {"1", "9"}} {
		l := onlyLoad(t, "rate: 1", "publishers="+sizes[0], "subscribers="+sizes[1])
		var topics [2][]string
		for g, group := range l.Groups {
			for i := range group.Count {
				topics[g] = append(topics[g], topicsOf(l, g, i)...)
			}
			slices.Sort(topics[g])
		}
		if !slices.Equal(slices.Compact(topics[0]), slices.Compact(topics[1])) {
			t.Errorf("%v: %v", sizes, topics)
		}
	}
	if l := onlyLoad(t, "publishers: 0\nsubscribers: 4"); topicsOf(l, 0, 3)[0] != "pair/3" {
		t.Errorf("subscribers alone share topics: %v", topicsOf(l, 0, 3))
	}
}

func TestChooseIsDistinctEvenAndSeeded(t *testing.T) {
	const clients = 10_000
	l := spec.Load{Seed: 1, Groups: []spec.Group{{Role: spec.Subscriber, Count: clients, Topics: []string{"a/{0..6}", "b/{0..2}"}, Choose: 3}}}
	reseeded := l
	reseeded.Seed = 2
	chosen, alike := map[string]float64{}, 0
	for i := range clients {
		topics := topicsOf(&l, 0, i)
		if len(slices.Compact(slices.Sorted(slices.Values(topics)))) != 3 || !slices.Equal(topics, topicsOf(&l, 0, i)) {
			t.Fatalf("client %d has %v, then %v", i, topics, topicsOf(&l, 0, i))
		}
		if slices.Equal(topics, topicsOf(&reseeded, 0, i)) {
			alike++
		}
		for _, topic := range topics {
			chosen[topic]++
		}
	}
	for topic, n := range chosen {
		if math.Abs(n-3000) > 4*math.Sqrt(clients*0.3*0.7) {
			t.Errorf("%s was chosen %v times; want about 3000", topic, n)
		}
	}
	if len(chosen) != 10 || alike > 40 { // one in 720 by chance
		t.Errorf("%d topics were chosen, and %d clients chose alike under another seed", len(chosen), alike)
	}
}

func BenchmarkTopicsOf(b *testing.B) {
	l := spec.Load{Groups: []spec.Group{
		{Role: spec.Publisher, Count: 1e6, Topics: []string{"pair/{pair}"}},
		{Role: spec.Subscriber, Count: 1e6, Topics: []string{"t/{0..999999}"}, Choose: 3},
	}}
	for g, name := range []string{"pair", "3 of a million"} {
		b.Run(name, func(b *testing.B) {
			for i := 0; b.Loop(); i++ {
				topicsOf(&l, g, i)
			}
		})
	}
}

func topicsOf(l *spec.Load, group, i int) []string { return l.TopicsOf(group, l.Fields(group, i, "")) }

func queueOf(l *spec.Load, group, i int) string {
	return topic.Nth(l.Groups[group].Queue, l.Fields(group, i, ""), 0)
}
