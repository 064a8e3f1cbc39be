package config

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"mqlab/internal/warning"
)

const (
	queues = "protocol: amqp\nexchange: default\nack-every: 1\nprefetch: 100\n" +
		"groups:\n  - {role: subscriber, queue: 'q{pair}'}\n  - {role: publisher, topics: 'q{pair}'}\n"
	plainPairs = "name: pairs\n"
	amqpPairs  = "protocol: amqp\n"
)

// warned returns the distinct warnings of all the cases, each as "CODE: MESSAGE".
func warned(s *Scenario) []string {
	var all []string
	for _, c := range s.Cases() {
		for _, w := range c.Warnings {
			if text := w.Code + ": " + w.Message; !slices.Contains(all, text) {
				all = append(all, text)
			}
		}
	}
	return all
}

// warnsOnce requires one warning, with that code and those words.
func warnsOnce(t *testing.T, text string, pairs []string, code string, words ...string) {
	t.Helper()
	got := warned(parse(t, text, pairs...))
	if len(got) != 1 || !strings.HasPrefix(got[0], code+": ") || slices.ContainsFunc(words, func(w string) bool { return !strings.Contains(got[0], w) }) {
		t.Errorf("%q with %q:\ngot  %q\nwant one %s with %q", text, pairs, got, code, words)
	}
}

func TestAFlagThatWouldMisleadIsRefused(t *testing.T) {
	for _, c := range []struct{ text, flags, name, want string }{
		{queues, "subscribers=0 publishers=1 queue-type=quorum persistent=true rate=max broker=rabbitmq", "queue-type", "discard every message"},
		{queues, "subscribers=0 persistent=true", "persistent", "discard every message"},
		{queues, "subscribers=0 queue-type=classic", "queue-type", "discard every message"},
		{amqpPairs, "subscribers=0 queue-type=quorum", "queue-type", "discard every message"},
		{queues + "sweep: {clients: [0, 10]}", "subscribers=0 persistent=true", "persistent", "discard every message"},
		{queues, "subscribers=0 prefetch=5", "prefetch", "no subscribers"},
		{queues, "publishers=0 confirm=true", "confirm", "no publishers"},
		{plainPairs, "publishers=0 rate=100", "rate", "no publishers"},
		{plainPairs, "publishers=0 retain=true", "retain", "no publishers"},
		{plainPairs, "clients=10 publishers=10 consume-delay=1ms", "consume-delay", "no subscribers"},
		{"groups: [{name: a, role: publisher, count: 0}, {name: b, role: publisher}]", "a.qos=1", "qos", `"a" has no clients`},
	} {
		refused(t, c.text, strings.Fields(c.flags), "--"+c.name+": this cannot take effect", c.want)
	}
}

func TestAKeyWithoutEffectIsRunWithAWarning(t *testing.T) {
	for _, c := range []struct{ text, flags, subject, why string }{
		{queues + "queue-type: quorum", "subscribers=0", "queue-type (s.yaml:8)", "discard every message"},
		{"subscribers: 0\nconsume-delay: 1ms", "", "consume-delay (s.yaml:2)", "no subscribers"},
		{"groups:\n  - {role: publisher}\n  - {name: a, role: publisher, count: 0, qos: 2}", "", "qos (s.yaml:3)", `"a" has no clients`},
		{"clients: 0", "qos=1", "--qos", "no clients"},
		{queues, "clients=0 queue-type=quorum", "--queue-type", "no clients"},
		{plainPairs, "window=8", "--window", "set qos"},
		{plainPairs, "window=8 rate=max subscribers=0", "--window", "set qos"},
		{amqpPairs, "window=8", "--window", "set confirm"},
		{"sweep: {window: [256, 8]}", "", "window (s.yaml:1)", "set qos"},
		{plainPairs, "publishers=0 warmup=1s", "--warmup", "no publishers"},
		{plainPairs, "publishers=0 drain=1s", "--drain", "no publishers"},
		{plainPairs, "publishers=0 consume-delay=1s", "--consume-delay", "no message arrives"},
		{plainPairs, "publishers=0 seed=2", "--seed", "no random choice"},
		{plainPairs, "clients=2 connect-rate=5", "--connect-rate", "one client"},
		{plainPairs, "publishers=1 subscribers=0 connect-rate=5", "--connect-rate", "one client"},
		{plainPairs, "topics=a/{0..2} choose=3", "--choose", "gets them all"},
		{amqpPairs, "exchange=fanout topics=k.{i}", "--topics", "ignores keys"},
		{amqpPairs, "keep-alive=0s", "--keep-alive", "heartbeats"},
		{"groups:\n  - {role: publisher}\n  - {role: subscriber, qos: 1}", "", "qos (s.yaml:3)", "publishers' qos"},
		{"rate: 5\ngroups: [{role: publisher, rate: 7}]", "", "rate (s.yaml:1)", "replaces it"},
		{"qos: 2\ncases: [{name: a, qos: 0}, {name: b, qos: 1}]", "", "qos (s.yaml:1)", "replaces it"},
		{queues, "queue-type=quorum", "--queue-type", "bundled broker"},
		{queues, "persistent=true broker=process broker=rabbitmq", "--persistent", "bundled broker"},
		{plainPairs, "username=ann broker=mosquitto broker=process", "--username", "checks no login"},
		{plainPairs, "username=ann broker=mqtt://bob@localhost", "--username", "URL has its own"},
		{plainPairs, "password=x broker=mqtt://bob:y@localhost", "--password", "URL has its own"},
		{plainPairs, "broker=mqtt://:x@localhost", "password in the URL", "without a user"},
		{plainPairs, "broker=mqtt://localhost/plant", "path", "topic-prefix"},
		{plainPairs, "broker=amqp://localhost/vhost?heartbeat=5", "query", "keys of the scenario"},
	} {
		warnsOnce(t, c.text, strings.Fields(c.flags), warning.NoEffect, c.subject, c.why)
	}
}

func TestAKeyWithAnEffectSomewhereIsLeftAlone(t *testing.T) {
	t.Setenv("MQLAB_PASSWORD", "in the environment")
	for _, c := range []struct{ text, flags string }{
		{queues, "subscribers=0"},
		{queues, "subscribers=0 persistent=false"},
		{queues, "publishers=0"},
		{queues + "clients: 0", ""},
		{queues + "sweep: {subscribers: [0, 10]}", "queue-type=quorum persistent=true broker=rabbitmq"},
		{"protocol: amqp\nexchange: default\ngroups: [{role: publisher, topics: orders}]", "persistent=true random-prefix=false broker=amqp://127.0.0.1"},
		{amqpPairs, "publishers=0 persistent=true broker=rabbitmq"},
		{amqpPairs, "exchange=fanout topics=news"},
		{amqpPairs, "exchange=fanout"},
		{amqpPairs, "username=ann"},
		{"sweep: {qos: [0, 1]}", "window=8"},
		{"sweep: {clients: [0, 10]}", "rate=5 qos=1"},
		{plainPairs, "window=8 rate=max"},
		{plainPairs, "publishers=0 qos=1 persistent=true"},
		{plainPairs, "publishers=0 stay=1s warmup=1s"},
		{plainPairs, "seed=2"},
		{plainPairs, "username=ann arg=--password-file arg=users"},
		{plainPairs, "username=ann broker=process broker=mqtt://localhost"},
		{plainPairs, "broker=ws://localhost/mqtt?token=x"},
		{"rate: 5\ncases: [{name: a}, {name: b, rate: 7}]", "case=b"},
		// A group without clients may have settings that clients could not use.
		{plainPairs, "publishers=0 topics=ext/# random-prefix=false"},
		{plainPairs, "publishers=0 protocol=mqtt-5 topics=$share/g/ext"},
		{amqpPairs, "publishers=0 exchange=topic topics=ext.#"},
		{amqpPairs, "subscribers=0 exchange=default topics=theirs"},
		{"groups: [{role: subscriber, topics: 'a/{0..9}', choose: 3}, {role: publisher}]", "subscribers=0 topics=a"},
		{"messages: 5\nwarmup: 1s", "publishers=0"},
	} {
		if got := warned(parse(t, c.text, strings.Fields(c.flags)...)); got != nil {
			t.Errorf("%q with %s: %q", c.text, c.flags, got)
		}
	}
}

func TestASearchMayPassThroughALoadThatLeavesAFlagUnused(t *testing.T) {
	s, err := parse(t, plainPairs, "publishers=10", "consume-delay=1ms").With("clients", "10")
	if err != nil {
		t.Fatal(err)
	}
	if got := warned(s); len(got) != 1 || !strings.Contains(got[0], "--consume-delay has no effect") {
		t.Errorf("got %q", got)
	}
}

func TestOnlyTheCaseWithTheKeyIsWarned(t *testing.T) {
	cases := parse(t, "cases: [{name: a, window: 8, qos: 1}, {name: b, window: 8}]").Cases()
	equal(t, "warnings of a", len(cases[0].Warnings), 0)
	equal(t, "warnings of b", len(cases[1].Warnings), 1)
}

func TestAPasswordNeedsAUserOnlyInMQTT311(t *testing.T) {
	config := filepath.Join(t.TempDir(), "broker.conf")
	if err := os.WriteFile(config, []byte("password {password}"), 0o600); err != nil {
		t.Fatal(err)
	}
	for _, pairs := range [][]string{
		{"protocol=mqtt-5", "broker=mqtt://localhost"},
		{"broker=amqp://localhost"},
		{"broker=exec:b --login {username} {password}"},
		{"broker=image:b", "config=" + config + ":/etc/b.conf"},
	} {
		s := parse(t, plainPairs, append(pairs, "password=x")...)
		equal(t, "password", s.Setup().Password, "x")
		equal(t, "warnings", len(warned(s)), 0)
	}
	refused(t, "sweep: {protocol: [mqtt-5, mqtt-3.1.1]}", []string{"password=x"}, "--password: ", "MQTT 3.1.1 cannot")
}
