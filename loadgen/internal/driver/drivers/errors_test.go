package drivers

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"mqlab/internal/testenv"
	wire "mqlab/internal/wire/mqtt"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/spec"
)

func TestFailedHandshakes(t *testing.T) {
	t.Parallel()
	eachKind(t, func(t *testing.T, k kind) {
		r, broker := k.onFake(t)
		version := wire.V311
		if k.v5() {
			version = wire.V5
		}
		for _, c := range []struct {
			answer []byte
			kind   error
			phrase string
		}{
			{nil, nil, "closed the connection without answering"},
			{[]byte{0x20}, nil, "closed the connection without answering"},
			{(&wire.Connack{Reason: wire.ServerUnavailable}).Append(nil, version), driver.ErrBusy, "server unavailable"},
			{(&wire.Connack{Reason: wire.BadUserNameOrPassword}).Append(nil, version), driver.ErrRefused, "password"},
			{[]byte{0x20, 2, 0, 1}, driver.ErrRefused, "--protocol"},
			{[]byte("HTTP/1.1 400 Bad Request\r\n\r\n"), driver.ErrRefused, `not MQTT but "HTTP/1.1 400`},
			{[]byte{0x20, 1, 0}, nil, "broke the protocol"},
		} {
			client := r.publisher(spec.Group{}, "a")
			p, outcome := broker.acceptConnect(client)
			p.send(c.answer)
			p.Close()
			if wantError(t, <-outcome, c.kind, c.phrase); len(client.state().losses) > 0 {
				t.Errorf("a connection that was never established is reported lost: %v", client.state().losses)
			}
		}
		p, outcome := broker.acceptConnect(r.publisher(spec.Group{}, "a"))
		if p.send([]byte{0x20, 2, 0, 0x87}); <-outcome == nil {
			t.Error("an unknown return code is taken for success")
		}
	})
}

func TestSilentBroker(t *testing.T) {
	t.Parallel()
	eachKind(t, func(t *testing.T, k kind) {
		r, broker := k.onFake(t)
		sub := r.subscriber(spec.Group{}, "a")
		broker.connected(sub, wire.Connack{})
		wantError(t, sub.Subscribe(timeoutContext(t, 50*time.Millisecond)), nil, "did not answer SUBSCRIBE")
		wantError(t, sub.Close(timeoutContext(t, 50*time.Millisecond)), nil, "did not close")
		// The kernel accepts these, and nothing reads them.
		for _, err := range []error{sub.tryConnect(timeoutContext(t, 200*time.Millisecond)), Probe(timeoutContext(t, 200*time.Millisecond), r.config)} {
			if wantError(t, err, nil, "did not"); !errors.Is(err, context.DeadlineExceeded) {
				t.Errorf("error %q is not the context's", err)
			}
		}
	})
}

func TestRefusedSubscriptions(t *testing.T) {
	t.Parallel()
	eachKind(t, func(t *testing.T, k kind) {
		r, broker := k.onFake(t)
		connect := func(filters ...string) *peer {
			return broker.connected(r.subscriber(spec.Group{QoS: 1}, filters...), wire.Connack{})
		}
		wantError(t, connect("secret").answerSubscribe(wire.UnspecifiedError), driver.ErrRefused, "secret", "access rules")
		wantError(t, connect("a").answerSubscribe(0), driver.ErrRefused, "granted 0")
		wantError(t, connect("a", "b").answerSubscribe(1, wire.UnspecifiedError), driver.ErrRefused, "the filter")
		wantError(t, connect("a", "b").answerSubscribe(1), nil, "broke the protocol")

		p, ctx := connect("a"), testContext(t)
		outcome := inBackground(func() error { return p.client.Subscribe(ctx) })
		p.expect(wire.SUBSCRIBE)
		p.Close()
		wantError(t, <-outcome, nil, "the broker closed the connection")
		wantError(t, p.client.Subscribe(ctx), nil, "the broker closed the connection")
	})
}

func TestMQTT5Refusals(t *testing.T) {
	t.Parallel()
	eachKindThat(t, kind.v5, func(t *testing.T, k kind) {
		r, broker := k.onFake(t)
		for phrase, ack := range map[string]wire.Connack{
			"no shared":     connackWith(wire.SharedAvailable, 0),
			"no wildcard":   connackWith(wire.WildcardsAvailable, 0),
			"more than 5 s": connackWith(wire.SessionExpiry, 5),
			`"not today"`:   {Reason: wire.NotAuthorized, Properties: wire.Properties(nil).AppendString(wire.ReasonString, "not today")},
		} {
			p, outcome := broker.acceptConnect(r.subscriber(spec.Group{Persistent: true, Away: 10 * time.Second}, "$share/g/+"))
			p.send(ack.Append(nil, wire.V5))
			wantError(t, <-outcome, driver.ErrRefused, phrase)
		}
		for _, c := range []struct {
			qos    byte
			answer []byte
			kind   error
			phrase string
		}{
			{1, wire.Ack{Type: wire.PUBACK, ID: 1, Reason: wire.QuotaExceeded}.Append(nil, wire.V5), driver.ErrBusy, "quota exceeded"},
			{2, wire.Ack{Type: wire.PUBREC, ID: 1, Reason: wire.NotAuthorized}.Append(nil, wire.V5), driver.ErrRefused, "not authorized"},
			{0, (&wire.Disconnect{Reason: wire.PacketTooLarge}).Append(nil, wire.V5), driver.ErrRefused, "--size"},
			{0, (&wire.Disconnect{Reason: wire.SessionTakenOver}).Append(nil, wire.V5), nil, "session taken over"},
		} {
			pub := r.publisher(spec.Group{QoS: c.qos}, "a")
			p := broker.connected(pub, wire.Connack{})
			pub.publish(2)
			p.expectPublish()
			p.send(wire.Ack{Type: wire.PUBACK, ID: 2}.Append(c.answer, wire.V5))
			wantError(t, pub.awaitLoss(), c.kind, c.phrase)
			pub.awaitAcked(0)
		}

		pub := r.publisher(spec.Group{QoS: 1}, "a")
		p := broker.connected(pub, wire.Connack{})
		pub.publish(1)
		p.send(wire.Ack{Type: wire.PUBACK, ID: p.expectPublish().ID, Reason: wire.NoMatchingSubscribers}.Append(nil, wire.V5))
		pub.awaitAcked(1)
	})
}

func TestCloseReturnsARefusalSentAfterDisconnect(t *testing.T) {
	t.Parallel()
	eachKindThat(t, kind.v5, func(t *testing.T, k kind) {
		r, broker := k.onFake(t)
		for _, c := range []struct {
			qos    byte
			answer []byte
			kind   error
		}{
			{0, (&wire.Disconnect{Reason: wire.NotAuthorized}).Append(nil, wire.V5), driver.ErrRefused},
			{0, (&wire.Disconnect{Reason: wire.QuotaExceeded}).Append(nil, wire.V5), driver.ErrBusy},
			{0, (&wire.Disconnect{Reason: wire.MalformedPacket}).Append(nil, wire.V5), driver.ErrRefused},
			{1, (&wire.Disconnect{Reason: wire.ReceiveMaximumExceeded}).Append(nil, wire.V5), driver.ErrRefused},
			{1, wire.Ack{Type: wire.PUBACK, ID: 1, Reason: wire.UnspecifiedError}.Append(nil, wire.V5), driver.ErrRefused},
			{2, wire.Ack{Type: wire.PUBREC, ID: 1, Reason: wire.QuotaExceeded}.Append(nil, wire.V5), driver.ErrBusy},
		} {
			pub, ctx := r.publisher(spec.Group{QoS: c.qos}, "a"), testContext(t)
			p := broker.connected(pub, wire.Connack{})
			pub.publish(1)
			p.expectPublish()
			outcome := inBackground(func() error { return pub.Close(ctx) })
			p.expect(wire.DISCONNECT)
			p.send(c.answer)
			p.Close()
			wantError(t, <-outcome, c.kind, "refused a message")
		}
	})
}

// Each message that a library has queued is copied before its connection can end, which delays an interrupt.
func TestOneLargeMessageIsTakenAtATime(t *testing.T) {
	t.Parallel()
	eachKind(t, func(t *testing.T, k kind) {
		r, broker := k.onFake(t)
		pub := r.publisher(spec.Group{MaxSize: 16 << 20}, "a")
		broker.connected(pub, wire.Connack{}) // the broker reads nothing more
		pub.publish(5)
		testenv.Eventually(t, "the socket is full", func() bool { return r.Blocked() > 0 })
		_ = pub.Close(timeoutContext(t, 100*time.Millisecond))
		if taken := pub.state().taken; taken != 1 {
			t.Errorf("%d messages are taken while the first is being written", taken)
		}
	})
}

func TestGarbageEndsTheConnection(t *testing.T) {
	t.Parallel()
	eachKind(t, func(t *testing.T, k kind) {
		r, broker := k.onFake(t)
		for name, garbage := range map[string][]byte{
			"reserved type":        {0x00, 0},
			"endless length":       {0x30, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff},
			"topic past the end":   {0x30, 3, 0, 9, 'a'},
			"QoS 3":                {0x36, 6, 0, 1, 'a', 0, 1, 0},
			"identifier 0":         {0x32, 6, 0, 1, 'a', 0, 0, 0},
			"truncated identifier": {0x32, 4, 0, 1, 'a', 0},
		} {
			t.Log(name)
			sub := r.subscriber(spec.Group{QoS: 1}, "a")
			p := broker.subscribed(sub)
			p.send(append(p.message(wire.Publish{}, "good"), garbage...))
			wantError(t, sub.awaitLoss(), nil, "broke the protocol")
			sub.wantTexts("good")
		}
	})
}

func TestKeepAlive(t *testing.T) {
	t.Parallel()
	eachKind(t, func(t *testing.T, k kind) {
		r, broker := k.onFake(t)
		g, ack := spec.Group{KeepAlive: time.Second}, wire.Connack{}
		if k.v5() {
			g.KeepAlive, ack = time.Hour, connackWith(wire.ServerKeepAlive, 1)
		}
		ignored, answered, without := r.subscriber(g, "a"), r.subscriber(g, "a"), r.subscriber(spec.Group{}, "a")
		broker.connected(ignored, ack)
		quiet, p := broker.connected(without, wire.Connack{}), broker.connected(answered, ack)
		// A slow consumer must go on pinging, though the answers are stuck behind its backlog.
		g.ConsumeDelay = 100 * time.Millisecond
		slow := broker.connected(r.subscriber(g, "a"), ack)
		slow.send(slices.Repeat(slow.message(wire.Publish{}, "x"), 600))
		for pings := 0; len(ignored.state().losses) == 0 || pings < 7; pings++ {
			for _, pinged := range []*peer{p, slow} {
				pinged.expect(wire.PINGREQ)
				pinged.send(wire.AppendEmpty(nil, wire.PINGRESP))
			}
		}
		wantError(t, ignored.awaitLoss(), nil, "did not answer a keep-alive ping")
		if losses := slices.Concat(answered.state().losses, slow.client.state().losses); len(losses) > 0 {
			t.Errorf("lost although its pings were answered: %v", losses)
		}
		quiet.disconnectClient()
	})
}

func TestUnknownDriver(t *testing.T) {
	config := kind{driver: "paho", protocol: spec.AMQP}.config(t, "amqp://127.0.0.1", spec.Setup{})
	_, err := Open(config)
	wantError(t, err, driver.ErrRefused, "--driver", "paho", "amqp")
}

func TestASubscribeHasAtMostEightFilters(t *testing.T) {
	t.Parallel()
	var filters []string
	for i := range 17 {
		filters = append(filters, fmt.Sprintf("f/%02d", i))
	}
	eachKind(t, func(t *testing.T, k kind) {
		r, broker := k.onFake(t)
		for _, refused := range []string{"", "f/16"} {
			sub := r.subscriber(spec.Group{}, filters...)
			p, ctx := broker.connected(sub, wire.Connack{}), testContext(t)
			outcome := inBackground(func() error { return sub.Subscribe(ctx) })
			var asked []string
			var answers []byte
			for range 3 { // it must send all without waiting for an answer
				var request wire.Subscribe
				if check(t, request.Parse(p.expect(wire.SUBSCRIBE), p.connect.Version)); len(request.Subscriptions) > 8 {
					t.Fatalf("got %v", request.Subscriptions)
				}
				ack := wire.Suback{Type: wire.SUBACK, ID: request.ID, Reasons: make([]wire.Reason, len(request.Subscriptions))}
				for i, s := range request.Subscriptions {
					if asked = append(asked, s.Filter); refused != "" && strings.HasSuffix(s.Filter, refused) {
						ack.Reasons[i] = wire.UnspecifiedError
					}
				}
				answers = append(ack.Append(nil, p.connect.Version), answers...) // in reverse order
			}
			p.send(answers)
			if slices.Sort(asked); !slices.Equal(asked, sub.Topics) {
				t.Errorf("it asked for %v", asked)
			}
			if refused == "" {
				check(t, <-outcome)
			} else {
				wantError(t, <-outcome, driver.ErrRefused, refused)
			}
		}
	})
}
