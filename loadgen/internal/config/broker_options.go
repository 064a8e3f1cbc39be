package config

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"mqlab/loadgen/internal/config/key"
	"mqlab/loadgen/internal/spec"
	"mqlab/loadgen/internal/target"
)

// Of the keys that a broker may have for itself, sampleKeys are for one at a URL, and startKeys for one that mqlab starts. checkDurable has the rules for durable.
var (
	sampleKeys = []string{"pid", "container"}
	startKeys  = slices.DeleteFunc(slices.Clone(key.PerBroker), func(name string) bool { return slices.Contains(sampleKeys, name) || name == "durable" })
)

// entry returns the options that a file gives its i-th broker.
func (s setting) entry(i int) settings {
	if i < len(s.entries) {
		return s.entries[i]
	}
	return nil
}

func (m settings) saysWhatToSample() bool { return slices.ContainsFunc(sampleKeys, m.has) }

// notPerBroker is the error for a key that a broker cannot have. others are the further keys that are allowed in that place.
func notPerBroker(name string, others ...string) error {
	allowed := slices.Concat(others, key.PerBroker)
	name, _, _ = strings.Cut(name, ":") // what follows is a value, and may be secret
	if strings.ContainsAny(name, "@/ ") {
		return fmt.Errorf("a broker's own keys are %s; put quotes around a target that holds a comma or \": \"", strings.Join(allowed, ", "))
	}
	return fmt.Errorf("%.60q is not one of a broker's own keys, which are %s%s", name, strings.Join(allowed, ", "), key.Suggest(name, allowed))
}

// readOptionFlags returns the settings of the flag --broker-option, by label. A broker's name stands for its label.
func readOptionFlags(flag setting, brokers []spec.Target) (map[string]settings, error) {
	byLabel, typedAs := map[string]settings{}, map[string]string{}
	for _, text := range flag.texts() {
		path, value, hasValue := strings.Cut(text, "=")
		typed, name := splitPath(path)
		if !hasValue || key.CheckName(typed) != nil {
			return nil, flag.errorf("write LABEL.KEY=VALUE, as in mosquitto.config=a.conf")
		}
		if !slices.Contains(key.PerBroker, name) {
			return nil, flag.errorf("%w", notPerBroker(name))
		}
		label := typed
		if b, ok := findBroker(brokers, typed); ok {
			label = b.Label
		}
		if byLabel[label] == nil {
			byLabel[label], typedAs[label] = settings{}, typed
		}
		// The recorded command hides a secret argument by the one before it, which it finds by the label as it was typed.
		if typedAs[label] != typed {
			return nil, flag.errorf("%s and %s are the same broker; use one of the two names for all its options", typedAs[label], typed)
		}
		s := setting{key: key.Named(name), at: origin{flag: true}, label: typed}
		if s.key.List {
			s.values = byLabel[label][name].values
		}
		if err := s.add(value); err != nil {
			return nil, err
		}
		byLabel[label][name] = s
		if err := byLabel[label].checkConflicts(); err != nil {
			return nil, err
		}
	}
	return byLabel, nil
}

// checkLabels refuses a --broker-option for a broker that does not exist. Parse cannot do this, since a gate adds its brokers afterwards.
func checkLabels(flag setting, brokers []spec.Target) error {
	byLabel, err := readOptionFlags(flag, brokers)
	var names []string
	for _, b := range brokers {
		names = append(names, b.Name())
	}
	for _, label := range slices.Sorted(maps.Keys(byLabel)) {
		if _, ok := findBroker(brokers, label); !ok {
			return flag.errorf("no broker has the label %.60q; use %s", label, target.Alternatives(names))
		}
	}
	return err
}

// brokerEntries returns each broker's own options. A flag for all brokers replaces one that the file gives a broker, as it would a group's,
// and --broker-option replaces both.
func brokerEntries(keys settings, brokers []spec.Target) ([]settings, error) {
	byLabel, err := readOptionFlags(keys["broker-option"], brokers)
	if err != nil {
		return nil, err
	}
	flags := maps.Clone(keys)
	maps.DeleteFunc(flags, func(_ string, s setting) bool { return !s.at.flag })
	entries := make([]settings, len(brokers))
	for i, b := range brokers {
		entries[i] = keys["broker"].entry(i).without(flags, "").without(byLabel[b.Label], "")
		maps.Copy(entries[i], byLabel[b.Label])
		for _, name := range sampleKeys {
			if entries[i].has(name) {
				entries[i][name] = entries[i][name].forNodes(b.Nodes())
			}
		}
	}
	return entries, nil
}

// applyBrokerEntries gives the brokers their own options, and says what to sample of those at URLs.
func applyBrokerEntries(s *spec.Setup, keys settings) error {
	entries, err := brokerEntries(keys, s.Brokers)
	if err != nil {
		return err
	}
	var sampledByDefault []spec.Target
	for i, own := range entries {
		b := &s.Brokers[i]
		if isURL(b.Kind) && !own.saysWhatToSample() {
			sampledByDefault = append(sampledByDefault, *b)
		}
		if b.Options, err = readBrokerOptions(*b, own, keys); err != nil {
			return err
		}
		if b.ClusterSize, err = readClusterSize(*b, own, keys); err != nil {
			return err
		}
	}
	if err := checkDurable(*s, keys, entries); err != nil {
		return err
	}
	for _, name := range sampleKeys {
		if len(sampledByDefault) != 1 && len(keys[name].values) > 0 {
			return keys[name].errorf("this says what to sample of one broker that already runs; give exactly one broker as a URL, or give each its own with %s", perBrokerForm(name))
		}
	}
	if len(sampledByDefault) == 1 {
		return readSampled(s, sampledByDefault[0], keys)
	}
	return nil
}

func perBrokerForm(name string) string { return "--broker-option LABEL." + name + "=VALUE" }

// readBrokerOptions returns a broker's own options over the scenario's, or nil if it has none of its own.
func readBrokerOptions(b spec.Target, own, keys settings) (_ *spec.Setup, err error) {
	if len(own) == 0 {
		return nil, nil
	}
	for _, name := range own.names() {
		if forURL := slices.Contains(sampleKeys, name); forURL && !isURL(b.Kind) {
			return nil, own[name].errorf("this is for a broker at a URL; the broker %s is started for the run, and is sampled in any case", b.Name())
		} else if slices.Contains(startKeys, name) && isURL(b.Kind) {
			return nil, own[name].errorf("%s", onlyForStarted)
		}
	}
	all := keys.without(own, "")
	maps.Copy(all, own)
	options := all.fields().Setup
	if options.Env, err = readEnv(all["env"]); err != nil {
		return nil, err
	}
	return &options, readSampled(&options, b, own)
}

// forNodes returns pid or container for a broker of so many nodes. For a single node, the last of several flags is used.
func (s setting) forNodes(nodes int) setting {
	if nodes == 1 && s.at.flag {
		s.values = s.values[len(s.values)-1:]
	}
	return s
}

// readSampled sets the process or the container of each of a broker's nodes.
func readSampled(into *spec.Setup, b spec.Target, keys settings) error {
	for _, name := range sampleKeys {
		s := keys[name].forNodes(b.Nodes())
		if len(s.values) == 0 {
			continue
		}
		texts := strings.Split(strings.Join(s.texts(), ","), ",")
		if len(texts) != b.Nodes() {
			return s.errorf("give one for each node of %s, in their order, or %s for a node that cannot be sampled; it has %d, and this names %d",
				b.Name(), key.NotSampled, b.Nodes(), len(texts))
		}
		for i, text := range texts {
			if text == key.NotSampled && (name == "pid" || len(texts) > 1) { // a single node's container may have that name
				text = ""
			} else if first := slices.Index(texts, text); first < i {
				return s.errorf("nodes %d and %d both have %.60s, which would be counted twice", first+1, i+1, text)
			}
			if name == "container" {
				into.Containers = append(into.Containers, text)
			} else {
				pid, _ := strconv.Atoi(text) // the key has checked it, and "" gives 0
				into.PIDs = append(into.PIDs, pid)
			}
		}
	}
	return nil
}

// sharedConfigWarnings warns if the scenario's one configuration goes to brokers that seem to be different programs.
// It is no error, since a command or an image may be the same program under another name.
func sharedConfigWarnings(s spec.Setup, keys settings) []string {
	var labels, programs []string
	for _, b := range s.Brokers {
		if own := s.For(b); s.Config != "" && own.Config == s.Config && target.ReadsConfig(b, own) {
			program, _, _ := strings.Cut(defaultLabel(b), ":") // an image's tag follows the colon
			labels, programs = append(labels, b.Name()), append(programs, program)
		}
	}
	if len(slices.Compact(programs)) < 2 {
		return nil
	}
	return []string{fmt.Sprintf("%s gives one file to different kinds of broker (%s), and one that cannot read it will not start. "+
		"Give a broker its own with --broker-option %s.config=FILE, or with the key config in its entry under broker.",
		keys["config"].subject(), strings.Join(labels, ", "), labels[0])}
}
