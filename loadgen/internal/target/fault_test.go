//go:build linux

package target

import (
	"context"
	"errors"
	"net"
	"os"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"mqlab/internal/testenv"
	"mqlab/loadgen/internal/host/child"
	"mqlab/loadgen/internal/host/proc"
	"mqlab/loadgen/internal/host/sample"
	"mqlab/loadgen/internal/host/volume"
	"mqlab/loadgen/internal/spec"
	"mqlab/loadgen/internal/stub"
	"mqlab/record"
)

// wrapped runs the stub as RabbitMQ is run: under a script, beside a helper. Its log goes through a pipe.
const wrapped = `exec:sleep 60 & STUB serve 127.0.0.1:{port} 2>&1 | cat; kill $!`

var interruptible = map[string]string{"container": "container", "process": "process", "script": wrapped, "daemon": "exec:STUB detach serve 127.0.0.1:{port}"}

// eachKind runs a test on each way of running the stub, started for the actions. The stub's variable FOLDER is its {folder}.
func eachKind(t *testing.T, test func(t *testing.T, b single), actions ...spec.Action) {
	t.Parallel()
	for name, text := range interruptible {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, startFor(t, options(text, spec.Setup{Env: []string{"FOLDER={folder}"}}), actions...))
		})
	}
}

func startFor(t *testing.T, o Options, actions ...spec.Action) single {
	t.Helper()
	if o.Broker.Kind.Runs == record.Container {
		testenv.Docker(t)
	}
	var faults []spec.Fault
	for _, action := range actions {
		if err := volume.Check(); err != nil && action == spec.PowerLoss {
			testenv.Missing(t, "a volume: "+err.Error())
		}
		faults = append(faults, spec.Fault{Action: action})
	}
	return start(t, open(t, o), faults...)
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// restart does an action, resumes the node and connects to it.
func restart(t *testing.T, b single, action spec.Action) *stub.Client {
	t.Helper()
	must(t, b.Interrupt(t.Context(), action))
	must(t, b.Resume(t.Context()))
	return stub.Dial(t, b.URL().Host)
}

// sampleMeanwhile reads a meter until the test ends, and requires that it neither fails nor falls.
func sampleMeanwhile(t *testing.T, m sample.Meter) {
	ctx := t.Context()
	last := stub.Read(t, m)
	var sampler sync.WaitGroup
	sampler.Go(func() {
		for ; ctx.Err() == nil; time.Sleep(3 * time.Millisecond) {
			now, err := m.Read()
			if err != nil || now.MemoryBytes == nil || (now.Network == nil) != (last.Network == nil) {
				t.Errorf("a reading is %+v, %v", now, err)
				return
			}
			if a, b := *last.CPU, *now.CPU; b.TotalS < a.TotalS || b.UserS < a.UserS || b.SystemS < a.SystemS {
				t.Errorf("the CPU time fell from %+v to %+v", a, b)
			}
			if a, b := last.Network, now.Network; a != nil && (b.RxBytes < a.RxBytes || b.TxBytes < a.TxBytes) {
				t.Errorf("the traffic fell from %+v to %+v", a, b)
			}
			last = now
		}
	})
	t.Cleanup(sampler.Wait)
}

func TestARestartKeepsTheAddressTheFolderTheLogAndTheCounters(t *testing.T) {
	eachKind(t, func(t *testing.T, b single) {
		client, m := stub.Dial(t, b.URL().Host), meterOf(t, b)
		sources, file := m.Sources(), client.Ask("env FOLDER")+"/kept"
		client.Ask("write " + file + " text")
		sampleMeanwhile(t, m)
		wantLog := ""
		for i, action := range []spec.Action{spec.Kill, spec.Stop, spec.Kill} {
			client.Ask("say start " + strconv.Itoa(i))
			testenv.Eventually(t, "the line is logged", func() bool { return strings.Contains(b.Log(), "start "+strconv.Itoa(i)) })
			before := stub.Read(t, m)
			used := client.Number("burn 50")
			client.Ask("give 100000")
			must(t, b.Interrupt(t.Context(), action))
			down := stub.Read(t, m)
			if *down.MemoryBytes != 0 || down.CPU.TotalS < before.CPU.TotalS+used || len(m.Processes()) > 0 {
				t.Errorf("after %s it has %d bytes and the processes %v, and %g s of CPU read as %g", action, *down.MemoryBytes, m.Processes(), used, down.CPU.TotalS-before.CPU.TotalS)
			}
			if conn, err := net.DialTimeout("tcp", b.URL().Host, time.Second); err == nil {
				conn.Close()
				t.Errorf("it listens after %s", action)
			}
			must(t, b.Resume(t.Context()))
			client = stub.Dial(t, b.URL().Host)
			own, up := client.Number("cpu"), stub.Read(t, m)
			if added := up.CPU.TotalS - down.CPU.TotalS; added < own-0.005 || *up.MemoryBytes == 0 { // a process joins its cgroup a moment after its start
				t.Errorf("the new start has %d bytes, and its %g s of CPU read as %g", *up.MemoryBytes, own, added)
			}
			if n := up.Network; n != nil {
				stub.Within(t, "the traffic", float64(n.TxBytes-before.Network.TxBytes), 100000, 0.2, 0)
			}
			wantLog += "start " + strconv.Itoa(i) + `\n.*\[mqlab ` + map[spec.Action]string{spec.Kill: "killed", spec.Stop: "stopped"}[action] + `.*started the broker again.*`
		}
		if got := client.Ask("file " + file); got != `"text"` {
			t.Errorf("the file holds %s", got)
		}
		if log := b.Log(); !regexp.MustCompile("(?s)"+wantLog).MatchString(log) || strings.Count(log, "start 0") != 1 {
			t.Errorf("the log is:\n%s", log)
		}
		if b.Err() != nil || m.Sources() != sources {
			t.Errorf("the error is %v, and the sources %v became %v", b.Err(), sources, m.Sources())
		}
	}, spec.Kill, spec.Stop)
}

func TestStopLetsTheBrokerShutDownAndCountsThatWork(t *testing.T) {
	eachKind(t, func(t *testing.T, b single) {
		client, m := stub.Dial(t, b.URL().Host), meterOf(t, b)
		var used float64
		// A container's counters end with it, and a busy machine can keep mqlab from reading them just before that.
		for try := 0; try < 5 && used < 0.25; try++ {
			if try > 0 {
				must(t, b.Resume(t.Context()))
				client = stub.Dial(t, b.URL().Host)
			}
			client.Ask("on-term 300")
			before := stub.Read(t, m).CPU.TotalS
			must(t, b.Interrupt(t.Context(), spec.Stop))
			used = stub.Read(t, m).CPU.TotalS - before
		}
		stub.Within(t, "the shutdown's CPU time", used, 0.3, 0.2, 0)
		if log := b.Log(); !regexp.MustCompile(`(?s)shut down after .*\[mqlab stopped`).MatchString(log) {
			t.Errorf("the log is:\n%s", log)
		}
	}, spec.Stop)
}

func TestABrokerThatIgnoresStopIsKilled(t *testing.T) {
	eachKind(t, func(t *testing.T, b single) {
		b.Node.(*node).supervisor.shutdownTimeout = 200 * time.Millisecond
		stub.Dial(t, b.URL().Host).Ask("on-term -1")
		restart(t, b, spec.Stop)
		if log := b.Log(); !strings.Contains(log, "[mqlab killed the broker, which still ran 200ms after SIGTERM]") {
			t.Errorf("the log is:\n%s", log)
		}
	}, spec.Stop)
}

func TestAPausedBrokerAnswersOnlyAfterItIsResumed(t *testing.T) {
	eachKind(t, func(t *testing.T, b single) {
		client, m := stub.Dial(t, b.URL().Host), meterOf(t, b)
		must(t, b.Interrupt(t.Context(), spec.Pause))
		mustSay(t, b.Interrupt(t.Context(), spec.Kill), "has not been resumed since the pause")
		before := stub.Read(t, m)
		client.Tell("burn 10")
		time.Sleep(100 * time.Millisecond)
		if after := stub.Read(t, m); !m.Stopped() || after.CPU.TotalS > before.CPU.TotalS+0.005 || *after.MemoryBytes == 0 {
			t.Errorf("stopped: %v; the CPU time went from %v to %v, and the memory is %d", m.Stopped(), before.CPU, after.CPU, *after.MemoryBytes)
		}
		must(t, b.Resume(t.Context()))
		if client.Number("ping") < 0.01 || m.Stopped() || b.Err() != nil { // this is the answer to the earlier request
			t.Errorf("stopped: %v, error: %v", m.Stopped(), b.Err())
		}
		mustSay(t, b.Resume(t.Context()), "neither paused nor down")
	}, spec.Pause)
}

func TestAnExitAfterARestartIsReportedAndStillMeasured(t *testing.T) {
	for name, text := range interruptible {
		if text == wrapped { // its script hides the status
			continue
		}
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			b := startFor(t, options(text, spec.Setup{}), spec.Kill)
			stub.Dial(t, b.URL().Host)
			m := meterOf(t, b)
			sampleMeanwhile(t, m)
			restart(t, b, spec.Kill).Tell("exit 7")
			if got := ended(t, b); !strings.Contains(got, "the broker exited with status") || *stub.Read(t, m).MemoryBytes != 0 {
				t.Errorf("the error is %q, and the memory %d", got, *stub.Read(t, m).MemoryBytes)
			}
			mustSay(t, b.Interrupt(t.Context(), spec.Kill), "the broker exited with status")
		})
	}
}

func TestAFaultDoesNotHideAnExitJustBeforeIt(t *testing.T) {
	b, client := serve(t, options(interruptible["daemon"], spec.Setup{}))
	daemon, err := proc.Read(int(client.Number("pid")))
	must(t, err)
	client.Tell("exit 0")
	testenv.Eventually(t, "the daemon has ended", daemon.Gone)
	mustSay(t, b.Interrupt(t.Context(), spec.Kill), "the broker exited")
}

func TestARestartIsRefusedWhereThePortHasBeenTaken(t *testing.T) {
	b, _ := serve(t, options("process", spec.Setup{}))
	must(t, b.Interrupt(t.Context(), spec.Kill))
	other, err := net.Listen("tcp", b.URL().Host)
	must(t, err)
	defer other.Close()
	mustSay(t, b.Resume(t.Context()), "another program listens on its port")
}

func TestARestartKeepsTheCoresAndTheCaps(t *testing.T) {
	for _, text := range []string{"process", "container"} {
		o := options(text, spec.Setup{MemoryBytes: 64 << 20})
		o.Cores = lastCore()
		if err := child.CheckCaps(o.caps()); err != nil {
			testenv.Missing(t, "the right to make a cgroup: "+err.Error())
		}
		b := startFor(t, o, spec.Kill)
		stub.Dial(t, b.URL().Host)
		client := restart(t, b, spec.Kill)
		if cores := client.Ask("cores"); cores != "1" {
			t.Errorf("%s has %s cores", text, cores)
		}
		client.Tell("hold 200")
		if got := ended(t, b); !strings.Contains(got, "running out of memory") {
			t.Errorf("%s: %s", text, got)
		}
	}
}

func TestANodeCanBeStoppedInEveryState(t *testing.T) {
	for name, enter := range map[string]func(t *testing.T, b single){
		"frozen": func(t *testing.T, b single) { must(t, b.Interrupt(t.Context(), spec.Pause)) },
		"down":   func(t *testing.T, b single) { must(t, b.Interrupt(t.Context(), spec.Kill)) },
		"shutting down": func(t *testing.T, b single) {
			result := make(chan error, 1)
			go func() { result <- b.Interrupt(context.Background(), spec.Stop) }()
			t.Cleanup(func() {
				if err := <-result; !errors.Is(err, context.Canceled) {
					t.Errorf("the interruption returned %v", err)
				}
			})
			time.Sleep(50 * time.Millisecond)
		},
		"resuming": func(t *testing.T, b single) {
			must(t, b.Interrupt(t.Context(), spec.Kill))
			go func() { _ = b.Resume(context.Background()) }() // it may come before or after Stop
			time.Sleep(time.Millisecond)
		},
	} {
		t.Run(name, func(t *testing.T) {
			eachKind(t, func(t *testing.T, b single) {
				client := stub.Dial(t, b.URL().Host)
				client.Ask("on-term -1")
				folder, processes := client.Ask("env FOLDER"), proc.ReadAll(meterOf(t, b).Processes())
				enter(t, b)
				must(t, b.Stop())
				for id := range processes {
					if !id.Gone() {
						t.Errorf("process %d is left", id.PID)
					}
				}
				if _, err := os.Stat(folder); err == nil && b.description.Kind == record.Process {
					t.Errorf("%s is left", folder)
				}
				if conn, err := net.DialTimeout("tcp", b.URL().Host, 100*time.Millisecond); err == nil && b.description.Kind == record.Process {
					conn.Close()
					t.Error("it still listens")
				}
			}, spec.Kill, spec.Pause)
		})
	}
}

func TestAPowerLossTakesOnlyWhatWasNotSynced(t *testing.T) {
	eachKind(t, func(t *testing.T, b single) {
		client := stub.Dial(t, b.URL().Host)
		folder := client.Ask("env FOLDER")
		sampleMeanwhile(t, meterOf(t, b))
		client.Ask("write " + folder + "/early text")
		must(t, Broker{Nodes: []Node{b.Node}}.SyncFolders())
		if client = restart(t, b, spec.PowerLoss); client.Ask("exists "+folder+"/early") != "true" {
			t.Error("a file from before SyncFolders is gone")
		}
		for _, round := range []string{"1", "2"} {
			client.Ask("save " + folder + "/synced" + round + " text")
			client.Ask("write " + folder + "/unsynced" + round + " text")
			if client = restart(t, b, spec.Kill); client.Ask("exists "+folder+"/unsynced"+round) != "true" {
				t.Error("a kill took a file")
			}
			client = restart(t, b, spec.PowerLoss)
			if synced, unsynced := client.Ask("exists "+folder+"/synced"+round), client.Ask("exists "+folder+"/unsynced"+round); synced != "true" || unsynced != "false" {
				t.Errorf("the synced file is there: %s; the other one: %s", synced, unsynced)
			}
		}
		mounted := b.Node.(*node).supervisor.volume.Folder()
		must(t, b.Stop())
		if _, err := os.Stat(strings.TrimSuffix(mounted, "/volume/data")); err == nil {
			t.Errorf("the folder around %s is left", mounted)
		}
	}, spec.Kill, spec.PowerLoss)
}

func TestMosquittoKeepsARetainedMessageOnlyAcrossAStop(t *testing.T) {
	testenv.Program(t, "mosquitto")
	config := write(t, "m.conf", "listener {port} 127.0.0.1\nallow_anonymous true\nuser root\npersistence true\npersistence_location {folder}/\n")
	for action, want := range map[spec.Action]string{spec.Stop: "kept\n", spec.Kill: "", spec.PowerLoss: ""} {
		t.Run(string(action), func(t *testing.T) {
			t.Parallel()
			b := startFor(t, options("mosquitto", spec.Setup{Config: config}), action)
			publish := func(args ...string) {
				testenv.Eventually(t, "Mosquitto answers", func() bool {
					return testenv.MosquittoClient(t, "mosquitto_pub", b.URL().String(), append(args, "-q", "1", "-r")...).Run() == nil
				})
			}
			publish("-t", "a", "-m", "kept")
			must(t, b.Interrupt(t.Context(), action))
			must(t, b.Resume(t.Context()))
			publish("-t", "b", "-m", "last")
			count := strconv.Itoa(1 + strings.Count(want, "\n"))
			got, err := testenv.MosquittoClient(t, "mosquitto_sub", b.URL().String(), "-t", "a", "-t", "b", "-C", count, "-W", "5").Output()
			if string(got) != want+"last\n" {
				t.Errorf("the retained messages are %q, %v; the log is:\n%s", got, err, b.Log())
			}
		})
	}
}

func TestCheckFault(t *testing.T) {
	elsewhere := write(t, "m.conf", "# not in {folder}\npersistence_location /var/lib/mosquitto/\n")
	const notInFolder = "is not told to keep its files there"
	for _, c := range []struct {
		text   string
		setup  spec.Setup
		action spec.Action
		want   string
	}{
		{"mqtt://127.0.0.1", spec.Setup{}, spec.Cut, ""},
		{"mqtt://127.0.0.1", spec.Setup{}, spec.Pause, "use reset or cut"},
		{"exec:broker", spec.Setup{}, spec.Kill, ""},
		{"exec:broker", spec.Setup{}, spec.PowerLoss, notInFolder},
		{"exec:broker {folder}", spec.Setup{}, spec.PowerLoss, ""},
		{"image:broker", spec.Setup{}, spec.PowerLoss, notInFolder},
		{"mosquitto", spec.Setup{Config: elsewhere}, spec.PowerLoss, notInFolder},
		{"nats", spec.Setup{}, spec.PowerLoss, ""},
		{"rabbitmq", spec.Setup{Config: elsewhere}, spec.PowerLoss, ""},
		{"process", spec.Setup{}, spec.PowerLoss, ""},
		{"container", spec.Setup{}, spec.PowerLoss, "needs a container engine on this machine"},
	} {
		t.Setenv("DOCKER_HOST", "tcp://engine.invalid:2375") // it is never dialled
		if err := volume.Check(); err != nil && c.want == "" && c.action == spec.PowerLoss {
			c.want = err.Error()
		}
		o := options(c.text, c.setup)
		if err := CheckFault(o.Broker, o.Setup, c.action); c.want != "" {
			mustSay(t, err, c.want)
		} else if err != nil {
			t.Errorf("%s on %s: %v", c.action, c.text, err)
		}
	}
}

func TestAConfigurationInTheFolderSurvivesAPowerLoss(t *testing.T) {
	t.Parallel()
	name, err := engine(t).Image(t.Context(), stubBroker)
	must(t, err)
	config, env := write(t, "a.conf", "text"), []string{"CONFIG={config}"}
	for text, setup := range map[string]spec.Setup{
		"exec:STUB serve 127.0.0.1:{port}": {Config: config, Env: env},
		"image:" + name:                    {Config: config + ":/tmp/a.conf", Env: env, Args: []string{"serve", ":{port}"}},
	} {
		b := startFor(t, options(text, setup), spec.PowerLoss)
		stub.Dial(t, b.URL().Host)
		client := restart(t, b, spec.PowerLoss)
		if got := client.Ask("file " + client.Ask("env CONFIG")); got != `"text"` {
			t.Errorf("%s reads %s", text, got)
		}
	}
}

func TestFaultsAreRefusedWhereTheBrokerIsOutsideItsCommand(t *testing.T) {
	t.Parallel()
	b := startFor(t, options("exec:sleep 60", spec.Setup{}), spec.Kill)
	other, err := net.Listen("tcp", b.URL().Host)
	must(t, err)
	defer other.Close()
	_, err = b.Meter(t.Context())
	mustSay(t, err, "a fault would not reach it")
}
