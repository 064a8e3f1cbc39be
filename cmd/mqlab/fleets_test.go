package main

import (
	"maps"
	"regexp"
	"strings"
	"testing"
	"time"

	"mqlab/internal/testenv"
	"mqlab/internal/wire/mqtt"
	"mqlab/record"
)

// eachMQTTClient runs a test for each driver and protocol, with the flags that choose them and a Mosquitto of its own.
func eachMQTTClient(t *testing.T, options testenv.MosquittoOptions, protocols []string, test func(t *testing.T, m testenv.Mosquitto, flags []string)) {
	t.Helper()
	for _, driver := range []string{"paho", "native"} {
		for _, protocol := range protocols {
			t.Run(driver+","+protocol, func(t *testing.T) {
				t.Parallel()
				m := testenv.StartMosquitto(t, options)
				test(t, m, []string{"--broker", m.Plain, "--driver", driver, "--protocol", protocol, "--random-prefix=false"})
			})
		}
	}
}

var (
	bothProtocols = []string{"mqtt-3.1.1", "mqtt-5"}
	logClients    = testenv.MosquittoOptions{Settings: []string{"connection_messages true"}}
)

func observed(t *testing.T, o *testenv.Observer, want map[string]int) {
	t.Helper()
	if got := o.Topics(); !maps.Equal(got, want) {
		t.Errorf("mosquitto_sub has received %v, want %v", got, want)
	}
}

func TestTwoWayAndIdleClientsHaveOneConnectionEach(t *testing.T) {
	t.Parallel()
	scenario := scenarioFile(t, `
rate: 40
client-id: 'fleet-{group}-{i}'
groups:
  - {name: a, role: publisher, count: 2, qos: 0, topics: 'a/{i}', subscribe: [b/+, 'a/{i}']}
  - {name: b, role: publisher, count: 1, qos: 1, topics: b/0, subscribe: c/+}
  - {name: c, role: publisher, count: 2, qos: 2, topics: 'c/{i}', subscribe: c/+}
  - {name: quiet, role: idle, count: 3}
`)
	eachMQTTClient(t, logClients, bothProtocols, func(t *testing.T, m testenv.Mosquitto, flags []string) {
		observer := testenv.Observe(t, m.Plain, "#", "")
		s := runBrief(t, scenario, flags...)
		s.exact(5*20, (2*2+2+2*2)*20)
		if s.mean("ack_p50_ms") <= 0 || s.mean("subscribe_p99_ms") <= 0 {
			t.Errorf("the times to PUBACK and SUBACK are %+v and %+v", s.Metrics["ack_p50_ms"], s.Metrics["subscribe_p99_ms"])
		}
		observed(t, observer, map[string]int{"a/0": 20, "a/1": 20, "b/0": 20, "c/0": 20, "c/1": 20})
		if got := regexp.MustCompile(`as fleet-\w+-\d \(`).FindAllString(m.Log(t), -1); len(got) != 8 {
			t.Errorf("Mosquitto has seen %q, want 8 connections", got)
		}
	})
}

const willScenario = `
qos: 1
duration: 1s
groups:
  - {role: subscriber, count: 2, topics: gone/#}
  - {name: crashing, role: idle, count: 3, will: 'gone/crashing/{i}', offline: 200ms..400ms, leave: abrupt}
  - {name: sending, role: publisher, count: 1, topics: data, will: gone/sending, offline: 200ms..400ms, leave: abrupt}
  - {name: polite, role: idle, count: 3, will: 'gone/polite/{i}', offline: 200ms..400ms}
`

func TestOnlyAnAbruptDepartureOwesAWill(t *testing.T) {
	t.Parallel()
	eachMQTTClient(t, testenv.MosquittoOptions{}, bothProtocols, func(t *testing.T, m testenv.Mosquitto, flags []string) {
		observer := testenv.Observe(t, m.Plain, "gone/#", "")
		runBrief(t, scenarioFile(t, willScenario), append(flags, "--duration", "1s")...).has(map[string]float64{
			"wills_expected": 2 * 4, "wills_missing": 0, "wills_unexpected": 0, "foreign": 0, "delivered": 0, "disconnects": 0})
		observed(t, observer, map[string]int{"gone/crashing/0": 1, "gone/crashing/1": 1, "gone/crashing/2": 1, "gone/sending": 1})
	})
}

func TestAWillThatIsDroppedOrSentWithoutCauseIsCounted(t *testing.T) {
	t.Parallel()
	url := faultyBroker(t, deliveries(func(_ int, packet []byte) []byte {
		publish := parsePublish(t, packet)
		switch string(publish.Topic) {
		case "gone/crashing/0":
			return nil
		case "gone/crashing/1":
			return append(packet, packet...)
		}
		return packet
	}))
	runBrief(t, scenarioFile(t, willScenario), "--broker", url, "--qos", "0", "--random-prefix=false", "--duration", "1s", "--drain", "500ms").has(
		map[string]float64{"wills_expected": 2 * 4, "wills_missing": 2, "wills_unexpected": 2, "lost": 0, "duplicated": 0})
}

// backlogScenario, when it runs for 2 s, publishes only in the middle of the time offline. So every message is part of the backlog.
const backlogScenario = `
qos: 1
groups:
  - {role: subscriber, count: 3, topics: 'data/{i}', persistent: true, offline: 0s..1500ms}
  - {role: publisher, count: 3, topics: 'data/{i}', rate: 0 then 100 then 0 then 0}
`

func TestABacklogIsCountedAsItDrains(t *testing.T) {
	t.Parallel()
	eachMQTTClient(t, testenv.MosquittoOptions{}, bothProtocols, func(t *testing.T, m testenv.Mosquitto, flags []string) {
		s := runBrief(t, scenarioFile(t, backlogScenario), append(flags, "--duration", "2s")...)
		s.exact(150, 150)
		if s.has(map[string]float64{"backlog": 150, "excused": 0}); s.mean("backlog_drained_per_s") <= 0 || s.mean("latency_p50_ms") < 500 {
			t.Errorf("drained %v a second, with a median latency of %v ms", s.mean("backlog_drained_per_s"), s.mean("latency_p50_ms"))
		}
	})
}

func TestABacklogOverTheBrokersLimitIsLoss(t *testing.T) {
	t.Parallel()
	m := testenv.StartMosquitto(t, testenv.MosquittoOptions{Settings: []string{"max_queued_messages 20", "max_inflight_messages 20"}})
	s := runBrief(t, scenarioFile(t, backlogScenario), "--broker", m.Plain, "--duration", "2s", "--drain", "500ms")
	s.has(map[string]float64{"expected": 150, "backlog": 60, "lost": 90, "excused": 0})
	s.warnsWith("loss_cause", "max_queued_messages")
}

func TestABacklogFromTheWarmUpIsNotInTheDeliveryRate(t *testing.T) {
	t.Parallel()
	m := testenv.StartMosquitto(t, testenv.MosquittoOptions{})
	scenario := scenarioFile(t, "qos: 1\ngroups: [{role: subscriber, count: 1, persistent: true, offline: 0s..1500ms}, {role: publisher, count: 1, rate: 100}]")
	for _, size := range []string{"64", "8"} {
		s := runBrief(t, scenario, "--broker", m.Plain, "--warmup", "1s", "--duration", "2s", "--size", size)
		if s.exact(300, 300); s.mean("delivered_per_s") > 105 || s.mean("delivered_per_s") < 50 {
			t.Errorf("size %s: %v deliveries a second of 100 published", size, s.mean("delivered_per_s"))
		}
	}
}

func TestRetainedAndKeptMessagesFromOutsideAreNoRateAndNoBacklog(t *testing.T) {
	t.Parallel()
	m := testenv.StartMosquitto(t, testenv.MosquittoOptions{})
	if out, err := testenv.MosquittoClient(t, "mosquitto_pub", m.Plain, "-t", "outside/a", "-m", "state", "-r", "-q", "1").CombinedOutput(); err != nil {
		t.Fatalf("mosquitto_pub: %v\n%s", err, out)
	}
	s := runBrief(t, scenarioFile(t, "groups: [{role: subscriber, count: 2, topics: outside/#, offline: 300ms..600ms}]"),
		"--broker", m.Plain, "--random-prefix=false", "--duration", "2s")
	s.has(map[string]float64{"foreign": 4, "received_per_s": 0})
	if backlog, has := s.Metrics["backlog"]; has {
		t.Errorf("the backlog of outside traffic is given as %+v", backlog)
	}
}

func TestABrokerWithoutSharedSubscriptionsIsTheCauseOfLoss(t *testing.T) {
	t.Parallel()
	scenario := scenarioFile(t, "rate: 20\ngroups: [{role: subscriber, count: 2, topics: $share/g/a}, {role: publisher, count: 1, topics: a}]")
	runBrief(t, scenario, "--broker", "nats", "--drain", "300ms").warnsWithCause("loss_cause", record.SharedUnsupported)
}

func TestALateSubscriberIsOwedTheRetainedState(t *testing.T) {
	t.Parallel()
	scenario := scenarioFile(t, `
qos: 1
groups:
  - {role: subscriber, count: 2, topics: state/#, offline: 0s..1500ms}
  - {role: publisher, count: 3, topics: 'state/{i}/{0..9}', retain: true, rate: 0 then 20 then 0 then 0}
`)
	for name, c := range map[string]struct {
		settings []string
		missing  float64
	}{"all": {nil, 0}, "past a limit": {[]string{"max_queued_messages 5", "max_inflight_messages 20"}, 2 * 5}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			m := testenv.StartMosquitto(t, testenv.MosquittoOptions{Settings: c.settings})
			runBrief(t, scenario, "--broker", m.Plain, "--duration", "2s", "--drain", "500ms").has(
				map[string]float64{"retained_expected": 2 * 30, "retained_missing": c.missing, "lost": 0})
		})
	}
}

func TestRefusedMessagesAreNeitherLostNorTimed(t *testing.T) {
	t.Parallel()
	scenario := scenarioFile(t, `
rate: 60
groups:
  - {role: subscriber, count: 2, topics: '#', qos: 2}
  - {name: one, role: publisher, count: 1, qos: 1, topics: [open/1, closed, open/2]}
  - {name: two, role: publisher, count: 1, qos: 2, topics: [closed, open/3], subscribe: open/1}
`)
	acl := testenv.MosquittoOptions{ACL: "topic read #\ntopic write open/#\ntopic write observer/#\n"}
	eachMQTTClient(t, acl, []string{"mqtt-5"}, func(t *testing.T, m testenv.Mosquitto, flags []string) {
		observer := testenv.Observe(t, m.Plain, "#", "")
		s := runBrief(t, scenario, append(flags, "--tolerate-refusals")...)
		s.exact(60, 2*35+10)
		s.has(map[string]float64{"refused": 25, "excused": 0})
		s.warns("not authorized")
		observed(t, observer, map[string]int{"open/1": 10, "open/2": 10, "open/3": 15})
		startBrief(t, scenario, flags...).exits(exitFailed, "--tolerate-refusals")
	})
}

func TestTheTimeToAnAcknowledgementIsTheBrokers(t *testing.T) {
	t.Parallel()
	const delay = 150 * time.Millisecond
	for metric, kind := range map[string]mqtt.Type{"ack_p50_ms": mqtt.PUBCOMP, "subscribe_p50_ms": mqtt.SUBACK} {
		t.Run(metric, func(t *testing.T) {
			t.Parallel()
			url := faultyBroker(t, func(got mqtt.Type, packet []byte) []byte {
				if got == kind {
					time.Sleep(delay)
				}
				return packet
			})
			if got := runBrief(t, "bench-100", "--broker", url, "--clients", "2", "--qos", "2", "--rate", "4").mean(metric); got < float64(delay.Milliseconds()) {
				t.Errorf("%s is %v behind a delay of %v", metric, got, delay)
			}
		})
	}
}

func TestSubscribersAloneCountOutsideTraffic(t *testing.T) {
	t.Parallel()
	m := testenv.StartMosquitto(t, testenv.MosquittoOptions{Settings: []string{"log_type all"}})
	scenario := scenarioFile(t, "groups: [{role: subscriber, count: 2, topics: outside/#, qos: 1}]")
	in := startBrief(t, scenario, "--broker", m.Plain, "--random-prefix=false", "--duration", "4s")
	testenv.Eventually(t, "both have subscribed", func() bool { return strings.Count(m.Log(t), "Sending SUBACK") == 2 })
	send := testenv.MosquittoClient(t, "mosquitto_pub", m.Plain, "-t", "outside/a", "-m", "hello", "--repeat", "20", "--repeat-delay", "0.05")
	if out, err := send.CombinedOutput(); err != nil {
		t.Fatalf("mosquitto_pub: %v\n%s", err, out)
	}
	s := in.exits(0).summary("out")
	// The first few may come before the measured phase.
	if s.has(map[string]float64{"foreign": 40}); s.mean("received_per_s") <= 0 || s.mean("received_per_s") > 40/4 {
		t.Errorf("received %v a second of 40 in 4 s", s.mean("received_per_s"))
	}
}

func TestASharedSubscriptionInMQTT311(t *testing.T) {
	t.Parallel()
	scenario := scenarioFile(t, "qos: 1\nrate: 60\ngroups: [{role: subscriber, count: 3, topics: $share/g/a}, {role: publisher, count: 1, topics: a}]")
	eachMQTTClient(t, testenv.MosquittoOptions{}, []string{"mqtt-3.1.1"}, func(t *testing.T, _ testenv.Mosquitto, flags []string) {
		s := runBrief(t, scenario, flags...)
		s.exact(30, 30)
		s.has(map[string]float64{"consumer_evenness": 1})
	})
	runBrief(t, scenario, "--broker", "process").exact(30, 30)
}
