package remote

import (
	"net"
	"net/url"
	"os/exec"
	"slices"
	"sync/atomic"
	"testing"

	"mqlab/internal/deviation"
	"mqlab/internal/testenv"
	"mqlab/loadgen/internal/config"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/engine"
	"mqlab/loadgen/internal/engine/remote/control"
	"mqlab/record"
)

func TestWorkersCountWhatReachedNoQueue(t *testing.T) {
	t.Parallel()
	program, err := testenv.Build("mqlab/cmd/mqlab", t.TempDir())
	must(t, err)
	address := testenv.FreeAddr(t)
	testenv.Serve(t, exec.Command(program, "broker", "--mqtt", "", "--amqp", address), address)
	var connections atomic.Int64
	address = relay(t, address, func(to, from net.Conn) {
		if connections.Add(1) <= 6 { // the first group
			from.Close()
		}
		unchanged(to, from)
	}, unchanged)
	parsed, err := config.Parse("test.yaml", []byte(`
protocol: amqp
duration: 200ms
rate: 50
tolerate-connect-failures: true
groups:
- {name: refused, role: subscriber, count: 6, topics: a}
- {name: admitted, role: subscriber, count: 6, topics: b}
- {name: idle, role: subscriber, count: 6, topics: c}
- {role: publisher, count: 1, topics: [a, b]}
`))
	must(t, err)
	job := engine.Job{Load: &parsed.Cases()[0].Load, Token: "test", Endpoints: []driver.Endpoint{{URL: &url.URL{Scheme: "amqp", Host: address}}}}
	coordinator := startWorkers(t, control.Timeout, nil)
	r := finish(t, coordinator, connected(t, coordinator, job), 0)
	if c := r.Counts; c.ConnectFailures != 6 || c.Published != 10 || c.Unrouted != 5 {
		t.Errorf("want 5 of 10 unrouted, got %+v", c)
	}
	if want := []record.Deviation{{Kind: deviation.UnmatchedFilters, Group: "idle", Count: 6}}; !slices.Equal(r.Deviations, want) {
		t.Errorf("the deviations are %+v, want %+v", r.Deviations, want)
	}
}

func TestWorkersCountRetainedMessages(t *testing.T) {
	t.Parallel()
	// Each subscriber leaves once, and returns at the end.
	job := jobOf(t, mosquitto(t), "qos: 1\ngroups:\n- {role: subscriber, count: 6, stay: 100ms, away: 1h}\n"+
		"- {role: publisher, count: 6, messages: 1, rate: 1000, retain: true}\n")
	coordinator := startWorkers(t, control.Timeout, nil)
	r := finish(t, coordinator, connected(t, coordinator, job), 0)
	if c := r.Counts; c.RetainedPublished != 6 || c.RetainedExpected != 6 || c.RetainedMissing != 0 {
		t.Errorf("want 6 retained messages expected and none missing, got %+v", c)
	}
}
