// Package sample reads what a broker and the generator use: CPU, memory and network.
package sample

import "mqlab/record"

// Meter reads one broker's cumulative counters. One goroutine uses it at a time.
type Meter interface {
	// Read is quick, and gives the same parts of a Usage each time. The network is absent unless the broker
	// has an interface of its own. A broker that is gone is an error, never a zero.
	Read() (record.Usage, error)
	// UncountedS is the broker's CPU time, up to the latest reading, that is missing from this machine's busy time. It is
	// negative if the busy time counts too much; see proc.Process.TickedS.
	UncountedS() float64
	// Sources names where the readings come from.
	Sources() record.Sources
	// Stopped reports whether the broker is known to be suspended or frozen.
	Stopped() bool
	// Processes lists the ids of the broker's processes, as far as they are visible on this machine.
	Processes() []int
	Close()
}

// NopMeter is the meter of a broker that cannot be sampled. Every part of its readings is absent.
type NopMeter struct{}

// Read returns an empty Usage.
func (NopMeter) Read() (record.Usage, error) { return record.Usage{}, nil }

// UncountedS is zero.
func (NopMeter) UncountedS() float64 { return 0 }

// Sources names none.
func (NopMeter) Sources() record.Sources { return record.Sources{} }

// Stopped is false: nothing is known.
func (NopMeter) Stopped() bool { return false }

// Processes lists none.
func (NopMeter) Processes() []int { return nil }

// Close does nothing.
func (NopMeter) Close() {}
