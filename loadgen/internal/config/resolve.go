package config

import (
	"maps"
	"math"
	"slices"
	"strconv"
	"time"

	"mqlab/internal/quantity"
	"mqlab/loadgen/internal/config/key"
	"mqlab/loadgen/internal/spec"
	"mqlab/record"
)

const (
	defaultDuration = 10 * time.Second
	// Beyond these, paho would be what is measured.
	mostPahoClients   = 2000
	mostPahoPerSecond = 20_000
)

// plan is a draft with every default filled in.
type plan struct {
	draft
	// keys has the Load keys but the numbers of clients. Each group has every key that applies to it.
	keys   settings
	groups []settings
	load   spec.Load

	warnings []record.Warning
}

func resolve(d draft, setup spec.Setup) (plan, error) {
	p := plan{draft: d, keys: settings{}}
	protocol, err := chooseProtocol(d.keys, setup.Brokers)
	if err != nil {
		return p, err
	}
	p.load.Protocol = protocol
	for i := range key.All {
		if k := &key.All[i]; k.Scope == key.Load && !slices.Contains(sizeKeys, k.Name) && p.whyNot(k, nil) == "" {
			p.keys.inherit(k, d.keys)
		}
	}
	p.keys.put("protocol", string(protocol))
	counts, err := split(d.groups, d.sizes...)
	if err != nil {
		return p, err
	}
	for i, own := range d.groups {
		g, err := p.fill(own, counts[i])
		if err != nil {
			return p, err
		}
		p.groups = append(p.groups, g)
		p.load.Groups = append(p.load.Groups, newGroup(g, counts[i]))
	}
	p.fillLoad(setup)
	for i, g := range p.groups {
		if err := p.checkGroup(g, &p.load.Groups[i]); err != nil {
			return p, err
		}
	}
	if err := p.timeGroups(); err != nil {
		return p, err
	}
	p.chooseDriver()
	return p, p.checkLoad()
}

// defaults holds every key that has one.
var defaults = func() settings {
	m := settings{}
	for _, k := range key.All {
		if k.Default != "" {
			m.put(k.Name, k.Default)
		}
	}
	return m
}()

// inherit takes a key from the first that sets it, or else from its default.
func (m settings) inherit(k *key.Key, from ...settings) {
	for _, source := range append(from, defaults) {
		if s, ok := source[k.Name]; ok {
			m[k.Name] = s
			return
		}
		if slices.ContainsFunc(k.Displaces, source.has) && k.Name != "messages" {
			return
		}
	}
}

// whyNot says why a key does not apply to a group, or to the load if that is nil. It is empty where it does.
func (p *plan) whyNot(k *key.Key, group settings) string {
	amqp, role := p.load.Protocol == spec.AMQP, spec.Role(group.text("role"))
	switch {
	case k.Only&key.MQTT != 0 && amqp:
		return "this is for MQTT, and the protocol is amqp, which has confirm, ack-every and persistent"
	case k.Only&key.AMQP != 0 && !amqp:
		return `this is for AMQP, and the protocol is ` + string(p.load.Protocol) + `; set protocol to amqp`
	case k.Only&key.Publishers != 0 && role != spec.Publisher:
		return "this is for a group of publishers"
	case k.Only&key.Subscribers != 0 && role != spec.Subscriber:
		return "this is for a group of subscribers"
	case k.Name == "persistent" && amqp && role != spec.Publisher:
		return "in AMQP this is for a group of publishers"
	case (k.Name == "topics" || k.Name == "choose") && role == spec.Subscriber && p.keys.text("exchange") == "default":
		return "with the default exchange a subscriber has no binding keys; give it a queue"
	}
	return ""
}

// fill completes a group from the top level and the defaults.
func (p *plan) fill(own settings, count int) (settings, error) {
	g := maps.Clone(own)
	for i := range key.All {
		k := &key.All[i]
		if k.Scope != key.Client {
			continue
		}
		if why := p.whyNot(k, own); why == "" {
			g.inherit(k, own, p.draft.keys)
		} else if own.has(k.Name) {
			return nil, own[k.Name].errorf("%s", why)
		}
	}
	if !g.has("topics") && !g.has("queue") { // a subscriber on the default exchange
		if count > 0 && (own["role"].at.file != "" || p.draft.keys.has("topics")) {
			return nil, p.keys["exchange"].errorf("with the default exchange a publisher's topics name queues, so the group %q needs a queue", g.text("name"))
		}
		g.put("queue", defaults.text("topics"))
	}
	return g, nil
}

func newGroup(g settings, count int) spec.Group {
	size := g.span("size")
	group := spec.Group{
		Name: g.text("name"), Role: spec.Role(g.text("role")), Count: count,
		Topics: g["topics"].texts(), Choose: g.count("choose"),
		QoS: byte(g.count("qos")), Persistent: g.is("persistent"), KeepAlive: g.duration("keep-alive"),
		ConnectRate: g.number("connect-rate"), Stay: g.duration("stay"), Away: g.duration("away"),
		Rate:     spec.Rate{Max: g.text("rate") == "max", Poisson: g.text("arrivals") == "poisson"},
		Messages: int64(g.number("messages")), Window: g.count("window"),
		MinSize: int(size.From), MaxSize: int(size.To), Text: g.text("text"),
		Retain: g.is("retain"), Transient: g.is("transient"), Confirm: g.is("confirm"),
		ConsumeDelay: g.duration("consume-delay"), Queue: g.text("queue"), AckEvery: g.count("ack-every"), Prefetch: g.count("prefetch"),
	}
	if group.Text != "" {
		group.MinSize, group.MaxSize = len(group.Text), len(group.Text)
	}
	if group.Topics == nil { // the default exchange binds each queue by its name
		group.Topics = []string{group.Queue}
	}
	return group
}

func (p *plan) fillLoad(setup spec.Setup) {
	l, keys := &p.load, p.keys
	l.Seed, _ = strconv.ParseInt(keys.text("seed"), 10, 64)
	l.Baseline, l.Warmup, l.Cooldown = keys.duration("baseline"), keys.duration("warmup"), keys.duration("cooldown")
	l.Drain, l.SampleInterval, l.Waves = keys.duration("drain"), keys.duration("sample-interval"), keys.count("waves")
	l.TopicPrefix, l.RandomPrefix = keys.text("topic-prefix"), keys.is("random-prefix")
	l.Exchange, l.QueueType = keys.text("exchange"), keys.text("queue-type")
	l.TolerateConnectFailures = keys.is("tolerate-connect-failures") || hasThreshold(setup, "connect_failures")
}

// timeGroups settles the publishing phase's length, and cuts it into each group's segments.
func (p *plan) timeGroups() error {
	var needed float64
	var slowest, atMax settings
	timed, allMax := p.load.Clients(spec.Publisher) == 0, true
	for i, g := range p.load.Groups {
		if g.Role != spec.Publisher || g.Count == 0 {
			continue
		}
		timed, allMax = timed || g.Messages == 0, allMax && g.Rate.Max
		if g.Rate.Max {
			atMax = p.groups[i]
		}
		var seconds float64
		if g.Messages > 0 && !g.Rate.Max {
			seconds = float64(g.Messages) / p.groups[i].number("rate")
		}
		if g.Transient && g.ConnectRate > 0 {
			seconds += float64(g.Count) / g.ConnectRate
		}
		if seconds > needed {
			needed, slowest = seconds, p.groups[i]
		}
	}
	if needed > key.MaxSeconds {
		return slowest.blame("messages", "rate").errorf("at their rate the messages take longer than the limit of %s", quantity.FormatSeconds(key.MaxSeconds))
	}
	need := time.Duration(math.Ceil(needed*1e3-1e-6)) * time.Millisecond
	switch given := p.keys.duration("duration"); {
	case given > 0 && !timed && allMax: // the count over that time would pass for the broker's speed
		return p.keys["duration"].errorf("a message count at rate max takes as long as it takes; leave out the duration, or the count")
	case given > 0 && given < need:
		return p.keys["duration"].errorf("the group %q needs %s to send its messages; allow that long, or leave the duration out", slowest.text("name"), need)
	case given > 0:
		p.load.Duration = given
	case timed:
		p.load.Duration = max(need, defaultDuration)
		p.keys.put("duration", p.load.Duration.String())
	case !allMax && atMax != nil:
		return atMax.blame("messages", "rate").errorf("the group %q sends its count at rate max, and would be cut off when %q has sent its own; set a duration that is long enough for both",
			atMax.text("name"), slowest.text("name"))
	case !allMax:
		p.load.Duration = max(need, time.Millisecond)
	}
	for i, g := range p.groups {
		if g.has("rate") {
			p.load.Groups[i].Rate.Segments = segments(g["rate"].values[0].Spans, p.load.Duration)
		}
	}
	return nil
}

// segments gives each step an equal part of the duration.
func segments(steps []key.Span, duration time.Duration) []spec.Segment {
	var all []spec.Segment
	n := time.Duration(len(steps))
	for i, step := range steps {
		k := time.Duration(i)
		all = append(all, spec.Segment{Length: duration*(k+1)/n - duration*k/n, From: step.From, To: step.To})
	}
	return all
}

func (p *plan) chooseDriver() {
	if !p.keys.has("driver") {
		p.keys.put("driver", defaultDriver(&p.load))
	}
	p.load.Driver = p.keys.text("driver")
}

func defaultDriver(l *spec.Load) string {
	if l.Protocol == spec.AMQP {
		return "amqp091"
	}
	perSecond := 0.0
	for _, g := range l.Groups {
		if perSecond += g.Rate.Peak() * float64(g.Count); g.Rate.Max && g.Count > 0 && !g.Transient {
			return "native"
		}
	}
	if l.Clients(spec.Publisher)+l.Clients(spec.Subscriber) > mostPahoClients || perSecond > mostPahoPerSecond {
		return "native"
	}
	return "paho"
}

// chooseProtocol goes by the scenario's protocol, else by its driver, else by the brokers.
func chooseProtocol(keys settings, brokers []spec.Broker) (spec.Protocol, error) {
	protocol, driver := spec.Protocol(keys.text("protocol")), keys.text("driver")
	if protocol == "" {
		protocol = spec.MQTT311
		if driver == "amqp091" || driver == "" && slices.ContainsFunc(brokers, func(b spec.Broker) bool { return protocolOf(b) == key.AMQP }) {
			protocol = spec.AMQP
		}
	}
	if driver != "" && (driver == "amqp091") != (protocol == spec.AMQP) {
		return "", keys.blame("driver", "protocol").errorf("the driver %s does not speak %s; amqp091 speaks AMQP, and paho and native speak MQTT", driver, protocol)
	}
	for _, b := range brokers {
		switch speaks := protocolOf(b); {
		case speaks == key.AMQP && protocol != spec.AMQP:
			return "", keys["broker"].errorf("%s speaks AMQP, and the scenario is for MQTT; run an AMQP one, such as amqp-queue", b.Label)
		case speaks == key.MQTT && protocol == spec.AMQP:
			return "", keys["broker"].errorf("%s speaks MQTT, and this is an AMQP experiment; run an MQTT scenario, such as bench-100, on MQTT brokers", b.Label)
		}
	}
	return protocol, nil
}
