package local

import (
	"errors"
	"fmt"
	"net/url"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	paho "github.com/eclipse/paho.mqtt.golang"

	"mqlab/internal/testenv"
	"mqlab/loadgen/internal/config"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/engine"
	"mqlab/loadgen/internal/plan"
)

func newJob(tb testing.TB, scenario string, urls ...string) (engine.Job, *plan.Plan) {
	tb.Helper()
	study, err := config.Parse("test.yaml", []byte(scenario))
	if err != nil {
		tb.Fatal(err)
	}
	job := engine.Job{Load: &study.Cases()[0].Load, Token: "token"}
	for _, address := range urls {
		u, err := url.Parse(address)
		if err != nil {
			tb.Fatal(err)
		}
		job.Endpoints = append(job.Endpoints, driver.Endpoint{URL: u})
	}
	p, err := plan.New(job.Load, job.Token)
	if err != nil {
		tb.Fatal(err)
	}
	return job, p
}

// run takes a wave from connecting to settling.
func run(t *testing.T, job engine.Job) (engine.Result, engine.Progress) {
	t.Helper()
	e, ctx := &Engine{}, t.Context()
	w, err := e.Begin(ctx, job)
	if err != nil {
		t.Fatal(err)
	}
	defer w.Close()
	if err := errors.Join(w.Connect(ctx), w.Publish(ctx, time.Now().Add(e.StartDelay()))); err != nil {
		t.Fatal(err)
	}
	testenv.Eventually(t, "every message is delivered and acknowledged", func() bool {
		missing, err := w.Missing(ctx)
		return err == nil && missing == 0 && w.Progress().Unacked == 0
	})
	if err := w.Disconnect(ctx); err != nil {
		t.Fatal(err)
	}
	result, err := w.Settle(ctx)
	if err != nil {
		t.Fatal(err)
	}
	return result, w.Progress()
}

// sessionsOn asks a broker, through a client of the test's own, which of the plan's clients have a session there.
func sessionsOn(t *testing.T, address string, p *plan.Plan) (clients []int) {
	t.Helper()
	connect := func(id int, clean bool) (sessionPresent bool) {
		c := paho.NewClient(paho.NewClientOptions().AddBroker(address).SetClientID(p.ClientID(id)).SetCleanSession(clean).SetAutoReconnect(false))
		token := c.Connect().(*paho.ConnectToken)
		if token.Wait(); token.Error() != nil {
			t.Fatal(token.Error())
		}
		c.Disconnect(1000)
		return token.SessionPresent()
	}
	for id := range p.Clients {
		if connect(id, false) {
			clients = append(clients, id)
		} else {
			connect(id, true) // this removes the session that the check has created
		}
	}
	return clients
}

// The two brokers are not bridged, so a pair exchanges messages only if both its clients are on the same one.
// The groups are of odd size, so spreading the clients by their index in the plan would separate the pairs.
const persistentPairs = `
qos: 1
persistent: true
rate: 100
messages: 10
groups:
- {role: subscriber, count: 3, topics: "a/{i}"}
- {role: publisher, count: 3, topics: "a/{i}"}
- {role: subscriber, count: 4, topics: "b/{i}"}
- {role: publisher, count: 4, topics: "b/{i}"}
`

func TestClientsAreSpreadOverTheNodesAndCleanedUpThere(t *testing.T) {
	for _, name := range []string{"native", "paho"} {
		t.Run(name, func(t *testing.T) {
			nodes := []string{testenv.StartMosquitto(t, testenv.MosquittoOptions{}).Plain, testenv.StartMosquitto(t, testenv.MosquittoOptions{}).Plain}
			job, p := newJob(t, "driver: "+name+persistentPairs, nodes...)
			result, progress := run(t, job)
			if c := result.Counts; c.Published != 70 || c.Delivered != 70 || c.Lost+c.Duplicated+c.Foreign+c.Misrouted != 0 || c.Connects != 14 {
				t.Errorf("counts are %+v, want 70 messages delivered exactly by 14 clients", c)
			}
			for node, want := range [][]int{{0, 2, 3, 5, 6, 8, 10, 12}, {1, 4, 7, 9, 11, 13}} {
				if got := sessionsOn(t, nodes[node], p); !slices.Equal(got, want) {
					t.Errorf("node %d has the sessions of clients %v, want %v", node, got, want)
				}
			}
			if err := new(Engine).CleanUp(t.Context(), job); err != nil {
				t.Fatal(err)
			}
			for node, address := range nodes {
				if got := sessionsOn(t, address, p); got != nil {
					t.Errorf("after the clean-up, node %d has the sessions of clients %v", node, got)
				}
			}
			job.Endpoints = job.Endpoints[:1]
			if _, oneNode := run(t, job); progress != oneNode {
				t.Errorf("the totals of two nodes are %+v, and those of one node %+v", progress, oneNode)
			}
		})
	}
}

func TestCleanUpGoesOnAfterANodeThatIsDown(t *testing.T) {
	up, down := testenv.StartMosquitto(t, testenv.MosquittoOptions{}).Plain, "mqtt://"+testenv.FreeAddr(t)
	job, _ := newJob(t, persistentPairs, up)
	run(t, job)
	job, p := newJob(t, persistentPairs, down, up)
	if err := new(Engine).CleanUp(t.Context(), job); err == nil || !strings.Contains(err.Error(), "left on the broker") {
		t.Errorf("the error is %v", err)
	}
	if got, want := sessionsOn(t, up, p), []int{0, 2, 3, 5, 6, 8, 10, 12}; !slices.Equal(got, want) {
		t.Errorf("the sessions of clients %v are left, want only those of the other node's clients, %v", got, want)
	}
}

type blockedDriver struct {
	driver.Driver
	blocked int64
}

func (d blockedDriver) Blocked() int64 { return d.blocked }

func TestBlockedWritesOnEveryNodeAreWindowWaits(t *testing.T) {
	job, p := newJob(t, "clients: 2", "mqtt://"+testenv.FreeAddr(t), "mqtt://"+testenv.FreeAddr(t))
	w, err := new(Engine).BeginPart(p, job.Endpoints, func(int) bool { return true })
	if err != nil {
		t.Fatal(err)
	}
	defer w.Close()
	w.drivers[0], w.drivers[1] = blockedDriver{w.drivers[0], 3}, blockedDriver{w.drivers[1], 4}
	if result, err := w.Settle(t.Context()); err != nil || result.Counts.WindowWaits != 7 {
		t.Errorf("%d window waits, want 7; error: %v", result.Counts.WindowWaits, err)
	}
}

func TestAJobWithoutEndpointsIsAnError(t *testing.T) {
	job, _ := newJob(t, "clients: 2")
	_, err := new(Engine).Begin(t.Context(), job)
	for _, err := range []error{err, new(Engine).CleanUp(t.Context(), job)} {
		if err == nil || !strings.Contains(err.Error(), "no broker endpoint") {
			t.Errorf("the error is %v", err)
		}
	}
}

// BenchmarkClientState measures the heap that a client takes before it connects, its part of the plan included.
func BenchmarkClientState(b *testing.B) {
	const clients = 50_000
	heap := func() float64 {
		runtime.GC()
		return float64(runtimeMetric("/gc/heap/live:bytes").Uint64())
	}
	for _, c := range [][2]string{
		{"subscriber", "role: subscriber}"}, {"publisher", "role: publisher}"},
		{"publisher-with-warm-up", "role: publisher}\nwarmup: 1s"}, {"publisher-at-rate-max", "role: publisher, rate: max}"},
	} {
		b.Run(c[0], func(b *testing.B) {
			job, _ := newJob(b, fmt.Sprintf("groups:\n- {count: %d, topics: 't/{i}', %s", clients, c[1]), "mqtt://"+testenv.FreeAddr(b))
			for b.Loop() {
				before := heap()
				w, err := new(Engine).Begin(b.Context(), job)
				if err != nil {
					b.Fatal(err)
				}
				b.ReportMetric((heap()-before)/clients, "B/client")
				w.Close()
			}
		})
	}
}
