package run

import (
	"time"

	"mqlab/record"
)

// Event is what a repetition reports while it runs: a Ready, a PhaseBegan, a Sampled or a Notice.
type Event interface{ isEvent() }

// Ready says that the broker has completed a handshake. It comes once, before the first sample.
type Ready struct {
	Broker record.Broker
	At     time.Time
}

// PhaseBegan says that a phase has begun. The first sample comes before any phase, and Diagnosis after the last sample.
type PhaseBegan struct{ Phase record.Phase }

// Diagnosis is the phase in which the broker is probed for the cause of heavy loss. No record holds it.
const Diagnosis record.Phase = "diagnosis"

// Sampled carries a sample that has just been taken.
type Sampled struct{ Sample record.Sample }

// Notice is a line for the user.
type Notice struct{ Text string }

func (Ready) isEvent()      {}
func (PhaseBegan) isEvent() {}
func (Sampled) isEvent()    {}
func (Notice) isEvent()     {}
