package config

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"mqlab/internal/warning"
	"mqlab/loadgen/internal/spec"
)

// owing is a load in which a fault can show a loss.
const owing = "qos: 1\npersistent: true\n"

func TestAFaultIsReadAsPeopleWriteIt(t *testing.T) {
	const s = time.Second
	const groups = "broker: nats\nnodes: 3\ngroups: [{name: kept at home, role: publisher}, {name: for, role: subscriber}]"
	for _, c := range []struct {
		written, canonical string
		want               spec.Fault
	}{
		{"kill at 3s", "kill at 3s", spec.Fault{Action: spec.Kill, At: 3 * s}},
		{"stop at 0 for 0", "stop at 0s", spec.Fault{Action: spec.Stop}},
		{" Kill\tAT 3 s  For 1500 ms ", "kill at 3s for 1.5s", spec.Fault{Action: spec.Kill, At: 3 * s, For: 3 * s / 2}},
		{"power loss at 90s", "power-loss at 1m30s", spec.Fault{Action: spec.PowerLoss, At: 90 * s}},
		{"power_loss Node 3 at 1s", "power-loss node 3 at 1s", spec.Fault{Action: spec.PowerLoss, Node: 3, At: s}},
		{"pause\u00a0node\u00a02\u00a0at\u00a05s\u00a0for\u00a010s", "pause node 2 at 5s for 10s", spec.Fault{Action: spec.Pause, Node: 2, At: 5 * s, For: 10 * s}},
		{"reset kept at home at 2s", "reset kept at home at 2s", spec.Fault{Action: spec.Reset, Group: "kept at home", At: 2 * s}},
		{"cut for at 2s for 1s", "cut for at 2s for 1s", spec.Fault{Action: spec.Cut, Group: "for", At: 2 * s, For: s}},
	} {
		got := parse(t, groups, "fault="+c.written).Cases()[0]
		if !slices.Equal(got.Load.Faults, []spec.Fault{c.want}) || got.Settings["fault"] != c.canonical {
			t.Errorf("%q gives %+v, saved as %q", c.written, got.Load.Faults, got.Settings["fault"])
		}
	}
}

func TestAFaultThatCannotWorkIsRefused(t *testing.T) {
	const cluster = "broker: nats\nnodes: 3\n"
	for _, c := range []struct{ text, faults, want string }{
		{owing, "kil at 3s", `did you mean "kill"`},
		{owing, "restart at 3s", `did you mean "stop"`},
		{owing, "explode at 3s", "ACTION [node N | GROUP] at TIME"},
		{owing, "", "the action is not one of"},
		{owing, "kill", "a time is missing"},
		{owing, "kill after 3s", "a time is missing"},
		{owing, "kill at 3s for", "a time is missing"},
		{owing, "kill at 3", "has no unit"},
		{owing, "kill at -1s", "-1s"},
		{owing, "pause at 2s..5s", "not a range"},
		{owing, "kill for 1s at 3s", `"for" goes after "at"`},
		{owing, "kill at 3s, stop at 5s", "its own flag or list entry"},
		{owing, "pause at 3s", `"pause at 3s for 1s"`},
		{owing, "cut at 3s for 0s", "a length above 0"},
		{owing, "kill publishers at 3s", "a group is for reset and cut"},
		{owing, "kill node 0 at 3s", "numbered from 1"},
		{owing, "reset publisher at 3s", `did you mean "publishers"`},
		{owing, "reset node2 at 3s", `as in "node 2"`},
		{owing + "subscribers: 0", "reset subscribers at 3s", "has no clients"},
		{owing, "kill node 2 at 3s", "mqlab has no node 2"},
		{"broker: [{target: nats, nodes: 3}, rabbitmq]", "reset node 2 at 3s", "rabbitmq has no node 2; set nodes to 2"},
		{owing, "none|kill at 3s", "none stands beside other faults"},
		{owing, "kill at 3s for 2s|pause at 4s for 1s", `overlaps "kill at 3s for 2s"`},
		{owing, "kill at 3s|stop at 3s", "overlaps"},
		{cluster, "kill node 2 at 3s for 2s|kill node 1 at 4s|stop node 2 at 4.5s", `overlaps "kill node 2`},
		{cluster, "kill node 3 at 3s for 2s|stop at 4s", "overlaps"},
		{cluster, "pause at 3s for 2s|stop node 3 at 4s", "overlaps"},
		{owing + "duration: 3s", "kill at 3s", "publishing ends at 3s"},
		{owing + "duration: 3s\nwarmup: 1s", "kill at 5s", "publishing ends at 4s"},
		{owing, "kill at 719h for 2h", "limit"},
		{owing, strings.Repeat("reset at 1s|", maxFaults) + "reset at 1s", "1001 faults are over the limit of 1000"},
	} {
		refused(t, c.text, strings.Split("fault="+strings.ReplaceAll(c.faults, "|", "|fault="), "|"), "--fault: ", c.want)
	}
	refused(t, "fault:\n  - kill at 1s\n  - kill at 2", nil, "s.yaml:3: fault: ", "has no unit")
}

func TestFaultsAreSortedAndMayFollowOrCrossEachOther(t *testing.T) {
	got := parse(t, "broker: nats\nnodes: 3\nfault: [stop at 5s, kill node 1 at 3s for 2s, cut at 1s for 9s, pause node 2 at 4s for 1s, reset at 3s]").Cases()[0]
	equal(t, "faults", got.Settings["fault"], "cut at 1s for 9s, kill node 1 at 3s for 2s, reset at 3s, pause node 2 at 4s for 1s, stop at 5s")
	equal(t, "the last", got.Load.Faults[4].Action, spec.Stop)
}

func TestTheDurationHoldsTheFaults(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"fault: kill at 3s":                               10 * time.Second,
		"fault: [kill at 9s for 3s, reset at 10s]":        14 * time.Second,
		"fault: kill at 19s\nwarmup: 5s":                  16 * time.Second,
		"fault: kill at 3s for 1s\nmessages: 10":          4 * time.Second,
		"fault: kill at 3s for 1s\nmessages: 60":          6 * time.Second,
		"fault: kill at 3s\nmessages: 10\nrate: max":      0,
		"fault: kill at 3s for 1s\nduration: 4s":          4 * time.Second,
		"fault: kill at 3s\nduration: 2s\nwarmup: 1500ms": 2 * time.Second,
	} {
		s := parse(t, owing+"durable: true\n"+text)
		equal(t, text, s.Cases()[0].Load.Duration, want)
		equal(t, text+": warnings", strings.Join(warned(s), ""), "")
	}
	const long = owing + "fault: pause at 3s for 5s\nduration: 3s\nwarmup: 1s"
	equal(t, "the shortened fault", onlyLoad(t, long).Faults[0].For, time.Second)
	warnsOnce(t, long, nil, warning.ProbableMistake, `"pause at 3s for 5s" is shortened`, "at 4s")
}

func TestWhatAFaultImplies(t *testing.T) {
	for protocol, tolerates := range map[string]bool{"mqtt-3.1.1": false, "mqtt-5": true, "amqp": true} {
		l := onlyLoad(t, "fault: reset at 1s", "protocol="+protocol)
		if l.TolerateRefusals != tolerates || !l.Groups[0].Reconnect || !l.Groups[1].Reconnect {
			t.Errorf("%s: %+v", protocol, l)
		}
	}
	if l := onlyLoad(t, "protocol: mqtt-5\nfault: kill at 1s", "fault=none"); l.Disrupted() || l.TolerateRefusals {
		t.Errorf("none gives %+v", l)
	}
}

func TestOnlyClientsThatKeepTheirConnectionsMayRefuseToReconnect(t *testing.T) {
	const text = "broker: nats\nnodes: 2\ngroups:\n  - {role: subscriber}\n  - {role: publisher, node: 1, keep-alive: 5s, reconnect: false}"
	for _, fault := range []string{"reset subscribers at 1s", "kill node 2 at 1s", "pause at 1s for 4s", "cut at 1s for 4s"} {
		if l := onlyLoad(t, text, "fault="+fault); !l.Groups[0].Reconnect || l.Groups[1].Reconnect {
			t.Errorf("%s: %+v", fault, l.Groups)
		}
	}
	for _, fault := range []string{"reset at 1s", "reset publishers at 1s", "kill node 1 at 1s", "stop at 1s", "pause at 1s for 5s"} {
		refused(t, text, []string{"fault=" + fault}, "s.yaml:5: reconnect: ", `disconnects the group "publishers"`)
	}
}

func TestALoadWithoutFaultsSavesNoneOfTheirKeys(t *testing.T) {
	want := parse(t, "qos: 1").Cases()[0]
	for name := range want.Settings {
		if strings.Contains(name, "fault") || strings.Contains(name, "reconnect") {
			t.Errorf("the settings have %s", name)
		}
	}
	for _, text := range []string{"fault: none", "fault: []", "reconnect: false", "durable: false\nnodes: 1"} {
		if got := parse(t, "qos: 1\n"+text).Cases()[0].Settings; !maps.Equal(got, want.Settings) {
			t.Errorf("%s gives %v, want %v", text, got, want.Settings)
		}
	}
	equal(t, "reconnect", parse(t, "reconnect: true").Cases()[0].Settings["reconnect"], "true")
}

func namesOf(s *Scenario) (names []string) {
	for _, c := range s.Cases() {
		names = append(names, c.Name)
	}
	return names
}

func TestFaultsCanBeSwept(t *testing.T) {
	s := parse(t, owing+"durable: true\nsweep:\n  fault: [none, kill at 9s for 1.5s, [reset publishers at 2s, reset at 4s]]")
	equal(t, "names", strings.Join(namesOf(s), " "), "fault-none fault-kill-at-9s-for-1.5s fault-reset-publishers-at-2s+reset-at-4s")
	var got []string
	for _, c := range s.Cases() {
		got = append(got, fmt.Sprint(len(c.Load.Faults), c.Load.Reconnects(), c.Load.Duration))
	}
	equal(t, "loads", strings.Join(got, ", "), "0 false 10s, 1 true 12.5s, 2 true 10s")
	equal(t, "warnings", strings.Join(warned(s), ""), "")
}

func TestAnEmptyListCanBeACaseOrAPoint(t *testing.T) {
	equal(t, "faults", namesOf(parse(t, "sweep: {fault: [[], reset at 1s]}"))[0], "fault-none")
	equal(t, "arguments", len(parse(t, "protocol: amqp\ncases: [{name: a, queue-arg: []}, {name: b}]").Cases()), 2)
	equal(t, "swept arguments", len(parse(t, "protocol: amqp\nsweep: {queue-arg: [x-max-length=1, []]}").Cases()), 2)
}

func TestSeveralCasesCanBeChosen(t *testing.T) {
	const cases, sweep = "cases: [{name: a}, {name: b, qos: 1}, {name: c, qos: 2}]\n", "sweep: {size: [16, 32, 64]}"
	for _, c := range []struct{ text, flags, want string }{
		{cases, "case=c case=a case=c", "a c"},
		{sweep, "case=size-16 case=size-64", "size-16 size-64"},
		{cases + sweep, "case=a-size-32 case=c-size-32", "a c"},
		{cases + sweep, "case=b", "b-size-16 b-size-32 b-size-64"},
	} {
		s := parse(t, c.text, strings.Fields(c.flags)...)
		again := parse(t, string(s.YAML()))
		equal(t, c.flags, strings.Join(namesOf(again), " "), c.want)
	}
	refused(t, cases, []string{"case=a", "case=d"}, "--case: ", `no case is named "d"`)
	refused(t, cases+sweep, []string{"case=a-size-16", "case=b-size-32"}, "--case: ", "name whole cases")
}

func TestAFaultThatABrokerCannotHaveFailsTheCheck(t *testing.T) {
	const cases = "cases:\n  - {name: a}\n  - {name: b, fault: [reset at 1s, kill at 2s]}\n  - {name: c d, fault: cut at 1s for 1s}"
	got := verdict(cases, "broker=process|broker=far=mqtt://127.0.0.1:1")
	if !strings.HasPrefix(got, `Check: s.yaml:3: fault: "kill at 2s": mqlab did not start far`) || !strings.HasSuffix(got, `add --case a --case "c d"`) {
		t.Error(got)
	}
	equal(t, "the other cases", verdict(cases, "broker=mqtt://127.0.0.1:1|case=a|case=c d"), "accepted")
}

func TestAFaultThatWouldSayLittleIsWarnedOf(t *testing.T) {
	const amqp = "protocol: amqp\nconfirm: true\nack-every: 1\nqueue: q{i}\n"
	for _, c := range []struct{ text, code, want string }{
		{"qos: 1\ndurable: true\nfault: kill at 1s", warning.ProbableMistake, "persistent for the subscribers"},
		{"persistent: true\nfault: reset at 1s", warning.ProbableMistake, "set qos to 1 or 2"},
		{"fault: pause at 1s for 1s", warning.ProbableMistake, "never lost but excused"},
		{amqp + "durable: true\nfault: kill at 1s", warning.ProbableMistake, "confirm and persistent"},
		{"protocol: amqp\nconfirm: true\nqueue: q{i}\nfault: reset at 1s", warning.ProbableMistake, "ack-every"},
		{owing + "size: 8\ndurable: true\nfault: kill at 1s", warning.ProbableMistake, "could hide a lost one"},
		{owing + "broker: mosquitto\nfault: stop at 1s", warning.ProbableMistake, "set durable to true"},
		{owing + "fault: kill at 1s", warning.ProbableMistake, "set durable to true"},
		{owing + "broker: process\narg: [--max-keepalive=9]\nfault: kill at 1s", warning.ProbableMistake, "set durable to true"},
		{"clients: 0\nfault: reset at 1s", warning.NoEffect, "no client has a connection"},
		{"broker: nats\nnodes: 2\ngroups: [{role: idle, node: 1}]\nfault: cut node 2 at 1s for 1s", warning.NoEffect, "no client has a connection"},
	} {
		warnsOnce(t, c.text, nil, c.code, c.want)
	}
	warnsOnce(t, "clients: 0", []string{"reconnect=true"}, warning.NoEffect, "--reconnect", "no clients")
	for _, text := range []string{
		"qos: 1\nfault: pause at 1s for 1s", "qos: 1\nfault: reset publishers at 1s", amqp + "fault: reset at 1s", amqp + "persistent: true\nbroker: rabbitmq\nfault: kill at 1s",
		owing + "broker: mosquitto\ndurable: true\nfault: kill at 1s", owing + "broker: nats\nfault: kill at 1s",
		owing + "durable: true\nfault: kill at 1s", amqp + "persistent: true\ndurable: true\nfault: kill at 1s",
		owing + "arg: [--data-dir, /var/mine]\nfault: kill at 1s", amqp + "persistent: true\narg: ['--data-dir={folder}']\nfault: kill at 1s",
		"groups: [{role: idle}]\nreconnect: true\nseed: 5",
	} {
		equal(t, text, strings.Join(warned(parse(t, text)), ""), "")
	}
}
