package config

import (
	"fmt"
	"slices"
	"strings"

	"mqlab/internal/lazy"
	"mqlab/internal/warning"
	"mqlab/loadgen/internal/config/key"
	"mqlab/loadgen/internal/spec"
	"mqlab/loadgen/internal/spec/topic"
)

// knownArguments are the queue arguments of RabbitMQ, which ignores any other.
var knownArguments = []string{
	"x-message-ttl", "x-expires", "x-max-length", "x-max-length-bytes", "x-overflow", "x-max-priority", "x-delivery-limit",
	"x-dead-letter-exchange", "x-dead-letter-routing-key", "x-dead-letter-strategy", "x-single-active-consumer", "x-consumer-timeout",
	"x-queue-type", "x-queue-mode", "x-queue-version", "x-max-in-memory-length", "x-max-in-memory-bytes",
	"x-queue-master-locator", "x-queue-leader-locator", "x-quorum-initial-group-size", "x-quorum-target-group-size",
}

// warnOfQueueArguments says which arguments let the broker drop messages, and which it is likely to ignore.
func (r *resolved) warnOfQueueArguments() {
	l, s := &r.load, r.keys["queue-arg"]
	rejects := slices.ContainsFunc(l.Topology.QueueArguments, func(f spec.TableField) bool {
		return f.Name == "x-overflow" && strings.HasPrefix(f.Text, "reject-publish")
	})
	unconfirmed := l.Has(func(g *spec.Group) bool { return g.Role == spec.Publisher && !g.Confirm })
	for _, f := range l.Topology.QueueArguments {
		limit := f.Name == "x-max-length" || f.Name == "x-max-length-bytes"
		switch {
		case !slices.Contains(knownArguments, f.Name):
			r.warn(s.mistake(fmt.Sprintf("RabbitMQ does not know the argument %.60q, and ignores it unless a plugin does%s",
				f.Name, strings.TrimSuffix(key.Suggest(f.Name, knownArguments), "?"))))
		case !r.hasQueue():
		case f.Name == "x-message-ttl":
			r.warnOfDrops(s, f.Name, "drop messages that have waited for "+f.Text+" ms")
		case f.Name == "x-expires" && l.Has(func(g *spec.Group) bool { return g.FillsQueue() || g.Queue != "" && g.Leaves() }):
			r.warnOfDrops(s, f.Name, "delete a queue, with its messages, that has had no consumer for "+f.Text+" ms")
		case limit && !rejects:
			r.warnOfDrops(s, f.Name, "drop the oldest messages of a full queue")
		case limit && unconfirmed:
			r.warnOfDrops(s, f.Name, "drop new messages for a full queue, and only a publisher with confirm is told")
		case f.Name == "x-delivery-limit":
			r.warnOfDrops(s, f.Name, "drop messages that it has had to deliver again too often")
		case f.Name == "x-dead-letter-exchange" && (f.Text == l.Topology.ExchangeName && f.Text != "" || f.Text == "" && l.Exchange == "default"):
			r.warn(warningf(warning.DropsByDesign, "%s sends dead letters to the load's own exchange. Any that reach a consumer count as "+
				"misrouted, duplicated or out_of_order, which is then no fault of the broker.", s.subject()))
		}
	}
}

// warnOfDrops says that a setting lets the broker do something that the ledger counts as loss.
func (r *resolved) warnOfDrops(s setting, name, action string) {
	outcome := "Messages that it drops count as lost, which is then no fault of the broker."
	if !r.consumed {
		outcome = "Nobody consumes, so no figure shows how many messages it kept."
	}
	r.warn(warningf(warning.DropsByDesign, "%s sets %s, which lets the broker %s. %s", s.subject(), name, action, outcome))
}

// warnOfProperties says which of a group's message properties do more or less than they seem to.
func (r *resolved) warnOfProperties(group int) {
	l, s, p := &r.load, r.groups[group]["property"], &r.load.Groups[group].Properties
	if p.Expiration != "" {
		r.warnOfDrops(s, "expiration", "drop messages that have waited for "+p.Expiration+" ms")
	}
	// Each publisher has one priority, so its own messages stay in order.
	mixed := l.Has(func(g *spec.Group) bool { return g.Role == spec.Publisher && g.Properties.Priority != p.Priority })
	prioritised := slices.ContainsFunc(l.Topology.QueueArguments, func(f spec.TableField) bool { return f.Name == "x-max-priority" })
	switch {
	case p.Priority == 0:
	case !prioritised && l.RandomPrefix && l.QueueType == "classic" && !l.MayReachOtherQueues():
		r.warn(s.mistake("a classic queue ignores priorities unless queue-arg gives it x-max-priority"))
	case mixed && r.consumed:
		r.warn(warningf(warning.DropsByDesign, "%s sets priority, which lets the broker deliver some groups' messages ahead of others. "+
			"The latencies are those of all priorities together, and the highest may be a low priority's wait.", s.subject()))
	}
	for _, text := range s.texts() {
		if _, value, _ := strings.Cut(text, "="); text != "user-id="+spec.OwnUser && topic.HasField(value) && !strings.Contains(value, `"`) {
			r.warn(s.mistake(fmt.Sprintf("a property is not a template, so every message carries %.60q itself", value)))
		}
	}
}

// warnOfHiddenKeys finds a named exchange that must be meant to carry messages to or from others, whose keys lack the random prefix.
func (r *resolved) warnOfHiddenKeys() {
	l := &r.load
	if s := r.keys["exchange-name"]; s.written() && l.RandomPrefix && l.Exchange != "fanout" && (!r.hasQueue() || l.Clients(spec.Publisher) == 0) {
		r.warn(s.mistake("mqlab puts a random prefix before every key, so none matches the keys of the exchange's other users; " +
			"to use the keys as they are, give --random-prefix=false"))
	}
}

// joinedPairs matches the rest of a list such as PerfTest's "a=1,b=2", after its first name.
var joinedPairs = lazy.Regexp(`^[^"',]*, ?[A-Za-z][\w.-]*=`)

// warnOfJoinedPairs finds several NAME=VALUE in one entry of a list.
func (r *resolved) warnOfJoinedPairs(s setting) {
	for _, text := range s.texts() {
		if name, value, _ := strings.Cut(text, "="); joinedPairs().MatchString(value) {
			r.warn(s.mistake(fmt.Sprintf("all of %.60q is the value of %.60q; give each NAME=VALUE its own flag or list entry", value, name)))
		}
	}
}

// warnOfDiscarding finds slow consumers to which the broker would hand all of a queue that is not the load's own.
func (r *resolved) warnOfDiscarding(group int) {
	if g := &r.load.Groups[group]; !r.load.RandomPrefix && g.Subscribes() && g.Queue != "" && g.ConsumeDelay > 0 && g.AckEvery == 0 {
		r.warn(r.groups[group]["consume-delay"].mistake(fmt.Sprintf("with automatic acknowledgement the broker removes messages from the queue %.60q "+
			"faster than they are consumed, and those that still wait at the end are discarded and in no count; set ack-every and prefetch", g.Queue)))
	}
}
