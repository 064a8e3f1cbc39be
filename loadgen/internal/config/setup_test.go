package config

import (
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"mqlab/loadgen/internal/spec"
	"mqlab/loadgen/internal/target"
)

func TestEveryKeyReachesTheSetup(t *testing.T) {
	t.Setenv("MQLAB_PASSWORD", "from the environment")
	t.Setenv("PASSED_ON", "2")
	got := parse(t, `
name: mine
description: Mine
repeat: 3
threshold: [lost<1]
out: here
broker: [mqtts://localhost, mine=image:mine]
pid: 12
port: 1884
env: [A=1, PASSED_ON]
arg: [-v, "a,b"]
config: a.conf:/etc/a.conf
cpus: 0.5
memory: 512MiB
broker-cores: 1
username: me
ca-file: ca.pem
cert-file: c.pem
key-file: k.pem
source-address: 127.0.0.2
engine: swarm
image: workers
metrics: 127.0.0.1:9090
`, "threshold=duplicated<1", "threshold=latency_p99_ms<5", "repeat=9", "repeat=4").Setup()
	secure, _ := target.KindNamed("mqtts://")
	image, _ := target.KindNamed("image:")
	want := spec.Setup{
		Name: "mine", Description: "Mine", Repeat: 4, Thresholds: []string{"duplicated<1", "latency_p99_ms<5"}, Out: "here",
		Brokers: []spec.Target{
			{Label: "localhost", Kind: secure, Text: "mqtts://localhost", Argument: "localhost", URL: &url.URL{Scheme: "mqtts", Host: "localhost"}},
			{Label: "mine", Kind: image, Text: "image:mine", Argument: "mine"},
		},
		PIDs: []int{12}, Port: 1884, Secrets: []string{"from the environment", "2"},
		Env: []string{"A=1", "PASSED_ON=2"}, Args: []string{"-v", "a,b"}, Config: "a.conf:/etc/a.conf", CPUs: 0.5, MemoryBytes: 512 << 20, BrokerCores: 1,
		Username: "me", Password: "from the environment", CAFile: "ca.pem", CertFile: "c.pem", KeyFile: "k.pem", SourceAddresses: []string{"127.0.0.2"},
		Engine: "swarm", Workers: 2, Image: "workers", Metrics: "127.0.0.1:9090",
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
	equal(t, "secure and distributed", fmt.Sprint(got.Secure(got.Brokers[0]), got.Secure(got.Brokers[1]), got.Distributed()), "true false true")
}

func TestLabels(t *testing.T) {
	var pairs []string
	var got, want [][2]string
	for _, c := range [][3]string{
		{"", "mqlab", ""},
		{"process", "process-2", "process"},
		{"Process=nats", "Process", "nats"},
		{"v1.2=exec:b --port={port}", "v1.2", "exec:b --port={port}"},
		{"exec:A=1 ./bin/b --port={port}", "b", "exec:A=1 ./bin/b --port={port}"},
		{"exec:../report.html", "report.html-2", "exec:../report.html"},
		{"exec:..", "unnamed", "exec:.."},
		{"exec:nul", "_nul", "exec:nul"},
		{"ws://u:a=b@[::1]:80/p?q=r", "1-80", "ws://u:a=b@[::1]:80/p?q=r"},
		{"image:some/where/broker:2@sha256:00", "broker-2", "image:some/where/broker:2@sha256:00"},
		{"git:origin/main~1", "git-origin-main-1", "git:origin/main~1"},
	} {
		pairs, want = append(pairs, "broker="+c[0]), append(want, [2]string{c[1], c[2]})
	}
	for _, b := range parse(t, "qos: 0", pairs...).Setup().Brokers {
		got = append(got, [2]string{b.Label, b.Text})
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %q\nwant %q", got, want)
	}
}

const sesame = "s3same"

func TestPasswordSources(t *testing.T) {
	t.Setenv("MQLAB_PASSWORD", "the fallback")
	t.Setenv("MINE", sesame)
	path := filepath.Join(t.TempDir(), "password")
	if err := os.WriteFile(path, []byte("\ufeff"+sesame+"\r\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	for _, pair := range []string{"password=" + sesame, "password-env=MINE", "password-file=" + path} {
		s := parse(t, "username: me\npassword-env: NOT_SET", pair)
		equal(t, pair, s.Setup().Password, sesame)
		equal(t, "written", strings.Contains(string(s.YAML()), sesame), false)
	}
	refused(t, "username: me", []string{"password-file=" + path + "x"}, "--password-file: ", "passwordx")
}

func TestSecretsAreNeverWritten(t *testing.T) {
	t.Setenv("ADMIN_PASSWORD", sesame)
	t.Setenv("DB", "set")
	s := parse(t, "sweep: {qos: [0, 1]}",
		"broker=mqtt://me:"+sesame+"@localhost", "broker=b=wss://me:x@"+sesame+"@localhost/mqtt?access_token="+sesame,
		"broker=exec:API_KEY="+sesame+" b --password '"+sesame+" x' --secret="+sesame+" --password-file users",
		"env=ADMIN_PASSWORD="+sesame, "env=DB=db://u:"+sesame+"@localhost", "env=LEVEL=debug",
		"arg=--token", "arg="+sesame, "arg=--pass="+sesame)
	written := fmt.Sprintf("%s%s%v%s", s.YAML(), s.Cases()[0].YAML, s.Cases()[0].Settings, s.Setup().Brokers[0].Label+s.Setup().Brokers[2].Label)
	if strings.Contains(written, sesame) {
		t.Errorf("a secret is in:\n%s", written)
	}
	for _, kept := range []string{"mqtt://me@localhost", "LEVEL=debug", "- ADMIN_PASSWORD\n", "--password-file users"} {
		equal(t, kept, strings.Contains(written, kept), true)
	}
	equal(t, "the broker's variable", s.Setup().Env[0], "ADMIN_PASSWORD="+sesame)
}

func TestSecretsAreNeverInAnError(t *testing.T) {
	for _, text := range []string{
		"password: S", "password:S\nqos: 1", "pasword: S", "password: \"S", "password: *S", "password: [S", "username: a\npassword-env: S", "env: =S",
		"broker: mqtt://u:S@", "broker: mqtt://u:S%@h", "broker: mqtt://u:S/x@h", "broker: mqtt://u:1/S@h", "broker: mqtt://u:1#S@h", "broker: mqtt://u:S",
		"broker: mqt://u:S@h", "broker: mqtt:/u:S@h", "broker: u:S@h", "broker: u:S=x@h", "broker: amqp://u:S@h\nprotocol: mqtt-5", "mqtt://u:S@h: 1",
	} {
		_, err := Parse("s.yaml", []byte(strings.ReplaceAll(text, "S", sesame)))
		if err == nil || strings.Contains(err.Error(), sesame) {
			t.Errorf("%q: %v", text, err)
		}
	}
}
