package mqtt

import (
	"cmp"
	"fmt"
	"maps"
	"math/rand/v2"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"mqlab/broker/internal/counter"
	wire "mqlab/internal/wire/mqtt"
)

func pick[T string | *session](random *rand.Rand, from ...T) T { return from[random.IntN(len(from))] }

func randomLevels(random *rand.Rand, last []string, others ...string) string {
	var levels []string
	for range random.IntN(3) {
		levels = append(levels, pick(random, others...))
	}
	return strings.Join(append(levels, pick(random, last...)), "/")
}

func randomTopic(random *rand.Rand) string {
	return cmp.Or(randomLevels(random, []string{"a", "b", "", "$c"}, "a", "b", "", "$c"), "a")
}

func randomFilter(random *rand.Rand) string {
	return cmp.Or(randomLevels(random, []string{"a", "b", "", "+", "#"}, "a", "", "$c", "+"), "a")
}

// The model of the router is a list of subscriptions, each tried in turn.
func TestRouterAgainstModel(t *testing.T) {
	type key struct {
		session *session
		filter  string
	}
	random, model := rand.New(rand.NewPCG(1, 1)), map[key]byte{}
	sessions := []*session{{serial: 0}, {serial: 1}, {serial: 2}, {serial: 3}}
	var r router
	var cached route
	r.init(new(counter.Counter))
	topic := "a"
	for step := range 10000 {
		k := key{pick(random, sessions...), randomFilter(random)}
		_, had := model[k]
		switch n := random.IntN(100); {
		case n < 35:
			model[k] = byte(random.IntN(3))
			isNew, _ := r.subscribe(k.filter, subscription{target: target{session: k.session, qos: model[k]}}, 1000)
			equal(t, "new", isNew, !had)
		case n < 70:
			delete(model, k)
			equal(t, "removed", r.unsubscribe(k.filter, k.session), had)
		case n < 73:
			maps.DeleteFunc(model, func(other key, _ byte) bool { return other.session == k.session })
			r.unsubscribeAll(k.session)
		default:
			topic = randomTopic(random)
		}
		var got, want [4]byte // the QoS plus one
		for k, qos := range model {
			if wire.Match(k.filter, topic) {
				want[k.session.serial] = max(want[k.session.serial], qos+1)
			}
		}
		if !cached.current(&r, []byte(topic)) {
			cached.find(&r, nil, []byte(topic))
		}
		for _, target := range cached.targets {
			got[target.session.serial] = 4*got[target.session.serial] + target.qos + 1
		}
		equal(t, fmt.Sprintf("step %d, topic %q", step, topic), got, want)
	}
	for _, s := range sessions {
		r.unsubscribeAll(s)
	}
	if len(r.lists)+len(r.indexes)+len(r.root.named) > 0 || r.root.plus != nil || r.root.hash != nil || r.count.Load() != 0 {
		t.Error("an empty router still holds something")
	}
}

func TestRetainedAgainstModel(t *testing.T) {
	random, model := rand.New(rand.NewPCG(2, 2)), map[string]string{}
	var r retained
	r.init(1<<30, new(counter.Counter))
	store := func(topic, payload string) {
		p := publication{Publish: msg(topic, payload, 0)}
		r.store(&p)
		p.done()
	}
	for step := range 3000 {
		topic, filter := randomTopic(random), randomFilter(random)
		model[topic] = pick(random, "", fmt.Sprint(step))
		store(topic, model[topic])
		var got, want []string
		w := walk{visit: func(v retainedVersion) bool {
			got = append(got, string(v.message.Topic)+"="+string(v.message.Payload))
			return true
		}}
		for position := ""; ; position = w.next.topic() {
			w.budget = 1 + random.IntN(4)
			if w.children(&r.root, filter, position) {
				break
			}
			for topic, payload := range model {
				if payload != "" && wire.Match(filter, topic) {
					equal(t, topic+" comes before "+w.next.topic(), comesBefore([]byte(topic), w.next.topic()), slices.Contains(got, topic+"="+payload))
				}
			}
		}
		for topic, payload := range model {
			if payload != "" && wire.Match(filter, topic) {
				want = append(want, topic+"="+payload)
			}
		}
		slices.Sort(got)
		slices.Sort(want)
		equal(t, fmt.Sprintf("step %d, filter %q", step, filter), fmt.Sprint(got), fmt.Sprint(want))
	}
	for topic := range model {
		store(topic, "")
	}
	equal(t, "the bytes charged to an empty store", r.used.Load(), 0)
}

// A fragmentingConn writes in random pieces. The pause between them is part of the input: it lets the server read each piece separately.
type fragmentingConn struct {
	net.Conn
	random *rand.Rand
}

func (c fragmentingConn) Write(b []byte) (int, error) {
	for rest := b; len(rest) > 0; {
		n, err := c.Conn.Write(rest[:min(1+c.random.IntN(2*len(rest)), len(rest))])
		if err != nil {
			return 0, err
		}
		if rest = rest[n:]; len(rest) > 0 {
			time.Sleep(time.Microsecond)
		}
	}
	return len(b), nil
}

// The model of a session is a list of unfinished messages, of which the first few, up to the window, have been sent.
func TestQoSAgainstModel(t *testing.T) {
	type unfinished struct {
		wire.Publish
		released bool
	}
	t.Parallel()
	onBothTransports(t, func(t *testing.T, r *testServer) {
		random := rand.New(rand.NewPCG(3, 3))
		var (
			model        []unfinished
			sub          *testClient
			sent, window int
		)
		reconnect := func() {
			sent, window = 0, 1+random.IntN(4)
			sub = r.resume(wire.V5, "sub", number(wire.ReceiveMaximum, uint32(window)))
			sub.conn = fragmentingConn{sub.conn, random}
		}
		reconnect()
		sub.subscribe("a", 2)
		pub := r.client(wire.V311)
		pub.conn = fragmentingConn{pub.conn, random}
		for step := range 400 {
			switch n := random.IntN(10); {
			case n < 4:
				m := msg("a", fmt.Sprint(step, strings.Repeat(".", random.IntN(200))), byte(1+random.IntN(2)))
				if m.QoS == 2 && n == 0 { // sent twice
					pub.expectAck(wire.PUBREC, pub.sendPublish(m))
					pub.lastID--
				}
				pub.publish(m)
				model = append(model, unfinished{Publish: m})
			case n == 4:
				reconnect()
			case sent > 0:
				i := random.IntN(sent)
				if m := &model[i]; m.QoS == 2 && !m.released {
					sub.ack(wire.PUBREC, m.ID)
					sub.expectAck(wire.PUBREL, m.ID)
					m.released = true
				} else {
					sub.ack([]wire.Type{1: wire.PUBACK, 2: wire.PUBCOMP}[m.QoS], m.ID)
					model, sent = slices.Delete(model, i, i+1), sent-1
				}
			}
			for ; sent < len(model) && (sent < window || model[sent].released); sent++ {
				switch m := &model[sent]; {
				case m.released:
					sub.expectAck(wire.PUBREL, m.ID)
				case m.Dup:
					equal(t, "the identifier", sub.expectMessage(m.Publish), m.ID)
				default:
					m.ID = sub.expectMessage(m.Publish)
					m.Dup = true
				}
			}
			sub.expectNothing()
		}
	})
}
