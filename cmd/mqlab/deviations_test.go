package main

import (
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"mqlab/broker"
	"mqlab/internal/testenv"
	"mqlab/internal/wire/mqtt"
	"mqlab/record"
)

// warningsOf returns the messages of the warnings with a code.
func (s summary) warningsOf(code string) (messages []string) {
	s.t.Helper()
	var all []struct{ Code, Message string }
	if err := json.Unmarshal(s.Warnings, &all); err != nil {
		s.t.Fatal(err)
	}
	for _, w := range all {
		if w.Code == code {
			messages = append(messages, w.Message)
		}
	}
	return messages
}

// warnsWith requires a warning with this code and these words.
func (s summary) warnsWith(code, words string) {
	s.t.Helper()
	if !slices.ContainsFunc(s.warningsOf(code), func(m string) bool { return strings.Contains(m, words) }) {
		s.t.Errorf("no %s warning says %q: %s", code, words, s.Warnings)
	}
}

// defaultMosquitto starts Mosquitto with its default limits, which testenv otherwise removes.
func defaultMosquitto(t *testing.T, settings ...string) string {
	t.Helper()
	settings = append(settings, "max_queued_messages 1000", "max_inflight_messages 20")
	return testenv.StartMosquitto(t, testenv.MosquittoOptions{Settings: settings}).Plain
}

func TestANewSubscriptionIsOwedTheRetainedMessages(t *testing.T) {
	t.Parallel()
	scenario := func(t *testing.T, subscriber string) string {
		return scenarioFile(t, "qos: 1\ndrain: 1s\ngroups:\n- {role: subscriber, count: 1, topics: 'state/#', stay: 1ms, away: 3s"+subscriber+"}\n"+
			"- {role: publisher, count: 1, topics: 'state/{1..3000}', retain: true, messages: 3000, rate: max}\n"+
			"- {name: clock, role: publisher, count: 1, topics: state/clock, rate: 1}\n")
	}
	// With no subscriber to wait for, the closed loop finishes long before the subscriber returns.
	flags := []string{"--duration", "3s", "--window", "3000"}
	eachDriver(t, func(t *testing.T, driver string) {
		flags := append(slices.Clone(flags), "--driver", driver, "--broker")
		t.Run("Mosquitto", func(t *testing.T) {
			t.Parallel()
			s := runBrief(t, scenario(t, ""), append(slices.Clone(flags), defaultMosquitto(t))...)
			s.has(map[string]float64{"retained_expected": 3000, "retained_missing": 1980})
			s.warnsWith("retained_missing", "owed 3,000 retained messages, and 1,980 of them")
		})
		t.Run("bundled", func(t *testing.T) {
			t.Parallel()
			s := runBrief(t, scenario(t, ", consume-delay: 200us"), append(slices.Clone(flags), "process")...)
			s.has(map[string]float64{"retained_expected": 3000, "retained_missing": 0, "lost": 0, "duplicated": 0})
		})
	})
}

func TestAResumedSessionIsOwedNoRetainedMessages(t *testing.T) {
	t.Parallel()
	file := scenarioFile(t, "qos: 1\nrate: 100\ngroups:\n- {role: subscriber, count: 2, persistent: true, stay: 100ms, away: 50ms}\n- {role: publisher, count: 2, retain: true}\n")
	runBrief(t, file, "--broker", "process").has(map[string]float64{"retained_expected": 0, "retained_missing": 0})
}

func TestWhatDidNotHappenAsAskedIsReported(t *testing.T) {
	t.Parallel()
	groups := func(subscribers, publishers string) string {
		return "groups:\n- {name: s, role: subscriber, " + subscribers + "}\n- {name: p, role: publisher, " + publishers + "}\n"
	}
	const one = "count: 1, topics: a"
	delay := func(slow mqtt.Type, pause time.Duration) fault {
		return func(kind mqtt.Type, packet []byte) []byte {
			if kind == slow {
				time.Sleep(pause) // This pause is the injected fault.
			}
			return packet
		}
	}
	noSessionPresent := func(kind mqtt.Type, packet []byte) []byte {
		if kind == mqtt.CONNACK {
			packet[2] = 0
		}
		return packet
	}
	for words, c := range map[string]struct {
		scenario string
		fault    fault
	}{
		`1 client of the group "s" came back early`:                                  {groups(one+", stay: 1ms, away: 10s", one), nil},
		`1 client of the group "p" never left, with a stay of 10 s in 500 ms`:        {groups(one, one+", stay: 10s"), nil},
		`of the group "s" did not happen or lasted less than half`:                   {groups(one+", stay: 10ms, away: 10ms", one), delay(mqtt.SUBACK, 100*time.Millisecond)},
		`9 publishers of the group "p" had no message to send`:                       {groups(one, "count: 10, topics: a, rate: 0.2"), nil},
		`15 topics of the group "p" got no message`:                                  {groups("count: 1, topics: '#'", "count: 1, topics: 'a/{1..20}'"), nil},
		`2 subscribers of the group "s" matched no topic`:                            {groups("count: 3, topics: 'a/{i}'", "count: 1, topics: a/0"), nil},
		`1 publisher of the group "typo" published only to topics`:                   {groups(one, one) + "- {name: typo, role: publisher, count: 1, topics: b}\n", nil},
		`8 clients of the group "s" connected at as little as`:                       {groups("count: 8, topics: a, connect-rate: 1000", one), delay(mqtt.CONNACK, 100*time.Millisecond)},
		`of the group "p" had not yet connected when publishing ended`:               {"drain: 1s\n" + groups(one, "count: 100, topics: a, transient: true, messages: 1"), delay(mqtt.CONNACK, 40*time.Millisecond)},
		`of the group "s" found that the broker had not kept the persistent session`: {groups(one+", persistent: true, stay: 100ms", one), noSessionPresent},
	} {
		t.Run(words, func(t *testing.T) {
			t.Parallel()
			url := "mqtt://" + embeddedBroker(t, broker.Limits{})
			if c.fault != nil {
				url = faultyBroker(t, c.fault)
			}
			runBrief(t, scenarioFile(t, c.scenario), "--broker", url).warnsWith("not_as_asked", words)
		})
	}
}

func TestSettingsThatTheBrokerOverrodeAreReported(t *testing.T) {
	t.Parallel()
	url := defaultMosquitto(t, "max_keepalive 30")
	eachDriver(t, func(t *testing.T, driver string) {
		flags := []string{"--broker", url, "--driver", driver, "--protocol", "mqtt-5", "--qos", "1", "--clients", "2"}
		s := runBrief(t, "bench-100", append(flags, "--rate", "max")...)
		s.warnsWith("not_as_asked", "a keep-alive of 30 s, set by the broker, instead of 60 s")
		s.warnsWith("not_as_asked", "a limit of 20 unacknowledged messages instead of the window of 256")
		if got := runBrief(t, "bench-100", append(flags, "--keep-alive", "30s")...).warningsOf("not_as_asked"); got != nil {
			t.Errorf("a limit that was never reached is reported: %v", got)
		}
	})
}

func TestAMQPMessagesThatReachNoQueueAreAWarning(t *testing.T) {
	t.Parallel()
	eachAMQPDriver(t, func(t *testing.T, driver string) { reachesNoQueue(t, "process", driver) })
}

// reachesNoQueue also runs against RabbitMQ, with the build tag "peers".
func reachesNoQueue(t *testing.T, target, driver string) {
	run := func(subscribers string) summary {
		return runBrief(t, scenarioFile(t, "protocol: amqp\nrate: 200\ngroups:\n- {role: publisher, count: 1, topics: [a, b]}\n"+subscribers), "--broker", target, "--driver", driver)
	}
	run("").warnsWith("no_queue", "100 of 100 published messages reached no queue")
	run("- {role: subscriber, count: 2, topics: a}").warnsWith("no_queue", "50 of 100 published messages reached no queue")
	if got := run("- {role: subscriber, count: 1, topics: [a, b], queue: q, stay: 100ms, away: 100ms}").warningsOf("no_queue"); got != nil {
		t.Errorf("a named queue stays while its consumer is away: %v", got)
	}
	s := run("- {role: subscriber, count: 1, topics: [a, b], stay: 100ms, away: 100ms}")
	missed, _ := json.Marshal(100 - s.mean("delivered"))
	s.warnsWith("no_queue", ", "+string(missed)+" of 100 published messages reached no queue")
}

func TestARefusedMessageEndsTheRun(t *testing.T) {
	t.Parallel()
	quota := (&mqtt.Disconnect{Reason: mqtt.QuotaExceeded}).Append(nil, mqtt.V5)
	eachDriver(t, func(t *testing.T, driver string) {
		run := func(url string, flags ...string) *invocation {
			return startBrief(t, "bench-100", append(flags, "--broker", url, "--driver", driver, "--protocol", "mqtt-5", "--clients", "2")...)
		}
		for qos, refused := range map[string]mqtt.Type{"1": mqtt.PUBACK, "2": mqtt.PUBREC} {
			run(faultyBroker(t, func(kind mqtt.Type, packet []byte) []byte {
				if kind == refused && packet[3] == 5 { // This is the last message.
					return mqtt.Ack{Type: kind, ID: 5, Reason: mqtt.QuotaExceeded}.Append(nil, mqtt.V5)
				}
				return packet
			}), "--qos", qos).exits(3, "refused a message: quota exceeded")
		}
		// Disconnecting a subscriber with the same reason code is not the refusal of a message, so the run goes on.
		run(faultyBroker(t, deliveries(func(int, []byte) []byte { return quota })), "--drain", "1s").exits(0).summary("out").
			has(map[string]float64{"disconnects": 1, "lost": 5})
	})
}

func TestAnInterruptIsPromptWithLargeMessages(t *testing.T) {
	in := startBrief(t, "bench-100", "--broker", "process", "--size", "10MiB", "--duration", "1m")
	// The publishers are due to send 500 messages a second, which is 5 GiB.
	testenv.Eventually(t, "the publishers are 1,000 messages behind", func() bool {
		results, _, err := record.Read(filepath.Join(in.dir, "out"))
		if err != nil || len(results) == 0 || len(results[0].Unfinished) == 0 {
			return false
		}
		samples := results[0].Unfinished[0].Samples
		first := slices.IndexFunc(samples, func(s record.Sample) bool { return s.Phase == record.Publish })
		return first >= 0 && slices.ContainsFunc(samples[first:], func(s record.Sample) bool {
			return 500*(s.AtS-samples[first].AtS)-float64(s.Published) >= 1000
		})
	})
	interrupted := time.Now()
	if err := in.cmd.Process.Signal(os.Interrupt); err != nil {
		t.Skip("this system cannot send an interrupt")
	}
	in.exits(exitInterrupted)
	if took := time.Since(interrupted); took > 5*time.Second {
		t.Errorf("it took %v", took)
	}
}
