package main

import (
	"maps"
	"slices"
	"strconv"
	"strings"

	"mqlab/internal/metric"
	"mqlab/internal/quantity"
	"mqlab/internal/subject"
	"mqlab/loadgen/internal/config"
	"mqlab/loadgen/internal/config/key"
)

const keysIntroduction = "These are all the keys of a [scenario](scenarios.md), which also says [how values are written](scenarios.md#values) and\n" +
	"[which place takes precedence](scenarios.md#precedence). A key that takes a list also takes one value, and its flag can be repeated.\n" +
	"A template may have [fields](scenarios.md#topic-templates) such as `{i}`, which differ from client to client.\n" +
	"The column \"where\" names the places in which a key may stand:\n\n" +
	"- **top**: at the top level of the file, or as a flag with the same spelling, such as `--rate 100`. A key that may also stand in a group\n" +
	"  is then the default for all groups.\n" +
	"- **case**: in an entry of `cases`, or in `sweep`, so that it differs between the loads of one experiment.\n" +
	"- **group**: in an entry of `groups`. A case or a sweep sets it for one group as `GROUP.KEY`, unless it is `name` or `role`.\n" +
	"- **broker**: in [one broker's entry](#a-brokers-entry), or as `--broker-option LABEL.KEY=VALUE`.\n" +
	"- **flag**: only on the command line."

// keyMeaning describes a key in Markdown.
type keyMeaning struct {
	// byDefault says in words what happens without the key. A default that is a value comes from the code, and goes before these words.
	byDefault, meaning string
}

var keyColumns = []string{"key", "value", "default", "where", "meaning"}

func keysPage(meanings map[string]keyMeaning) (string, error) {
	defaults, err := appliedDefaults()
	if err != nil {
		return "", err
	}
	const structure, brokerEntry = "Groups, cases and sweeps", "A broker's entry"
	p := newPage("Scenario keys", "loadgen/internal/config/key, internal/subject and loadgen/internal/config/reference/key_meanings.go", keysIntroduction)
	var titles []string
	for _, s := range subject.All {
		titles = append(titles, s.Title)
	}
	p.contents(append(titles, structure, brokerEntry))
	listed := map[string]int{}
	for _, s := range subject.All {
		p.table(s.Title, keyColumns...)
		for _, name := range s.Keys {
			listed[name]++
			if k := key.Named(name); k != nil {
				p.key(k, defaults[name], meanings[name])
			}
		}
	}
	for _, k := range key.All {
		if listed[k.Name] != 1 || meanings[k.Name].meaning == "" {
			p.problemf("the key %s needs one place in internal/subject, and a description in key_meanings.go", k.Name)
		}
	}
	for _, name := range slices.Concat(slices.Sorted(maps.Keys(listed)), slices.Sorted(maps.Keys(meanings))) {
		if key.Named(name) == nil {
			p.problemf("%s is listed or described, but is not a key", name)
		}
	}

	p.table(structure, keyColumns...)
	p.row("`groups`", "list of maps", "pairs", "top level of a file, or a case",
		"The [groups](scenarios.md#groups) of clients. Without it, half the clients are subscribers and half publishers, with a topic for each pair. `groups: []` has no clients.")
	p.row("`cases`", "list of maps", "", "top level of a file",
		"[Named variations](scenarios.md#sweeps-and-cases) of the load. Each has a `name`, and may have `groups`, `GROUP.KEY` and any key that may stand in a case.")
	p.row("`sweep`", "map of lists", "", "top level of a file",
		"[Lists of values](scenarios.md#sweeps-and-cases) for `GROUP.KEY`, or for keys that may stand in a case. Every combination is run, for every case.")

	p.table(brokerEntry, "key", "meaning")
	p.row("`target`", "The broker's [target](targets.md). Without it, the entry is the bundled broker.")
	p.row("`label`", "The broker's name in reports, and the name of its folder. Without it, the label is made from the target.")
	p.row(code(strings.Join(key.PerBroker, "`, `")), "[This broker's own value](targets.md#options-for-one-broker) of the key, in place of the scenario's.")
	return p.finish()
}

func (p *page) key(k *key.Key, defaultValue string, m keyMeaning) {
	name, byDefault := k.Name, m.byDefault
	if k.Scope == key.Flag {
		name = "--" + name
	}
	if defaultValue != "" && byDefault != "" {
		byDefault = code(defaultValue) + " (" + byDefault + ")"
	} else if defaultValue != "" {
		byDefault = code(defaultValue)
	}
	p.row(code(name), valueForm(k), byDefault, places(k), m.meaning)
}

// appliedDefaults returns the value that each key has in a scenario that does not set it. Some keys have no Default, because theirs
// depends on other keys, so those are read from an empty scenario.
func appliedDefaults() (map[string]string, error) {
	s, err := config.Parse("empty.yaml", []byte("engine: swarm")) // only a swarm has workers
	if err != nil {
		return nil, err
	}
	setup, load := s.Setup(), s.Cases()[0].Load
	defaults := map[string]string{
		"protocol": string(load.Protocol), "driver": load.Driver, "duration": quantity.FormatSeconds(load.Duration.Seconds()),
		"clients": strconv.Itoa(load.TotalClients()), "workers": strconv.Itoa(setup.Workers), "nodes": strconv.Itoa(setup.Brokers[0].Nodes()),
		"transport": string(setup.Transports(setup.Brokers[0])[0]),
	}
	for _, k := range key.All {
		if k.Default != "" {
			defaults[k.Name] = k.Default
		}
	}
	return defaults, nil
}

func valueForm(k *key.Key) string {
	form := k.Syntax.Placeholder
	lowest, highest := k.Syntax.Bounds()
	switch {
	case form == "":
		form = "`true` or `false`"
	case strings.Contains(form, "|"):
		form = code(strings.ReplaceAll(form, "|", "`, `"))
	case form == "N" && highest > 0 && highest <= key.MaxClients:
		form = quantity.FormatNumber(lowest) + " to " + metric.Number(highest)
	case form == "N":
		form = "number"
	case form == "SIZE" && lowest > 0:
		form = "size, from " + code(quantity.FormatSize(lowest))
	case form == "DURATION" && lowest > 0:
		form = "duration, from " + code(quantity.FormatSeconds(lowest))
	case strings.ContainsAny(form, "[=.") || slices.Contains([]string{"IP", "ADDR", "DIR"}, form):
		form = code(form)
	default:
		form = strings.ToLower(form)
	}
	if k.List {
		form += " (list)"
	}
	return form
}

// places says where a key may stand, and which clients it is for.
func places(k *key.Key) string {
	var where, clients []string
	add := func(to *[]string, word string, applies bool) {
		if applies {
			*to = append(*to, word)
		}
	}
	add(&where, "top", k.Scope&(key.Setup|key.Load|key.Client) != 0)
	add(&where, "case", k.Scope&(key.Load|key.Client) != 0)
	add(&where, "group", k.Scope&(key.Client|key.Group) != 0)
	add(&where, "broker", slices.Contains(key.PerBroker, k.Name))
	add(&where, "flag", k.Scope == key.Flag)
	add(&clients, "MQTT", k.Only&key.MQTT != 0)
	add(&clients, "AMQP", k.Only&key.AMQP != 0)
	add(&clients, "publishers", k.Only&key.Publishers != 0)
	add(&clients, "subscribers", k.Only&key.Subscribers != 0)
	if len(clients) == 0 {
		return strings.Join(where, ", ")
	}
	return strings.Join(where, ", ") + "; only for " + strings.Join(clients, " ")
}
