package sample

import (
	"fmt"
	"os"
	"sync"
	"time"
)

// ownWaits keeps each thread's latest reading, so that the sum does not fall when a thread ends.
var ownWaits struct {
	sync.Mutex
	byThread map[string]time.Duration
	total    time.Duration
}

// ownWait sums the second field of each thread's schedstat file, which is the time that it has spent on a run queue.
// A kernel without these files gives zero.
func ownWait() time.Duration {
	ownWaits.Lock()
	defer ownWaits.Unlock()
	threads, err := os.ReadDir("/proc/self/task")
	if err != nil {
		return ownWaits.total
	}
	latest := make(map[string]time.Duration, len(threads))
	for _, thread := range threads {
		id := thread.Name()
		latest[id] = ownWaits.byThread[id]
		text, _ := os.ReadFile("/proc/self/task/" + id + "/schedstat") // the thread may have just ended
		var ran, waited time.Duration
		if n, _ := fmt.Sscan(string(text), &ran, &waited); n == 2 {
			ownWaits.total += max(0, waited-latest[id])
			latest[id] = waited
		}
	}
	ownWaits.byThread = latest
	return ownWaits.total
}
