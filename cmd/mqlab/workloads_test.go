package main

import (
	"strings"
	"testing"

	"mqlab/broker"
	"mqlab/internal/testenv"
)

// The ledger must stay exact, against any correct broker, for the loads in which it is hardest to tell which subscriber is owed which message.
func TestHardWorkloadsAreExact(t *testing.T) {
	t.Parallel()
	const churn = "stay: 150ms, away: 100ms"
	for name, c := range map[string]struct {
		protocol, publishers, subscribers string
		// delivered is zero where it depends on when the subscribers were away.
		published, delivered float64
	}{
		"overlapping filters":    {"mqtt-5", "topics: 'a/{i}'", `topics: [a/+, "#", a/0]`, 400, 1200},
		"Poisson and size range": {"mqtt-3.1.1", "topics: 'a/{0..2}', arrivals: poisson, size: 16..2000", "topics: 'a/{i}'", 400, 400},
		"ramp at QoS 2":          {"mqtt-3.1.1", "topics: a, rate: 0..100, qos: 2", "topics: a, qos: 2", 200, 600},
		"fixed text":             {"mqtt-3.1.1", "topics: a, text: hello", "topics: a", 400, 1200},
		"slow consumers":         {"mqtt-3.1.1", "topics: a, qos: 1", "topics: a, qos: 1, consume-delay: 4ms", 400, 1200},
		"churning publishers":    {"mqtt-3.1.1", "topics: a, qos: 1, stay: 200ms", "topics: a, qos: 1", 400, 1200},
		"persistent churn":       {"mqtt-3.1.1", "topics: a, qos: 1, retain: true", "topics: a, qos: 1, persistent: true, " + churn, 400, 1200},
		"persistent QoS 2 churn": {"mqtt-5", "topics: a, qos: 2", "topics: a, qos: 2, persistent: true, " + churn, 400, 1200},
		"clean churn":            {"mqtt-3.1.1", "topics: a, retain: true", "topics: a, " + churn, 400, 0},
		"short payload churn":    {"mqtt-3.1.1", "topics: a, size: 4", "topics: a, " + churn, 400, 0},
		"shared churn":           {"mqtt-5", "topics: a, qos: 1", "topics: $share/g/a, qos: 1, " + churn, 400, 0},
	} {
		for broker, driver := range map[string]string{"process": "native", "mosquitto": "paho"} {
			t.Run(name+" on "+broker, func(t *testing.T) {
				t.Parallel()
				if broker == "mosquitto" {
					testenv.Program(t, broker)
				}
				file := scenarioFile(t, "protocol: "+c.protocol+"\nrate: 100\ngroups:\n"+
					"- {role: subscriber, count: 3, "+c.subscribers+"}\n- {role: publisher, count: 4, "+c.publishers+"}\n")
				s := runBrief(t, file, "--broker", broker, "--driver", driver, "--duration", "1s")
				delivered := c.delivered
				if delivered == 0 {
					// Every message is either delivered or excused: for each subscriber, or once for a shared subscription.
					// Only that sum is exact, since the moment of leaving varies. TestChurnDoesNotHideLoss checks what may be excused.
					possible, shared := 3*c.published, strings.Contains(c.subscribers, "$share")
					if shared {
						possible = c.published
					}
					// The members of a shared subscription may cover each other's absences.
					if delivered = s.mean("delivered"); delivered == 0 || delivered == possible && !shared {
						t.Errorf("subscribers that left and returned got %v of %v", delivered, possible)
					}
					if s.has(map[string]float64{"excused": possible - delivered}); delivered < possible {
						s.warns("lower bound")
					}
				}
				s.exact(c.published, delivered)
			})
		}
	}
}

func TestFixedCountAtRateMaxEndsWhenDone(t *testing.T) {
	t.Parallel()
	s := mqlab(t, 0, "run", scenarioFile(t, "clients: 4\nrate: max\nmessages: 5000\nbaseline: 0s\ncooldown: 0s\nsample-interval: 100ms\n"),
		"--repeat", "1", "--broker", "process", "--out", "out").summary("out")
	s.exact(10000, 10000)
	s.warns("closed loop")
}

func TestAConsumerSlowerThanTheDrainLosesNothing(t *testing.T) {
	t.Parallel()
	runBrief(t, "bench-100", "--broker", "process", "--clients", "2", "--rate", "4", "--consume-delay", "1500ms", "--drain", "1ms").exact(2, 2)
}

func TestAnEarlierWavesRetainedTextIsNoDuplicate(t *testing.T) {
	t.Parallel()
	file := scenarioFile(t, "clients: 2\ntext: online\nretain: true\nrandom-prefix: false\nwaves: 2\n")
	runBrief(t, file, "--broker", "process").exact(10, 10)
}

func TestAPlannedPauseDoesNotEndACountAtRateMax(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		subscriber, publisher string
		messages              float64
	}{
		"slow consumer": {", consume-delay: 100ms", "count: 1, messages: 65, window: 64", 65},
		"rare arrivals": {"", "count: 2, messages: 1, transient: true, connect-rate: 1/3500ms", 2},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			file := scenarioFile(t, "rate: max\ndrain: 1s\nbaseline: 0s\ncooldown: 0s\nsample-interval: 100ms\ngroups:\n"+
				"- {role: subscriber, count: 1"+c.subscriber+"}\n- {role: publisher, "+c.publisher+"}\n")
			mqlab(t, 0, "run", file, "--repeat", "1", "--broker", "process", "--out", "out").summary("out").exact(c.messages, c.messages)
		})
	}
}

// A message larger than the socket's buffer is written in pieces, as the buffer empties.
func TestMessagesLargerThanTheSocketArriveWhole(t *testing.T) {
	t.Parallel()
	runBrief(t, "bench-100", "--broker", "process", "--driver", "native", "--clients", "2", "--size", "8MiB", "--rate", "5", "--duration", "200ms", "--repeat", "6").exact(1, 1)
}

func TestSubscribersThatMatchNothingAreAWarning(t *testing.T) {
	t.Parallel()
	runBrief(t, scenarioFile(t, "groups: [{role: publisher, count: 1, topics: a}, {role: subscriber, count: 1, topics: b}]"), "--broker", "process").warns("no_match")
}

func TestRetainedMessagesAreClearedFromABrokerThatIsNotOurs(t *testing.T) {
	t.Parallel()
	url := "mqtt://" + embeddedBroker(t, broker.Limits{})
	file := scenarioFile(t, "clients: 2\nretain: true\nrandom-prefix: false\n")
	// A retained message that the first repetition left would be counted as foreign in the second.
	runBrief(t, file, "--broker", url, "--repeat", "2").has(map[string]float64{"delivered": 5, "foreign": 0})
}
