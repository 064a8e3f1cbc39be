package plan

import "mqlab/loadgen/internal/spec"

// busyShare is how much of its time a slow consumer can spend on messages before they queue up for it.
const busyShare = 0.9

// OverloadedSubscribers returns a group whose consume-delay leaves it no time for the messages that it is sent, or nil.
func (p *Plan) OverloadedSubscribers() *spec.Group {
	perSecond := make([]float64, len(p.Streams))
	for i := range p.Clients {
		c := &p.Clients[i]
		for _, id := range c.Streams {
			perSecond[id] += c.Group.Rate.Peak() / float64(len(c.Streams))
		}
	}
	for _, sink := range p.Sinks {
		var sent, capacity float64
		for _, id := range sink.Streams {
			sent += perSecond[id]
		}
		for _, member := range sink.Members {
			capacity += 1 / p.Clients[member].Group.ConsumeDelay.Seconds() // infinite without a delay
		}
		if sent > busyShare*capacity {
			return p.Clients[sink.Members[0]].Group
		}
	}
	return nil
}

// Unmatched reports, for each client, whether it exchanges no message with any other while some clients do.
//
// That holds for a subscriber whose filters match no published topic, and for MQTT publishers where no topic of their
// whole group matches a subscription. Where topics are chosen at random some subscribers miss by chance,
// so they too are judged as a whole group. A publisher that subscribes is judged by its filters.
func (p *Plan) Unmatched() []bool {
	subscribed := make([]bool, len(p.Streams))
	for _, sink := range p.Sinks {
		for _, id := range sink.Streams {
			subscribed[id] = true
		}
	}
	matched, publishersChoose := map[*spec.Group]bool{}, false
	for i := range p.Clients {
		c := &p.Clients[i]
		if c.Group.Subscribes() && len(p.Sinks[c.Sink].Streams) > 0 {
			matched[c.Group] = true
		}
		for _, id := range c.Streams {
			if publishersChoose = publishersChoose || c.Group.Choose > 0; subscribed[id] {
				matched[c.Group] = true
			}
		}
	}
	unmatched := make([]bool, len(p.Clients))
	for i := range p.Clients {
		switch c := &p.Clients[i]; {
		case len(matched) == 0, c.Group.Role == spec.Idle:
		case !c.Group.Subscribes():
			unmatched[i] = !matched[c.Group] && p.Load.Protocol != spec.AMQP // the ledger counts unrouted messages
		case publishersChoose || c.Group.Choose > 0:
			unmatched[i] = !matched[c.Group]
		default:
			unmatched[i] = len(p.Sinks[c.Sink].Streams) == 0
		}
	}
	return unmatched
}
