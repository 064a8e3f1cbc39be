package target

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"mqlab/internal/brokername"
	"mqlab/loadgen/internal/spec"
	"mqlab/record"
)

type kind struct {
	spec.Kind
	open func(context.Context, Options) (launcher, error)
}

// kinds lists every form of --broker, in the order in which help text and messages name them.
var kinds = []kind{
	{spec.Kind{Name: "", Runs: record.Container, Durability: spec.DurableOnRequest, Bundled: true, Anonymous: true}, openDefault},
	{spec.Kind{Name: brokername.Bundled, Runs: record.Process, Durability: spec.DurableOnRequest, Bundled: true, Anonymous: true}, openProcess},
	{spec.Kind{Name: "container", Runs: record.Container, Durability: spec.DurableOnRequest, Bundled: true, Anonymous: true}, openContainer},
	{spec.Kind{Name: "process", Runs: record.Process, Durability: spec.DurableOnRequest, Bundled: true, Anonymous: true}, openProcess},
	{spec.Kind{Name: "mqtt://", Runs: record.Remote, MQTTOnly: true}, openURL},
	{spec.Kind{Name: "mqtts://", Runs: record.Remote, MQTTOnly: true, TLS: true}, openURL},
	{spec.Kind{Name: "ws://", Runs: record.Remote, MQTTOnly: true}, openURL},
	{spec.Kind{Name: "wss://", Runs: record.Remote, MQTTOnly: true, TLS: true}, openURL},
	{spec.Kind{Name: "amqp://", Runs: record.Remote, AMQPOnly: true}, openURL},
	{spec.Kind{Name: "amqps://", Runs: record.Remote, AMQPOnly: true, TLS: true}, openURL},
	{spec.Kind{Name: "exec:", Argument: spec.ShellCommand, Runs: record.Process, Config: spec.ConfigByVariable}, openExec},
	{spec.Kind{Name: "image:", Argument: spec.ImageName, Runs: record.Container, Config: spec.ConfigInContainer, SlowStart: true}, openImage},
	{spec.Kind{Name: "git:", Argument: spec.GitRevision, Runs: record.Process, Durability: spec.DurableOnRequest, Bundled: true, Anonymous: true}, openGit},
	{spec.Kind{Name: "mosquitto", Runs: record.Process, Config: spec.ConfigReplacesOwn, Durability: spec.DurableOnRequest, MQTTOnly: true, Anonymous: true}, mosquitto.open},
	{spec.Kind{Name: "mosquitto-nagle", Runs: record.Process, Config: spec.ConfigReplacesOwn, Durability: spec.DurableOnRequest, MQTTOnly: true, Anonymous: true}, mosquittoWithNagle().open},
	{spec.Kind{Name: "nats", Runs: record.Process, Config: spec.ConfigReplacesOwn, Durability: spec.AlwaysDurable, Clusters: true, MQTTOnly: true, Anonymous: true}, nats.open},
	{spec.Kind{Name: "rabbitmq", Runs: record.Process, Config: spec.ConfigReplacesOwn, Durability: spec.AlwaysDurable, Clusters: true, PrefersAMQP: true, SlowStart: true, NotOnWindows: true}, rabbitmq.open},
}

// otherSpellings are the schemes that other MQTT tools use.
var otherSpellings = map[string]string{"tcp://": "mqtt://", "ssl://": "mqtts://", "tls://": "mqtts://"}

// KindNamed returns the kind that has the name, or another spelling of it, if there is one.
func KindNamed(name string) (spec.Kind, bool) {
	k := kindNamed(cmp.Or(otherSpellings[name], name))
	return k.Kind, k.open != nil
}

func kindNamed(name string) kind {
	if i := slices.IndexFunc(kinds, func(k kind) bool { return k.Name == name }); i >= 0 {
		return kinds[i]
	}
	return kind{}
}

// Names returns the names of the kinds that pass the test, without the default's empty one.
func Names(test func(spec.Kind) bool) (names []string) {
	for _, k := range kinds {
		if k.Name != "" && test(k.Kind) {
			names = append(names, k.Name)
		}
	}
	return names
}

// Forms says how to write the kinds that pass the test, as in "container, a URL or image:NAME".
func Forms(test func(spec.Kind) bool) string {
	forms := Names(test)
	for i, name := range forms {
		if k := kindNamed(name); k.Runs == record.Remote {
			forms[i] = "a URL"
		} else {
			forms[i] += string(k.Argument)
		}
	}
	return Alternatives(slices.Compact(forms))
}

// Alternatives joins one or more words, as in "a, b or c".
func Alternatives(words []string) string {
	last := len(words) - 1
	return strings.TrimPrefix(strings.Join(words[:last], ", ")+" or "+words[last], " or ")
}
