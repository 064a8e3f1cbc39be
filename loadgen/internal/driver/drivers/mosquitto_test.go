package drivers

import (
	"strings"
	"testing"
	"time"

	"mqlab/internal/testenv"
	"mqlab/loadgen/internal/clock"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/spec"
)

func mosquitto(t *testing.T) testenv.Mosquitto {
	t.Parallel()
	return testenv.StartMosquitto(t, testenv.MosquittoOptions{})
}

// exchange sends n messages from one client to another, and wants each to arrive once.
func (r *fixture) exchange(g spec.Group, n int) {
	r.t.Helper()
	sub := r.subscriber(spec.Group{QoS: g.QoS}, "a", "b/+").subscribe()
	pub := r.publisher(g, "a", "b/1", "b/2").connect()
	defer func() {
		if r.t.Failed() {
			r.t.Logf("%d taken, %d acknowledged, %d received; losses %v", pub.state().taken, pub.state().acked, len(sub.state().receipts), pub.state().losses)
		}
	}()
	pub.publish(n)
	sub.awaitReceipts(n)
	if g.QoS > 0 {
		pub.awaitAcked(n)
	}
	pub.disconnect()
	sub.disconnect()
	sub.wantAll(pub, n)
	if g.QoS == 0 && pub.state().acked != 0 {
		r.t.Error("QoS 0 was acknowledged")
	}
}

func TestEachMessageArrivesOnceWholeAndInOrder(t *testing.T) {
	m := mosquitto(t)
	eachKind(t, func(t *testing.T, k kind) {
		for qos := range byte(3) {
			k.onMosquitto(t, m).exchange(spec.Group{QoS: qos}, 150)
			k.onMosquitto(t, m).exchange(spec.Group{QoS: qos, MaxSize: spec.StampSize}, 3)
			k.onMosquitto(t, m).exchange(spec.Group{QoS: qos, MaxSize: 300_000}, 4)
		}
	})
}

func TestTransports(t *testing.T) {
	t.Parallel()
	m := testenv.StartMosquitto(t, testenv.MosquittoOptions{WebSocket: true, Username: "ann", Password: "p@ss:/ word"})
	setup := spec.Setup{Username: "ann", Password: "p@ss:/ word", CAFile: m.CA, CertFile: m.ClientCert, KeyFile: m.ClientKey}
	for name, address := range map[string]string{
		"IPv6": m.IPv6, "host name": strings.Replace(m.Plain, "127.0.0.1", "localhost", 1),
		"TLS": m.TLS, "client certificate": m.MutualTLS, "WebSocket": m.WebSocket, "secure WebSocket": m.SecureWebSocket + "/path",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			if address == "" {
				t.Skip("this machine has no IPv6")
			}
			eachKindThat(t, func(k kind) bool { return !k.secure }, func(t *testing.T, k kind) {
				r := k.open(t, address, setup)
				check(t, Probe(testContext(t), r.config))
				if written, read := r.Traffic(); written+read != 0 {
					t.Errorf("the probe counted as traffic: %d and %d bytes", written, read)
				}
				r.exchange(spec.Group{QoS: 1, MaxSize: 5000}, 20)
				if written, read := r.Traffic(); written < 100_000 || read < 100_000 || written+read > 220_000 {
					t.Errorf("traffic: %d and %d bytes, want a little over 100,000 each", written, read)
				}
			})
		})
	}
}

func TestConnectionErrorsNameTheirCause(t *testing.T) {
	t.Parallel()
	m := testenv.StartMosquitto(t, testenv.MosquittoOptions{WebSocket: true, Username: "ann", Password: "right"})
	otherCertificates := testenv.NewCertificates(t)
	as := func(scheme, address string) string { return scheme + strings.TrimLeft(address, "mqtws") }
	for name, c := range map[string]struct {
		address string
		setup   spec.Setup
		kind    error
		phrase  string
	}{
		"wrong password":        {m.Plain, spec.Setup{Username: "ann", Password: "wrong"}, driver.ErrRefused, "password"},
		"no password":           {m.Plain, spec.Setup{}, driver.ErrRefused, "user name"},
		"untrusted certificate": {m.TLS, spec.Setup{CAFile: otherCertificates.CA}, driver.ErrRefused, "--ca-file"},
		"other name":            {strings.Replace(m.TLS, "127.0.0.1", "localhost", 1), spec.Setup{CAFile: m.CA}, driver.ErrRefused, "another name"},
		"TLS to a plain port":   {as("mqtts", m.Plain), spec.Setup{CAFile: m.CA}, nil, "use mqtt://"},
		"plain to a TLS port":   {as("mqtt", m.TLS), spec.Setup{}, driver.ErrRefused, "use mqtts://"},
		"ws to a wss port":      {as("ws", m.SecureWebSocket), spec.Setup{}, driver.ErrRefused, "wss://"},
		"ws to a plain port":    {as("ws", m.Plain), spec.Setup{}, nil, "WebSocket port"},
		"closed port":           {"mqtt://" + testenv.FreeAddr(t), spec.Setup{}, nil, "nothing listens"},
		"source of wrong kind":  {"mqtt://[::1]:1", spec.Setup{SourceAddresses: []string{"127.0.0.1"}}, driver.ErrRefused, "--source-address"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			eachKindThat(t, func(k kind) bool { return !k.secure }, func(t *testing.T, k kind) {
				r := k.open(t, c.address, c.setup)
				wantError(t, Probe(testContext(t), r.config), c.kind, c.phrase)
				err := r.publisher(spec.Group{}, "a").tryConnect(testContext(t))
				if strings.Contains(name, " port") { // only the probe looks into which protocol a port speaks
					if err == nil {
						t.Error("connected")
					}
				} else {
					wantError(t, err, c.kind, c.phrase)
				}
			})
		})
	}
	t.Run("no client certificate", func(t *testing.T) {
		t.Parallel()
		eachKindThat(t, func(k kind) bool { return !k.secure }, func(t *testing.T, k kind) {
			// Whether the alert or a reset comes first is a race in the broker.
			err := k.open(t, m.MutualTLS, spec.Setup{CAFile: m.CA}).publisher(spec.Group{}, "a").tryConnect(testContext(t))
			if err == nil || !strings.Contains(err.Error(), "--cert-file") {
				t.Errorf("error %v does not name --cert-file", err)
			}
		})
	})
}

func TestCloseWritesOutWhatWasTaken(t *testing.T) {
	m := mosquitto(t)
	eachKind(t, func(t *testing.T, k kind) {
		r := k.onMosquitto(t, m)
		sub := r.subscriber(spec.Group{}, "a").subscribe()
		pub := r.publisher(spec.Group{MaxSize: 500}, "a")
		for range 10 {
			taken := pub.state().taken
			pub.connect().publish(200)
			pub.awaitTaken(taken + 1)
			pub.disconnect()
		}
		taken := pub.state().taken
		pub.publish(1)
		sub.awaitReceipts(taken)
		sub.disconnect()
		sub.wantAll(pub, taken)
		if now := pub.state().taken; now != taken {
			t.Errorf("%d were taken after Close", now-taken)
		}
	})
}

func TestWakeFromCallbacks(t *testing.T) {
	m := mosquitto(t)
	eachKind(t, func(t *testing.T, k kind) {
		for _, closedLoop := range []bool{false, true} {
			const n = 100
			r := k.onMosquitto(t, m)
			g := spec.Group{QoS: 1, Rate: spec.Rate{Max: closedLoop}}
			sub, byReceipt, byAck := r.subscriber(g, "a"), r.publisher(g, "a"), r.publisher(g, "b")
			again := func(c *client) func() {
				return func() {
					if c.state().taken < n {
						c.publish(1)
					}
				}
			}
			byAck.onAcked, sub.onReceive = again(byAck), again(byReceipt.connect())
			sub.subscribe()
			byAck.connect().publish(1)
			byReceipt.publish(1)
			byAck.awaitAcked(n)
			sub.awaitReceipts(n)
			sub.wantAll(byReceipt, n)
		}
	})
}

func TestReconnectingPersistentSubscriberGetsEachMessageOnce(t *testing.T) {
	m := mosquitto(t)
	eachKind(t, func(t *testing.T, k kind) {
		for _, qos := range []byte{1, 2} {
			const rounds, each = 8, 60
			r := k.onMosquitto(t, m)
			sub := r.subscriber(spec.Group{QoS: qos, Persistent: true}, "a").subscribe()
			pub := r.publisher(spec.Group{QoS: qos}, "a").connect()
			for round := range rounds {
				pub.publish(each)
				if round%2 == 0 {
					sub.awaitReceipts(round*each + 1)
				}
				sub.disconnect()
				sub.connect()
			}
			sub.awaitReceipts(rounds * each)
			sub.disconnect()
			sub.wantAll(pub, rounds*each)
		}
	})
}

func TestCleanUpRemovesSessionsAndRetainedMessages(t *testing.T) {
	m := mosquitto(t)
	eachKind(t, func(t *testing.T, k kind) {
		r := k.onMosquitto(t, m)
		away := r.subscriber(spec.Group{QoS: 1, Persistent: true}, "kept").subscribe()
		away.disconnect()
		retainer := r.publisher(spec.Group{QoS: 1, Retain: true, Text: "21.5"}, "kept").connect()
		retainer.publish(1)
		retainer.awaitAcked(1)
		retainer.disconnect()
		before := r.subscriber(spec.Group{}, "kept").subscribe()
		if got := before.awaitReceipts(1)[0]; got.flags != driver.Retained || string(got.payload) != "21.5" {
			t.Errorf("received %q with flags %b, want the retained text", got.payload, got.flags)
		}
		before.disconnect()

		written, _ := r.Traffic()
		check(t, r.CleanUp(testContext(t), []*driver.Client{&away.Client, &retainer.Client, &before.Client}))
		if after, _ := r.Traffic(); after != written {
			t.Errorf("CleanUp counted as %d bytes of traffic", after-written)
		}

		// Whatever was left would come before this.
		pub := r.publisher(spec.Group{QoS: 1}, "kept").connect()
		away.subscribe()
		pub.publish(1)
		away.awaitReceipts(1)
		away.disconnect()
		away.wantAll(pub, 1)
	})
}

func TestSharedSubscription(t *testing.T) {
	m := mosquitto(t)
	eachKind(t, func(t *testing.T, k kind) {
		r := k.onMosquitto(t, m)
		g := spec.Group{QoS: 1}
		one, other := r.subscriber(g, "$share/g/a").subscribe(), r.subscriber(g, "$share/g/a").subscribe()
		r.publisher(g, "a").connect().publish(100)
		// Mosquitto distributes the messages round-robin.
		if a, b := len(one.awaitReceipts(50)), len(other.awaitReceipts(50)); a+b != 100 {
			t.Errorf("%d and %d receipts, want 100 in all", a, b)
		}
	})
}

func TestBrokerLimitsAreRefusals(t *testing.T) {
	t.Parallel()
	m := testenv.StartMosquitto(t, testenv.MosquittoOptions{
		ACL: "topic read #\n", Settings: []string{"max_qos 1", "max_packet_size 1000", "retain_available false"},
	})
	eachKind(t, func(t *testing.T, k kind) {
		r := k.onMosquitto(t, m)
		wantError(t, r.subscriber(spec.Group{QoS: 2}, "a").connect().Subscribe(testContext(t)), driver.ErrRefused, "granted 1", "--qos 1")
		if !k.v5() {
			return // MQTT 3.1.1 cannot announce the other limits
		}
		wantError(t, r.publisher(spec.Group{QoS: 2}, "a").tryConnect(testContext(t)), driver.ErrRefused, "--qos 1")
		wantError(t, r.publisher(spec.Group{Retain: true}, "a").tryConnect(testContext(t)), driver.ErrRefused, "retain")
		overhead := len(r.prefix+"a") + 8
		wantError(t, r.publisher(spec.Group{QoS: 1, MaxSize: 1001 - overhead}, "a").tryConnect(testContext(t)), driver.ErrRefused, "1001 bytes", "--size")
		denied := r.publisher(spec.Group{QoS: 1, MaxSize: 1000 - overhead}, "a").connect()
		denied.publish(1)
		wantError(t, denied.awaitLoss(), driver.ErrRefused, "a message: not authorized")
		denied.awaitAcked(0)
	})
}

func TestSlowConsumer(t *testing.T) {
	m := mosquitto(t)
	eachKind(t, func(t *testing.T, k kind) {
		const n, delay = 20, 20 * time.Millisecond
		r := k.onMosquitto(t, m)
		slow := r.subscriber(spec.Group{ConsumeDelay: delay}, "a").subscribe()
		stuck := r.subscriber(spec.Group{ConsumeDelay: time.Hour}, "a").subscribe()
		quick := r.subscriber(spec.Group{}, "a").subscribe()
		pub := r.publisher(spec.Group{}, "a").connect()
		start := clock.Now()
		pub.publish(n)
		quick.awaitReceipts(n)
		for i, got := range slow.awaitReceipts(n) {
			if took := time.Duration(got.at - start); took < time.Duration(i+1)*delay {
				t.Fatalf("message %d was consumed after only %v", i, took)
			}
		}
		pub.publish(1)
		slow.awaitReceipts(n + 1)
		slow.disconnect()
		slow.wantAll(pub, n+1)
		stuck.disconnect()
		stuck.wantAll(pub, 0)
	})
}
