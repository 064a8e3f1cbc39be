// Package spec holds the plain types that say what to run, with every default filled in. Package config makes them.
package spec

import (
	"time"

	"mqlab/record"
)

// StampSize is the length of the stamp at the start of a payload. Shorter payloads are counted, but not timed.
const StampSize = 16

// Case is one load of a scenario. A scenario without cases or sweeps has exactly one.
type Case struct {
	// Name is safe as a folder name, and empty for a scenario's only case.
	Name       string
	Parameters []record.Parameter
	// Settings is everything that shapes the load, by key, for telling whether two results are comparable.
	Settings map[string]string
	// YAML is a scenario file that runs this case alone.
	YAML []byte
	Load Load
	// Warnings are about settings that are run as written, but are probably not what the user meant.
	Warnings []record.Warning
}

// Protocol is what the clients speak.
type Protocol string

// The protocols.
const (
	MQTT311 Protocol = "mqtt-3.1.1"
	MQTT5   Protocol = "mqtt-5"
	AMQP    Protocol = "amqp"
)

// Load is one repetition's work. It is plain data, so that it can be sent to workers as JSON.
type Load struct {
	Protocol Protocol
	// Driver is a name from the table in package drivers.
	Driver string
	Seed   int64

	Baseline, Warmup, Cooldown time.Duration
	// Duration is the publishing phase. It is long enough for every fixed message count that has a rate,
	// and for every transient client. It is zero where all publishers send a fixed count at rate max:
	// the phase then lasts until they are done.
	Duration time.Duration
	// Drain is how long to wait, without progress, for messages that are still in flight.
	Drain          time.Duration
	SampleInterval time.Duration
	// Waves is how often the phases from connect to cool-down run on one broker, each time with new clients.
	Waves int

	// TopicPrefix goes before every topic and queue. Where RandomPrefix is set, a random level follows it.
	TopicPrefix  string
	RandomPrefix bool
	// TolerateConnectFailures counts a client that cannot connect, instead of ending the run.
	TolerateConnectFailures bool
	// TolerateRefusals counts a message that the broker refuses, instead of ending the run.
	TolerateRefusals bool
	// TolerateRewrites recognises a message by its stamp alone, whatever has become of its topic and of the bytes around the stamp.
	TolerateRewrites bool
	// Exchange is the AMQP exchange type: "default", "direct", "fanout", "topic" or "headers".
	Exchange string
	// QueueType is "classic" or "quorum".
	QueueType string
	Topology  Topology

	// Faults are in the order of their times.
	Faults []Fault
	// RecoveryTimeout is how long clients still try to reconnect once publishing and the faults are over. Package run sets it.
	RecoveryTimeout time.Duration

	Groups []Group
}

// Role is what a client does.
type Role string

// The roles.
const (
	Publisher  Role = "publisher"
	Subscriber Role = "subscriber"
	// Idle clients only hold a connection.
	Idle Role = "idle"
)

// Group is a number of clients that have the same settings.
type Group struct {
	Name  string
	Role  Role
	Count int
	// Node, if positive, is the broker's node, from 1, that all the clients connect to.
	Node       int
	Identities Identities
	// Topics are templates; see Load.TopicsOf. A publisher uses its topics in turn. A subscriber's topics are filters,
	// which may begin with $share/NAME/. In AMQP they are routing and binding keys;
	// on the default exchange, a subscriber's only key is its Queue.
	Topics []string
	// Choose, if positive, gives each client that many of its topics, at random.
	Choose     int
	QoS        byte
	Persistent bool // an MQTT session that outlives its connection; persistent AMQP messages
	KeepAlive  time.Duration
	// ConnectRate is clients per second; zero is as fast as the broker takes them.
	ConnectRate float64
	// Stay and Away, where Stay is positive, make each client leave and return throughout publishing.
	Stay, Away time.Duration
	// OfflineFrom and OfflineTo, where the second is positive, are when all the clients leave and return, from the start of publishing.
	OfflineFrom, OfflineTo time.Duration
	// Will is the template of the topic of each client's last will, if it has one.
	Will string
	// Abrupt clients close their socket without a DISCONNECT when they leave during publishing.
	Abrupt bool
	// Reconnect makes a client come back after it has lost its connection.
	Reconnect bool

	// For publishers.
	Rate Rate
	// Messages, if positive, is how many each publisher sends. The rate is then steady, Poisson or max.
	Messages int64
	// Window bounds a publisher's unacknowledged messages, and at rate max its undelivered ones.
	Window           int
	MinSize, MaxSize int
	// Text, if set, is the whole payload.
	Text string
	// Payload, if set, is a template of the whole payload. MinSize and MaxSize then bound its length, and TextStamp says that it has {stamp}.
	Payload    string
	TextStamp  bool
	Properties MessageProperties
	// Subscribe has the templates of the filters or binding keys that each publisher subscribes to on the same connection.
	Subscribe []string
	Retain    bool
	// Transient publishers connect during the publishing phase, send their Messages and leave.
	Transient bool
	Confirm   bool // AMQP publisher confirms

	// For subscribers, and for publishers that subscribe.
	// ConsumeDelay is the time that each message takes.
	ConsumeDelay time.Duration
	// ExpectTopics, if set, are the templates of filters for the topics under which the subscriber's messages are published,
	// where the broker changes the topics on the way.
	ExpectTopics []string
	// Queue is the template of an AMQP queue that consumers may share; empty gives each a queue of its own.
	// For a publisher that does not subscribe, it is a queue without consumers that is bound to the publisher's keys.
	Queue string
	// AckEvery is how many AMQP messages one acknowledgement covers; zero is automatic acknowledgement.
	AckEvery int
	Prefetch int
}

// Rate is how often one publisher sends.
type Rate struct {
	// Max is a closed loop, with no Segments.
	Max bool
	// Poisson spaces the same number of messages at random.
	Poisson bool
	// Segments follow each other and together last the load's Duration: one for a steady rate or a ramp, several for steps.
	// The warm-up runs at the first one's From.
	Segments []Segment
}

// Peak returns the highest rate that is set, in messages a second.
func (r Rate) Peak() (peak float64) {
	for _, s := range r.Segments {
		peak = max(peak, s.From, s.To)
	}
	return peak
}

// Segment is a period during which a rate, in messages a second, changes linearly.
type Segment struct {
	Length   time.Duration
	From, To float64
}

// Clients returns how many clients have the role.
func (l *Load) Clients(role Role) int {
	return l.Count(func(g *Group) bool { return g.Role == role })
}

// TotalClients returns the number of clients of all roles.
func (l *Load) TotalClients() int { return l.Count(func(*Group) bool { return true }) }

// Count returns how many clients are in the groups that pass the test.
func (l *Load) Count(test func(*Group) bool) (n int) {
	for i := range l.Groups {
		if g := &l.Groups[i]; test(g) {
			n += g.Count
		}
	}
	return n
}

// Has reports whether a group that has clients passes the test.
func (l *Load) Has(test func(*Group) bool) bool { return l.Count(test) > 0 }

// LossTimeout is how long no message may arrive before the missing ones are presumed lost. It is the drain time,
// but at least a second, plus the time that the slowest subscriber takes for one message.
func (l *Load) LossTimeout() time.Duration {
	var slowest time.Duration
	for _, g := range l.Groups {
		slowest = max(slowest, g.ConsumeDelay)
	}
	return max(l.Drain, time.Second) + slowest
}

// Stamped reports whether the group's payloads carry a stamp. A size range never straddles StampSize.
func (g *Group) Stamped() bool { return g.TextStamp || g.BinaryStamp() }

// BinaryStamp reports whether the group's payloads begin with a stamp of StampSize bytes.
func (g *Group) BinaryStamp() bool { return g.Text == "" && g.Payload == "" && g.MinSize >= StampSize }

// Subscribes reports whether the group's clients receive messages.
func (g *Group) Subscribes() bool { return g.Role == Subscriber || len(g.Subscribe) > 0 }

// AwayTime returns how long each of the group's absences is.
func (g *Group) AwayTime() time.Duration { return g.Away + g.OfflineTo - g.OfflineFrom }

// Leaves reports whether the group's clients leave and return during publishing.
func (g *Group) Leaves() bool { return g.Stay > 0 || g.OfflineTo > 0 }

// LeavesBeforeStart reports whether the group's clients subscribe and are offline from the start, so that they must be gone before the first message.
func (g *Group) LeavesBeforeStart() bool {
	return g.Subscribes() && g.OfflineTo > 0 && g.OfflineFrom == 0
}

// Acknowledged reports whether the broker acknowledges what the group publishes.
func (g *Group) Acknowledged() bool { return g.QoS > 0 || g.Confirm }
