package plan

import "mqlab/loadgen/internal/spec"

// busyShare is how much of its time a slow consumer can spend on messages before they queue up for it.
const busyShare = 0.9

// Overwhelmed returns a group whose consume-delay leaves it no time for the messages that it is sent, or nil.
func (p *Plan) Overwhelmed() *spec.Group {
	perSecond := make([]float64, len(p.Streams))
	for i := range p.Clients {
		c := &p.Clients[i]
		for _, id := range c.Streams {
			perSecond[id] += c.Group.Rate.Peak() / float64(len(c.Streams))
		}
	}
	for _, sink := range p.Sinks {
		var sent, taken float64
		for _, id := range sink.Streams {
			sent += perSecond[id]
		}
		for _, member := range sink.Members {
			taken += 1 / p.Clients[member].Group.ConsumeDelay.Seconds() // infinite without a delay
		}
		if sent > busyShare*taken {
			return p.Clients[sink.Members[0]].Group
		}
	}
	return nil
}
