package remote_test

import (
	"context"
	"encoding/json"
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"sync"
	"testing"
	"time"

	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/engine"
	"mqlab/loadgen/internal/engine/local"
	"mqlab/loadgen/internal/engine/remote"
	"mqlab/loadgen/internal/engine/remote/control"
	"mqlab/loadgen/internal/host/sample"
	"mqlab/loadgen/internal/ledger"
	"mqlab/loadgen/internal/spec"
	"mqlab/record"
)

// The simulated workers run in a process of their own, so that this one's CPU time is the coordinator's alone.
const simulateVariable = "MQLAB_TEST_SIMULATE"

type simulation struct {
	Credentials control.Credentials
	Workers     int
}

func TestMain(m *testing.M) {
	if os.Getenv(simulateVariable) == "" {
		os.Exit(m.Run())
	}
	var s simulation
	if err := json.NewDecoder(os.Stdin).Decode(&s); err != nil {
		panic(err)
	}
	var workers sync.WaitGroup
	for slot := range s.Workers {
		agent := control.Agent{Identity: control.Identity{Slot: slot}, Credentials: s.Credentials, Timeout: control.Timeout, Clock: control.UnixNanos}
		workers.Go(func() {
			_ = control.Serve(context.Background(), agent, func(context.Context) *Worker { return &Worker{slot, s.Workers, make(chan none, 1)} })
		})
	}
	workers.Wait()
}

type none = control.None

// Each simulated worker sends so many streams to its neighbour, and fills so many buckets of a histogram.
const streams, buckets = 100, 1000

// Worker answers as a real one would, and has no clients.
type Worker struct {
	slot, of int
	ended    chan none
}

func (w *Worker) histogram() (h record.Histogram) {
	for i := range int64(buckets) {
		h.Buckets = append(h.Buckets, [2]int64{1000 * (i + int64(w.slot%10)), 50})
	}
	return h
}

func (w *Worker) Begin(_ remote.Request, s *remote.BeginReply) error {
	for i := range streams {
		s.Crosses, s.Inbound = true, append(s.Inbound, uint32((w.slot+1)%w.of*streams+i))
	}
	return nil
}

func (w *Worker) Report(_ none, r *local.Report) error {
	for i := range streams {
		r.Sent = append(r.Sent, ledger.Sent{Stream: uint32(w.slot*streams + i), Published: 500, Owed: 500})
	}
	return nil
}

func (w *Worker) Settle(_ none, r *engine.Result) error {
	r.Counts.Published, r.Latency, r.SendLag, r.Workers = 500*streams, w.histogram(), w.histogram(), []record.Worker{{Clients: 2 * streams}}
	return nil
}

func (w *Worker) Snapshot(_ none, s *engine.Snapshot) error { s.Latency = w.histogram(); return nil }
func (w *Worker) Watch(none, *none) error                   { <-w.ended; return nil }
func (w *Worker) End(none, *none) error                     { w.ended <- none{}; return nil }
func (*Worker) SourceAddresses(none, *[]string) error       { return nil }
func (*Worker) Connect(int, *remote.ConnectReply) error     { return nil }
func (*Worker) Schedule(int64, *none) error                 { return nil }
func (*Worker) Publish(none, *none) error                   { return nil }
func (*Worker) SetOthers(local.Report, *none) error         { return nil }
func (*Worker) Missing(none, *int64) error                  { return nil }
func (*Worker) Disconnect(none, *none) error                { return nil }

// BenchmarkCoordinator measures the coordinator's CPU time for a wave of 30 samples.
// Its cost grows no faster than the number of workers if the cost for each, against that with the fewest, stays near 1 or below.
func BenchmarkCoordinator(b *testing.B) {
	var fewest float64
	for _, workers := range []int{10, 25, 50, 100, 200} {
		b.Run(fmt.Sprint("workers=", workers), func(b *testing.B) {
			c, err := remote.Open(b.Context(), simulator{b}, spec.Setup{Workers: workers}, "")
			check(b, err)
			before := sample.OwnCPUS()
			b.ReportAllocs()
			for b.Loop() {
				runWave(b, c, workers)
			}
			each := (sample.OwnCPUS() - before) / float64(b.N*workers)
			if fewest == 0 {
				fewest = each
			}
			b.ReportMetric(1000*each, "cpu-ms/worker")
			b.ReportMetric(each/fewest, "x-fewest")
		})
	}
}

func check(b *testing.B, err error) {
	b.Helper()
	if err != nil {
		b.Fatal(err)
	}
}

// simulator is the orchestrator of simulated workers.
type simulator struct{ *testing.B }

func (simulator) Explain(_ context.Context, err error) error { return err }

func (s simulator) StartWorkers(_ context.Context, workers int, _ remote.Access) (*control.Hub, []*control.Peer, error) {
	b := s.B
	hub, err := control.Listen("127.0.0.1:0", control.Timeout)
	check(b, err)
	cmd := exec.Command(os.Args[0])
	cmd.Env, cmd.Stderr = append(os.Environ(), simulateVariable+"=1"), os.Stderr
	input, err := cmd.StdinPipe()
	check(b, err)
	check(b, cmd.Start())
	b.Cleanup(func() {
		hub.Close()
		check(b, cmd.Wait())
	})
	check(b, json.NewEncoder(input).Encode(simulation{hub.Credentials(), workers}))
	peers := make([]*control.Peer, workers)
	for i := range peers {
		peers[i] = <-hub.Connected()
	}
	return hub, peers, nil
}

func runWave(b *testing.B, c *remote.Coordinator, workers int) {
	ctx := b.Context()
	w, err := c.Begin(ctx, engine.Job{Load: &spec.Load{Groups: make([]spec.Group, 2)}, Endpoints: []driver.Endpoint{{URL: &url.URL{}}}})
	check(b, err)
	defer w.Close()
	check(b, w.Connect(ctx))
	for range 30 {
		c.Snapshot()
	}
	check(b, w.Publish(ctx, time.Now()))
	_, err = w.Missing(ctx)
	check(b, err)
	check(b, w.Disconnect(ctx))
	result, err := w.Settle(ctx)
	check(b, err)
	if want := int64(workers * 500 * streams); result.Counts.Published != want || result.Latency.Count() != want {
		b.Fatalf("%d were published and %d timed, want %d", result.Counts.Published, result.Latency.Count(), want)
	}
}
