// Skewed is a worker whose clock is wrong by hours, and by other hours in each slot.
// Containers share their kernel's time of day, so a test cannot skew a real worker's in any other way.
package main

import (
	"context"
	"log"
	"time"

	"mqlab/loadgen/internal/engine/remote/control"
	"mqlab/loadgen/internal/swarm"
)

func main() {
	skew := time.Duration(3*swarm.Slot()-2) * time.Hour
	if err := swarm.Serve(context.Background(), func(t time.Time) int64 { return control.UnixNanos(t.Add(skew)) }); err != nil {
		log.Fatal(err)
	}
}
