package remote

import (
	"errors"
	"fmt"
	"net"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"mqlab/loadgen/internal/spec"

	"mqlab/internal/testenv"
	"mqlab/internal/wait"
	"mqlab/loadgen/internal/engine"
	"mqlab/loadgen/internal/engine/local"
	"mqlab/loadgen/internal/engine/remote/control"
	"mqlab/record"
)

// shape has each publisher send ten messages.
func shape(size, subscribers int, filter string, publishers int, topic string) string {
	return fmt.Sprintf("rate: 50\nsize: %d\ngroups:\n- {role: subscriber, count: %d, topics: '%s'}\n- {role: publisher, count: %d, topics: '%s'}\n",
		size, subscribers, filter, publishers, topic)
}

// templated has six publishers send a template to each of three subscribers.
func templated(payload string) string {
	return strings.Replace(shape(16, 3, "t", 6, "t"), "size: 16", "payload: '"+payload+"'", 1)
}

var fanOut = shape(16, 8, "t", 1, "t")

func TestWorkersFindWhatOneProcessFinds(t *testing.T) {
	// The last message is lost, which only its publisher's count can show.
	faulty := copies(func(seq byte) int { return map[byte]int{2: 1, 4: -1, 9: -1}[seq] + 1 })
	for _, c := range []struct {
		name, scenario string
		back           func(to, from net.Conn)
		crosses        bool
		want           record.Counts
	}{
		{"pairs", "qos: 1\n" + shape(16, 6, "t/{i}", 6, "t/{i}"), unchanged, false, record.Counts{Published: 60, Delivered: 60}},
		{"fan-out", fanOut, faulty, true, record.Counts{Published: 10, Delivered: 64, Lost: 16, Duplicated: 8}},
		{"fan-in", "qos: 1\n" + shape(16, 2, "$share/g/t/+", 7, "t/{i}"), unchanged, true, record.Counts{Published: 70, Delivered: 70}},
		{"all to all", shape(16, 3, "t/+", 6, "t/{i}"), faulty, true, record.Counts{Published: 60, Delivered: 144, Lost: 36, Duplicated: 18}},
		{"template", templated(`{"dev":"{client-id}","at":{time},"temp":{random 15..30},"id":"{stamp}"}`), unchanged, true, record.Counts{Published: 60, Delivered: 180}},
		{"template without a stamp", templated("{client-id} {seq} {time iso}"), unchanged, true, record.Counts{Published: 60, Delivered: 180}},
		{"no stamps", shape(4, 3, "t", 6, "t"), unchanged, true, record.Counts{Published: 60, Delivered: 180}},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			job := jobOf(t, relay(t, mosquitto(t), unchanged, c.back), c.scenario)
			var results []engine.Result
			for i, e := range []engine.Engine{&local.Engine{}, startWorkers(t, control.Timeout, nil)} {
				job.Token += fmt.Sprint(i)
				must(t, e.Check(job.Load))
				must(t, e.Probe(t.Context(), job))
				r := finish(t, e, connected(t, e, job), c.want.Lost)
				r.Counts.PublishedInTime, r.Counts.DeliveredInTime, r.Counts.AcknowledgedInTime, r.Counts.WindowWaits = 0, 0, 0, 0 // these depend on the machine's speed
				results = append(results, r)
			}
			one, many := results[0], results[1]
			if got := many.Counts; got != one.Counts || c.want != (record.Counts{Published: got.Published, Delivered: got.Delivered, Lost: got.Lost, Duplicated: got.Duplicated}) {
				t.Errorf("workers counted %+v\none process     %+v\nwant %+v", got, one.Counts, c.want)
			}
			sizes := func(r engine.Result) []int64 {
				return []int64{r.Latency.Count(), r.SendLag.Count(), r.Connect.Count(), int64(len(r.Shares))}
			}
			if !reflect.DeepEqual(sizes(one), sizes(many)) {
				t.Errorf("workers timed %v, one process %v", sizes(many), sizes(one))
			}
			if len(many.Workers) != 3 || slices.ContainsFunc(many.Workers, func(w record.Worker) bool { return w.Clients < 3 || (w.Clock != nil) != c.crosses }) {
				t.Errorf("the workers are %+v", many.Workers)
			}
		})
	}
}

func TestSkewedClocksAreCorrected(t *testing.T) {
	t.Parallel()
	slowly := inPieces(func() { time.Sleep(10 * time.Millisecond) }) // the delay of a slow network
	skews := []time.Duration{0, 24 * 365 * time.Hour, -90 * time.Second}
	coordinator := startWorkers(t, control.Timeout, func(a *control.Agent, _ *Access) {
		skew := skews[a.Identity.Slot]
		a.Clock = func(t time.Time) int64 { return control.UnixNanos(t) + int64(skew) }
		if skew < 0 { // a path that is slow in one direction only misleads the estimate the most
			a.Credentials.Address = relay(t, a.Credentials.Address, slowly, unchanged)
		}
	})
	r := finish(t, coordinator, connected(t, coordinator, jobOf(t, mosquitto(t), fanOut)), 0)
	var uncertainty int64
	for i, w := range r.Workers {
		uncertainty += w.Clock.UncertaintyNs
		for _, found := range []int64{w.Clock.OffsetBeforeNs, w.Clock.OffsetAfterNs} {
			if (time.Duration(found) - skews[i]).Abs() > time.Duration(w.Clock.UncertaintyNs) {
				t.Errorf("a clock %v ahead was found as %+v", skews[i], w.Clock)
			}
		}
	}
	if r.Latency.Count() != 80 || r.Latency.MinNs < -uncertainty || r.Latency.MaxNs > int64(30*time.Second) {
		t.Errorf("%d latencies run from %d to %d ns, with the clocks known to %d", r.Latency.Count(), r.Latency.MinNs, r.Latency.MaxNs, uncertainty)
	}
}

func TestAClockThatJumpsIsShown(t *testing.T) {
	t.Parallel()
	var jump atomic.Int64
	coordinator := startWorkers(t, control.Timeout, func(a *control.Agent, _ *Access) {
		if a.Identity.Slot == 2 { // the publisher's, which then starts a minute early
			a.Clock = func(t time.Time) int64 { return control.UnixNanos(t) + jump.Load() }
		}
	})
	w := connected(t, coordinator, jobOf(t, mosquitto(t), fanOut))
	jump.Store(int64(time.Minute))
	r := finish(t, coordinator, w, 0)
	if clock := r.Workers[2].Clock; r.Latency.Count() != 80 || r.Latency.Negative() == 0 || clock.OffsetAfterNs-clock.OffsetBeforeNs < int64(59*time.Second) {
		t.Errorf("%d of %d latencies are negative, and the clock is %+v", r.Latency.Negative(), r.Latency.Count(), clock)
	}
}

func TestALostWorkerIsNamedAndNothingIsSettled(t *testing.T) {
	for _, how := range []string{"connection ended", "nothing was heard"} {
		t.Run(how, func(t *testing.T) {
			t.Parallel()
			var cut atomic.Bool
			untilCut := func(to, from net.Conn) {
				for b := make([]byte, 1<<16); ; {
					n, err := from.Read(b)
					if cut.Load() {
						return
					}
					if _, _ = to.Write(b[:n]); err != nil {
						to.Close()
						return
					}
				}
			}
			coordinator := startWorkers(t, 3*time.Second, func(a *control.Agent, _ *Access) {
				if a.Identity.Slot == 1 {
					a.Credentials.Address = relay(t, a.Credentials.Address, untilCut, untilCut)
				}
			})
			job := jobOf(t, mosquitto(t), fanOut)
			w := connected(t, coordinator, job)
			if cut.Store(how == "nothing was heard"); !cut.Load() {
				coordinator.kill[1]()
			}
			if err := <-coordinator.ended[1]; cut.Load() && (err == nil || !strings.Contains(err.Error(), "nothing was heard of the coordinator")) {
				t.Errorf("a worker that is cut off ended with %v", err)
			}
			_, unsettled := w.Settle(t.Context())
			for _, err := range []error{<-w.Failed(), unsettled, coordinator.Verify(t.Context(), job)} {
				if !errors.As(err, new(control.LostError)) || !strings.Contains(err.Error(), "worker-1@here was lost") || !strings.Contains(err.Error(), how) {
					t.Errorf("the error is %v", err)
				}
			}
			<-coordinator.Lost()
		})
	}
}

func TestLossWhileAWorkerWasSilentIsNotTheBrokers(t *testing.T) {
	t.Parallel()
	var hold atomic.Int64
	held := inPieces(func() { time.Sleep(time.Duration(hold.Swap(0))) }) // the silence is the input
	coordinator := startWorkers(t, control.Timeout, func(a *control.Agent, _ *Access) {
		if a.Identity.Slot == 0 {
			a.Credentials.Address = relay(t, a.Credentials.Address, held, unchanged)
		}
	})
	w := connected(t, coordinator, jobOf(t, relay(t, mosquitto(t), unchanged, copies(func(byte) int { return 0 })), fanOut))
	hold.Store(int64(longSilence))
	must(t, w.Publish(t.Context(), time.Now()))
	must(t, w.Disconnect(t.Context()))
	if _, err := w.Settle(t.Context()); err == nil || !strings.Contains(err.Error(), "worker-0@here was out of touch") {
		t.Errorf("the error is %v", err)
	}
}

// A worker's source address lets a relay shut that worker out alone.
func TestFailuresToConnectAreJudgedOverAllWorkers(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux has all of 127.0.0.0/8")
	}
	t.Parallel()
	coordinator := startWorkers(t, control.Timeout, func(a *control.Agent, access *Access) {
		access.SourceAddresses = []string{fmt.Sprint("127.0.0.", 10+a.Identity.Slot)}
	})
	scenario := "tolerate-connect-failures: true\n" + shape(16, 3, "t/{i}", 3, "t/{i}")
	w, err := coordinator.Begin(t.Context(), jobOf(t, testenv.FreeAddr(t), scenario))
	must(t, err)
	if err := w.Connect(t.Context()); err == nil || !strings.Contains(err.Error(), "no client could connect") {
		t.Errorf("with no broker: %v", err)
	}
	w.Close()

	shutOut := func(to, from net.Conn) {
		if strings.HasPrefix(from.RemoteAddr().String(), "127.0.0.11:") {
			from.Close()
		}
		unchanged(to, from)
	}
	w = connected(t, coordinator, jobOf(t, relay(t, mosquitto(t), shutOut, unchanged), scenario))
	must(t, w.Publish(t.Context(), time.Now()))
	must(t, w.Disconnect(t.Context()))
	if _, err := w.Settle(t.Context()); err == nil || !strings.Contains(err.Error(), "worker-1@here is cut off from the broker") {
		t.Errorf("with one worker shut out: %v", err)
	}
}

func TestASourceAddressOfNoNodeIsRefused(t *testing.T) {
	t.Parallel()
	workers := &testWorkers{t: t, timeout: control.Timeout}
	// 192.0.2.1 is reserved for documentation, so no machine has it. The workers only try to bind it.
	_, err := Open(t.Context(), workers, spec.Setup{Workers: 2, SourceAddresses: []string{"127.0.0.1", "192.0.2.1"}}, "")
	if err == nil || !strings.HasSuffix(err.Error(), "has the address 192.0.2.1") {
		t.Errorf("the error is %v", err)
	}
}

func TestSnapshotsAddUpTheWorkersAndTimeEachDeliveryOnce(t *testing.T) {
	t.Parallel()
	coordinator := startWorkers(t, control.Timeout, nil)
	w := connected(t, coordinator, jobOf(t, mosquitto(t), fanOut))
	if s := coordinator.Snapshot(); s.Connected != 9 || s.Published != 0 || s.CPUS == 0 || s.MemoryBytes == 0 {
		t.Errorf("before publishing: %+v", s)
	}
	must(t, w.Publish(t.Context(), time.Now().Add(coordinator.StartDelay())))
	var timed int64
	must(t, wait.For(t.Context(), func() bool {
		s := coordinator.Snapshot()
		timed += s.Latency.Count()
		return s.Delivered == 80
	}))
	if s := coordinator.Snapshot(); timed != 80 || s.Published != 10 || s.Latency.Count() != 0 {
		t.Errorf("%d of 80 deliveries were timed, and the next snapshot is %+v", timed, s)
	}
	w.Close()
	if s := coordinator.Snapshot(); s.Progress != (engine.Progress{}) {
		t.Errorf("between waves: %+v", s)
	}
}
