// Package diagnose finds out why a repetition lost many of its messages, or why its clients were dropped.
//
// It repeats the load on the smallest scale, with one publisher and one subscriber, and then changes one thing at a time.
// It names a cause only where a probe fails, the same probe with that one change loses nothing, and it fails again without the change.
// The last step keeps a broker that was still recovering from the load from being given a false cause.
package diagnose

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"mqlab/internal/metric"
	"mqlab/internal/warning"
	"mqlab/internal/wire/mqtt"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/spec"
	"mqlab/record"
)

// Needed reports whether a repetition of a load had clients dropped, or had heavy loss:
// of half the deliveries, of a tenth where the broker acknowledges messages, or of any at QoS 2.
func Needed(load *spec.Load, c record.Counts) bool {
	share := 0.5
	for _, g := range load.Groups {
		switch {
		case g.Role != spec.Publisher:
		case g.QoS == 2:
			share = 0
		case g.Acknowledged():
			share = min(share, 0.1)
		}
	}
	return c.Disconnects > 0 || c.Lost > 0 && float64(c.Lost) >= share*float64(c.Expected)
}

// Outcome is the result of running a probe.
type Outcome struct {
	Counts record.Counts
	// Refusal is set where the broker refused a message or a subscription.
	Refusal error
}

// clean reports whether every message arrived and no client was dropped.
func (o Outcome) clean() bool {
	return o.Refusal == nil && o.Counts.Disconnects == 0 && o.Counts.Delivered >= o.Counts.Due
}

// Diagnosis is the search for the cause of one repetition's loss.
type Diagnosis struct {
	Load *spec.Load
	// Counts are the counts of the repetition that is being diagnosed.
	Counts record.Counts
	// OwnBroker says that mqlab started the broker. Only then may a probe leave out the random prefix,
	// since on any other broker the bare topics may have real subscribers.
	OwnBroker bool
	// Nodes is how many nodes the broker has. Zero counts as one.
	Nodes int
	// Run runs a small load on the broker. It returns an error where the clients could not connect or subscribe.
	Run func(context.Context, *spec.Load) (Outcome, error)
}

// Find returns the diagnosis. It reports false if the load has no publisher and subscriber to probe, or a probe could not run.
func (d Diagnosis) Find(ctx context.Context) (record.Warning, bool) {
	if !d.OwnBroker && d.Load.MayConsumeOtherQueues() { // a probe would take messages that are meant for others
		return record.Warning{}, false
	}
	var probes []probe
	for _, p := range probesOf(d.Load, max(d.Nodes, 1)) {
		o, err := d.run(ctx, p)
		switch {
		case err != nil:
			return record.Warning{}, false
		case o.Refusal != nil && d.Counts.Refused > 0 && d.Counts.Disconnects == 0:
			continue // the repetition has counted such messages as refused, so they are not the ones that it lost
		case !d.reproduces(o):
		case o.Counts.Delivered > 0 && d.fails(ctx, p):
			return finding(record.Unknown, fmt.Sprintf("A probe of %d messages on the topic %q, sent one at a time, had only %d arrive. "+
				"See the broker's log, and anything that lies between the clients and the broker.", o.Counts.Due, p.topic, o.Counts.Delivered)), true
		case o.Counts.Delivered == 0:
			if w := d.explainSingle(ctx, p, o); d.fails(ctx, p) {
				return w, true
			}
		}
		probes = append(probes, p)
	}
	if len(probes) == 0 {
		return record.Warning{}, false
	}
	return d.explainLoad(ctx, probes[0]), true
}

// reproduces reports whether a probe shows what the repetition did: dropped clients, or loss.
func (d Diagnosis) reproduces(o Outcome) bool {
	return o.Refusal != nil || o.Counts.Disconnects > 0 || d.Counts.Lost > 0 && !o.clean()
}

// run treats a refused subscription as an outcome and not as an error, because a change to the probe may fix it.
func (d Diagnosis) run(ctx context.Context, p probe) (Outcome, error) {
	o, err := d.Run(ctx, p.asLoad())
	if errors.Is(err, driver.ErrRefused) {
		return Outcome{Refusal: err}, nil
	}
	return o, err
}

func (d Diagnosis) fails(ctx context.Context, p probe) bool {
	o, err := d.run(ctx, p)
	return err == nil && d.reproduces(o)
}

func (d Diagnosis) passes(ctx context.Context, p probe) bool {
	o, err := d.Run(ctx, p.asLoad())
	return err == nil && o.clean()
}

// change is one thing that a probe can vary.
type change struct {
	cause record.Cause
	// apply changes the probe, and returns the explanation to give if the messages then arrive, or "" if there is nothing to change.
	apply func(Diagnosis, *probe) string
}

var changes = []change{
	{record.RandomPrefix, func(d Diagnosis, p *probe) string {
		if !p.load.RandomPrefix || !d.OwnBroker {
			return ""
		}
		p.load.RandomPrefix = false
		return "It arrives without the random level that mqlab puts before every topic, so the broker's access rules most likely do not allow that level. " + prefixRemedy
	}},
	{record.Rewritten, func(_ Diagnosis, p *probe) string {
		if p.load.TolerateRewrites || !p.publisher.Stamped() {
			return ""
		}
		p.load.TolerateRewrites = true
		return "Its stamp arrives, but in a changed payload or under another topic. If a bridge or a rule is meant to do that, use --tolerate-rewrites."
	}},
	{record.PayloadContent, func(_ Diagnosis, p *probe) string {
		if p.publisher.Payload == "" || p.size() < spec.StampSize {
			return ""
		}
		p.publisher.Payload, p.publisher.TextStamp, p.publisher.MinSize = "", false, p.publisher.MaxSize
		return "It arrives with as many random bytes in place of its payload. Check the payload against the broker's rules and schemas; one that they rewrite needs its {stamp} kept."
	}},
	{record.PayloadSize, func(_ Diagnosis, p *probe) string {
		size := p.size()
		if size <= spec.StampSize {
			return ""
		}
		p.publisher.Text, p.publisher.Payload, p.publisher.TextStamp = "", "", false
		p.publisher.MinSize, p.publisher.MaxSize = spec.StampSize, spec.StampSize
		return fmt.Sprintf("It arrives with a payload of %d bytes in place of %s. Lower --size, or raise the broker's limit on the size of a message or packet.",
			spec.StampSize, metric.Bytes.Format(float64(size)))
	}},
	{record.RetainUnsupported, func(_ Diagnosis, p *probe) string {
		if !p.publisher.Retain {
			return ""
		}
		p.publisher.Retain = false
		return "It arrives if it is not retained. Turn retain off, or allow retained messages in the broker."
	}},
	{record.QoSUnsupported, func(_ Diagnosis, p *probe) string {
		if p.publisher.QoS == 0 {
			return ""
		}
		p.publisher.QoS--
		return fmt.Sprintf("It arrives if it is published at QoS %d in place of %d. Use --qos %[1]d, or raise the broker's maximum QoS.", p.publisher.QoS, p.publisher.QoS+1)
	}},
	{record.SharedUnsupported, func(_ Diagnosis, p *probe) string {
		if len(p.subscriber.Topics) != 1 {
			return ""
		}
		share, filter, _ := mqtt.SplitShared(p.subscriber.Topics[0])
		if share == "" {
			return ""
		}
		p.subscriber.Topics = []string{filter}
		return "It arrives with the same filter without $share. Some brokers have shared subscriptions only with --protocol mqtt-5, and some have none."
	}},
	{record.NotForwarded, func(_ Diagnosis, p *probe) string {
		if !p.crossesNodes() {
			return ""
		}
		shown := fmt.Sprintf("It arrives if the subscriber is on node %d, like the publisher, in place of node %d. "+
			"Check that the bridge or cluster forwards that topic in that direction, and that the second node lets this user read it.", p.publisher.Node, p.subscriber.Node)
		if p.subscriber.Node = p.publisher.Node; p.load.RandomPrefix {
			shown += " " + prefixCaution + " " + prefixRemedy
		}
		return shown
	}},
}

const (
	prefixCaution = "mqlab puts a random level before every topic, which a rule for the topic itself does not match."
	prefixRemedy  = "Use --random-prefix=false, or put that level below an allowed one with --topic-prefix."
)

// explainSingle explains a probe of which no message arrived.
func (d Diagnosis) explainSingle(ctx context.Context, p probe, o Outcome) record.Warning {
	failure := fmt.Sprintf("In a probe, a single message on the topic %q does not arrive.", p.topic)
	if o.Refusal != nil {
		failure = fmt.Sprintf("A probe with a single message on the topic %q is refused too.", p.topic)
	} else if o.Counts.Disconnects > 0 {
		failure = fmt.Sprintf("In a probe, a single message on the topic %q makes the broker drop a client.", p.topic)
	}
	for _, c := range changes {
		changed := p
		if shown := c.apply(d, &changed); shown != "" && d.passes(ctx, changed) {
			return finding(c.cause, failure, shown)
		}
	}
	remedy := "Check that the broker's access rules let this user publish and subscribe to it."
	if p.load.RandomPrefix && !d.OwnBroker {
		remedy += " " + prefixCaution + " " + prefixRemedy
	} else if p.load.RandomPrefix {
		remedy += " Leaving out mqlab's random prefix did not help by itself; --topic-prefix puts all topics below a level that the rules allow."
	}
	switch refusal := d.askReason(ctx, p, o); {
	case refusal == nil:
		return finding(record.NothingDelivered, failure, "No change of size, QoS or retain helped, and the broker gave no reason.", remedy)
	case strings.Contains(refusal.Error(), mqtt.NotAuthorized.String()):
		return finding(record.TopicDenied, failure, `In MQTT 5 the broker's reason is "not authorized".`, remedy)
	default:
		return finding(record.BrokerRefused, failure, fmt.Sprintf("The probe ended with this error: %v.", refusal))
	}
}

// askReason returns the broker's reason for not taking a message, if it gives one. In MQTT that needs version 5 and an acknowledgement.
func (d Diagnosis) askReason(ctx context.Context, p probe, o Outcome) error {
	if o.Refusal != nil || p.load.Protocol == spec.AMQP {
		return o.Refusal
	}
	p.load.Protocol, p.publisher.QoS = spec.MQTT5, max(p.publisher.QoS, 1)
	o, _ = d.Run(ctx, p.asLoad()) // a broker without MQTT 5 gives no reason
	return o.Refusal
}

// explainLoad explains a loss that single messages do not show.
func (d Diagnosis) explainLoad(ctx context.Context, p probe) record.Warning {
	const single = "Messages that are sent one at a time arrive"
	tried := single + ", on the scenario's topics and at its size and QoS."
	// A burst would overflow a small limit on queued messages too, and a smaller window would then be given as the remedy.
	if d.Counts.Disconnects == 0 && d.Load.Has(keepsBacklog) {
		return finding(record.FullLoadOnly, tried, "The broker has to keep the messages of subscribers that are away, and may have dropped some. "+
			"Raise its limit on the messages queued for each (max_queued_messages in Mosquitto), or lower the rate or the time away.")
	}
	if burst := p.burst(p.fullWindow); p.publisher.Acknowledged() && burst.publisher.Messages > 1 {
		o, err := d.Run(ctx, burst.asLoad())
		if err == nil && d.reproduces(o) {
			if smaller := d.safeWindow(ctx, p, int(o.Counts.Delivered)); smaller > 0 && d.fails(ctx, burst) {
				return finding(record.InFlightLimit, fmt.Sprintf("%s, but of %d sent at once only %d did. With at most %d unacknowledged, none was lost. "+
					"Use --window %[4]d, or raise that limit (max_inflight_messages in Mosquitto).", single, o.Counts.Due, o.Counts.Delivered, smaller))
			}
		}
		if err == nil && o.clean() {
			tried += fmt.Sprintf(" So does a burst of %d.", o.Counts.Due)
		}
	}
	if d.Counts.Disconnects > 0 {
		return finding(record.FullLoadOnly, tried, "No client was dropped in these probes, so the topics and payloads are not the cause. "+
			"See the broker's log for a restart, and for its limits on slow clients and keep-alive.")
	}
	if waited := p.asLoad().Drain; waited > 2*d.Load.Drain {
		return finding(record.FullLoadOnly, tried, fmt.Sprintf("The probes waited up to %v for a message and the scenario only %v, so its messages may merely be slow. "+
			"Raise --drain. If that does not help, lower the rate, or raise the broker's limits on queued messages.", waited.Round(time.Second), d.Load.Drain))
	}
	return finding(record.FullLoadOnly, tried, "The loss comes only with the scenario's rate, number of clients or length. "+
		"Lower those, or raise the broker's limits on queued messages; its log may say which it met.")
}

func keepsBacklog(g *spec.Group) bool {
	return g.Subscribes() && g.Leaves() && (g.Persistent && g.QoS > 0 || g.Queue != "")
}

// safeWindow returns a window below the scenario's with which a burst loses nothing, or 0.
// A broker that drops what exceeds its limit delivers about that many of a burst, so the search starts there.
func (d Diagnosis) safeWindow(ctx context.Context, p probe, delivered int) int {
	window := min(max(delivered, 1), p.fullWindow-1)
	for window > 0 && !d.passes(ctx, p.burst(window)) {
		window /= 2
	}
	return window
}

// conclusions open the warning, and are the part of it that a report's finding quotes.
var conclusions = map[record.Cause]string{
	record.RandomPrefix:      "The broker takes the topics only without mqlab's random prefix.",
	record.Rewritten:         "The messages are changed on the way.",
	record.PayloadContent:    "The broker drops or changes payloads with this content.",
	record.PayloadSize:       "The broker does not take payloads of this size.",
	record.RetainUnsupported: "The broker does not take retained messages.",
	record.QoSUnsupported:    "The broker does not take messages at this QoS.",
	record.SharedUnsupported: "The broker does not deliver to shared subscriptions.",
	record.NotForwarded:      "Messages do not get from one node to another.",
	record.TopicDenied:       "The broker's access rules deny a topic.",
	record.BrokerRefused:     "The broker refuses the messages.",
	record.NothingDelivered:  "The broker does not deliver even single messages.",
	record.Unknown:           "Messages go missing even without load.",
	record.InFlightLimit:     "The scenario's window exceeds the broker's limit on messages in flight.",
	record.FullLoadOnly:      "Small probes after the repetition had no such trouble.",
}

// finding returns the warning for a cause, with its evidence and remedy.
func finding(cause record.Cause, sentences ...string) record.Warning {
	return record.Warning{Code: warning.LossCause, Cause: cause, Message: conclusions[cause] + " " + strings.Join(sentences, " ")}
}
