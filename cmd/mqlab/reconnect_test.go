package main

import (
	"bytes"
	"context"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"mqlab/broker"
	"mqlab/internal/testenv"
	"mqlab/internal/wire/mqtt"
	"mqlab/record"
)

// repetition reads the first repetition of the result folder "out".
func (in *invocation) repetition() record.Repetition {
	in.t.Helper()
	results, _, err := record.Read(in.dir + "/out")
	if err != nil {
		in.t.Fatal(err)
	}
	return results[0].Repetitions[0]
}

func (s summary) atLeast(metric string, least float64) {
	s.t.Helper()
	if got := s.mean(metric); got < least {
		s.t.Errorf("%s = %v, want at least %v", metric, got, least)
	}
}

// The cut makes sure that messages are unacknowledged when the first reset comes. The others strike at any step of a message's flow.
var cutsAndResets = []string{
	"--fault", "cut at 200ms for 200ms", "--fault", "reset at 350ms", "--fault", "reset at 700ms", "--fault", "reset at 1s",
	"--duration", "1300ms", "--clients", "4", "--rate", "1000",
}

func TestPersistentSessionsLoseNothingAcrossResets(t *testing.T) {
	t.Parallel()
	options := testenv.MosquittoOptions{Settings: []string{"max_inflight_messages 1024", "max_queued_messages 100000"}}
	eachMQTTClient(t, options, bothProtocols, func(t *testing.T, _ testenv.Mosquitto, flags []string) {
		for _, qos := range []string{"1", "2"} {
			s := runBrief(t, "bench-100", slices.Concat(flags, cutsAndResets, []string{"--qos", qos, "--persistent"})...)
			s.has(map[string]float64{
				"published": 2600, "acknowledged": 2600, "delivered": 2600, "lost": 0, "duplicated": 0, "out_of_order": 0, "excused": 0, "sessions_lost": 0,
			})
			s.atLeast("resent", 1)
			if s.atLeast("reconnects", 4); qos == "2" {
				s.has(map[string]float64{"repeated": 0})
			}
		}
	})
}

func TestQoS2IsLeftUnknownInANewSession(t *testing.T) {
	t.Parallel()
	s := runBrief(t, "bench-100", append([]string{"--broker", "process", "--qos", "2", "--drain", "1s"}, cutsAndResets...)...)
	s.has(map[string]float64{"published": 2600, "lost": 0, "duplicated": 0, "repeated": 0, "resent": 0})
	s.atLeast("unknown", 1)
	if s.mean("acknowledged")+s.mean("unknown") != 2600 || s.mean("delivered")+s.mean("excused") != 2600 {
		t.Errorf("the account does not add up: %+v", s.Metrics)
	}
}

func TestAMQPClientsPublishAgainWhatWasNotConfirmed(t *testing.T) {
	t.Parallel()
	eachAMQPDriver(t, func(t *testing.T, driver string) {
		s := runBrief(t, "amqp-queue", append([]string{"--broker", "process", "--driver", driver, "--confirm", "--ack-every", "1", "--publishers", "2"}, cutsAndResets...)...)
		s.has(map[string]float64{"published": 2600, "acknowledged": 2600, "delivered": 2600, "lost": 0, "duplicated": 0})
		s.atLeast("resent", 1)
	})
}

// packetProxy passes each client's packets to a real broker through a function, which may also answer the client itself.
// It gives that function the number of the connection, from 1, among those of one client id.
func packetProxy(t *testing.T, upstream string, pass func(connection int, kind mqtt.Type, packet []byte, client net.Conn) []byte) string {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = listener.Close() })
	var mu sync.Mutex
	connections := map[string]int{}
	serve := func(client, server net.Conn) {
		go relay(client, server, func(_ mqtt.Type, packet []byte) []byte { return packet })
		number := 0
		relay(server, client, func(kind mqtt.Type, packet []byte) []byte {
			mu.Lock()
			defer mu.Unlock()
			if kind == mqtt.CONNECT { // one client's are all the same
				connections[string(packet)]++
				number = connections[string(packet)]
			}
			return pass(number, kind, packet, client)
		})
	}
	go func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			if server, err := net.Dial("tcp", upstream); err == nil {
				go serve(client, server)
			} else {
				_ = client.Close()
			}
		}
	}()
	return "mqtt://" + listener.Addr().String()
}

func TestAProxyThatLosesAcknowledgedMessagesDuringAReconnectIsReportedExactly(t *testing.T) {
	t.Parallel()
	for _, driver := range []string{"paho", "native"} {
		t.Run(driver, func(t *testing.T) {
			t.Parallel()
			// The proxy swallows 3 messages without an answer, and hangs up. On the next connection it acknowledges 17 itself.
			// Those 3 fill the window, so no further message is on its way out at the hang-up, which the proxy could not know of.
			var before, after int
			var unanswered, sentAgain []mqtt.Publish
			var mu sync.Mutex
			url := packetProxy(t, embeddedBroker(t, broker.Limits{}), func(connection int, kind mqtt.Type, packet []byte, client net.Conn) []byte {
				if kind != mqtt.PUBLISH {
					return packet
				}
				mu.Lock()
				defer mu.Unlock()
				p := parsePublish(t, packet)
				if connection == 1 {
					if before++; before <= 40 {
						return packet
					}
					if unanswered = append(unanswered, p); before == 43 {
						_ = client.Close()
					}
					return nil
				}
				if p.Dup {
					sentAgain = append(sentAgain, p)
				}
				// It lets those through that the broker may have had already.
				if !slices.ContainsFunc(unanswered, func(u mqtt.Publish) bool { return bytes.Equal(u.Payload, p.Payload) }) && p.Dup || after == 17 {
					return packet
				}
				after++
				_, _ = client.Write(mqtt.Ack{Type: mqtt.PUBACK, ID: p.ID}.Append(nil, mqtt.V311))
				return nil
			})
			in := startBrief(t, "bench-100", "--broker", url, "--driver", driver, "--clients", "2", "--qos", "1", "--persistent", "--reconnect",
				"--window", "3", "--rate", "100", "--duration", "1500ms", "--drain", "1s").exits(0)
			s := in.summary("out")
			s.has(map[string]float64{"published": 150, "acknowledged": 150, "delivered": 133, "lost": 17, "duplicated": 0, "reconnects": 1, "sessions_lost": 0})
			var dated int64
			for _, l := range in.repetition().Losses {
				if l.ToS > 0.4 {
					dated += l.Messages
				}
			}
			if dated != 17 {
				t.Errorf("%d of the lost messages are dated after 0.4 s: %+v", dated, in.repetition().Losses)
			}
			mu.Lock()
			defer mu.Unlock()
			s.has(map[string]float64{"resent": float64(len(sentAgain))})
			for _, u := range unanswered {
				if !slices.ContainsFunc(sentAgain, func(p mqtt.Publish) bool { return p.ID == u.ID && bytes.Equal(p.Payload, u.Payload) }) {
					t.Errorf("the message with the identifier %d did not come again with that identifier, its payload and DUP", u.ID)
				}
			}
		})
	}
}

// serveAt runs the bundled broker at an address until stop is called.
func serveAt(t *testing.T, address string) (stop func()) {
	t.Helper()
	b, err := broker.New(broker.Config{MQTT: address})
	if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithCancel(context.Background())
	served := make(chan error, 1)
	go func() { served <- b.Serve(ctx) }()
	stop = sync.OnceFunc(func() {
		cancel()
		if err := <-served; err != nil {
			t.Error(err)
		}
	})
	t.Cleanup(stop)
	return stop
}

// watchedProxy returns the URL of a proxy to an address, and a function that waits until a message has passed it.
func watchedProxy(t *testing.T, address string) (url string, awaitMessage func()) {
	var seen atomic.Bool
	url = packetProxy(t, address, func(_ int, kind mqtt.Type, packet []byte, _ net.Conn) []byte {
		seen.CompareAndSwap(false, kind == mqtt.PUBLISH)
		return packet
	})
	return url, func() { testenv.Eventually(t, "a message is published", seen.Load) }
}

func TestClientsComeBackWhenTheUserRestartsABroker(t *testing.T) {
	t.Parallel()
	address := testenv.FreeAddr(t)
	stop := serveAt(t, address)
	url, awaitMessage := watchedProxy(t, address)
	in := startBrief(t, "bench-100", "--broker", url, "--clients", "10", "--qos", "1", "--rate", "100", "--duration", "2s", "--reconnect")
	awaitMessage()
	stop()
	time.Sleep(300 * time.Millisecond)
	serveAt(t, address)
	s := in.exits(0).summary("out")
	s.has(map[string]float64{"published": 1000, "acknowledged": 1000, "lost": 0, "reconnects": 10, "never_back": 0})
	s.atLeast("outage_s", 0.28)
	s.atLeast("ack_p99_ms", 100) // a clean session may miss all of the backlog, so the latency need not show it
}

func TestABrokerAtAURLThatNeverComesBackIsAFailure(t *testing.T) {
	t.Parallel()
	address := testenv.FreeAddr(t)
	stop := serveAt(t, address)
	url, awaitMessage := watchedProxy(t, address)
	in := startBrief(t, "bench-100", "--broker", url, "--clients", "2", "--qos", "1", "--reconnect")
	awaitMessage()
	stop()
	in.exits(3, "the broker is gone")
}

func TestClientsTryTheOtherNodes(t *testing.T) {
	t.Parallel()
	// Two addresses of one broker stand for a cluster that shares its sessions.
	address := embeddedBroker(t, broker.Limits{})
	second, _ := watchedProxy(t, address)
	for _, driver := range []string{"paho", "native"} {
		in := startBrief(t, "bench-100", "--broker", strings.Join([]string{"mqtt://" + address, second}, ","), "--driver", driver,
			"--clients", "8", "--qos", "2", "--persistent", "--rate", "200", "--duration", "3s", "--fault", "reset node 2 at 200ms for 2800ms").exits(0)
		s := in.summary("out")
		s.has(map[string]float64{"published": 2400, "delivered": 2400, "lost": 0, "duplicated": 0, "repeated": 0, "reconnects": 4})
		if samples := in.repetition().Samples; !slices.ContainsFunc(samples, func(s record.Sample) bool {
			return s.Phase == record.Publish && s.Published > 800 && s.Published < 2000 && s.Connected == 8
		}) {
			t.Error("the clients of the second node were not back while it was still out of reach")
		}
	}
}

func TestAResetOwesTheWillsAndSparesOtherGroups(t *testing.T) {
	t.Parallel()
	scenario := scenarioFile(t, `
qos: 1
fault: reset devices at 200ms
groups:
  - {name: monitor, role: subscriber, count: 2, topics: gone/#}
  - {name: devices, role: idle, count: 5, will: 'gone/{i}'}
`)
	eachMQTTClient(t, testenv.MosquittoOptions{}, bothProtocols, func(t *testing.T, _ testenv.Mosquitto, flags []string) {
		runBrief(t, scenario, flags...).has(map[string]float64{"reconnects": 5, "wills_expected": 10, "wills_missing": 0, "wills_unexpected": 0})
	})
}

func TestACutBeyondTheKeepAliveEndsTheConnections(t *testing.T) {
	t.Parallel()
	for _, transport := range []string{"tcp", "wss"} {
		t.Run(transport, func(t *testing.T) {
			t.Parallel()
			s := runBrief(t, "bench-100", "--broker", "process", "--transport", transport, "--clients", "4", "--qos", "1", "--persistent",
				"--keep-alive", "1s", "--rate", "50", "--duration", "4s", "--fault", "cut at 300ms for 3s")
			s.has(map[string]float64{"published": 400, "delivered": 400, "lost": 0, "reconnects": 4})
			s.atLeast("outage_s", 2.95)
		})
	}
}

func TestLeavingAsPlannedDuringAFaultLosesNothing(t *testing.T) {
	t.Parallel()
	for name, scenario := range map[string]string{
		"the publisher is cut off": `{qos: 1, fault: cut p at 300ms for 2s, groups: [{name: p, role: publisher, count: 1},
  {name: s, role: subscriber, count: 1, offline: 500ms..4s}]}`,
		"a consumer's close is broken": `{protocol: amqp, fault: [cut s at 300ms for 500ms, reset s at 700ms], groups: [
  {name: p, role: publisher, count: 1, confirm: true}, {name: s, role: subscriber, count: 1, queue: q, offline: 500ms..1500ms}]}`,
		"a native consumer's close is broken": `{protocol: amqp, driver: native, fault: [cut s at 300ms for 500ms, reset s at 700ms], groups: [
  {name: p, role: publisher, count: 1, confirm: true}, {name: s, role: subscriber, count: 1, queue: q, offline: 500ms..1500ms}]}`,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := runBrief(t, scenarioFile(t, scenario), "--broker", "process", "--rate", "50", "--drain", "1s", "--duration", "4s")
			s.has(map[string]float64{"acknowledged": 200, "lost": 0})
			if s.atLeast("excused", 1); s.mean("outage_s") > 1.5 {
				t.Errorf("the outage of %v s includes the time in which the subscriber was offline", s.mean("outage_s"))
			}
		})
	}
}

func TestTransientPublishersThatWaitForTheBrokerShowAnOutage(t *testing.T) {
	t.Parallel()
	s := runBrief(t, "bench-100", "--broker", "process", "--publishers", "100", "--subscribers", "1", "--transient", "--messages", "1", "--connect-rate", "50",
		"--qos", "1", "--duration", "2500ms", "--fault", "reset publishers at 500ms for 1s")
	s.has(map[string]float64{"delivered": 100, "lost": 0})
	s.atLeast("outage_s", 0.9)
}

func TestABrokerThatNoLongerServesSomeoneAfterAResetHasNotRecovered(t *testing.T) {
	t.Parallel()
	for problem, c := range map[string]struct {
		dropped mqtt.Type
		lost    bool
	}{
		"1 subscriber got none of the later messages": {mqtt.SUBSCRIBE, true},
		"no message was delivered any more":           {mqtt.PUBLISH, false},
	} {
		t.Run(problem, func(t *testing.T) {
			t.Parallel()
			// After the reset the proxy grants one subscription without passing it on, or swallows every message.
			forgotten := false
			url := packetProxy(t, embeddedBroker(t, broker.Limits{}), func(connection int, kind mqtt.Type, packet []byte, client net.Conn) []byte {
				if connection == 1 || kind != c.dropped || forgotten {
					return packet
				}
				if forgotten = kind == mqtt.SUBSCRIBE; forgotten {
					_, _ = client.Write([]byte{byte(mqtt.SUBACK) << 4, 3, packet[2], packet[3], 1})
				}
				return nil
			})
			in := startBrief(t, "bench-100", "--broker", url, "--clients", "4", "--qos", "1", "--rate", "50", "--duration", "2s", "--drain", "1s",
				"--fault", "reset at 300ms", "--threshold", "unrecovered==0").exits(1)
			if rep := in.repetition(); !strings.Contains(rep.Faults[0].Problem, problem) || (rep.Counts.Lost > 0) != c.lost {
				t.Errorf("the fault is %+v, with %d lost", rep.Faults[0], rep.Counts.Lost)
			}
		})
	}
}

func TestAClosedLoopHasDeliveriesDueThroughoutAReset(t *testing.T) {
	t.Parallel()
	for _, fault := range []string{"reset", "reset publishers", "reset subscribers"} {
		in := startBrief(t, "bench-100", "--broker", "process", "--clients", "2", "--rate", "max", "--window", "4", "--duration", "2s", "--drain", "1s",
			"--fault", fault+" at 200ms for 700ms").exits(0)
		// A busy machine can begin the fault late, and deliver what was on its way well into it.
		done := in.repetition().Faults[0]
		if outage, lasted := in.summary("out").Metrics["outage_s"].Values[0], done.EndedS-done.BeganS; outage < lasted-0.15 || outage < 0.2 {
			t.Errorf("%s for %g s gives an outage of %g s", fault, lasted, outage)
		}
	}
}

func TestRetainedMessagesAreNoRepeats(t *testing.T) {
	t.Parallel()
	scenario := scenarioFile(t, `{qos: 1, fault: reset subscribers at 1s, groups: [{name: subscribers, role: subscriber, count: 2, topics: state},
  {role: publisher, count: 1, topics: state, retain: true, rate: 2, messages: 1}]}`)
	runBrief(t, scenario, "--broker", "process", "--duration", "1500ms").has(map[string]float64{"delivered": 2, "retained_expected": 2, "retained_missing": 0, "repeated": 0})
}
