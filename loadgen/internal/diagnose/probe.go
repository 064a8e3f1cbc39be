package diagnose

import (
	"slices"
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
	// fullWindow is the publisher's window in the scenario.
	fullWindow int
}

// probesOf returns probes for pairs spread evenly over a load. Each sends a few messages like the load's own, one at a time.
func probesOf(load *spec.Load) (probes []probe) {
	bare := *load
	bare.TopicPrefix, bare.RandomPrefix = "", false
	p, err := plan.New(&bare, "")
	if err != nil {
		return nil
	}
	sinks := slices.DeleteFunc(p.Sinks, func(s plan.Sink) bool { return len(s.Streams) == 0 })
	subscriptions := 0
	for _, sink := range sinks {
		subscriptions += len(sink.Streams)
	}
	pairs := min(subscriptions, maxPairs)
	for n := range pairs {
		sink := sinks[n*(len(sinks)-1)/max(pairs-1, 1)]
		stream := p.Streams[sink.Streams[n*(len(sink.Streams)-1)/max(pairs-1, 1)]]
		probes = append(probes, newProbe(load, stream, p.Clients[sink.Members[0]]))
	}
	return probes
}

func newProbe(load *spec.Load, stream plan.Stream, subscriber plan.Client) probe {
	p := probe{load: *load, publisher: *stream.Groups[0], subscriber: *subscriber.Group, fullWindow: stream.Groups[0].Window}
	p.load.Warmup, p.load.Waves, p.load.TolerateConnectFailures = 0, 1, false
	if load.Protocol != spec.AMQP {
		p.load.Driver = "native" // it sends a burst in one write
	}
	for _, g := range []*spec.Group{&p.publisher, &p.subscriber} {
		g.Count, g.Choose, g.ConnectRate, g.Stay, g.Away, g.Transient, g.ConsumeDelay = 1, 0, 0, 0, 0, false, 0
	}
	p.publisher.Topics, p.publisher.MinSize = []string{stream.Topic}, p.publisher.MaxSize
	p.subscriber.Topics, p.subscriber.Queue = subscriber.Topics, subscriber.Queue
	return p.sending(plainMessages, plainRate, 1)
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

func (p probe) topic() string { return p.publisher.Topics[0] }

// asLoad returns the probe in the form that an engine runs.
func (p probe) asLoad() *spec.Load {
	p.load.Drain = time.Second + time.Duration(p.size())*time.Second/slowestTransfer
	p.load.Groups = []spec.Group{p.subscriber, p.publisher}
	return &p.load
}
