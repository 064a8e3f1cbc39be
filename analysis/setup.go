package analysis

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"mqlab/analysis/internal/page"
	"mqlab/analysis/internal/summary"
	"mqlab/internal/metric"
	"mqlab/record"
)

// describeSetup says in one line what all the results have in common: the clients, the protocol, how the broker ran, and the repetitions.
func describeSetup(all ...*summary.Summary) string {
	var parts []string
	for _, describe := range []func(*summary.Summary) string{
		func(s *summary.Summary) string { return clients(s.Scenario) },
		func(s *summary.Summary) string {
			return strings.ToUpper(strings.Replace(s.Scenario.Protocol, "-", " ", 1))
		},
		func(s *summary.Summary) string {
			return map[string]string{"tls": "over TLS", "ws": "over WebSocket", "wss": "over WebSocket and TLS"}[s.Broker.Transport]
		},
		func(s *summary.Summary) string { return howRun(s.Broker) },
		func(s *summary.Summary) string { return caps(s.Broker) },
		func(s *summary.Summary) string {
			if len(all) > 1 {
				return metric.Counted(s.Runs, "repetition") + " of each"
			}
			return metric.Counted(s.Runs, "repetition")
		},
	} {
		if len(all) > 0 && describe(all[0]) != "" && !slices.ContainsFunc(all, func(s *summary.Summary) bool { return describe(s) != describe(all[0]) }) {
			parts = append(parts, describe(all[0]))
		}
	}
	return strings.Join(parts, " · ")
}

func caps(b record.Broker) string {
	var limits []string
	if b.CPULimit > 0 {
		limits = append(limits, metric.Percent.Format(100*b.CPULimit)+" of a core")
	}
	if b.MemoryLimitBytes > 0 {
		limits = append(limits, metric.Bytes.Format(float64(b.MemoryLimitBytes)))
	}
	if len(limits) == 0 {
		return ""
	}
	return "capped at " + strings.Join(limits, " and ")
}

func howRun(b record.Broker) string {
	return map[record.Kind]string{record.Container: "run in a container", record.Process: "run as a child process", record.Remote: "already running"}[b.Kind]
}

// addReproduction adds what is needed to reproduce the results: the commands, the machines and the brokers' settings, each once.
func addReproduction(p *page.Page, all ...*summary.Summary) {
	var facts []page.Fact
	fact := func(name string, parts ...string) {
		f := page.Fact{Name: name, Text: strings.Join(slices.DeleteFunc(parts, func(s string) bool { return s == "" }), "; ")}
		if f.Text != "" && !slices.Contains(facts, f) {
			facts = append(facts, f)
		}
	}
	labelled := func(label, value string) string {
		if value == "" || value == "[]" || strings.HasPrefix(value, "0 ") || value == "0" {
			return ""
		}
		return label + " " + value
	}
	for _, s := range all {
		exp, b := s.Experiment, s.Broker
		if len(exp.Command) > 0 && !slices.ContainsFunc(p.Commands, func(c []string) bool { return slices.Equal(c, exp.Command) }) {
			p.Commands = append(p.Commands, exp.Command)
		}
		fact("Scenario", s.Scenario.Name, s.Scenario.Description, s.Scenario.Protocol, labelled("driver", s.Scenario.Driver), "seed "+strconv.FormatInt(s.Scenario.Seed, 10))
		fact("Broker", s.BrokerName(all...), howRun(b), labelled("target", b.Target), labelled("version", b.Version), labelled("reached by", b.Path),
			labelled("transport", b.Transport), s.DescribeTLS(), labelled("nodes", strings.Join(b.Nodes, ", ")), labelled("cores", fmt.Sprint(b.Cores)),
			labelled("CPU cap", strconv.FormatFloat(b.CPULimit, 'g', -1, 64)), labelled("memory cap", metric.Bytes.Format(float64(b.MemoryLimitBytes))))
		fact("Readings", labelled("CPU from", b.Sources.CPU), labelled("memory from", b.Sources.Memory), labelled("traffic from", b.Sources.Network))
		fact("Machine", s.DescribeMachine(), labelled("generator on cores", fmt.Sprint(s.Machine.GeneratorCores)))
		if len(s.Logs) > 0 {
			fact("Broker logs", "in the folder logs of each result")
		}
		var versions []string
		for _, name := range slices.Sorted(maps.Keys(exp.Versions)) {
			versions = append(versions, name+" "+exp.Versions[name])
		}
		fact("Versions", versions...)
		if listing := (page.Fact{Name: "Configuration of " + s.BrokerName(all...), Text: b.Config}); b.Config != "" && !slices.Contains(p.Listings, listing) {
			p.Listings = append(p.Listings, listing)
		}
	}
	if len(all) > 0 {
		fact("Started", all[0].Experiment.Started.Format(time.DateTime+" -0700"))
	}
	// Facts with the same name are grouped, in the order in which the names first appeared.
	first := func(f page.Fact) int {
		return slices.IndexFunc(facts, func(g page.Fact) bool { return g.Name == f.Name })
	}
	p.Facts = slices.SortedStableFunc(slices.Values(facts), func(a, b page.Fact) int { return first(a) - first(b) })
}

func clients(s record.Scenario) string {
	var kinds []string
	for i, count := range []int{s.Publishers - s.TwoWay, s.TwoWay, s.Subscribers, s.Idle} {
		if count > 0 {
			kinds = append(kinds, metric.Counted(count, []string{"publisher", "two-way client", "subscriber", "idle client"}[i]))
		}
	}
	return cmp.Or(strings.Join(kinds, ", "), "no clients")
}
