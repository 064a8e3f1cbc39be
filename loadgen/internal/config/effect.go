package config

import (
	"fmt"
	"slices"
	"strings"

	"mqlab/internal/warning"
	"mqlab/loadgen/internal/config/key"
	"mqlab/loadgen/internal/spec"
	"mqlab/loadgen/internal/spec/topic"
	"mqlab/record"
)

// unused says why a setting has no effect in a load. The zero value means that it has one.
type unused struct {
	why string
	// misleading means that a reader would wrongly believe that the result measures the setting.
	misleading bool
	// bySize means that the reason is the number of clients or cases, and not another key.
	bySize bool
}

// rank orders the reasons of several groups or loads, so that the most specific one is given.
func (u unused) rank() int {
	switch {
	case u.why == "":
		return 0
	case u.why == noClients:
		return 1
	case u.bySize && u.misleading:
		return 2
	case u.bySize:
		return 3
	}
	return 4
}

const noClients = "the scenario has no clients"

// unusedInLoad says why a key of the load has no effect, if it has none.
func (r *resolved) unusedInLoad(name string, interleaved bool) unused {
	l := &r.load
	if verdict, decided := r.unusedInAMQP(name, nil); decided {
		return verdict
	}
	publishers := l.Clients(spec.Publisher)
	switch name {
	case "exchange", "topic-prefix", "random-prefix", "tolerate-connect-failures":
		if l.TotalClients() == 0 {
			return unused{why: noClients}
		}
	case "tolerate-refusals":
		if l.Protocol == spec.MQTT311 {
			return unused{why: "a broker cannot refuse a message in MQTT 3.1.1; set protocol to mqtt-5"}
		}
		if !l.Has(func(g *spec.Group) bool {
			return g.Role == spec.Publisher && (g.Acknowledged() || l.Protocol == spec.MQTT5)
		}) {
			return unused{why: "no publisher asks the broker for an answer to its messages"}
		}
	case "tolerate-rewrites":
		if !r.consumed || !l.Has((*spec.Group).Stamped) {
			return unused{why: "no subscriber receives a message with a stamp; put {stamp} in the payload"}
		}
	case "warmup":
		if publishers == 0 && !l.Has((*spec.Group).Leaves) {
			return unused{why: "there are no publishers, so the warm-up is only a wait", bySize: true}
		}
	case "drain":
		if publishers == 0 && !l.Has(func(g *spec.Group) bool { return g.Will != "" }) {
			return unused{why: "there are no publishers, so no message is waited for", bySize: true}
		}
	case "seed":
		random := func(g *spec.Group) bool {
			return g.Choose > 0 || g.Reconnect || g.Role == spec.Publisher && (g.Text == "" || g.Rate.Poisson)
		}
		if !interleaved && !l.Has(random) {
			return unused{why: "the load makes no random choice", bySize: true}
		}
	}
	return unused{}
}

// unusedInGroup says why a key of one group has no effect, if it has none.
func (r *resolved) unusedInGroup(name string, g *spec.Group) unused {
	l := &r.load
	if verdict, decided := r.unusedInAMQP(name, g); decided {
		return verdict
	}
	publishers, amqp := l.Clients(spec.Publisher), l.Protocol == spec.AMQP
	switch {
	case l.Clients(g.Role) == 0:
		return unused{why: strings.Replace(fmt.Sprintf("the scenario has no %ss", g.Role), "idles", "idle clients", 1), misleading: true, bySize: true}
	case g.Count == 0:
		return unused{why: fmt.Sprintf("the group %q has no clients", g.Name), misleading: true, bySize: true}
	}
	switch name {
	case "consume-delay", "ack-every", "prefetch":
		if publishers == 0 && l.RandomPrefix { // without that prefix, messages may come from outside
			return unused{why: "there are no publishers, so no message arrives", bySize: true}
		}
	case "connect-rate":
		if g.Count == 1 {
			return unused{why: "it spaces the connections within a group, and the group has one client", bySize: true}
		}
	case "window":
		if !g.Acknowledged() && (!g.Rate.Max || !r.consumed) {
			remedy := "set qos to 1 or 2"
			if amqp {
				remedy = "set confirm"
			}
			return unused{why: "it limits unacknowledged messages, and the broker acknowledges none; " + remedy}
		}
	case "qos":
		if g.Role == spec.Idle && g.Will == "" {
			return unused{why: "an idle client without a will sends and receives no message"}
		}
		sends := func(other *spec.Group) bool {
			return (other.Role == spec.Publisher || other.Will != "") && other.QoS >= g.QoS
		}
		if g.Role == spec.Subscriber && publishers > 0 && !l.Has(sends) {
			return unused{why: "a message is delivered at no higher a QoS than it was published at; raise the publishers' qos too"}
		}
	case "leave":
		if !g.Leaves() && !g.Transient {
			return unused{why: "no client leaves during publishing; set offline or stay"}
		}
	case "identities":
		if !slices.ContainsFunc(r.sources, func(id *identifier) bool { return id.group == g && id.table != nil }) {
			return unused{why: "the file has none of the columns client-id, username, password and cert-file, and no template has one of its columns as a field"}
		}
	case "choose":
		if g.Choose == topic.Count(g.Topics...) {
			return unused{why: "each client has only that many topics to choose from, so it gets them all"}
		}
	}
	return unused{}
}

// use records the effect of one written value in all the loads.
type use struct {
	effective bool
	// unused is the most specific reason for having no effect, and loads are the loads that contain the value.
	unused unused
	loads  []*resolved
}

// uses finds the loads and groups that contain each written value. Copies of a setting share their values,
// so the address of the first value identifies the setting.
func uses(loads []resolved, interleaved bool) map[*key.Value]*use {
	all := map[*key.Value]*use{}
	for i := range loads {
		r := &loads[i]
		idle := r.load.TotalClients() == 0
		note := func(s setting, verdict unused) {
			u := all[&s.values[0]]
			if u == nil {
				u = &use{}
				all[&s.values[0]] = u
			}
			if idle && verdict.why != "" { // a result without any clients does not mislead
				verdict = unused{why: noClients, bySize: true}
			}
			u.effective = u.effective || verdict.why == ""
			if verdict.rank() > u.unused.rank() {
				u.unused = verdict
			}
			if len(u.loads) == 0 || u.loads[len(u.loads)-1] != r {
				u.loads = append(u.loads, r)
			}
		}
		for name, s := range r.keys {
			if s.written() {
				note(s, r.unusedInLoad(name, interleaved))
			}
		}
		for g, keys := range r.groups {
			for name, s := range keys {
				if s.written() {
					note(s, r.unusedInGroup(name, &r.load.Groups[g]))
				}
			}
		}
	}
	return all
}

// checkEffects finds the keys that have no effect in any load, and adds a warning to the loads that contain them.
// It returns an error for a flag that would make the result misleading. A file is never refused for this:
// a saved scenario must run again, whichever flags it includes.
func checkEffects(f file, flags settings, loads []resolved, setup spec.Setup) error {
	all := uses(loads, len(loads)*len(setup.Brokers) > 1)
	// A user who resizes a scenario, or picks one of its cases, expects some of its keys to be unused.
	narrowed := flags.has("case") || slices.ContainsFunc(sizeKeys, flags.has)
	var refusal error
	check := func(values ...setting) {
		s := values[0]
		if !s.written() || s.key.Scope&(key.Load|key.Client) == 0 || s.key.Name == "protocol" || slices.Contains(sizeKeys, s.key.Name) ||
			len(values) == 1 && s.isNoOp() {
			return
		}
		verdict, reached := unused{why: "a group, a case or the sweep replaces it in every load", bySize: true}, []*resolved(nil)
		if s.key.Name == "client-id" && f.sets("identities") {
			verdict.why = "a column of identities, " + verdict.why
		}
		for _, value := range values {
			if u := all[&value.values[0]]; u != nil && u.effective {
				return
			} else if u != nil {
				verdict, reached = u.unused, append(reached, u.loads...)
			}
		}
		if !s.at.flag && len(values) == 1 && verdict.bySize && (narrowed || verdict.why == noClients) {
			return
		}
		if s.at.flag && verdict.misleading && refusal == nil {
			refusal = s.errorf("this cannot take effect: %s", verdict.why)
		}
		if reached == nil {
			reached = []*resolved{&loads[0]}
		}
		for _, r := range reached {
			r.warn(s.noEffect(verdict.why))
		}
	}
	for _, a := range f.sweep {
		check(a.points...)
	}
	f.sweep = nil
	f.each(func(s setting, _ string) { check(s) })
	return refusal
}

// isNoOp reports whether a setting is a key in a file that repeats its default, or a flag that turns off what is off by default.
func (s setting) isNoOp() bool {
	return s.text() == s.key.Default && (!s.at.flag || slices.Contains([]string{"false", "0", "0s", "steady"}, s.key.Default))
}

func (s setting) noEffect(why string) record.Warning {
	return warningf(warning.NoEffect, "%s has no effect: %s.", s.subject(), why)
}

func warningf(code, format string, args ...any) record.Warning {
	return record.Warning{Code: code, Message: fmt.Sprintf(format, args...)}
}

func (r *resolved) warn(warnings ...record.Warning) {
	for _, w := range warnings {
		if !slices.Contains(r.warnings, w) {
			r.warnings = append(r.warnings, w)
		}
	}
}
