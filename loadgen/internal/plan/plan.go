// Package plan expands a load into its clients, and works out from their subscriptions who must get what.
package plan

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"mqlab/loadgen/internal/spec"
)

// Limits on a plan. A stamp has 24 bits for its stream, and a link takes about 50 bytes in the ledger.
const (
	maxStreams = 1 << 24
	maxLinks   = 100_000_000
)

// Plan is the same for the same load and token, on any machine.
type Plan struct {
	Load    *spec.Load
	Token   string
	Clients []Client
	Streams []Stream
	Sinks   []Sink
	// Unstamped finds the stream of messages that carry no stamp, by topic.
	Unstamped map[string]uint32
}

// Client is one publisher or subscriber.
type Client struct {
	Group *spec.Group
	// Index counts within the group. Phase, from 0 up to 1, spreads clients evenly over a period.
	Index int
	Phase float64
	// Topics and Queue have their prefix.
	Topics []string
	Queue  string
	// Streams has a publisher's stream for each of its topics. Sink is a subscriber's.
	Streams []uint32
	Sink    int
}

// Stream is a numbered series of messages: those of one publisher on one topic.
// Messages without a stamp cannot be told apart, so all of those on a topic are one stream.
type Stream struct {
	Topic string
	// Groups are those that publish to it; a stamped stream has one.
	Groups []*spec.Group
}

// Sink must get one copy of each message of its streams. It is a subscriber,
// or the members of a shared subscription or queue together.
type Sink struct {
	// Name is set for one that can be shared.
	Name    string
	Members []int
	// Streams is sorted, and may be shared with other sinks.
	Streams []uint32
	// Copies is how many of the sink's filters match each stream: a broker may send that many. It is nil for all ones.
	Copies []uint16
}

// New expands the load. The token keeps its topics and client ids apart from any other's.
func New(load *spec.Load, token string) (*Plan, error) {
	p := &Plan{Load: load, Token: token, Unstamped: map[string]uint32{}}
	p.Clients = make([]Client, 0, load.Clients(spec.Publisher)+load.Clients(spec.Subscriber))
	prefix, publishing := p.prefix(), 0
	for g := range load.Groups {
		group := &load.Groups[g]
		groups := []*spec.Group{group}
		// Like groups of publishers would otherwise send at the same instants.
		stagger := float64(publishing) / float64(len(load.Groups))
		if group.Role == spec.Publisher {
			publishing++
		}
		for i := range group.Count {
			c := Client{Group: group, Index: i, Topics: slices.Clone(load.TopicsOf(g, i))}
			c.Phase = (float64(i) + stagger) / float64(group.Count)
			for t, topic := range c.Topics {
				share, filter := p.splitShare(topic)
				c.Topics[t] = share + prefix + filter
			}
			if group.Role == spec.Publisher {
				c.Streams = p.addStreams(c.Topics, groups)
			} else if group.Queue != "" {
				c.Queue = prefix + load.QueueOf(g, i)
			}
			if len(p.Streams) > maxStreams {
				return nil, fmt.Errorf("the publishers have more than %d topics between them; use fewer publishers or topics", maxStreams)
			}
			p.Clients = append(p.Clients, c)
		}
	}
	return p, p.addSinks(prefix)
}

// ClientID fits the 23 letters and digits that every MQTT broker must accept.
func (p *Plan) ClientID(client int) string { return "mq" + p.Token + "c" + strconv.Itoa(client) }

func (p *Plan) prefix() string {
	separator := "/"
	if p.Load.Protocol == spec.AMQP {
		separator = "."
	}
	prefix := p.Load.TopicPrefix
	if prefix != "" && !strings.HasSuffix(prefix, separator) {
		prefix += separator
	}
	if p.Load.RandomPrefix {
		prefix += p.Token + separator
	}
	return prefix
}

// splitShare parts "$share/NAME/" from the filter after it.
func (p *Plan) splitShare(topic string) (share, filter string) {
	if rest, ok := strings.CutPrefix(topic, "$share/"); ok && p.Load.Protocol != spec.AMQP {
		if _, filter, ok := strings.Cut(rest, "/"); ok {
			return topic[:len(topic)-len(filter)], filter
		}
	}
	return "", topic
}

// addStreams gives a publisher its streams. groups holds just its own group.
func (p *Plan) addStreams(topics []string, groups []*spec.Group) []uint32 {
	group := groups[0]
	streams := make([]uint32, len(topics))
	for t, topic := range topics {
		id, known := p.Unstamped[topic]
		if group.Stamped() || !known {
			id = uint32(len(p.Streams))
			p.Streams = append(p.Streams, Stream{Topic: topic, Groups: groups})
		}
		if !group.Stamped() {
			p.Unstamped[topic] = id
			if s := &p.Streams[id]; !slices.Contains(s.Groups, group) {
				s.Groups = append(slices.Clip(s.Groups), group)
			}
		}
		streams[t] = id
	}
	return streams
}

func (p *Plan) addSinks(prefix string) error {
	shared := map[string]int{}
	for i := range p.Clients {
		c := &p.Clients[i]
		if c.Group.Role != spec.Subscriber {
			continue
		}
		name := c.Queue
		if len(c.Topics) == 1 {
			if share, _ := p.splitShare(c.Topics[0]); share != "" {
				name = c.Topics[0]
			}
		}
		var known bool
		if c.Sink, known = shared[name]; !known {
			c.Sink = len(p.Sinks)
			p.Sinks = append(p.Sinks, Sink{Name: strings.Replace(name, prefix, "", 1)})
			if name != "" {
				shared[name] = c.Sink
			}
		}
		p.Sinks[c.Sink].Members = append(p.Sinks[c.Sink].Members, i)
	}

	routes, links := newRouter(p), 0
	for i := range p.Sinks {
		sink := &p.Sinks[i]
		sink.Streams, sink.Copies = routes.streamsOf(p.filtersOf(sink))
		if p.Load.Protocol == spec.AMQP {
			sink.Copies = nil // a queue gets one copy however many bindings match
		}
		if links += len(sink.Streams) * len(sink.Members); links > maxLinks {
			return fmt.Errorf("the scenario has more than %d pairs of a publisher's topic and a subscriber to it; "+
				"use fewer clients or narrower filters", maxLinks)
		}
	}
	return nil
}

// filtersOf returns the distinct filters or binding keys of a sink.
func (p *Plan) filtersOf(sink *Sink) []string {
	var filters []string
	for _, member := range sink.Members {
		c := &p.Clients[member]
		if p.Load.Protocol == spec.AMQP && p.Load.Exchange == "default" {
			return []string{c.Queue}
		}
		for _, topic := range c.Topics {
			_, filter := p.splitShare(topic)
			filters = append(filters, filter)
		}
	}
	slices.Sort(filters)
	return slices.Compact(filters)
}
