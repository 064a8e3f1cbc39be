package run

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"mqlab/internal/wait"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/engine"
	"mqlab/record"
)

// A hung broker ends the run after silenceTimeout and probeTimeout together. A shorter freeze is measured, as latency.
const (
	watchInterval  = 500 * time.Millisecond
	silenceTimeout = 3 * time.Second
	probeTimeout   = 5 * time.Second
	ackTimeout     = 10 * time.Second
)

// watchdog distinguishes a broker that has hung from one that is slow or loses messages, by a handshake of its own.
// A handshake shows in the broker's CPU and network, so it makes one only when the broker should be doing something and is not.
type watchdog struct {
	probe    func(context.Context) error
	progress func() engine.Progress
	// suspended reports whether the broker is known to be stopped by a signal or frozen.
	suspended func() bool
	// unmetered says that nothing but a handshake would show an idle broker's death.
	unmetered bool
	// slowConsumers says that the broker may hold back its acknowledgements for as long as it is still delivering.
	slowConsumers bool
	// severalNodes says that the probe's error is needed to tell which node has hung.
	severalNodes bool
	// faulted reports whether a fault has been done to the broker, so that its not answering is a result and no error.
	faulted func() bool
	// disturbed reports whether any fault has begun, after which the same holds for messages that it does not acknowledge.
	disturbed func() bool
}

// excused reports whether a fault or a reconnect may be why the broker seems silent.
func (w *watchdog) excused(p engine.Progress) bool {
	return p.Recovering > 0 || w.faulted()
}

// start watches in the background until the returned function is called.
func (w *watchdog) start(ctx context.Context, fail context.CancelCauseFunc) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	done := make(chan struct{})
	go func() {
		defer close(done)
		if err := w.watch(ctx); ctx.Err() == nil {
			fail(err)
		}
	}()
	return func() {
		cancel()
		<-done
	}
}

func (w *watchdog) watch(ctx context.Context) error {
	// alive is the progress as of the last time that the broker was seen to respond.
	alive := w.progress()
	suspectSince, acksSince, acked := time.Now(), time.Now(), alive.Acked
	for {
		if err := wait.Until(ctx, time.Now().Add(watchInterval)); err != nil {
			return err
		}
		p, now := w.progress(), time.Now()
		if w.excused(p) {
			alive, suspectSince, acksSince = p, now, now
			continue
		}
		served := p.Answers()+p.Foreign != alive.Answers()+alive.Foreign
		if p.Unacked == 0 || p.Acked != acked || served && w.slowConsumers || w.disturbed() {
			acked, acksSince = p.Acked, now
		}
		if silence := now.Sub(acksSince); silence >= ackTimeout {
			return cmp.Or(w.check(ctx), errAcksStopped(p.Unacked, silence))
		}
		suspect := w.unmetered || p.Published != alive.Published || p.Disconnects != alive.Disconnects ||
			p.Unacked > 0 || p.Handshakes > 0
		switch {
		case served || p.Connects != alive.Connects:
			alive, suspectSince = p, now
		case !suspect && !w.suspended():
			suspectSince = now
		case now.Sub(suspectSince) >= silenceTimeout:
			if err := w.check(ctx); err != nil {
				return err
			}
			alive, suspectSince = p, time.Now()
		}
	}
}

// check returns an error if the broker is hung or gone. One that is full, or busy serving its clients, is neither.
func (w *watchdog) check(ctx context.Context) error {
	before := w.progress()
	probing, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	err := w.probe(probing)
	after := w.progress()
	switch {
	case err == nil:
		return nil
	case ctx.Err() != nil:
		return context.Cause(ctx)
	case w.excused(after):
		return nil
	case errors.Is(err, driver.ErrTrackingFull) && after.Handshakes > 0: // the clients' wait would count as the broker's connect time
		return err
	case errors.Is(err, driver.ErrRefused), errors.Is(err, driver.ErrBusy), errors.Is(err, driver.ErrExhausted),
		after.Answers()+after.Foreign != before.Answers()+before.Foreign:
		return nil
	case probing.Err() != nil && w.severalNodes:
		return WithCause(record.BrokerHung, fmt.Errorf("the broker has hung: a node did not answer a new client within %v: %w", probeTimeout, err))
	case probing.Err() != nil:
		return WithCause(record.BrokerHung, fmt.Errorf("the broker has hung: it serves no client, and did not answer a new one within %v", probeTimeout))
	case after.Connected > 0:
		return nil
	}
	return WithCause(record.BrokerExited, fmt.Errorf("the broker is gone: %w", err))
}
