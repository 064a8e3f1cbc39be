package plan

import (
	"slices"

	"mqlab/loadgen/internal/spec"
)

// All reports whether every group that publishes to the stream passes the test.
func (s *Stream) All(test func(*spec.Group) bool) bool {
	return !slices.ContainsFunc(s.Groups, func(g *spec.Group) bool { return !test(g) })
}

// Acknowledged reports whether the broker acknowledges all of the stream's messages, and so takes responsibility for them.
func (s *Stream) Acknowledged() bool { return s.All((*spec.Group).Acknowledged) }

func persistent(g *spec.Group) bool { return g.Persistent }

// KeptWhileAway reports whether the broker must keep a stream's messages for a group's subscriber that has left as planned.
func (p *Plan) KeptWhileAway(g *spec.Group, stream uint32) bool {
	s := &p.Streams[stream]
	if p.Load.Protocol == spec.AMQP {
		return p.OutlivesConnection(g) && (s.All(persistent) || !p.Load.HasFault(spec.Action.Restarts))
	}
	return p.OutlivesConnection(g) && s.Acknowledged()
}

// OutlivesConnection reports whether a group's subscribers have sessions or queues in which the broker keeps messages when they leave.
//
// An AMQP consumer with automatic acknowledgement takes all that was sent to it before it leaves, unless it is slow.
// It is relied on for that only when it goes offline, since a backlog would otherwise be excused.
func (p *Plan) OutlivesConnection(g *spec.Group) bool {
	if p.Load.Protocol == spec.AMQP {
		return g.Queue != "" && (g.AckEvery > 0 || g.OfflineTo > 0 && g.ConsumeDelay == 0)
	}
	return g.Persistent && g.QoS > 0
}

// KeptAcrossLoss is KeptWhileAway for a subscriber that has lost its connection.
//
// An AMQP consumer's own queue is durable if messages are persistent. Other messages need not survive a restart,
// which may be the cause of any loss unless the scenario's faults say otherwise.
func (p *Plan) KeptAcrossLoss(g *spec.Group, stream uint32) bool {
	s, load := &p.Streams[stream], p.Load
	if load.Protocol != spec.AMQP {
		return p.KeptWhileAway(g, stream)
	}
	neverRestarted := len(load.Faults) > 0 && !load.HasFault(spec.Action.Restarts)
	return s.Acknowledged() && g.AckEvery > 0 && (s.All(persistent) || g.Queue != "" && neverRestarted)
}

// MayRepeat reports whether the protocol lets a stream's messages reach a group's subscriber twice, once a connection or a broker has failed.
func (p *Plan) MayRepeat(g *spec.Group, stream uint32) bool {
	return slices.ContainsFunc(p.Streams[stream].Groups, func(from *spec.Group) bool {
		return from.Confirm || g.AckEvery > 0 || from.QoS == 1 || from.QoS == 2 && g.QoS == 1
	})
}

// needsPublishers reports whether the account of a group's subscriber must know, as it runs, how many of a stream's messages are published.
// It does in order to tell those that the subscriber is owed from those that came while it was away.
func (p *Plan) needsPublishers(g *spec.Group, stream uint32) bool {
	s := &p.Streams[stream]
	return g.Leaves() || g.Reconnect && s.Acknowledged() && !s.Will && !p.KeptAcrossLoss(g, stream)
}
