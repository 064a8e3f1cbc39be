package plan

import "mqlab/loadgen/internal/spec"

// Unmatched reports, for each client, whether it exchanges no message with any other while some clients do.
//
// That holds for a subscriber whose filters match no published topic, and for MQTT publishers where no topic of their
// whole group matches a subscription. Where topics are chosen at random some subscribers miss by chance,
// so they too are judged as a whole group.
func (p *Plan) Unmatched() []bool {
	heard := make([]bool, len(p.Streams))
	for _, sink := range p.Sinks {
		for _, id := range sink.Streams {
			heard[id] = true
		}
	}
	matched, publishersChoose := map[*spec.Group]bool{}, false
	for i := range p.Clients {
		c := &p.Clients[i]
		if c.Group.Role == spec.Subscriber && len(p.Sinks[c.Sink].Streams) > 0 {
			matched[c.Group] = true
		}
		for _, id := range c.Streams {
			if publishersChoose = publishersChoose || c.Group.Choose > 0; heard[id] {
				matched[c.Group] = true
			}
		}
	}
	unmatched := make([]bool, len(p.Clients))
	for i := range p.Clients {
		switch c := &p.Clients[i]; {
		case len(matched) == 0:
		case c.Group.Role == spec.Publisher:
			unmatched[i] = !matched[c.Group] && p.Load.Protocol != spec.AMQP // the ledger counts unrouted messages
		case publishersChoose || c.Group.Choose > 0:
			unmatched[i] = !matched[c.Group]
		default:
			unmatched[i] = len(p.Sinks[c.Sink].Streams) == 0
		}
	}
	return unmatched
}
