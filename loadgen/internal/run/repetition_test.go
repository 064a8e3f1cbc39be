package run

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"mqlab/loadgen/internal/driver"
	"mqlab/record"
)

// describe returns a line for each event. A sample's gives its time, wave, connected clients and published messages.
func describe(events []Event) (lines []string) {
	for _, event := range events {
		switch event := event.(type) {
		case Ready:
			lines = append(lines, "ready")
		case PhaseBegan:
			lines = append(lines, string(event.Phase))
		case Sampled:
			s := event.Sample
			lines = append(lines, fmt.Sprintf("%s %gs wave %d: %d clients, %d published", s.Phase, s.AtS, s.Wave, s.Connected, s.Published))
		case Notice:
			lines = append(lines, event.Text)
		}
	}
	return lines
}

func TestEventsFollowThePhasesAndWavesAddUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(1)
		f.Load.Waves, f.Load.Warmup = 2, time.Second
		o, err := Repetition(t.Context(), f.Options)
		want := []string{
			"ready", " 0s wave 0: 0 clients, 0 published",
			"baseline", "baseline 1s wave 1: 0 clients, 0 published",
			"connect", "connect 2s wave 1: 4 clients, 0 published",
			"warmup", "warmup 3s wave 1: 4 clients, 10 published",
			"publish", "publish 4s wave 1: 4 clients, 20 published", "publish 5s wave 1: 4 clients, 30 published",
			"drain", "drain 6s wave 1: 4 clients, 30 published",
			"disconnect", "disconnect 7s wave 1: 0 clients, 30 published",
			"cooldown", "cooldown 8s wave 1: 0 clients, 30 published",
			"connect", "connect 9s wave 2: 4 clients, 30 published",
			"warmup", "warmup 10s wave 2: 4 clients, 40 published",
			"publish", "publish 11s wave 2: 4 clients, 50 published", "publish 12s wave 2: 4 clients, 60 published",
			"drain", "drain 13s wave 2: 4 clients, 60 published",
			"disconnect", "disconnect 14s wave 2: 0 clients, 60 published",
			"cooldown", "cooldown 15s wave 2: 0 clients, 60 published",
		}
		if got := describe(f.events); err != nil || !slices.Equal(got, want) {
			t.Fatalf("it ended with %v after:\n%s", err, strings.Join(got, "\n"))
		}
		if r := o.Repetition; r.Counts.Published != 60 || r.PublishingS != 4 || len(r.Samples) != 16 || f.engine.snapshots != 16 {
			t.Errorf("%d were published in %g s, with %d samples from %d snapshots", r.Counts.Published, r.PublishingS, len(r.Samples), f.engine.snapshots)
		}
	})
}

func TestABrokersNodesAreSampledTogether(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(2)
		o, err := Repetition(t.Context(), f.Options)
		if err != nil {
			t.Fatal(err)
		}
		if used := o.Repetition.Samples[5].Broker; used.CPU.TotalS != 1 || *used.MemoryBytes != 2000 {
			t.Errorf("after 5 s, two nodes have used %g s and %d bytes", used.CPU.TotalS, *used.MemoryBytes)
		}
		if e := f.engine.job.Endpoints; len(e) != 2 || e[0].URL.Host != "localhost:1" || e[1].URL.Host != "localhost:2" {
			t.Errorf("the clients were given %v", e)
		}
		if o.Log != "log of 1\nlog of 2\n" || f.nodes[0].stops != 1 || f.nodes[1].stops != 1 || f.engine.cleanedUp != 0 {
			t.Errorf("the log is %q, after %d and %d stops and %d clean-ups", o.Log, f.nodes[0].stops, f.nodes[1].stops, f.engine.cleanedUp)
		}
	})
}

func TestABrokerAtAURLIsCleanedUpAfterEachWave(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(1)
		f.kind, f.Load.Waves = record.Remote, 3
		if o, err := Repetition(t.Context(), f.Options); err != nil || o.Log != "" || f.engine.cleanedUp != 3 {
			t.Errorf("it ended with %v, the log %q and %d clean-ups", err, o.Log, f.engine.cleanedUp)
		}
	})
}

func TestMissingMessagesAreLostAfterTheDrainTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(1)
		f.engine.undelivered = 3
		o, err := Repetition(t.Context(), f.Options)
		// The drain time is 2 s. The check that the broker still answers then reaches into a third interval.
		drain := slices.DeleteFunc(o.Repetition.Samples, func(s record.Sample) bool { return s.Phase != record.Drain })
		if err != nil || o.Repetition.Counts.Lost != 6 || len(drain) != 3 {
			t.Errorf("it ended with %v and %d lost, after %d samples of draining", err, o.Repetition.Counts.Lost, len(drain))
		}
	})
}

func TestAFailureIsGivenItsCauseAndTime(t *testing.T) {
	const midway = 3200 * time.Millisecond
	for name, c := range map[string]struct {
		arrange    func(f *fixture, interrupt func())
		cause      record.Cause
		text       string
		ended      time.Duration
		samples    int
		beforeLoad bool
	}{
		"the second node exits": {
			func(f *fixture, _ func()) { time.AfterFunc(midway, func() { close(f.nodes[1].exited) }) },
			record.BrokerExited, "node 2 exited\nthe broker's last log lines:\n  log of 1\n  log of 2", midway, 4, false,
		},
		"a worker is lost": {
			func(f *fixture, _ func()) { time.AfterFunc(midway, func() { close(f.engine.lost) }) },
			record.WorkerLost, "a worker was lost", midway, 4, false,
		},
		"the user interrupts": {
			func(_ *fixture, interrupt func()) { time.AfterFunc(midway, interrupt) },
			record.Interrupted, "context canceled", midway, 4, false,
		},
		"a sample cannot be saved": {
			func(f *fixture, _ func()) {
				f.Emit = func(e Event) error {
					if s, ok := e.(Sampled); ok && s.Sample.AtS == 3 {
						return WithCause(record.SaveFailed, errors.New("the disk is full"))
					}
					return nil
				}
			},
			record.SaveFailed, "the disk is full", 3 * time.Second, 4, false,
		},
		"it never answers": {
			func(f *fixture, _ func()) { f.engine.probe = unanswered },
			record.BrokerNotStarted, "the broker at localhost:1, localhost:2 was not ready within 10s", 10 * time.Second, 0, true,
		},
		"it refuses the login": {
			func(f *fixture, _ func()) { f.engine.probe = func(context.Context) error { return driver.ErrRefused } },
			record.BrokerRefused, driver.ErrRefused.Error(), 0, 0, true,
		},
		"it exits before it is ready": {
			func(f *fixture, _ func()) {
				f.engine.probe = unanswered
				time.AfterFunc(time.Second, func() { close(f.nodes[0].exited) })
			},
			record.BrokerNotStarted, "node 1 exited", time.Second, 0, true,
		},
		"it hangs after the last message": {
			func(f *fixture, _ func()) {
				start := time.Now()
				f.engine.probe = func(ctx context.Context) error {
					if time.Since(start) == 0 {
						return nil
					}
					return unanswered(ctx)
				}
			},
			record.BrokerHung, "the broker has hung", 7*time.Second + probeTimeout, 8, false,
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				ctx, interrupt := context.WithCancel(t.Context())
				defer interrupt()
				f, start := newFixture(2), time.Now()
				c.arrange(f, interrupt)
				o, err := Repetition(ctx, f.Options)
				if err == nil || CauseOf(err) != c.cause || !strings.HasPrefix(err.Error(), c.text) || errors.As(err, new(BeforeLoadError)) != c.beforeLoad {
					t.Errorf("the cause is %s: %#v", CauseOf(err), err)
				}
				if ended := o.Ended.Sub(start); ended != c.ended || len(o.Repetition.Samples) != c.samples || f.nodes[0].stops+f.nodes[1].stops != 2 {
					t.Errorf("it ended at %v with %d samples, and stopped %d nodes", ended, len(o.Repetition.Samples), f.nodes[0].stops+f.nodes[1].stops)
				}
			})
		})
	}
}
