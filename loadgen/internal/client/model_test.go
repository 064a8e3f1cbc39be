package client

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/ledger"
	"mqlab/record"
)

// model is a publisher, a faulty broker and some subscribers. It keeps the whole story of each message, by its number,
// and works out the counts from that, with none of the ledger's ranges and running totals.
type model struct {
	*fixture
	t      *testing.T
	random *rand.Rand
	qos    int
	// persistent says that the clients' sessions outlive their connections.
	persistent bool
	now        time.Duration

	messages []*story
	// The publisher's messages are on the wire until the broker takes them, and then answered until their acknowledgements arrive.
	unacked, wire, answered []int
	connected, sessionKept  bool
	resent                  int64
	// taken has the messages that the broker recognises if they are sent again at QoS 2.
	taken       map[int]bool
	subscribers []*modelSubscriber
}

type story struct {
	delivery     driver.Delivery
	publishedAt  time.Duration
	acknowledged bool
}

type modelSubscriber struct {
	// absence is set while it has no connection.
	absence    *ledger.Absence
	subscribed bool
	queue      []int
	copies     map[int]int64
	notOwed    map[int]bool
}

const modelTopics = 2

func newModel(t *testing.T, seed uint64) *model {
	m := &model{t: t, random: rand.New(rand.NewPCG(seed, 17)), qos: int(seed % 3), persistent: seed%2 == 0, connected: true, sessionKept: true, taken: map[int]bool{}}
	m.fixture = newFixture(t, fmt.Sprintf(`
fault: reset at 1s
qos: %d
persistent: %v
rate: 100
duration: 3s
groups:
- {role: subscriber, count: 3, topics: t/+}
- {role: publisher, count: 1, topics: [t/a, t/b]}
`, m.qos, m.persistent))
	for range m.inboxes {
		m.subscribers = append(m.subscribers, &modelSubscriber{subscribed: true, copies: map[int]int64{}, notOwed: map[int]bool{}})
	}
	return m
}

func (m *model) publish() {
	if !m.connected {
		return
	}
	for _, d := range m.take(m.now) {
		n := slices.IndexFunc(m.messages, func(s *story) bool { return slices.Equal(s.delivery.Payload, d.Payload) })
		if n >= 0 {
			m.resent++
		} else {
			n, m.messages = len(m.messages), append(m.messages, &story{delivery: d, publishedAt: m.now})
			if m.qos > 0 {
				m.unacked = append(m.unacked, n)
			}
		}
		m.wire = append(m.wire, n)
	}
}

// accept makes the broker take a message. Now and then it drops one for a subscriber.
func (m *model) accept() {
	if len(m.wire) == 0 {
		return
	}
	n := m.wire[0]
	if m.wire = m.wire[1:]; m.qos > 0 {
		m.answered = append(m.answered, n)
	}
	if m.qos == 2 && m.taken[n] {
		return
	}
	m.taken[n] = true
	for _, s := range m.subscribers {
		if s.subscribed && m.random.IntN(40) > 0 {
			s.queue = append(s.queue, n)
		}
	}
}

func (m *model) acknowledge() {
	if len(m.answered) == 0 {
		return
	}
	if m.answered[0] != m.unacked[0] {
		m.t.Fatalf("message %d was sent before the unacknowledged message %d", m.answered[0], m.unacked[0])
	}
	m.messages[m.unacked[0]].acknowledged = true
	m.answered, m.unacked = m.answered[1:], m.unacked[1:]
	m.outboxes[0].Acked(1)
}

// forward makes the broker deliver a message. Now and then it keeps it, and so delivers it twice.
func (m *model) forward(i int) {
	if s := m.subscribers[i]; s.absence == nil && len(s.queue) > 0 {
		s.copies[s.queue[0]]++
		if m.deliver(i, m.now, m.messages[s.queue[0]].delivery); m.random.IntN(30) > 0 {
			s.queue = s.queue[1:]
		}
	}
}

func (m *model) cutPublisher() {
	if m.connected {
		m.connected, m.wire, m.answered, m.sessionKept = false, nil, nil, m.persistent
		m.outboxes[0].interrupt()
	}
}

func (m *model) returnPublisher() {
	if m.connected {
		return
	}
	m.connected = true
	m.set.Clients[len(m.subscribers)].prepareResend(m.sessionKept)
	if m.qos == 2 && !m.sessionKept {
		m.unacked = nil
	}
}

func (m *model) cutSubscriber(i int) {
	if s := m.subscribers[i]; s.absence == nil {
		if s.absence = m.inboxes[i].account.BeginInterruption(); !m.persistent {
			s.subscribed, s.queue = false, nil
		}
	}
}

// returnSubscriber releases a clean session from every message so far, except those that a later one on their topic had passed.
func (m *model) returnSubscriber(i int) {
	s := m.subscribers[i]
	if s.absence == nil {
		return
	}
	s.absence.End()
	s.absence, s.subscribed = nil, true
	for n := range m.messages {
		passed := false
		for later := n; later < len(m.messages); later += modelTopics {
			passed = passed || s.copies[later] > 0 || s.notOwed[later] && later != n
		}
		if !passed && !m.persistent {
			defer func() { s.notOwed[n] = true }()
		}
	}
}

// restart drops every connection, and half of the time all that the broker had.
func (m *model) restart() {
	m.cutPublisher()
	forgets := m.random.IntN(2) == 0
	for i, s := range m.subscribers {
		if m.cutSubscriber(i); forgets {
			s.subscribed, s.queue = false, nil
		}
	}
	if forgets {
		m.sessionKept, m.taken = false, map[int]bool{}
	}
}

func (m *model) step() {
	m.now += time.Duration(m.random.IntN(2000)) * time.Microsecond
	switch i, dice := m.random.IntN(len(m.subscribers)), m.random.IntN(1000); {
	case dice < 2:
		m.restart()
	case dice < 6:
		m.cutPublisher()
	case dice < 14:
		m.cutSubscriber(i)
	case dice < 40:
		m.returnPublisher()
	case dice < 100:
		m.returnSubscriber(i)
	case dice < 200:
		m.publish()
	case dice < 350:
		m.accept()
	case dice < 500:
		m.acknowledge()
	default:
		m.forward(i)
	}
}

// counts returns what the ledger must report, and the lost messages by the tenth of a second in which they were first published.
func (m *model) counts() (c record.Counts, losses map[int]int64) {
	c.Published, c.Resent, losses = int64(len(m.messages)), m.resent, map[int]int64{}
	for n, message := range m.messages {
		if message.acknowledged {
			c.Acknowledged++
		}
		for _, s := range m.subscribers {
			switch copies := s.copies[n]; {
			case copies > 0 && m.qos == 1:
				c.Delivered, c.Redelivered = c.Delivered+1, c.Redelivered+copies-1
			case copies > 0:
				c.Delivered, c.Duplicated = c.Delivered+1, c.Duplicated+copies-1
			case message.acknowledged && !s.notOwed[n]:
				c.Lost++
				losses[int(message.publishedAt/(100*time.Millisecond))]++
			default:
				c.Excused++
			}
		}
	}
	return c, losses
}

func TestTheLedgerAgreesWithAModelUnderCutsResendsAndRestarts(t *testing.T) {
	var total record.Tally
	for seed := range uint64(120) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			m := newModel(t, seed)
			for range 3000 {
				m.step()
			}
			for i := range m.subscribers {
				m.returnSubscriber(i)
			}
			m.set.Finish()
			want, wantLosses := m.counts()
			tally, _ := m.Settle(nil)
			c := tally.Counts
			got := record.Counts{
				Published: c.Published, Acknowledged: c.Acknowledged, Resent: c.Resent,
				Delivered: c.Delivered, Redelivered: c.Redelivered, Duplicated: c.Duplicated, Lost: c.Lost, Excused: c.Excused,
			}
			if got != want || c.Foreign+c.Unclassified != 0 {
				t.Errorf("at QoS %d, with persistent %v, the ledger has\n%+v, and the model\n%+v", m.qos, m.persistent, c, want)
			}
			losses := map[int]int64{}
			for _, l := range m.Losses(nil) {
				losses[int(l.FromS*10+0.5)] = l.Messages
			}
			if !maps.Equal(losses, wantLosses) {
				t.Errorf("the ledger dates the losses %v, and the model %v", losses, wantLosses)
			}
			total.Add(record.Tally{Counts: want})
		})
	}
	if c := total.Counts; min(c.Lost, c.Excused, c.Resent, c.Redelivered, c.Duplicated, c.Published-c.Acknowledged) < 100 {
		t.Errorf("some outcomes were hardly tried: %+v", c)
	}
}
