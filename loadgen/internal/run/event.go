package run

import (
	"time"

	"mqlab/record"
)

// Event is what a repetition reports while it runs: a Ready, a PhaseBegan, a Connected, a Sampled, a Finished or a Notice.
type Event interface{ isEvent() }

// Ready says that the broker has completed a handshake. It comes once, before the first sample.
type Ready struct {
	Broker record.Broker
	At     time.Time
	// Processes lists the broker's processes on this machine. It may be called only while this event is handled.
	Processes func() []int
}

// PhaseBegan says that a phase has begun. The first sample comes before any phase, and Diagnosis after the last sample.
type PhaseBegan struct{ Phase record.Phase }

// Diagnosis is the phase in which the broker is probed for the cause of heavy loss. No record holds it.
const Diagnosis record.Phase = "diagnosis"

// Connected says that a wave's clients have connected. None publishes until this event has been handled.
type Connected struct{}

// Sampled carries a sample that has just been taken.
type Sampled struct{ Sample record.Sample }

// Finished says that the last phase has ended, and that the broker is still running.
type Finished struct{}

// Notice is a line for the user.
type Notice struct{ Text string }

func (Ready) isEvent()      {}
func (PhaseBegan) isEvent() {}
func (Connected) isEvent()  {}
func (Sampled) isEvent()    {}
func (Finished) isEvent()   {}
func (Notice) isEvent()     {}
