//go:build linux

package target

import (
	"fmt"
	"math"
	"os"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"testing"

	"mqlab/loadgen/internal/host/proc"
	"mqlab/loadgen/internal/spec"
)

func TestCheck(t *testing.T) {
	type setup = spec.Setup
	const url = "mqtt://127.0.0.1:1883"
	withPort, without := write(t, "a.conf", "listener {port}"), write(t, "b.conf", "listener 1883")
	also := func(target string) []spec.Broker { return []spec.Broker{{Label: "other", Target: target}} }
	for _, c := range []struct {
		target string
		setup  setup
		want   string
	}{
		{"", setup{CPUs: 0.5, MemoryBytes: 64 << 20, Env: []string{"A="}}, ""},
		{"MQTTS://host", setup{CAFile: "ca.pem"}, ""},
		{"ws://[::1]:80/mqtt", setup{PID: os.Getpid()}, ""},
		{"exec:broker", setup{Port: 1883}, ""},
		{"exec:broker", setup{Env: []string{"PORT={port}"}}, ""},
		{"exec:broker -c {config}", setup{Config: withPort}, ""},
		{"image:example.org:5000/a/b:1", setup{Config: without + ":/etc/b.conf"}, ""},
		{"process", setup{PID: os.Getpid(), Config: withPort, Brokers: append(also(url), also("nats")...)}, ""},

		{"mosquito", setup{}, `--broker: unknown target "mosquito"`},
		{"processes", setup{}, "--broker: unknown target"},
		{"tcp://ann:sesame@host", setup{}, `unknown target "tcp://ann:xxxxx@host"`},
		{"ann:sesame@host", setup{}, `unknown target "xxxxx@host"`},
		{"mqtt://", setup{}, "--broker: a URL must be"},
		{"mqtt:ann:sesame@host", setup{}, "--broker: a URL must be"},
		{"mqtt://ann:sesame/x@host", setup{}, "--broker: a URL must be"},
		{"mqtt://ann:12/sesame@host", setup{}, "--broker: a URL must be"},
		{"mqtt://ann:sesame@host:70000", setup{}, "--broker: the port"},
		{"amqp://ann:sesame@host", setup{}, "--broker: amqp:// is for AMQP, but the scenario's clients speak MQTT"},
		{"rabbitmq", setup{}, "--broker: rabbitmq is for AMQP"},
		{"exec: ", setup{}, "--broker: exec: needs a command"},
		{"exec:broker", setup{}, "needs {port}"},
		{"exec:broker {port} {config}", setup{}, "there is no --config"},
		{"exec:broker {port}", setup{Config: withPort}, "--config: the command of exec: has no {config}"},
		{"exec:broker {port}", setup{Config: withPort, Brokers: also("process")}, "--config: the command of exec: has no {config}"},
		{"image:", setup{}, "is no image name"},
		{"image:Upper Case", setup{}, "is no image name"},
		{"image:a", setup{Config: withPort}, "--config: an image needs"},
		{"git:", setup{}, "--broker: git: needs a revision"},
		{"git:--output=x", setup{}, "--broker: git: needs a revision"},
		{"git:no-such-revision", setup{}, "names no commit"},
		{"mosquitto", setup{Config: without}, "needs {port}"},
		{"mosquitto", setup{Config: withPort + ":/etc/a.conf"}, "--config: a path in a container is for image:"},
		{"mosquitto", setup{Config: without + ".missing"}, "--config: open"},
		{"mosquitto", setup{Config: t.TempDir()}, "is not a plain file"},
		{"mosquitto", setup{Config: write(t, "big", strings.Repeat("x", maxConfigBytes+1))}, "larger than the limit"},
		{"process", setup{PID: 1}, "--pid says what to sample"},
		{"", setup{Container: "c"}, "--container says what to sample"},
		{"", setup{Config: withPort}, "--config is for"},
		{"", setup{CAFile: "ca.pem"}, "--ca-file is for TLS"},
		{"", setup{Port: 70000}, "--port"},
		{"", setup{CPUs: math.NaN()}, "--cpus"},
		{"", setup{CPUs: -1}, "--cpus"},
		{"", setup{MemoryBytes: 512}, "--memory"},
		{"", setup{Env: []string{"sesame"}}, "--env: entry 1"},
		{url, setup{PID: 1, Container: "c"}, "give one"},
		{url, setup{PID: 1, Brokers: also("ws://host")}, "exactly one --broker"},
		{url, setup{PID: math.MaxInt32}, "--pid: there is no process"},
		{url, setup{PID: -1}, "--pid: -1 is no process id"},
		{url, setup{CPUs: 1}, "--cpus is for a broker that mqlab starts"},
		{url, setup{Args: []string{"-v"}}, "--arg is for"},
		{url, setup{BrokerCores: 1}, "--broker-cores is for"},
	} {
		t.Run(fmt.Sprint(c.target, " ", c.want), func(t *testing.T) {
			err := Check(options(c.target, c.setup))
			if c.want == "" && err != nil || strings.Contains(fmt.Sprint(err), "sesame") {
				t.Fatal(err)
			}
			if c.want != "" {
				mustSay(t, err, c.want)
			}
		})
	}
}

func TestLocal(t *testing.T) {
	for host, want := range map[string][]bool{
		"unix:///run/docker.sock":   {true, true, false},
		"tcp://engine.invalid:2376": {true, false, false},
	} {
		t.Setenv("DOCKER_HOST", host)
		var got []bool
		for _, target := range []string{"nats", "image:a", "mqtt://localhost"} {
			got = append(got, Local(options(target, spec.Setup{})))
		}
		if !slices.Equal(got, want) {
			t.Errorf("with %s: %v, want %v", host, got, want)
		}
	}
}

func TestLastLinesKeepTheCauseOfALongDump(t *testing.T) {
	got := LastLines("started\n\x1b[31mpanic: oh\x1b[0m\a\n" + strings.Repeat("frame\n", 100) + "end\n")
	if !strings.HasPrefix(got, "panic: oh\n") || !strings.HasSuffix(got, "\nend") || strings.Count(got, "\n") != maxLogLines-1 {
		t.Errorf("kept %q", got)
	}
}

func TestSplitCores(t *testing.T) {
	// Of 8 CPUs, n and n+4 are one core.
	paired := func(core int) string { return fmt.Sprint(core % 4) }
	unknown := func(int) string { return "" }
	eight := []int{0, 1, 2, 3, 4, 5, 6, 7}
	for _, c := range []struct {
		allowed  []int
		count    int
		siblings func(int) string
		want     [2][]int
	}{
		{[]int{3}, 0, unknown, [2][]int{}},
		{[]int{0, 1}, 0, unknown, [2][]int{{1}, {0}}},
		{[]int{2, 5, 9}, 0, unknown, [2][]int{{9}, {2, 5}}},
		{[]int{0, 1}, 2, unknown, [2][]int{{0, 1}, {0, 1}}},
		{eight, 0, paired, [2][]int{{2, 3, 6, 7}, {0, 1, 4, 5}}},
		{eight, 2, paired, [2][]int{{3, 7}, {0, 1, 2, 4, 5, 6}}},
		{[]int{0, 1, 2, 4, 5, 6}, 0, paired, [2][]int{{2, 6}, {0, 1, 4, 5}}},
		{[]int{0, 4}, 0, paired, [2][]int{{4}, {0}}},
	} {
		broker, generator, err := split(c.allowed, c.count, c.siblings)
		if got := [2][]int{broker, generator}; err != nil || !reflect.DeepEqual(got, c.want) {
			t.Errorf("%d of %v gives %v, %v; want %v", c.count, c.allowed, got, err, c.want)
		}
	}
	_, _, err := SplitCores(runtime.NumCPU() + 1)
	mustSay(t, err, "--broker-cores")
}

func TestPinSelfHoldsEveryThreadButNotTheBroker(t *testing.T) {
	all, procs := proc.Cores(os.Getpid()), runtime.GOMAXPROCS(0)
	checkThreads := func(want []int, wantProcs int) {
		t.Helper()
		for _, thread := range proc.Threads(os.Getpid()) {
			if got := proc.Cores(thread); got != nil && !slices.Equal(got, want) || runtime.GOMAXPROCS(0) != wantProcs {
				t.Errorf("a thread is on %v with GOMAXPROCS %d, want %v and %d", got, runtime.GOMAXPROCS(0), want, wantProcs)
			}
		}
	}
	o := options("process", spec.Setup{})
	o.Cores = lastCore()
	restore, err := PinSelf(all[:1])
	if err != nil {
		t.Fatal(err)
	}
	defer func() {
		restore()
		checkThreads(all, procs)
	}()
	checkThreads(all[:1], 1)
	if _, c := serve(t, o); !slices.Equal(proc.Cores(int(c.Number("pid"))), o.Cores) {
		t.Errorf("the broker is not on %v", o.Cores)
	}
}

func TestAConfigurationThatNoSwarmSecretHoldsIsRefusedAtOnce(t *testing.T) {
	for size, refused := range map[int]bool{0: true, 1: false, 500<<10 - 1: false, 500 << 10: true} {
		err := Check(options("image:a", spec.Setup{Engine: "swarm", Config: write(t, "a.conf", strings.Repeat("#", size)) + ":/a.conf"}))
		if (err != nil) != refused || refused && !strings.Contains(err.Error(), "Swarm secret") {
			t.Errorf("%d bytes: %v", size, err)
		}
	}
}
