package config

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"mqlab/internal/quantity"
	"mqlab/loadgen/internal/config/key"
	"mqlab/loadgen/internal/driver/drivers"
	"mqlab/loadgen/internal/spec"
	"mqlab/loadgen/internal/target"
	"mqlab/record"
)

const defaultDuration = 10 * time.Second

// resolved is one load: a draft with every default filled in.
type resolved struct {
	draft
	*environment
	// keys has the keys of scope Load, except the numbers of clients. Each group has every key that applies to it.
	keys   settings
	groups []settings
	load   spec.Load

	// sources says where the identities of each group with clients came from.
	sources []*identifier
	// consumed says that some client subscribes.
	consumed bool

	warnings []record.Warning
}

// environment is what all the loads of a scenario are resolved with.
type environment struct {
	setup  spec.Setup
	inputs *inputs
	// perClient has the top-level login keys that have fields, and so are not part of the set-up.
	perClient      settings
	identitiesLeft int
	// hasMQTTKeys says that the scenario, in any of its loads, sets a key that is only for MQTT.
	hasMQTTKeys bool
}

func resolve(d draft, env *environment) (resolved, error) {
	r, setup := resolved{draft: d, environment: env, keys: settings{}}, env.setup
	protocol, err := chooseProtocol(d.keys, setup.Brokers, env.hasMQTTKeys)
	if err != nil {
		return r, err
	}
	r.load.Protocol = protocol
	for i := range key.All {
		if k := &key.All[i]; k.Scope == key.Load && !slices.Contains(sizeKeys, k.Name) && r.whyInapplicable(k, nil) == "" {
			r.keys.inherit(k, d.keys)
		}
	}
	r.keys.put("protocol", string(protocol))
	if err := r.takeQueueType(); err != nil {
		return r, err
	}
	r.load = r.keys.fields().Load
	if err := r.takeFaults(); err != nil {
		return r, err
	}
	limited := func(metric string) bool {
		return slices.ContainsFunc(setup.Thresholds, func(t string) bool { return strings.Contains(t, metric) })
	}
	r.load.TolerateConnectFailures = r.load.TolerateConnectFailures || limited("connect_failures")
	r.load.TolerateRefusals = r.load.TolerateRefusals || limited("refused")
	counts, err := split(d.groups, d.sizes...)
	if err != nil {
		return r, err
	}
	for i, own := range d.groups {
		r.consumed = r.consumed || counts[i] > 0 && lacks(own)&key.Subscribers == 0
	}
	for i, own := range d.groups {
		g, err := r.fill(own, counts[i])
		if err != nil {
			return r, err
		}
		r.groups = append(r.groups, g)
		r.load.Groups = append(r.load.Groups, newGroup(g, counts[i]))
		if err := r.readPayload(g, &r.load.Groups[i]); err != nil {
			return r, err
		}
	}
	r.load.TolerateRewrites = r.load.TolerateRewrites || r.load.Has(func(g *spec.Group) bool { return len(g.ExpectTopics) > 0 })
	if err := r.identify(); err != nil {
		return r, err
	}
	for i := range r.groups {
		if err := cmp.Or(r.resolvePayload(i), r.checkGroup(i)); err != nil {
			return r, err
		}
	}
	if err := r.timeGroups(); err != nil {
		return r, err
	}
	if err := r.checkFaults(); err != nil {
		return r, err
	}
	if r.load.Driver == "" {
		r.load.Driver = drivers.Default(&r.load)
		r.keys.put("driver", r.load.Driver)
	}
	return r, r.checkLoad()
}

// defaults holds the default of every key that has one.
var defaults = func() settings {
	m := settings{}
	for _, k := range key.All {
		if k.Default != "" {
			m.put(k.Name, k.Default)
		}
	}
	return m
}()

// inherit copies a key from the first source that sets it, or else from its default. It stops at a source that sets a key which replaces it.
func (m settings) inherit(k *key.Key, from ...settings) {
	for _, source := range append(from, defaults) {
		if s, ok := source[k.Name]; ok {
			m[k.Name] = s
			return
		}
		if slices.ContainsFunc(k.Replaces, source.has) && k.Name != "messages" {
			return
		}
	}
}

// whyInapplicable says why a key does not apply to a group, or to the load if group is nil. It returns "" if the key applies.
func (r *resolved) whyInapplicable(k *key.Key, group settings) string {
	amqp, role := r.load.Protocol == spec.AMQP, spec.Role(group.text("role"))
	switch {
	case k.Only&key.MQTT != 0 && amqp:
		return "this is for MQTT, and the protocol is amqp, which has confirm, ack-every and persistent"
	case k.Only&key.AMQP != 0 && !amqp:
		return `this is for AMQP, and the protocol is ` + string(r.load.Protocol) + `; set protocol to amqp`
	case k.Only&lacks(group)&key.Publishers != 0:
		return "this is for a group of publishers"
	case k.Only&lacks(group)&key.Subscribers != 0:
		return "this is for a group of subscribers"
	case role == spec.Idle && (k.Name == "topics" || k.Name == "choose" || k.Name == "queue"):
		return "this is for a group of publishers or subscribers"
	case k.Name == "queue" && r.consumed && lacks(group)&key.Subscribers != 0 && !group.has("queue"):
		return "this is for a group of subscribers" // a top-level queue is the publishers' only where nobody consumes
	case k.Name == "persistent" && amqp && role != spec.Publisher:
		return "in AMQP this is for a group of publishers"
	case (k.Name == "topics" || k.Name == "choose") && role == spec.Subscriber && r.keys.text("exchange") == "default":
		return "with the default exchange a subscriber has no binding keys; give it a queue"
	}
	return ""
}

// fill completes a group from the top level and the defaults.
func (r *resolved) fill(own settings, count int) (settings, error) {
	g := maps.Clone(own)
	for i := range key.All {
		k := &key.All[i]
		if k.Scope&(key.Client|key.Group) == 0 {
			continue
		}
		if why := r.whyInapplicable(k, own); why == "" && k.Scope == key.Client {
			g.inherit(k, own, r.draft.keys)
		} else if why != "" && own.has(k.Name) {
			return nil, own[k.Name].errorf("%s", why)
		}
	}
	if !g.has("reconnect") && len(r.load.Faults) > 0 {
		g.put("reconnect", "true")
	}
	if !g.has("topics") && !g.has("queue") && g.text("role") == string(spec.Subscriber) { // a subscriber on the default exchange
		if count > 0 && (own["role"].at.file != "" || r.draft.keys.has("topics")) {
			return nil, r.keys["exchange"].errorf("with the default exchange a publisher's topics name queues, so the group %q needs a queue", g.text("name"))
		}
		g.put("queue", defaults.text("topics"))
	}
	return g, nil
}

func newGroup(g settings, count int) spec.Group {
	group := g.fields().Group
	group.Count = count
	if group.Text != "" {
		group.MinSize, group.MaxSize = len(group.Text), len(group.Text)
	}
	if group.Topics == nil && group.Role == spec.Subscriber { // the default exchange binds each queue by its name
		group.Topics = []string{group.Queue}
	}
	return group
}

// timeGroups determines the length of the publishing phase, and divides it into each group's rate segments.
func (r *resolved) timeGroups() error {
	var needed float64
	var slowest, atMax settings
	timed, allMax := r.load.Clients(spec.Publisher) == 0, true
	for i, g := range r.load.Groups {
		if g.Role != spec.Publisher || g.Count == 0 {
			continue
		}
		timed, allMax = timed || g.Messages == 0, allMax && g.Rate.Max
		if g.Rate.Max {
			atMax = r.groups[i]
		}
		var seconds float64
		if g.Messages > 0 && !g.Rate.Max {
			seconds = float64(g.Messages) / r.groups[i].number("rate")
		}
		if g.Transient && g.ConnectRate > 0 {
			seconds += float64(g.Count) / g.ConnectRate
		}
		if seconds > needed {
			needed, slowest = seconds, r.groups[i]
		}
	}
	if needed > key.MaxSeconds {
		return slowest.firstGiven("messages", "rate").errorf("at their rate the messages take longer than the limit of %s", quantity.FormatSeconds(key.MaxSeconds))
	}
	var back time.Duration
	for _, g := range r.load.Groups {
		if g.Count > 0 {
			back = max(back, g.OfflineTo)
		}
	}
	need := time.Duration(math.Ceil(needed*1e3-1e-6)) * time.Millisecond
	switch given := r.load.Duration; {
	case given > 0 && !timed && allMax: // the count divided by that duration would be misread as the broker's speed
		return r.keys["duration"].errorf("a message count at rate max takes as long as it takes; leave out the duration, or the count")
	case given > 0 && given < need:
		return r.keys["duration"].errorf("the group %q needs %s to send its messages; allow that long, or leave the duration out", slowest.text("name"), need)
	case given > 0: // the scenario's own duration stays
	case timed:
		r.load.Duration = max(need, defaultDuration, back, r.load.FaultsEnd()+afterFaults-r.load.Warmup)
		r.keys.put("duration", r.load.Duration.String())
	case !allMax && atMax != nil:
		return atMax.firstGiven("messages", "rate").errorf("the group %q sends its count at rate max, and would be cut off when %q has sent its own; set a duration that is long enough for both",
			atMax.text("name"), slowest.text("name"))
	case !allMax:
		r.load.Duration = max(need, time.Millisecond, back, r.load.FaultsEnd())
	}
	for i, g := range r.groups {
		if g.has("rate") {
			r.load.Groups[i].Rate.Segments = segments(g["rate"].values[0].Spans, r.load.Duration)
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

// chooseProtocol returns the scenario's protocol. If it names none, a driver that speaks only one decides, or else its brokers do.
// A broker that prefers AMQP gets it unless another broker or one of the keys rules that out.
func chooseProtocol(keys settings, brokers []spec.Target, hasMQTTKeys bool) (spec.Protocol, error) {
	anyBroker := func(test func(spec.Kind) bool) bool {
		return slices.ContainsFunc(brokers, func(b spec.Target) bool { return test(b.Kind) })
	}
	needsMQTT := hasMQTTKeys || anyBroker(func(k spec.Kind) bool { return k.MQTTOnly })
	protocol, driver := spec.Protocol(keys.text("protocol")), keys.text("driver")
	speaksAMQP := slices.Contains(drivers.Names(spec.AMQP), driver)
	switch {
	case protocol != "":
	case driver != "" && !speaksAMQP:
		protocol = spec.MQTT311
	case speaksAMQP && !slices.Contains(drivers.Names(spec.MQTT311), driver):
		protocol = spec.AMQP
	case anyBroker(func(k spec.Kind) bool { return k.AMQPOnly || k.PrefersAMQP && !needsMQTT }):
		protocol = spec.AMQP
	default:
		protocol = spec.MQTT311
	}
	if suitable := drivers.Names(protocol); driver != "" && !slices.Contains(suitable, driver) {
		return "", keys.firstGiven("driver", "protocol").errorf("the driver %s does not speak %s; use %s", driver, protocol, target.Alternatives(suitable))
	}
	for _, b := range brokers {
		switch {
		case b.Kind.AMQPOnly && protocol != spec.AMQP:
			return "", keys["broker"].errorf("%s speaks AMQP, and the scenario is for MQTT; run an AMQP one, such as amqp-queue", b.Name())
		case b.Kind.MQTTOnly && protocol == spec.AMQP:
			return "", keys["broker"].errorf("%s speaks MQTT, and this is an AMQP experiment; run an MQTT scenario, such as bench-100, on MQTT brokers", b.Name())
		}
	}
	return protocol, nil
}
