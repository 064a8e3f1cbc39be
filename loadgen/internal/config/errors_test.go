package config

import (
	"fmt"
	"strings"
	"testing"
)

func refused(t *testing.T, text string, pairs []string, want ...string) {
	t.Helper()
	_, err := Parse("s.yaml", []byte(text), flags(pairs...)...)
	if err == nil || !strings.HasPrefix(err.Error(), want[0]) || !strings.Contains(err.Error(), want[1]) {
		t.Errorf("%.200q with %q:\ngot  %v\nwant %s ... %s", text, pairs, err, want[0], want[1])
	}
}

func TestAnErrorInAFileNamesItsLineAndARemedy(t *testing.T) {
	for _, c := range []struct {
		text string
		line int
		want string
	}{
		{"", 1, "--dry-run"},
		{"just words", 1, "key: value"},
		{"rate: 1\nclents: 5", 2, `did you mean "clients"`},
		{"Sample_Interval: 1s", 1, `did you mean "sample-interval"`},
		{"thresholds: [lost<1]", 1, `did you mean "threshold"`},
		{"groups:\n  - role: publisher\n    payload-size: 5", 3, `did you mean "size"`},
		{"groups:\n\t- role: publisher", 2, "tab"},
		{"groups:\n\u00a0\u00a0- role: publisher", 2, "plain spaces"},
		{"rate: 1\n\n# note\nrate: 2", 4, "already set on line 1"},
		{"rate: 1\n---\nrate: 2", 3, "second document"},
		{"rate: 1\n  qos: 2", 1, "not valid YAML"},
		{"qos: 1\ntopics: [a/{i}]", 2, "quotes"},
		{"topics: #", 1, "quotes"},
		{"topics: {i}", 1, "quotes"},
		{"topics: *.a", 1, "quotes"},
		{"qos: 1\r\nduration: 10\r\n", 2, "write 10s"},
		{"clients: 1,000", 1, "write 1000"},
		{"sweep:\n  clients: [100, 1,500]", 2, "write 1500"},
		{"sweep:\n  clients: [1,000]", 2, "write 1000"},
		{"clients: [1, 2]", 1, "sweep"},
		{"topics: caf\xe9", 1, "UTF-8"},
		{"description: \xc1\xe0\xe2\xf3", 1, "UTF-8"},
		{`description: "\e[32m"`, 1, "control character"},
		{"name:\u00a0a\nqos: 1", 1, "no-break space"},
		{"\x89PNG\x1a\x01", 1, "not text"},
		{"qos: 3", 1, "limit of 2"},
		{"sample-interval: 10ms", 1, "the minimum is 100ms"},
		{"threshold:\n  - lost<1\n  - latency_p99<5", 3, "latency_p99_ms"},
		{"name: ../up", 1, "folder"},
		{"count: 5", 1, "one of the groups"},
		{"groups:\n  - role: publisher\n    duration: 1s", 3, "top level"},
		{"sweep:\n  repeat: [1, 2]", 2, "top level"},
		{"sweep:\n  publisher.rate: [1, 2]", 2, `did you mean "publishers"`},
		{"sweep:\n  size: [1KiB, 1024]", 2, "twice"},
		{"sweep: {qos: [0, 1]}\ncases:\n  - {name: a, qos: 2}", 3, "the sweep sets this too"},
		{"cases:\n  - name: a\n  - name: A", 3, "another case"},
		{"cases:\n  - name: summary.json", 2, "file of the report"},
		{"cases:\n  - qos: 1", 2, "no name"},
		{"groups:\n  - count: 1", 2, "no role"},
		{"groups:\n  role: publisher", 1, "- role: publisher"},
		{"groups:\n  - {role: publisher, count: 1, share: 5%}", 2, "one of the two"},
		{"groups:\n  - {role: publisher, share: 30%}\n  - {role: subscriber, share: 30%}", 3, "add up to 60%"},
		{"size: 20\ntext: x", 2, "one of the two"},
		{"clients: 10\npublishers: 2\nsubscribers: 2", 1, "come to 4"},

		{"size: 8..32", 1, "begin it at 16"},
		{"size: 64..32", 1, "backwards"},
		{"rate: 0", 1, "max"},
		{"rate: max\narrivals: poisson", 2, "not max"},
		{"rate: 1..9\nmessages: 5", 2, "one rate"},
		{"transient: true", 1, "set messages"},
		{"transient: true\nmessages: 1\nstay: 1s", 3, "leave for good"},
		{"messages: 1\nwarmup: 1s", 2, "warm-up"},
		{"messages: 100\nduration: 1s", 2, "needs 10s"},
		{"messages: 100\nrate: max\nduration: 1s", 3, "leave out the duration"},
		{"away: 1s", 1, "set stay"},
		{"keep-alive: 1500ms", 1, "whole seconds"},
		{"topics: a/{0..2}\nchoose: 4", 2, "fewer topics"},
		{"topics: a/{n}", 1, "{i}"},
		{"topics: a/{i", 1, "brace"},
		{"topics: a/{01..10}", 1, "not a field"},
		{"topics: a/+", 1, "only subscribers"},
		{"topics: $SYS/load", 1, "broker's own"},
		{"topic-prefix: a/#", 1, "wildcard"},
		{"groups:\n  - {role: subscriber, topics: a/#/b}", 2, "comes last"},
		{"protocol: mqtt-5\ngroups:\n  - {role: subscriber, topics: $share/g}", 3, "$share/NAME/FILTER"},
		{"protocol: mqtt-5\ngroups:\n  - {role: subscriber, topics: [$share/g/a, b]}", 3, "only filter"},
		{"groups:\n  - {role: subscriber, rate: 1}", 2, "publishers"},
		{"rate: 1\ngroups: [{role: subscriber}]", 1, "no publishers"},
		{"cases:\n  - name: a\n  - {name: b, rate: 1, groups: [{role: subscriber}]}", 3, "no publishers"},
		{"sweep:\n  protocol: [mqtt-5, amqp]", 2, "one experiment"},
		{"groups:\n  - {role: publisher, messages: 20, stay: 1s, away: 1s}", 2, "fewer than its messages"},
		{"groups:\n  - {name: a, role: publisher, messages: 1}\n  - {name: b, role: publisher, messages: 9, rate: max}", 3, "set a duration"},
		{"confirm: true", 1, "set protocol to amqp"},
		{"exchange: topic", 1, "set protocol to amqp"},
		{"protocol: amqp\nqos: 1", 2, "confirm"},
		{"protocol: amqp\ndriver: paho", 2, "use native or amqp091"},
		{"protocol: amqp\nprefetch: 5\nack-every: 6", 3, "below prefetch"},
		{"protocol: amqp\nprefetch: 5", 2, "ignore prefetch"},
		{"protocol: amqp\nqueue-type: quorum", 2, "a queue"},
		{"protocol: amqp\nqueue: q{1..2}", 2, "one queue"},
		{"protocol: amqp\nexchange: default\ngroups: [{role: subscriber}]", 2, "needs a queue"},
		{"protocol: amqp\ngroups:\n  - {role: subscriber, topics: a.*}", 3, "topic exchange"},
		{"protocol: amqp\ntopics: " + strings.Repeat("k", 250), 2, "too long"},
	} {
		refused(t, c.text, nil, fmt.Sprintf("s.yaml:%d: ", c.line), c.want)
	}
}

func TestAnErrorInAFlagNamesIt(t *testing.T) {
	for _, c := range []struct{ text, flags, name, want string }{
		{"qos: 0", "rate=fast", "rate", "a rate"},
		{"qos: 0", "duration=10", "duration", "10s"},
		{"qos: 0", "repeat=0", "repeat", "minimum is 1"},
		{"qos: 0", "clients=-1", "clients", "negative"},
		{"qos: 0", "driver=fast", "driver", "paho, native"},
		{"qos: 0", "clients=4 publishers=5", "clients", "come to 5"},
		{"qos: 0", "case=a", "case", "no cases"},
		{"cases: [{name: a}, {name: b}]", "case=c", "case", "there are a, b"},
		{"groups: [{role: subscriber}]", "size=20", "size", "no publishers"},
		{"groups: [{role: subscriber}]", "publishers=2", "publishers", "no group"},
		{"groups: []", "clients=2", "clients", "no clients"},
		{"arrivals: poisson", "rate=max", "rate", "not max"},
		{"protocol: amqp", "qos=1", "qos", "for MQTT"},
		{"protocol: amqp", "broker=mosquitto", "broker", "speaks MQTT"},
		{"driver: paho", "broker=amqp://localhost", "broker", "speaks AMQP"},
		{"qos: 0", "workers=3", "workers", "swarm"},
		{"qos: 0", "pid=3", "pid", "URL"},
		{"qos: 0", "broker=mqtt://localhost cpus=1", "cpus", "not for a URL"},
		{"qos: 0", "broker=mqtt://localhost ca-file=ca.pem", "ca-file", "mqtts://"},
		{"qos: 0", "broker=mqtts://localhost key-file=k.pem", "key-file", "cert-file"},
		{"qos: 0", "password=x", "password", "username"},
		{"qos: 0", "source-address=here", "source-address", "IP address"},
		{"qos: 0", "broker=mosquito", "broker", `did you mean "mosquitto"`},
		{"qos: 0", "broker=localhost:1883", "broker", "mqtt://"},
		{"qos: 0", "broker=udp://localhost", "broker", "mqtt://"},
		{"qos: 0", "broker=exec:", "broker", "nothing follows"},
		{"qos: 0", "broker=mqtt://localhost:99999", "broker", "port"},
		{"qos: 0", "broker=mqtt://::1:1883", "broker", "brackets"},
		{"qos: 0", "broker=../up=nats", "broker", "folder"},
		{"qos: 0", "broker==nats", "broker", "folder"},
		{"qos: 0", "broker=Report.HTML=nats", "broker", "taken"},
		{"qos: 0", "broker=a=nats broker=A=process", "broker", "taken"},
	} {
		refused(t, c.text, strings.Fields(c.flags), "--"+c.name+": ", c.want)
	}
}

func TestLimits(t *testing.T) {
	billionLaughs := "x-0: &a0 [x, x, x, x, x, x, x, x, x, x]\n"
	for i := range 30 {
		billionLaughs += fmt.Sprintf("x-%d: &a%[1]d [%s]\n", i+1, strings.Repeat(fmt.Sprintf("*a%d, ", i), 9)+"x")
	}
	var nested string
	for i := range 100 {
		nested += strings.Repeat(" ", i) + "a:\n"
	}
	ten := "[16, 17, 18, 19, 20, 21, 22, 23, 24, 25]"
	for _, text := range []string{
		strings.Repeat("# padding\n", 110_000),
		"a: " + strings.Repeat("[", 50_000),
		strings.Repeat("- ", 50_000),
		nested,
		billionLaughs,
		"x-a: &a " + strings.Repeat("x", 50_000) + "\ntopics: [" + strings.Repeat("*a, ", 100) + "b]",
		"topics:\n" + strings.Repeat("- a\n", 15_000),
		"clients: 10000001",
		"publishers: 9M\nsubscribers: 9M",
		"size: 1GiB",
		"duration: 1000d",
		"messages: 4000M\nrate: 1",
		"topics: a/{0..99999}/{0..99999}",
		"topics: a/{0..999999}",
		"clients: 1M\ntopics: a/{0..999}",
		"sweep: {size: " + ten + ", rate: " + ten + ", clients: " + ten + ", window: " + ten + "}",
		"groups:\n" + strings.Repeat("- role: publisher\n", 101),
		"sweep: {size: " + ten + ", rate: " + ten + ", qos: [0, 1]}\ngroups:\n" + strings.Repeat("- role: publisher\n", 51),
	} {
		refused(t, text, nil, "s.yaml:", "the limit of")
	}
}
