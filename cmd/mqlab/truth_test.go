package main

import (
	"math"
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

func TestInjectedFaultsAreReportedToTheMessage(t *testing.T) {
	t.Parallel()
	eachDriver(t, func(t *testing.T, driver string) {
		url := faulty(t, deliveries(func(n int, packet []byte) []byte {
			switch n % 25 {
			case 0: // the very last message is among these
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
	url := faulty(t, deliveries(func(n int, packet []byte) []byte {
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
	url := faulty(t, deliveries(func(n int, packet []byte) []byte {
		if n == 400 {
			began := time.Now()
			time.Sleep(time.Second)
			froze.Store(int64(time.Since(began)))
		}
		return packet
	}))
	s := runBrief(t, "bench-100", "--broker", url, "--clients", "10", "--rate", "40", "--duration", "5s")
	s.exact(1000, 1000)
	// A fifth of the messages wait, for anything up to the freeze. A busy machine can only add to that.
	freeze := float64(froze.Load()) / 1e6
	for metric, want := range map[string]float64{"latency_p90_ms": freeze - 500, "latency_p99_ms": freeze - 50} {
		if got := s.mean(metric); got < want-15 || got > want*1.1+200 {
			t.Errorf("%s is %.0f after a freeze of %.0f ms, want about %.0f", metric, got, freeze, want)
		}
	}
}

func TestStrangersOnOurTopicsAreSetApart(t *testing.T) {
	t.Parallel()
	eachDriver(t, func(t *testing.T, driver string) {
		url := faulty(t, deliveries(func(n int, packet []byte) []byte {
			var ours mqtt.Publish
			framed, _, err := mqtt.Next(packet, len(packet))
			if err != nil || ours.Parse(framed, mqtt.V311) != nil {
				t.Errorf("the broker sent %x", packet)
			}
			stranger := mqtt.Publish{Topic: ours.Topic, Payload: make([]byte, []int{0, 1, 16, 64, 100}[n%5]), Retain: n%2 == 0}
			return append(stranger.Append(nil, mqtt.V311), packet...)
		}))
		s := runBrief(t, "bench-100", "--broker", url, "--driver", driver, "--clients", "4")
		s.exact(10, 10)
		s.has(map[string]float64{"foreign": 10})
	})
}

func TestTwoRunsShareABroker(t *testing.T) {
	t.Parallel()
	url := "mqtt://" + embedded(t, broker.Limits{})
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
	var sent atomic.Int64
	url := faulty(t, func(_ mqtt.Type, packet []byte) []byte {
		sent.Add(int64(len(packet)))
		return packet
	})
	s := runBrief(t, "bench-100", "--broker", url)
	// The proxy also saw the four-byte answers to mqlab's own handshakes.
	if got, want := s.mean("net_tx_bytes"), float64(sent.Load()); got >= want || math.Abs(got-want) > 40 {
		t.Errorf("net_tx_bytes is %v, and the proxy counted %v", got, want)
	}
}

func TestARateBeyondTheGeneratorIsNotBlamedOnTheBroker(t *testing.T) {
	t.Parallel()
	s := runBrief(t, "bench-100", "--broker", "process", "--clients", "4", "--rate", "1000000", "--drain", "2s")
	if s.mean("unsent") == 0 || s.mean("published")+s.mean("unsent") != 1e6 {
		t.Errorf("%v published and %v unsent of a million", s.mean("published"), s.mean("unsent"))
	}
	s.has(map[string]float64{"lost": 0})
	// On a busy machine the generator also waits for its core, or the broker is as full as it is.
	s.blames("rate_not_reached", record.GeneratorCPU, record.GeneratorStarved, record.BothSaturated, record.GeneratorThread)
}

func TestChurnDoesNotHideLoss(t *testing.T) {
	t.Parallel()
	var dropped atomic.Int64
	url := faulty(t, deliveries(func(n int, packet []byte) []byte {
		if n%5 == 0 {
			dropped.Add(1)
			return nil
		}
		return packet
	}))
	file := scenarioFile(t, "groups:\n- {role: subscriber, count: 1, stay: 300ms}\n- {role: publisher, count: 1, rate: 100}\n")
	s := runBrief(t, file, "--broker", url, "--duration", "2s", "--drain", "2s")
	// A message that is dropped just as the subscriber leaves is excused.
	if lost, truth := s.mean("lost"), float64(dropped.Load()); lost > truth || lost < truth/2 {
		t.Errorf("%v are called lost of %v that were dropped", lost, truth)
	}
	if sum := s.mean("delivered") + s.mean("lost") + s.mean("excused"); sum != 200 {
		t.Errorf("%v of 200 messages are delivered, lost or excused", sum)
	}
}
