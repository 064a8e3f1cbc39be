package config

import (
	"cmp"
	"fmt"
	"os"
	"reflect"
	"strings"
	"testing"

	"mqlab/loadgen/internal/spec"
)

func TestURLsJoinedByCommasAreNodes(t *testing.T) {
	for text, want := range map[string]string{
		"tcp://a":                                "[mqtt://a]",
		"mqtt://a:1, ssl://b:2,tls://c,ws://d/x": "[mqtt://a:1 mqtts://b:2 mqtts://c ws://d/x]",
		"amqp://ann:p,q@a/v,amqps://[::1]:5":     "[amqp://ann:p,q@a/v amqps://[::1]:5]",
		"wss://a/?x=1,2,wss://b/?x=3":            "[wss://a/?x=1,2 wss://b/?x=3]",
		"wss://a/?to=mqtt://b,mqtt://c":          "[wss://a/?to=mqtt://b,mqtt://c]",
	} {
		brokers := parse(t, plainPairs, "broker="+text).Setup().Brokers
		equal(t, "brokers in "+text, len(brokers), 1)
		equal(t, text, fmt.Sprint(brokers[0].URLs()), want)
	}
}

// brokerSetups returns each broker's own keys, by label. It requires that the scenario's YAML gives the same.
func brokerSetups(t *testing.T, text string, pairs ...string) map[string]spec.Setup {
	t.Helper()
	own := func(s spec.Setup) map[string]spec.Setup {
		byLabel := map[string]spec.Setup{}
		for _, b := range s.Brokers {
			o := s.For(b)
			byLabel[b.Label] = spec.Setup{
				PIDs: o.PIDs, Containers: o.Containers, Transport: o.Transport, Port: o.Port,
				Env: append([]string(nil), o.Env...), Args: o.Args, Config: o.Config, CPUs: o.CPUs, MemoryBytes: o.MemoryBytes,
			}
		}
		return byLabel
	}
	s := parse(t, text, pairs...)
	got := own(s.Setup())
	if again := own(parse(t, string(s.YAML())).Setup()); !reflect.DeepEqual(got, again) {
		t.Errorf("%+v\ncame back as\n%+v\nfrom\n%s", got, again, s.YAML())
	}
	return got
}

func TestPrecedenceOfABrokersOptions(t *testing.T) {
	got := brokerSetups(t, `
arg: [-all]
cpus: 1
memory: 100MiB
port: 1000
broker:
  - {label: a.b, target: mosquitto, config: a.conf, arg: [-a, -b], cpus: 2, memory: 200MiB, port: 2000, env: A=1, transport: ssl}
  - {target: nats, arg: []}
  - process
`, "memory=300MiB", "port=3000", "broker-option=a.b.port=4000", "broker-option=process.arg=-x", "broker-option=process.arg=--y=z")
	want := map[string]spec.Setup{
		"a.b":     {Args: []string{"-a", "-b"}, CPUs: 2, MemoryBytes: 300 << 20, Port: 4000, Config: "a.conf", Env: []string{"A=1"}, Transport: spec.TLS},
		"nats":    {CPUs: 1, MemoryBytes: 300 << 20, Port: 3000},
		"process": {Args: []string{"-x", "--y=z"}, CPUs: 1, MemoryBytes: 300 << 20, Port: 3000},
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
}

func TestWhatIsSampledOfEachNode(t *testing.T) {
	const two = "broker=x=mqtt://a,mqtt://b"
	for _, c := range []struct{ text, flags, want string }{
		{"", two + "|pid=1,2", "[1 2] []"},
		{"", two + "|pid=1|pid=none", "[1 0] []"},
		{"container: [none, hub]", two, `[] ["" "hub"]`},
		{"pid: [1, 2]", two + "|container=a, b", `[] ["a" "b"]`},
		{"", "broker=x=mqtt://a|pid=1|pid=2", "[2] []"},
		{"", "broker=x=mqtt://a|container=none", `[] ["none"]`},
		{"", two + "|broker=y=mqtt://c|pid=3|broker-option=x.pid=1,2", "[1 2] []"},
		{"", two + "|broker=y=mqtt://c|broker-option=y.pid=3", "[] []"},
		{"pid: 3\nbroker: [{label: x, target: 'mqtt://a', container: c}, 'mqtt://b']", "repeat=1", `[] ["c"]`},
	} {
		x := brokerSetups(t, cmp.Or(c.text, plainPairs), strings.Split(c.flags, "|")...)["x"]
		equal(t, c.text+" "+c.flags, fmt.Sprintf("%v %q", x.PIDs, x.Containers), c.want)
	}
}

func TestTheDefaultBrokerTakesAnOption(t *testing.T) {
	label := parse(t, plainPairs).Setup().Brokers[0].Label
	equal(t, "the transport", brokerSetups(t, plainPairs, "broker-option="+label+".transport=ws")[label].Transport, spec.WebSocket)
}

func TestMistakesInNodesTransportsAndOptions(t *testing.T) {
	const two = "broker=mqtt://a,mqtt://b"
	plain, secure := write(t, "plain.conf", "listener {port}\n# certfile {cert}\n# keyfile {key}"), write(t, "secure.conf", "listener {port}\ncertfile {cert}\nkeyfile {key}")
	for _, c := range []struct{ text, flags, want string }{
		{"", "broker=mqtt://a:1,b:2", "Parse: --broker: write each node as a whole URL"},
		{"", "broker=mqtt://a,", "Parse: --broker: write each node as a whole URL"},
		{"", "broker=mqtt://ann:sesame@a,mqtt://ann:sesame@b:0", "Parse: --broker: node 2: the URL's port"},
		{"", "broker=mqtt://a,amqp://ann:sesame@b", "Parse: --broker: node 2: mqtt:// and amqp:// are different protocols"},
		{"", "broker=mqtt://a" + strings.Repeat(",mqtt://a", maxNodes), "Parse: --broker: 1001 nodes are over the limit"},
		{"", two + "|pid=1", "Parse: --pid: give one for each node"},
		{"", two + "|pid=1,1", "Parse: --pid: nodes 1 and 2 both have 1"},
		{"", two + "|container=a,", "Parse: --container: "},
		{"", two + fmt.Sprintf("|pid=%d,2147483647", os.Getpid()), "Check: --pid: there is no process"},

		{"", two + "|transport=tls", "Parse: --transport: this is for a broker that mqlab starts"},
		{"", "insecure=true", "Parse: --insecure: this is for TLS"},
		{"", "key-exchange=x25519", "Parse: --key-exchange: this is for TLS"},
		{"", "transport=tls|key-exchange=x2519", `Parse: --key-exchange: "x2519" is not one of x25519, p256, p384, p521, x25519mlkem768`},
		{"", "broker=mqtts://127.0.0.1:1|key-exchange=CurveP256", "accepted"},
		{"", "transport=tls|ca-file=ca.pem", "Check: --ca-file: the broker gets a throwaway certificate"},
		{"protocol: amqp\ntransport: ws", "broker=process", "Check: s.yaml:2: transport: mqlab cannot be reached over ws"},
		{"", "transport=tls|broker=exec:b {port}", "Check: --transport: b has no certificate"},
		{"", "transport=tls|broker=exec:b {port} {cert}", "Check: --transport: b is given only one of {cert} and {key}"},
		{"", "transport=wss|broker=mosquitto|config=" + plain, "Check: --transport: mosquitto has no certificate"},
		{"", "broker=mosquitto|config=" + secure, "Check: --transport: mosquitto is given {cert} and {key}"},
		{"", "broker=mosquitto|config=" + plain, "accepted"},
		{"", "transport=tls|broker=exec:b {port}|insecure=true", "accepted"},
		{"", "transport=tls|broker=image:b|env=CERT={cert}|env=KEY={key}", "accepted"},

		{"", "broker=nats|broker-option=config=a", "Parse: --broker-option: write LABEL.KEY=VALUE"},
		{"", "broker=nats|broker-option=nats.password=sesame", `Parse: --broker-option: "password" is not one of a broker's own keys`},
		{"", "broker=nats|broker-option=nats.cpus=many", "Parse: --broker-option nats.cpus: "},
		{"", "broker=nats|broker-option=nats.pid=1", "Parse: --broker-option nats.pid: this is for a broker at a URL"},
		{"", "broker=x=mqtt://a|broker-option=x.cpus=1", "Parse: --broker-option x.cpus: this is for a broker that mqlab starts"},
		{"", "broker=nats|broker-option=nat.cpus=1", `Check: --broker-option: no broker has the label "nat"; use nats`},
		{"", "broker=process|broker=nats|broker-option=process.config=" + plain, "Check: --broker-option process.config: this is for exec:COMMAND"},
		{"broker:\n- nats\n- target: mosquitto\n  config: missing.conf", "repeat=1", "Check: s.yaml:4: config: open missing.conf"},
		{"broker:\n- target: nats\n  confg: a", "repeat=1", `Parse: s.yaml:3: broker: "confg" is not one of a broker's own keys`},
		{"broker: [{target: mqtt://ann:sesame@a,mqtt://ann:sesame@b}]", "repeat=1", "Parse: s.yaml:1: "},
		{"broker: [{label: a/b, target: nats}]", "repeat=1", "Parse: s.yaml:1: broker: the label"},
	} {
		if got := verdict(cmp.Or(c.text, plainPairs), c.flags); !strings.HasPrefix(got, c.want) || strings.Contains(got, "sesame") {
			t.Errorf("%q with %.80s:\ngot  %s\nwant %s", c.text, c.flags, got, c.want)
		}
	}
}

func TestOneConfigurationForDifferentBrokersGetsAWarning(t *testing.T) {
	for pairs, want := range map[string]int{
		"broker=mosquitto|broker=nats":                             1,
		"broker=mosquitto|broker=b=mosquitto|broker=process":       0,
		"broker=mosquitto|broker=nats|broker-option=nats.config=b": 0,
	} {
		equal(t, pairs, len(parse(t, "config: a", strings.Split(pairs, "|")...).Setup().Warnings), want)
	}
}
