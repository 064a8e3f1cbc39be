//go:build peers && linux

package crashtest

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
)

// A violation is a kind of broken promise.
type violation string

const (
	lostMQTT      violation = "acknowledged MQTT messages were lost"
	lostAMQP      violation = "confirmed AMQP messages were lost"
	lostRetained  violation = "retained messages were missing or out of date"
	lostSession   violation = "sessions were lost"
	lostTopology  violation = "durable queues or exchanges were missing"
	duplicated    violation = "QoS 2 messages were delivered again"
	outOfOrder    violation = "messages first arrived after a later one"
	damaged       violation = "messages were damaged or unknown"
	protocolError violation = "packets broke the protocol"
)

// maxExamples is how many cases of each violation are described.
const maxExamples = 5

type outcome byte

const (
	unanswered outcome = iota
	acknowledged
	refused
)

// published is what has become of a stream's messages.
type published struct {
	stream
	outcomes []outcome // by sequence number
	// acknowledgedEnd is one more than the highest sequence number that was acknowledged.
	acknowledgedEnd int
	// latest is the highest acknowledged sequence number of each topic, for a retained stream.
	latest map[string]int
	sinks  map[string]*received
}

// received is what one subscriber or queue has got of one stream.
type received struct {
	exactlyOnce bool
	// arrived is indexed by sequence number, and ends with the highest that has arrived.
	arrived []bool
}

// totals count messages. A message with several sinks is delivered to each.
type totals struct{ acknowledged, refused, delivered, repeated int }

// account records what the clients have sent and received, and finds the violations. Any goroutine may use it.
type account struct {
	mu       sync.Mutex
	streams  map[string]*published
	limit    int
	totals   totals
	counts   map[violation]int
	examples map[violation][]string
}

func newAccount() *account {
	return &account{streams: map[string]*published{}, counts: map[violation]int{}, examples: map[violation][]string{}}
}

// addSink says that a sink is owed every acknowledged message of the streams. It must come before the clients start.
func (a *account) addSink(sink string, qos byte, streams ...stream) {
	for _, s := range streams {
		if a.streams[s.name] == nil {
			a.streams[s.name] = &published{stream: s, latest: map[string]int{}, sinks: map[string]*received{}}
		}
		a.streams[s.name].sinks[sink] = &received{exactlyOnce: min(qos, s.qos) == 2}
	}
}

func (a *account) report(v violation, example string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.reportLocked(v, example)
}

func (a *account) reportLocked(v violation, example string) {
	if a.counts[v]++; a.counts[v] <= maxExamples {
		a.examples[v] = append(a.examples[v], example)
	}
}

// allow lets each stream grow to a number of messages. At first it may have none.
func (a *account) allow(limit int) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.limit = limit
}

// next returns the sequence number of a stream's new message, if one is allowed.
func (a *account) next(s stream) (sequence int, ok bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	p := a.streams[s.name]
	if sequence = len(p.outcomes); sequence >= a.limit {
		return 0, false
	}
	p.outcomes = append(p.outcomes, unanswered)
	return sequence, true
}

func (a *account) answer(s stream, sequence int, accepted bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	p := a.streams[s.name]
	if !accepted {
		p.outcomes[sequence] = refused
		a.totals.refused++
		return
	}
	p.outcomes[sequence], p.acknowledgedEnd = acknowledged, max(p.acknowledgedEnd, sequence+1)
	a.totals.acknowledged++
	if topic := s.topic(sequence); s.retained {
		p.latest[topic] = max(p.latest[topic], sequence)
	}
}

// identifyLocked returns nil, after a report, for anything but a message that was published.
func (a *account) identifyLocked(receiver, topic string, payload []byte) (*published, int) {
	name, _, _ := strings.Cut(topic, "/")
	if p := a.streams[name]; p != nil {
		if sequence, ok := p.identify(topic, payload, len(p.outcomes)); ok {
			return p, sequence
		}
	}
	a.reportLocked(damaged, fmt.Sprintf("%s got %d bytes on %q, beginning %.8x", receiver, len(payload), topic, payload))
	return nil, 0
}

// deliver records a message that a sink's client has passed on to its application.
func (a *account) deliver(sink, topic string, payload []byte) {
	a.mu.Lock()
	defer a.mu.Unlock()
	p, sequence := a.identifyLocked(sink, topic, payload)
	if p == nil {
		return
	}
	example := func() string { return fmt.Sprintf("%s %d at %s", p.name, sequence, sink) }
	r := p.sinks[sink]
	switch {
	case r == nil:
		a.reportLocked(damaged, example()+", which has not subscribed to it")
		return
	case sequence >= len(r.arrived):
		r.arrived = append(r.arrived, make([]bool, sequence+1-len(r.arrived))...)
	case !r.arrived[sequence]:
		a.reportLocked(outOfOrder, example())
	case r.exactlyOnce:
		a.reportLocked(duplicated, example())
		return
	default:
		a.totals.repeated++
		return
	}
	r.arrived[sequence] = true
	a.totals.delivered++
}

// retainedValues returns the lowest sequence number that each topic of a retained stream may now have.
func (a *account) retainedValues(s stream) map[string]int {
	a.mu.Lock()
	defer a.mu.Unlock()
	return maps.Clone(a.streams[s.name].latest)
}

// checkRetained checks a retained message against a result of retainedValues, from which it removes the topic.
func (a *account) checkRetained(expected map[string]int, topic string, payload []byte) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if p, sequence := a.identifyLocked("a new subscriber", topic, payload); p != nil && sequence < expected[topic] {
		a.reportLocked(lostRetained, fmt.Sprintf("%s has message %d, but %d was acknowledged", topic, sequence, expected[topic]))
	}
	delete(expected, topic)
}

// A position says how far a stream has got.
type position struct {
	// sent counts its messages, and acknowledgedEnd is one more than the highest sequence number that was acknowledged.
	sent, acknowledgedEnd int
	// backlog is how far its slowest sink is behind acknowledgedEnd.
	backlog int
	// atLimit means that it may have no further message.
	atLimit bool
}

func (a *account) position(s stream) position {
	a.mu.Lock()
	defer a.mu.Unlock()
	p := a.streams[s.name]
	at := position{sent: len(p.outcomes), acknowledgedEnd: p.acknowledgedEnd, atLimit: len(p.outcomes) >= a.limit}
	for _, r := range p.sinks {
		at.backlog = max(at.backlog, p.acknowledgedEnd-len(r.arrived))
	}
	return at
}

// settle counts every acknowledged message that has not arrived as lost. It is called once, after the clients have ended.
func (a *account) settle() {
	for _, p := range a.streams {
		lost := lostMQTT
		if p.qos == 0 {
			lost = lostAMQP
		}
		for sink, r := range p.sinks {
			for sequence, o := range p.outcomes {
				if o == acknowledged && (sequence >= len(r.arrived) || !r.arrived[sequence]) {
					a.report(lost, fmt.Sprintf("%s %d at %s", p.name, sequence, sink))
				}
			}
		}
	}
}

// violations describes those found so far, and is empty if there are none.
func (a *account) violations() string {
	a.mu.Lock()
	defer a.mu.Unlock()
	var text strings.Builder
	for _, v := range slices.Sorted(maps.Keys(a.counts)) {
		fmt.Fprintf(&text, "%d %s, such as: %s\n", a.counts[v], v, strings.Join(a.examples[v], "; "))
	}
	return text.String()
}
