//go:build linux

package target

import (
	"net/url"
	"os"
	"strings"
	"testing"

	"mqlab/internal/testenv"
	"mqlab/loadgen/internal/host/proc"
	"mqlab/loadgen/internal/host/sample"
	"mqlab/loadgen/internal/spec"
	"mqlab/loadgen/internal/stub"
	"mqlab/record"
)

// stubBroker is the path of a program that takes the place of mqlab, and of a user's own broker.
var stubBroker string

func TestMain(m *testing.M) {
	if stubBroker = os.Getenv(killedRunVariable); stubBroker != "" {
		m.Run()
		return
	}
	stub.Main(m, &stubBroker)
}

// options returns the options for a valid target. These tests cannot use package config, which imports this package.
func options(text string, setup spec.Setup) Options {
	broker := spec.Target{Label: "label", Text: strings.ReplaceAll(text, "STUB", stubBroker)}
	for _, k := range kinds {
		if argument, ok := strings.CutPrefix(broker.Text, k.Name); ok { // the default's empty name comes first
			broker.Kind, broker.Argument = k.Kind, argument
		}
	}
	if broker.Kind.Runs == record.Remote {
		broker.URL, _ = url.Parse(text)
	}
	setup.Brokers = []spec.Target{broker}
	return Options{Broker: broker, Setup: setup, Executable: stubBroker, Clients: 100}
}

func open(t testing.TB, o Options) Target {
	t.Helper()
	target, err := Open(t.Context(), o)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := target.Close(); err != nil {
			t.Error(err)
		}
	})
	return target
}

// single is a broker of one node.
type single struct {
	Node
	description record.Broker
}

func start(t testing.TB, target Target, faults ...spec.Fault) single {
	t.Helper()
	b, err := target.Start(t.Context(), faults...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := b.Stop(); err != nil {
			t.Error(err)
		}
	})
	if len(b.Nodes) != 1 {
		t.Fatalf("the broker has %d nodes", len(b.Nodes))
	}
	return single{b.Nodes[0], b.Description}
}

// serve starts a target that runs the stub broker, and connects to it.
func serve(t testing.TB, o Options) (single, *stub.Client) {
	t.Helper()
	b := start(t, open(t, o))
	return b, stub.Dial(t, b.URL().Host)
}

func meterOf(t testing.TB, b single) sample.Meter {
	t.Helper()
	m, err := b.Meter(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(m.Close)
	return m
}

func ended(t *testing.T, b single) string {
	t.Helper()
	testenv.Eventually(t, "the broker has ended", func() bool { return b.Err() != nil })
	<-b.Exited()
	return b.Err().Error()
}

func lastCore() []int {
	cores := proc.Cores(os.Getpid())
	return cores[len(cores)-1:]
}

func write(t *testing.T, name, text string) string {
	t.Helper()
	path := t.TempDir() + "/" + name
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func mustSay(t *testing.T, err error, words string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), words) {
		t.Errorf("the error is %v, want one with %q", err, words)
	}
}
