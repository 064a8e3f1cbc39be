package diagnose

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"mqlab/loadgen/internal/plan"
	"mqlab/loadgen/internal/spec"
)

const (
	// maxPairs is how many pairs of a publisher and a subscriber are probed, as access rules may differ from topic to topic.
	maxPairs = 6
	// A plain probe sends up to plainMessages at plainRate a second, and a burst up to burstMessages at once.
	plainMessages, plainRate = 10, 200
	burstMessages, burstRate = 1000, 1e9
	// probeBytes bounds the payloads of one probe together, unless a single one is larger.
	probeBytes = 16 << 20
	// A probe waits for progress for a second, and for as long as its largest message takes at slowestTransfer bytes a second.
	slowestTransfer = 1 << 20
)

// probe is a load of one publisher on one topic and one subscriber to it. It is a value, so that a copy can be changed.
type probe struct {
	load                  spec.Load
	publisher, subscriber spec.Group
	topic                 string
	// fullWindow is the publisher's window in the scenario.
	fullWindow int
}

// probesOf returns probes for pairs spread evenly over a load. Each sends a few messages like the load's own, one at a time.
// If any pair is on two of the broker's nodes, so is one of the probes.
func probesOf(load *spec.Load, nodes int) (probes []probe) {
	bare := *load
	bare.TopicPrefix, bare.RandomPrefix = "", false
	p, err := plan.New(&bare, "")
	if err != nil {
		return nil
	}
	publishers := make([]int, len(p.Streams))
	for id := range slices.Backward(p.Clients) {
		for _, stream := range p.Clients[id].Streams {
			publishers[stream] = id
		}
	}
	sinks, subscriptions := p.Sinks, 0
	for i := range sinks {
		// A probe has two clients, which cannot share one identity.
		unfit := func(stream uint32) bool { return p.Streams[stream].Will || publishers[stream] == sinks[i].Members[0] }
		if slices.ContainsFunc(sinks[i].Streams, unfit) {
			sinks[i].Streams = slices.DeleteFunc(slices.Clone(sinks[i].Streams), unfit)
		}
		subscriptions += len(sinks[i].Streams)
	}
	sinks = slices.DeleteFunc(sinks, func(s plan.Sink) bool { return len(s.Streams) == 0 })
	pairs := min(subscriptions, maxPairs)
	for n := range pairs {
		sink := sinks[n*(len(sinks)-1)/max(pairs-1, 1)]
		stream := sink.Streams[n*(len(sink.Streams)-1)/max(pairs-1, 1)]
		probes = append(probes, newProbe(load, p, p.Streams[stream].Topic, publishers[stream], sink.Members[0], nodes))
	}
	if nodes == 1 || slices.ContainsFunc(probes, probe.crossesNodes) {
		return probes
	}
	for _, sink := range sinks {
		for _, stream := range sink.Streams {
			if from, to := publishers[stream], sink.Members[0]; p.Clients[from].Node(nodes) != p.Clients[to].Node(nodes) {
				return append(probes, newProbe(load, p, p.Streams[stream].Topic, from, to, nodes))
			}
		}
	}
	return probes
}

func (p probe) crossesNodes() bool { return p.publisher.Node != p.subscriber.Node }

func newProbe(load *spec.Load, whole *plan.Plan, topic string, publisher, subscriber, nodes int) probe {
	from, to := &whole.Clients[publisher], &whole.Clients[subscriber]
	p := probe{load: *load, publisher: single(from), subscriber: single(to), topic: topic, fullWindow: from.Group.Window}
	p.publisher.Node, p.subscriber.Node = from.Node(nodes)+1, to.Node(nodes)+1
	p.load.Warmup, p.load.Waves, p.load.TolerateConnectFailures, p.load.TolerateRefusals = 0, 1, false, false
	if load.Protocol != spec.AMQP {
		p.load.Driver = "native" // it sends a burst in one write
	}
	p.publisher.Topics, p.publisher.Queue = literal(&p.publisher, topic), ""
	if p.publisher.Payload == "" {
		p.publisher.MinSize = p.publisher.MaxSize
	}
	p.subscriber.Role, p.subscriber.Retain, p.subscriber.Topics = spec.Subscriber, false, literal(&p.subscriber, to.Filters()...)
	p.subscriber.ExpectTopics = nil
	if len(to.Group.ExpectTopics) > 0 {
		p.subscriber.ExpectTopics = literal(&p.subscriber, topic)
	}
	if to.Queue != "" {
		p.subscriber.Queue = literal(&p.subscriber, to.Queue)[0]
	}
	return p.sending(plainMessages, plainRate, 1)
}

// single returns a group of just one client, with its identity, that stays connected and does one thing.
func single(c *plan.Client) spec.Group {
	g := *c.Group
	g.Count, g.Identities, g.Choose, g.ConnectRate, g.ConsumeDelay = 1, g.Identities.Only(c.Index), 0, 0, 0
	g.Stay, g.Away, g.OfflineFrom, g.OfflineTo, g.Transient, g.Subscribe, g.Will = 0, 0, 0, 0, false, nil, ""
	return g
}

// literal returns templates that stand for exactly these texts in a group of one. A text with a brace becomes a field of the group.
func literal(g *spec.Group, texts ...string) []string {
	templates := slices.Clone(texts)
	for i, text := range texts {
		if strings.ContainsAny(text, "{}") {
			name := "text." + strconv.Itoa(len(g.Identities.Columns))
			g.Identities.Columns[name], templates[i] = []string{text}, "{"+name+"}"
		}
	}
	return templates
}

// sending returns a copy of the probe that sends that many messages at that rate, with up to window of them unacknowledged.
func (p probe) sending(messages int, rate float64, window int) probe {
	messages = max(1, min(messages, probeBytes/max(p.size(), 1)))
	p.load.Duration = max(time.Duration(float64(messages)/rate*float64(time.Second)), time.Millisecond)
	p.publisher.Rate = spec.Rate{Segments: []spec.Segment{{Length: p.load.Duration, From: rate, To: rate}}}
	p.publisher.Messages, p.publisher.Window = int64(messages), window
	return p
}

// burst returns a copy of the probe in which a full scenario window of messages is due at once, with up to window unacknowledged.
func (p probe) burst(window int) probe {
	return p.sending(min(p.fullWindow, burstMessages), burstRate, window)
}

func (p probe) size() int {
	if p.publisher.Text != "" {
		return len(p.publisher.Text)
	}
	return p.publisher.MaxSize
}

// asLoad returns the probe in the form that an engine runs.
func (p probe) asLoad() *spec.Load {
	p.load.Drain = time.Second + time.Duration(p.size())*time.Second/slowestTransfer
	p.load.Groups = []spec.Group{p.subscriber, p.publisher}
	return &p.load
}
