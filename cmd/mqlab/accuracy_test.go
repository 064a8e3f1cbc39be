package main

import (
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"mqlab/broker"
	"mqlab/internal/wire/mqtt"
	"mqlab/record"
)

func eachDriver(t *testing.T, test func(t *testing.T, driver string)) {
	t.Helper()
	for _, driver := range []string{"paho", "native"} {
		t.Run(driver, func(t *testing.T) {
			t.Parallel()
			test(t, driver)
		})
	}
}

func (s summary) warns(word string) {
	s.t.Helper()
	if !strings.Contains(string(s.Warnings), word) {
		s.t.Errorf("no warning says %q: %s", word, s.Warnings)
	}
}

func TestInjectedFaultsAreCountedExactly(t *testing.T) {
	t.Parallel()
	eachDriver(t, func(t *testing.T, driver string) {
		url := faultyBroker(t, deliveries(func(n int, packet []byte) []byte {
			switch n % 25 {
			case 0: // This includes the very last message.
				return nil
			case 7, 8:
				return slices.Concat(packet, packet)
			}
			return packet
		}))
		s := runBrief(t, "bench-100", "--broker", url, "--driver", driver, "--drain", "1s")
		s.has(map[string]float64{"published": 250, "expected": 250, "delivered": 240, "lost": 10, "duplicated": 20, "out_of_order": 0})
		s.warns("10 messages in all never arrived")
		if _, measured := s.Metrics["broker_cpu_s"]; measured || s.Broker.Kind != "remote" {
			t.Errorf("a broker with nothing to sample is %q, with CPU: %v", s.Broker.Kind, measured)
		}
	})
}

func TestReorderingIsNeitherLossNorDuplication(t *testing.T) {
	t.Parallel()
	var held []byte
	url := faultyBroker(t, deliveries(func(n int, packet []byte) []byte {
		switch n % 10 {
		case 3:
			held, packet = packet, nil
		case 5:
			packet = append(packet, held...)
		}
		return packet
	}))
	runBrief(t, "bench-100", "--broker", url, "--clients", "2", "--rate", "200").
		has(map[string]float64{"published": 100, "delivered": 100, "lost": 0, "duplicated": 0, "out_of_order": 10})
}

func TestAFreezeShowsInEveryMessageThatItDelayed(t *testing.T) {
	t.Parallel()
	var froze atomic.Int64
	url := faultyBroker(t, deliveries(func(n int, packet []byte) []byte {
		if n == 400 {
			began := time.Now()
			time.Sleep(time.Second) // This pause is the injected fault.
			froze.Store(int64(time.Since(began)))
		}
		return packet
	}))
	s := runBrief(t, "bench-100", "--broker", url, "--clients", "10", "--rate", "40", "--duration", "5s")
	s.exact(1000, 1000)
	// A fifth of the messages are delayed, by up to the length of the freeze. A busy machine can only add to the delay.
	freeze := float64(froze.Load()) / 1e6
	for metric, want := range map[string]float64{"latency_p90_ms": freeze - 500, "latency_p99_ms": freeze - 50} {
		if got := s.mean(metric); got < want-15 || got > want*1.1+200 {
			t.Errorf("%s is %.0f after a freeze of %.0f ms, want about %.0f", metric, got, freeze, want)
		}
	}
}

func TestForeignMessagesOnOurTopicsAreCountedSeparately(t *testing.T) {
	t.Parallel()
	eachDriver(t, func(t *testing.T, driver string) {
		url := faultyBroker(t, deliveries(func(n int, packet []byte) []byte {
			foreign := mqtt.Publish{Topic: parsePublish(t, packet).Topic, Payload: make([]byte, []int{0, 1, 16, 64, 100}[n%5]), Retain: n%2 == 0}
			return append(foreign.Append(nil, mqtt.V311), packet...)
		}))
		s := runBrief(t, "bench-100", "--broker", url, "--driver", driver, "--clients", "4")
		s.exact(10, 10)
		s.has(map[string]float64{"foreign": 10})
	})
}

func TestTwoRunsShareABroker(t *testing.T) {
	t.Parallel()
	url := "mqtt://" + embeddedBroker(t, broker.Limits{})
	runs := make([]*invocation, 2)
	for i := range runs {
		runs[i] = startBrief(t, "bench-100", "--broker", url, "--clients", "20", "--duration", "2s")
	}
	for _, run := range runs {
		s := run.exits(0).summary("out")
		s.exact(200, 200)
		s.has(map[string]float64{"foreign": 0})
	}
}

func TestBytesAtTheSocketsAreThoseOnTheWire(t *testing.T) {
	t.Parallel()
	var sent, connections atomic.Int64
	url := faultyBroker(t, func(kind mqtt.Type, packet []byte) []byte {
		sent.Add(int64(len(packet)))
		if kind == mqtt.CONNACK {
			connections.Add(1)
		}
		return packet
	})
	s := runBrief(t, "bench-100", "--broker", url)
	// Besides the 100 clients, mqlab connects to check that the broker answers. Each check gets a CONNACK of four bytes.
	checks := connections.Load() - 100
	s.has(map[string]float64{"net_tx_bytes": float64(sent.Load() - 4*checks)})
}

func TestARateBeyondTheGeneratorIsNotAttributedToTheBroker(t *testing.T) {
	t.Parallel()
	s := runBrief(t, "bench-100", "--broker", "process", "--clients", "4", "--rate", "1000000", "--drain", "2s")
	if s.mean("unsent") == 0 || s.mean("published")+s.mean("unsent") != 1e6 {
		t.Errorf("%v published and %v unsent of a million", s.mean("published"), s.mean("unsent"))
	}
	s.has(map[string]float64{"lost": 0})
	// On a busy machine the generator also waits for its core, for more or less than counts as starved, or the broker is saturated too.
	s.warnsWithCause("rate_not_reached", record.GeneratorCPU, record.GeneratorStarved, record.GeneratorLate, record.BothSaturated, record.GeneratorThread)
}

// churnScenario publishes 200 messages to a subscriber that is away for 100 ms after 0.7 s and again after 1.4 s.
func churnScenario(t *testing.T, settings string) string {
	return scenarioFile(t, settings+"drain: 1s\ngroups:\n"+
		"- {role: subscriber, count: 1, stay: 600ms, away: 100ms}\n- {role: publisher, count: 1, rate: 100}\n")
}

func TestChurnDoesNotHideLoss(t *testing.T) {
	t.Parallel()
	// A subscriber with a clean session is owed what was published before it began to leave. Publishing starts after the first
	// SUBACK, and the subscriber stays for at least 600 ms from then. So it is owed every message that reaches the proxy within
	// 600 ms of that SUBACK, however busy the machine is. The proxy drops only such messages.
	t.Run("clean session", func(t *testing.T) {
		t.Parallel()
		var subscriptions, dropped atomic.Int64
		var s summary
		// On a busy machine no message may come in that time, so a run in which nothing was dropped is repeated.
		for try := 0; try < 5 && dropped.Load() == 0; try++ {
			subscriptions.Store(0)
			var owedUntil time.Time
			drop := deliveries(func(n int, packet []byte) []byte {
				if n%5 == 1 && time.Now().Before(owedUntil) {
					dropped.Add(1)
					return nil
				}
				return packet
			})
			url := faultyBroker(t, func(kind mqtt.Type, packet []byte) []byte {
				if kind == mqtt.SUBACK && subscriptions.Add(1) == 1 {
					owedUntil = time.Now().Add(600 * time.Millisecond)
				}
				return drop(kind, packet)
			})
			s = runBrief(t, churnScenario(t, ""), "--broker", url, "--duration", "2s")
		}
		lost := float64(dropped.Load())
		if lost == 0 || subscriptions.Load() < 2 || s.mean("excused") == 0 {
			t.Fatalf("the test needs both loss and absence: %v dropped, %d subscriptions, %v excused", lost, subscriptions.Load(), s.mean("excused"))
		}
		s.has(map[string]float64{"published": 200, "lost": lost, "duplicated": 0, "excused": 200 - lost - s.mean("delivered")})
	})
	// A subscriber with a persistent session at QoS 1 is owed every message. The proxy drops every fifth one and its redeliveries.
	t.Run("persistent session", func(t *testing.T) {
		t.Parallel()
		numbers := map[string]int{}
		url := faultyBroker(t, deliveries(func(_ int, packet []byte) []byte {
			payload := string(parsePublish(t, packet).Payload)
			if numbers[payload] == 0 {
				numbers[payload] = len(numbers) + 1
			}
			if numbers[payload]%5 == 0 {
				return nil
			}
			return packet
		}))
		runBrief(t, churnScenario(t, "qos: 1\npersistent: true\n"), "--broker", url, "--duration", "2s").
			has(map[string]float64{"published": 200, "delivered": 160, "lost": 40, "duplicated": 0, "excused": 0})
	})
}
