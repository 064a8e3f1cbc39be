package spec

import (
	"math/rand/v2"

	"mqlab/loadgen/internal/spec/topic"
)

// Fields returns the values of the template fields for a group's i-th client. The token is part of the default client id.
func (l *Load) Fields(group, i int, token string) topic.Client {
	publishers, subscribers := l.Clients(Publisher), l.Clients(Subscriber)
	pairs := min(publishers, subscribers)
	if pairs == 0 {
		pairs = max(publishers, subscribers, 1)
	}
	g := &l.Groups[group]
	// The default id fits the 23 letters and digits that every MQTT broker must accept.
	c := topic.Client{Index: i, Pair: i % pairs, Group: g.Name, Columns: g.Identities.Columns, IDPrefix: "mq" + token + "c", Number: i}
	for earlier := range group {
		c.Number += l.Groups[earlier].Count
	}
	return c
}

// TopicsOf returns the distinct topics or filters of a group's client, without the prefix. The same seed always gives the same ones.
func (l *Load) TopicsOf(group int, c topic.Client) []string {
	g := &l.Groups[group]
	if g.Choose == 0 {
		return topic.All(g.Topics, c)
	}
	random := rand.New(rand.NewPCG(scramble(uint64(l.Seed)), scramble(uint64(group)<<32|uint64(c.Index))))
	return topic.Choose(g.Topics, c, g.Choose, random)
}

// scramble is SplitMix64's output step. Without it, neighbouring clients would start from neighbouring states.
func scramble(x uint64) uint64 {
	x += 0x9e3779b97f4a7c15
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}
