package config

import (
	"reflect"
	"strings"
	"testing"

	"mqlab/internal/warning"
	"mqlab/loadgen/internal/spec"
)

func TestQueueArgumentsAndPropertiesHaveTypes(t *testing.T) {
	s := parse(t, amqpPairs+`
queue: q
queue-arg: [x-queue-type=quorum, x-message-ttl=2s, x-max-length-bytes=1KiB, x-single-active-consumer=true, x-dead-letter-exchange=7]
property: [contentType=application/json, expiration=1m, priority=5, timestamp=now, 'header.a="7"', header.b=-7, header.c=0.5, header.d=007, header.e=x=y]
`)
	for name, l := range map[string]*spec.Load{"as written": &s.Cases()[0].Load, "as saved": onlyLoad(t, string(s.Cases()[0].YAML))} {
		equal(t, "queue type", l.QueueType, "quorum")
		field := func(name string, kind spec.FieldType, text string) spec.TableField {
			return spec.TableField{Name: name, Type: kind, Text: text}
		}
		if want := []spec.TableField{
			field("x-queue-type", spec.StringField, "quorum"), field("x-message-ttl", spec.IntegerField, "2000"),
			field("x-max-length-bytes", spec.IntegerField, "1024"), field("x-single-active-consumer", spec.BooleanField, "true"),
			field("x-dead-letter-exchange", spec.StringField, "7"),
		}; !reflect.DeepEqual(l.Topology.QueueArguments, want) {
			t.Errorf("%s: the arguments are %v, want %v", name, l.Topology.QueueArguments, want)
		}
		want := spec.MessageProperties{ContentType: "application/json", Expiration: "60000", Priority: 5, Timestamp: true, Headers: []spec.TableField{
			field("a", spec.StringField, "7"), field("b", spec.IntegerField, "-7"), field("c", spec.FloatField, "0.5"),
			field("d", spec.StringField, "007"), field("e", spec.StringField, "x=y"),
		}}
		if got := l.Groups[1].Properties; !reflect.DeepEqual(got, want) {
			t.Errorf("%s: the properties are %+v, want %+v", name, got, want)
		}
	}
}

func TestBadTopologyIsRefused(t *testing.T) {
	for _, c := range []struct{ flags, name, want string }{
		{"exchange=orders", "exchange", "exchange-name"},
		{"exchange=default exchange-name=x", "exchange-name", "has no name"},
		{"exchange-name=" + strings.Repeat("x", 256), "exchange-name", "255 bytes"},
		{"queue-arg=x-max-length", "queue-arg", "NAME=VALUE"},
		{"queue-arg=x-max-length=many", "queue-arg", "x-max-length"},
		{"queue-arg=x-message-ttl=10us", "queue-arg", "less than a millisecond"},
		{"queue-arg=x-max-length=1 queue-arg=x-max-length=2", "queue-arg", "given twice"},
		{"queue-arg=x-queue-type=stream", "queue-arg", "gets every message"},
		{"queue-arg=x-queue-type=quorum", "queue-arg", "cannot be exclusive"},
		{"queue=q queue-type=quorum queue-arg=x-queue-type=classic", "queue-arg", "contradicts queue-type"},
		{"subscribers=0 queue-arg=x-max-length=1", "queue-arg", "no queue"},
		{"property=region=eu", "property", "header.region"},
		{"property=delivery_mode=2", "property", "persistent"},
		{"property=priority=256", "property", "priority"},
		{"property=header.CC=a", "property", "routed"},
		{"property=header.mqlab-run=a", "property", "sets the header"},
		{"exchange=headers property=header.key=a", "property", "carries the topic"},
		{"subscribers=0 exchange=default topics=a queue=b", "queue", "topics name queues"},
	} {
		refused(t, amqpPairs, strings.Fields(c.flags), "--"+c.name, c.want)
	}
	refused(t, amqpPairs+"groups:\n- {role: subscriber, queue: q}\n- {role: publisher, queue: q}", nil, "s.yaml:4", "without consumers")
}

func TestTopologyThatMayMisleadIsAWarning(t *testing.T) {
	for _, c := range []struct{ flags, code, words string }{
		{"queue-arg=x-max-length=10", warning.DropsByDesign, "drop the oldest"},
		{"queue-arg=x-max-length=10 queue-arg=x-overflow=reject-publish", warning.DropsByDesign, "with confirm"},
		{"property=expiration=100", warning.DropsByDesign, "100 ms"},
		{"queue-arg=x-max-lengths=10", warning.ProbableMistake, "x-max-length"},
		{"property=priority=1", warning.ProbableMistake, "x-max-priority"},
		{"property=message-id={i}", warning.ProbableMistake, "not a template"},
		{"property=header.r=eu,header.x=1", warning.ProbableMistake, "its own flag"},
		{"random-prefix=false queue=orders consume-delay=1ms", warning.ProbableMistake, "set ack-every"},
		{"exchange-name=x subscribers=0", warning.ProbableMistake, "--random-prefix=false"},
		{"persistent=true", warning.NoEffect, "unless durable is true"},
		{"queue=q queue-arg=x-queue-type=quorum", warning.NoEffect, "--queue-arg has no effect on the bundled broker"},
	} {
		warnsOnce(t, amqpPairs, strings.Fields(c.flags), c.code, c.words)
	}
	if got := warned(parse(t, amqpPairs, "queue-arg=x-max-length=10", "queue-arg=x-overflow=reject-publish", "confirm=true")); got != nil {
		t.Errorf("a publisher that is told of each refusal: %q", got)
	}
}
