package transport

import "context"

// awaitTurn waits until an iteration of a loop has ended. Each iteration lets one caller go on.
//
// A TLS handshake computes for a fraction of a millisecond at a time, and Go's scheduler would run all that are waiting before
// it ran a loop or the pacer again. The other clients' messages would wait meanwhile, and that would be measured as the broker's latency.
func (ls *loops) awaitTurn(ctx context.Context) {
	l, turn := ls.all[ls.nextTurn.Add(1)%uint32(len(ls.all))], make(chan struct{})
	l.mu.Lock()
	if l.stopping {
		l.mu.Unlock()
		return
	}
	if l.turns = append(l.turns, turn); !l.awake {
		l.signal()
	}
	l.mu.Unlock()
	select {
	case <-turn:
	case <-ctx.Done():
	}
}

// giveTurns lets the n callers of awaitTurn that have waited longest go on. The caller holds mu.
func (l *loop) giveTurns(n int) {
	n = min(n, len(l.turns))
	for _, turn := range l.turns[:n] {
		close(turn)
	}
	if l.turns = l.turns[n:]; len(l.turns) == 0 {
		l.turns = nil
	}
}
