package config

import (
	"fmt"
	"strings"
	"testing"

	"mqlab/internal/warning"
	"mqlab/loadgen/internal/spec"
)

func TestEachBrokerHasItsNodesAndItsDurability(t *testing.T) {
	const text = `nodes: 3
durable: true
broker: [nats, {target: rabbitmq, nodes: 5}, {target: mosquitto, nodes: 1, durable: false}, other=nats, "far=mqtt://a,mqtt://b"]`
	setup := parse(t, text, "broker-option=other.nodes=2").Setup()
	var got []string
	for _, b := range setup.Brokers {
		got = append(got, fmt.Sprint(b.Label, " ", b.ClusterSize, b.Nodes(), setup.For(b).Durable))
	}
	equal(t, "brokers", strings.Join(got, ", "), "nats 3 3 true, rabbitmq 5 5 true, mosquitto 0 1 false, other 2 2 true, far 0 2 true")
}

func TestAClusterThatCannotWorkIsRefused(t *testing.T) {
	for flags, want := range map[string][2]string{
		"nodes=3":                               {"--nodes: ", "nats or rabbitmq as a cluster, but not mqlab"},
		"nodes=3 broker=nats broker=mosquitto":  {"--nodes: ", "--broker-option LABEL.nodes=VALUE"},
		"nodes=3 broker=mqtt://a":               {"--nodes: ", "not for a URL"},
		"nodes=10 broker=nats":                  {"--nodes: ", "limit of 9"},
		"nodes=3 broker=nats port=1883":         {"--port: ", "a port of its own"},
		"nodes=3 broker=rabbitmq config=a.conf": {"--config: ", "joins the nodes"},
		"nodes=3 broker=nats cpus=0.02":         {"--cpus: ", "at least 0.01"},
	} {
		refused(t, "qos: 1", strings.Fields(flags), want[0], want[1])
	}
	refused(t, "broker: nats\nnodes: 2\ngroups: [{role: idle, node: 3}]", nil, "s.yaml:3: node: ", "set nodes to 3 or more")
}

func TestDurableSaysWhereItHasNoEffect(t *testing.T) {
	for flags, why := range map[string]string{
		"broker=mqtt://a":                 "mqlab did not start it",
		"broker=exec:mine":                "no configuration for it",
		"broker=image:mine":               "no configuration for it",
		"broker=mosquitto config=my.conf": "your configuration",
	} {
		pairs := strings.Fields(flags)
		warnsOnce(t, "durable: true", pairs, warning.NoEffect, why)
		refused(t, "qos: 1", append(pairs, "durable=true"), "--durable: ", why)
	}
	equal(t, "the warnings of the bundled broker", strings.Join(warned(parse(t, "qos: 1", "durable=true", "persistent=true")), ""), "")
	warnsOnce(t, "qos: 1", []string{"durable=true"}, warning.NoEffect, "writes none of this load's messages", "persistent for the subscribers")
	warnsOnce(t, "broker: [nats, far=mqtt://a]", []string{"durable=true"}, warning.NoEffect, "no effect on far")
	refused(t, "broker: [nats, {target: 'mqtt://a', durable: true}]", nil, "s.yaml:1: durable: ", "mqlab did not start it")
}

func TestRabbitMQSpeaksAMQPUnlessTheScenarioNeedsMQTT(t *testing.T) {
	for text, want := range map[string]spec.Protocol{
		"broker: rabbitmq": spec.AMQP,
		"broker: [process, rabbitmq]\npersistent: true":           spec.AMQP,
		"broker: rabbitmq\nprotocol: mqtt-5":                      spec.MQTT5,
		"broker: rabbitmq\ndriver: paho":                          spec.MQTT311,
		"broker: [rabbitmq, nats]":                                spec.MQTT311,
		"broker: rabbitmq\ngroups: [{role: idle, will: a}]":       spec.MQTT311,
		"broker: rabbitmq\ncases: [{name: a}, {name: b, qos: 1}]": spec.MQTT311,
	} {
		for _, c := range parse(t, text).Cases() {
			equal(t, text, c.Load.Protocol, want)
		}
	}
}
