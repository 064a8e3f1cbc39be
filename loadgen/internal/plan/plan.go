// Package plan expands a load into its clients, and works out from their subscriptions who must get what.
package plan

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"mqlab/loadgen/internal/spec"
	"mqlab/loadgen/internal/spec/topic"
)

// Limits on a plan. A stamp has 24 bits for its stream, and each pair of a stream and a subscriber takes about 50 bytes in the ledger.
const (
	maxStreams = 1 << 24
	maxPairs   = 100_000_000
)

// Plan is the same for the same load and token, on any machine.
type Plan struct {
	Load      *spec.Load
	Token     string
	Clients   []Client
	Streams   []Stream
	Sinks     []Sink
	Unstamped map[string]uint32 // the streams of messages that carry no stamp, by topic
	// End is when publishing ends, counted from the start of the warm-up. It is the largest Duration if the length is not set.
	End time.Duration
}

// Client is one publisher, subscriber or idle client.
type Client struct {
	Group  *spec.Group
	Index  int      // the client's index in its group
	Phase  float64  // from 0 up to 1; it spreads a group's clients evenly over a period
	Topics []string // with the prefix
	// Subscribe has the filters of a publisher that subscribes too, with the prefix.
	Subscribe []string
	Queue     string   // with the prefix
	Streams   []uint32 // a publisher's stream for each of its topics
	Sink      int      // the index of a subscriber's sink
	Will      uint32   // the stream of its last wills, if its group has a will
}

// Node returns which of a broker's nodes the client connects to. Unless its group has a node, the group's clients take them in turn.
func (c *Client) Node(nodes int) int {
	if c.Group.Node > 0 {
		return c.Group.Node - 1
	}
	return c.Index % nodes
}

// sources returns the streams that the client sends to, that of its wills included.
func (c *Client) sources() []uint32 {
	if c.Group.Will == "" {
		return c.Streams
	}
	return append(slices.Clip(c.Streams), c.Will)
}

// Filters returns the filters or binding keys that the client subscribes to.
func (c *Client) Filters() []string {
	if c.Group.Role == spec.Subscriber {
		return c.Topics
	}
	return c.Subscribe
}

// Stream is a numbered series of messages: those of one publisher on one topic.
// Messages without a stamp cannot be told apart, so all of those on a topic are one stream.
type Stream struct {
	Topic  string
	Groups []*spec.Group // the groups that publish to it; a stamped stream has one
	// Stamped says that its messages carry a stamp, and ClosedLoop that one of its groups publishes at rate max.
	Stamped, ClosedLoop bool
	// Will says that its messages are one client's last wills, which are numbered like stamped messages. Its group has only a name and a QoS.
	Will bool
}

// Sink must get one copy of each message of its streams. It is a subscriber,
// or the members of a shared subscription or queue together.
type Sink struct {
	Name    string // set for a shared subscription or a named queue
	Members []int
	Streams []uint32 // sorted; other sinks may use the same slice
	// Copies is how many of the sink's filters match each stream: a broker may send that many. It is nil if every count is 1.
	Copies []uint16
}

// New expands the load. The token keeps its topics and client ids apart from those of any other plan.
func New(load *spec.Load, token string) (*Plan, error) {
	p := &Plan{Load: load, Token: token, Unstamped: map[string]uint32{}, End: math.MaxInt64}
	if load.Duration > 0 {
		p.End = load.Warmup + load.Duration
	}
	p.Clients = make([]Client, 0, load.TotalClients())
	prefix, publishing := p.prefix(), 0
	for g := range load.Groups {
		group := &load.Groups[g]
		groups, willGroups := []*spec.Group{group}, []*spec.Group{{Name: group.Name, QoS: group.QoS}}
		// Without the stagger, identical groups of publishers would send at the same instants.
		stagger := float64(publishing) / float64(len(load.Groups))
		if group.Role == spec.Publisher {
			publishing++
		}
		for i := range group.Count {
			fields := load.Fields(g, i, token)
			c := Client{Group: group, Index: i, Topics: load.TopicsOf(g, fields)}
			c.Phase = (float64(i) + stagger) / float64(group.Count)
			p.addPrefix(c.Topics, prefix)
			if group.Role == spec.Publisher {
				c.Streams = p.addStreams(c.Topics, groups)
			}
			if group.Queue != "" {
				c.Queue = prefix + topic.Nth(group.Queue, fields, 0)
			}
			if len(group.Subscribe) > 0 {
				c.Subscribe = p.addPrefix(topic.All(group.Subscribe, fields), prefix)
			}
			if group.Will != "" {
				c.Will = uint32(len(p.Streams))
				p.Streams = append(p.Streams, Stream{Topic: prefix + topic.Nth(group.Will, fields, 0), Groups: willGroups, Stamped: true, Will: true})
			}
			if len(p.Streams) > maxStreams {
				return nil, fmt.Errorf("the publishers have more than %d topics between them; use fewer publishers or topics", maxStreams)
			}
			p.Clients = append(p.Clients, c)
		}
	}
	return p, p.addSinks(prefix)
}

// Hash spreads each bit of x over the whole result. Seeds, payload sizes and the stamp's checksum are derived with it.
func Hash(x uint64) uint64 {
	const odd = 0x9e3779b97f4a7c15 // 2⁶⁴ divided by the golden ratio
	x = (x ^ x>>32) * odd
	return (x ^ x>>29) * odd
}

// Fields returns the values of a client's template fields.
func (p *Plan) Fields(client int) topic.Client {
	c, group := &p.Clients[client], 0
	for &p.Load.Groups[group] != c.Group {
		group++
	}
	return p.Load.Fields(group, c.Index, p.Token)
}

// ClientID returns a client's id.
func (p *Plan) ClientID(client int) string {
	c := &p.Clients[client]
	if id := c.Group.Identities.ClientID(c.Index); id != "" {
		return id
	}
	id, _ := p.Fields(client).Value(topic.ClientIDField)
	return id
}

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

// addPrefix puts the prefix before each topic or filter, in place.
func (p *Plan) addPrefix(topics []string, prefix string) []string {
	for t, topic := range topics {
		share, filter := p.splitShare(topic)
		topics[t] = share + prefix + filter
	}
	return topics
}

// splitShare separates "$share/NAME/" from the filter after it.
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
			p.Streams = append(p.Streams, Stream{Topic: topic, Groups: groups, Stamped: group.Stamped()})
		}
		s := &p.Streams[id]
		s.ClosedLoop = s.ClosedLoop || group.Rate.Max
		if !group.Stamped() {
			p.Unstamped[topic] = id
			if !slices.Contains(s.Groups, group) {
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
		if !c.Group.Subscribes() {
			continue
		}
		name := c.Queue
		if filters := c.Filters(); len(filters) == 1 {
			if share, _ := p.splitShare(filters[0]); share != "" {
				name = filters[0]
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

	routes, pairs := newRouter(p), 0
	for i := range p.Sinks {
		sink := &p.Sinks[i]
		sink.Streams, sink.Copies = routes.streamsOf(p.filtersOf(sink, prefix))
		if p.Load.Protocol == spec.AMQP {
			sink.Copies = nil // a queue gets one copy however many bindings match
		}
		if pairs += len(sink.Streams) * len(sink.Members); pairs > maxPairs {
			return fmt.Errorf("the scenario has more than %d pairs of a publisher's topic and a subscriber to it; "+
				"use fewer clients or narrower filters", maxPairs)
		}
	}
	return nil
}

// filtersOf returns the distinct filters or binding keys of a sink, as they apply to the topics that are published.
func (p *Plan) filtersOf(sink *Sink, prefix string) []string {
	var filters []string
	for _, member := range sink.Members {
		c := &p.Clients[member]
		if expected := c.Group.ExpectTopics; len(expected) > 0 {
			filters = append(filters, p.addPrefix(topic.All(expected, p.Fields(member)), prefix)...)
			continue
		}
		if p.Load.Protocol == spec.AMQP && p.Load.Exchange == "default" {
			return []string{c.Queue}
		}
		for _, topic := range c.Filters() {
			_, filter := p.splitShare(topic)
			filters = append(filters, filter)
		}
	}
	slices.Sort(filters)
	return slices.Compact(filters)
}
