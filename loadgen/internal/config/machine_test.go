//go:build linux

package config

import (
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"slices"
	"strings"
	"testing"

	"mqlab/internal/testenv"
	"mqlab/loadgen/internal/spec"
)

func TestEachSetupRuleIsAppliedAtItsStage(t *testing.T) {
	const url = "broker=mqtt://127.0.0.1:1883"
	certs := testenv.NewCertificates(t)
	withPort, without := "|config="+write(t, "a.conf", "listener {port}"), "|config="+write(t, "b.conf", "listener 1883")
	self := fmt.Sprint("|pid=", os.Getpid())
	for _, c := range []struct{ flags, want string }{
		{"cpus=0.5|memory=64MiB|env=A=", "accepted"},
		{"memory=6MiB", "accepted"},
		{"broker=mqtts://localhost|ca-file=" + certs.CA, "accepted"},
		{"broker=ws://[::1]:80/mqtt" + self, "accepted"},
		{"broker=exec:broker|port=1883", "accepted"},
		{"broker=exec:broker|env=PORT={port}", "accepted"},
		{"broker=exec:broker -c {config}" + withPort, "accepted"},
		{"broker=image:example.org:5000/a/b:1" + without + ":/etc/b.conf", "accepted"},
		{"broker=process|broker=nats|" + url + self + withPort, "accepted"},
		{"broker=mosquitto|arg={port}" + without, "accepted"},
		{"engine=swarm|source-address=192.0.2.1", "accepted"},
		{"engine=swarm|arg={password}", "accepted"},

		{"broker=MQTTS://localhost", `Parse: --broker: "MQTTS://" is not a target`},
		{"broker=mosquito", `Parse: --broker: "mosquito" is not a target; did you mean "mosquitto"?`},
		{"broker=processes", `Parse: --broker: "processes" is not a target`},
		{"broker=udp://ann:sesame@localhost", `Parse: --broker: "udp://" is not a target; write mqlab, container, process, exec:COMMAND, image:NAME, git:REV, mosquitto, `},
		{"broker=http://ann:sesame@localhost", `Parse: --broker: "http://" is not a target`},
		{"broker=ann:sesame@localhost", "Parse: --broker: this is not a target"},
		{"broker=mqtt://", "Parse: --broker: nothing follows mqtt://"},
		{"broker=mqtt:ann:sesame@localhost", "Parse: --broker: this is not a target"},
		{"broker=mqtt://ann:sesame/x@localhost", "Parse: --broker: the URL is not of the form"},
		{"broker=mqtt://ann:12/sesame@localhost", "Parse: --broker: the URL is not of the form"},
		{"broker=mqtt://ann:sesame@localhost:70000", "Parse: --broker: the URL's port"},
		{"broker=mqtt://ann:sesame@localhost:65536", "Parse: --broker: the URL's port"},
		{"protocol=mqtt|broker=amqp://ann:sesame@localhost", "Parse: --broker: localhost speaks AMQP"},
		{"protocol=mqtt|broker=rabbitmq", "accepted"},
		{"broker=exec: ", "Parse: --broker: nothing follows exec:"},
		{"broker=image:", "Parse: --broker: nothing follows image:"},
		{"broker=git:", "Parse: --broker: nothing follows git:"},
		{"broker=process|pid=1", "Parse: --pid: this says what to sample"},
		{"container=c", "Parse: --container: this says what to sample"},
		{"ca-file=ca.pem", "Parse: --ca-file: this is for TLS; give the broker as an mqtts://, wss:// or amqps:// URL"},
		{"broker=mqtts://localhost|key-file=" + certs.ClientKey, "Parse: --key-file: a key needs its certificate"},
		{"port=70000", "Parse: --port: 70000 is over the limit"},
		{"cpus=NaN", "Parse: --cpus: "},
		{"cpus=-1", "Parse: --cpus: "},
		{"memory=5MiB", "Parse: --memory: 5MiB is too small; the minimum is 6MiB"},
		{"memory=512", "Parse: --memory: 512 is too small; the minimum is 6MiB"},
		{"env==sesame", "Parse: --env: write NAME=VALUE"},
		{"env=MQLAB_NOT_SET", "Parse: --env: the environment variable MQLAB_NOT_SET is not set"},
		{"source-address=eth0", `Parse: --source-address: "eth0" is not an IP address`},
		{url + "|pid=1|container=c", "Parse: --container: pid is set too"},
		{url + "|pid=1|broker=ws://localhost", "Parse: --pid: this says what to sample of one broker"},
		{url + "|pid=-1", "Parse: --pid: "},
		{url + "|cpus=1", "Parse: --cpus: this is for a broker that mqlab starts"},
		{url + "|arg=-v", "Parse: --arg: this is for a broker that mqlab starts"},

		{"broker=exec:broker", "Check: --broker: the command of exec: needs {port}"},
		{"broker=exec:broker|broker=nats" + withPort, "Check: --broker: the command of exec: needs {port}"},
		{"broker=exec:broker {port} {config}", "Check: --broker: the command of exec: has {config}, but there is no --config"},
		{"broker=exec:broker {port}" + withPort, "Check: --config: the command of exec: has no {config}"},
		{"broker=process|broker=exec:broker {port}" + withPort, "Check: --config: the command of exec: has no {config}"},
		{"broker=image:Upper Case", `Check: --broker: "Upper Case" is no image name`},
		{"broker=image:a" + withPort, "Check: --config: an image needs"},
		{"broker=git:--output=x", "Check: --broker: git: needs a revision"},
		{"broker=git:no-such-revision", "Check: --broker: git:no-such-revision names no commit"},
		{"broker=mosquitto" + without, "Check: --config: " + strings.TrimPrefix(without, "|config=") + " takes the place of mqlab's configuration"},
		{"broker=mosquitto" + withPort + ":/etc/a.conf", "Check: --config: a path in a container is for image:NAME"},
		{"broker=mosquitto" + without + ".missing", "Check: --config: open"},
		{"broker=mosquitto|config=.", "Check: --config: . is not a plain file"},
		{"broker=" + withPort, "Check: --config is for exec:COMMAND, image:NAME, mosquitto, "},
		{url + fmt.Sprint("|pid=", math.MaxInt32), "Check: --pid: there is no process"},
		{url + "|broker-cores=1", "Check: --broker-cores: this is for a broker that mqlab starts"},
		{"engine=swarm|broker=nats", "Check: --broker: nats runs on this machine, out of the workers' reach; with --engine swarm give container, a URL or image:NAME"},
		{"engine=swarm|broker-cores=1", "Check: --broker-cores: Swarm cannot"},
		{"engine=swarm|arg={password}|password=sesame", "Check: {password} in --arg or --env would show"},
		{"source-address=192.0.2.1", "Check: --source-address: 192.0.2.1 is not an address of this machine"},
		{"broker=mqtts://localhost|ca-file=missing.pem", "Check: --ca-file: open missing.pem"},
		{"broker=mqtts://localhost|cert-file=" + certs.ClientCert, "Check: --cert-file needs --key-file"},
		{"broker=image:Open sesame|username=ann|password=sesame", `Check: --broker: "Open xxxxx" is no image name`},
		{"broker=git:sesame|env=X=sesame", "Check: --broker: git:xxxxx names no commit"},
	} {
		if got := verdict(plainPairs, c.flags); !strings.HasPrefix(got, c.want) || strings.Contains(got, "sesame") {
			t.Errorf("%s:\ngot  %s\nwant %s", c.flags, got, c.want)
		}
	}
}

func TestAConfigurationOverTheLimitLoadsButFailsTheCheck(t *testing.T) {
	const limit, start = 1 << 20, "{port} {password}"
	fits, big := write(t, "fits", start+strings.Repeat("x", limit-len(start))), write(t, "big", start+strings.Repeat("x", limit-len(start)+1))
	equal(t, "at the limit", verdict(plainPairs, "broker=mosquitto|password=sesame|config="+fits), "accepted")
	equal(t, "over it", verdict(plainPairs, "broker=mosquitto|password=sesame|config="+big), "Check: --config: "+big+" is larger than the limit of 1 MiB")
}

func TestAConfigurationMustFitInASwarmSecret(t *testing.T) {
	for size, fits := range map[int]bool{0: false, 1: true, 500<<10 - 1: true, 500 << 10: false} {
		path, want := write(t, "a.conf", strings.Repeat("#", size)), "accepted"
		if !fits {
			want = fmt.Sprintf("Check: --config: %s has %d bytes, but is sent as a Swarm secret, which holds from 1 byte to 500 KiB", path, size)
		}
		equal(t, fmt.Sprint(size, " bytes"), verdict(plainPairs, "engine=swarm|broker=image:a|config="+path+":/a.conf"), want)
	}
}

func TestCheckNamesTheLineOfAKeyThatAFileSet(t *testing.T) {
	for _, c := range [][3]string{
		{"qos: 0\nbroker-cores: 1", "broker=mqtt://localhost", "Check: s.yaml:2: broker-cores: " + onlyForStarted},
		{"qos: 0\nbroker-cores: 1", "broker=mqtt://localhost|broker-cores=2", "Check: --broker-cores: " + onlyForStarted},
	} {
		equal(t, c[0], verdict(c[0], c[1]), c[2])
	}
}

func TestAFlagOfZeroReplacesTheKeyThatItExcludes(t *testing.T) {
	g := parse(t, "text: hello", "size=0").Cases()[0].Load.Groups[1]
	s := parse(t, "pid: 1", "broker=mqtt://localhost", "container=0").Setup()
	if g.Role != spec.Publisher || g.Text != "" || g.MaxSize != 0 || len(s.PIDs) != 0 || !slices.Equal(s.Containers, []string{"0"}) {
		t.Errorf("the publishers are %+v, and the set-up is %+v", g, s)
	}
}

func TestAnErrorAtAFilesLineKeepsItsCause(t *testing.T) {
	t.Chdir(t.TempDir())
	err := parse(t, "broker: mqtts://localhost\nca-file: missing.pem").Check()
	if !errors.Is(err, fs.ErrNotExist) || !strings.HasPrefix(err.Error(), "s.yaml:2: ca-file: open missing.pem") || strings.Count(err.Error(), "missing.pem") != 1 {
		t.Errorf("the error is %v", err)
	}
}
