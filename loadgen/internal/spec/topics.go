package spec

import (
	"math/rand/v2"

	"mqlab/loadgen/internal/spec/topic"
)

// TopicsOf returns the distinct topics or filters of a group's i-th client, without the prefix.
// The same seed always gives the same ones.
func (l *Load) TopicsOf(group, i int) []string {
	g := &l.Groups[group]
	if g.Choose == 0 {
		return topic.All(g.Topics, l.client(i))
	}
	random := rand.New(rand.NewPCG(scramble(uint64(l.Seed)), scramble(uint64(group)<<32|uint64(i))))
	return topic.Choose(g.Topics, l.client(i), g.Choose, random)
}

// QueueOf returns the AMQP queue of a group's i-th client, without the prefix. It is empty if the client has a private queue.
func (l *Load) QueueOf(group, i int) string { return topic.Nth(l.Groups[group].Queue, l.client(i), 0) }

func (l *Load) client(i int) topic.Client {
	publishers, subscribers := l.Clients(Publisher), l.Clients(Subscriber)
	pairs := min(publishers, subscribers)
	if pairs == 0 {
		pairs = max(publishers, subscribers, 1)
	}
	return topic.Client{Index: i, Pair: i % pairs}
}

// scramble is SplitMix64's output step. Without it, neighbouring clients would start from neighbouring states.
func scramble(x uint64) uint64 {
	x += 0x9e3779b97f4a7c15
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}
