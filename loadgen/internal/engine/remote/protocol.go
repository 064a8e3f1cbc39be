package remote

import (
	"time"

	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/engine"
	"mqlab/loadgen/internal/engine/local"
	"mqlab/loadgen/internal/engine/remote/control"
	"mqlab/loadgen/internal/spec"
)

type none = control.None

// The calls that a coordinator makes. The methods of Worker say what each does.
const (
	sourceAddresses control.Method[none, []string]        = "Worker.SourceAddresses"
	check           control.Method[ClientCounts, none]    = "Worker.Check"
	probe           control.Method[Request, none]         = "Worker.Probe"
	cleanUp         control.Method[Request, none]         = "Worker.CleanUp"
	snapshot        control.Method[none, engine.Snapshot] = "Worker.Snapshot"
	begin           control.Method[Request, BeginReply]   = "Worker.Begin"
	watch           control.Method[none, none]            = "Worker.Watch"
	connect         control.Method[int, ConnectReply]     = "Worker.Connect"
	schedule        control.Method[int64, none]           = "Worker.Schedule"
	publish         control.Method[none, none]            = "Worker.Publish"
	report          control.Method[none, local.Report]    = "Worker.Report"
	setOthers       control.Method[local.Report, none]    = "Worker.SetOthers"
	missing         control.Method[none, int64]           = "Worker.Missing"
	disconnect      control.Method[none, none]            = "Worker.Disconnect"
	settle          control.Method[none, engine.Result]   = "Worker.Settle"
	progress        control.Method[none, engine.Progress] = "Worker.Progress"
	end             control.Method[none, none]            = "Worker.End"
)

// ClientCounts is the number of clients of one worker, and the total of all workers on its machine.
type ClientCounts struct{ Clients, MachineClients int }

// Request is an engine.Job for one worker. Its load has the clients' own ids, passwords and certificates, which may be
// too large for a secret, so the control channel must be encrypted.
type Request struct {
	Load      spec.Load
	Token     string
	Probe     driver.ProbeKind
	Endpoints []Endpoint
	// Worker counts from 0 up to Workers.
	Worker, Workers int
	// Timeout bounds a probe or a clean-up.
	Timeout time.Duration
}

// Endpoint is a driver.Endpoint without its secrets. Password is an index into Access.Passwords.
type Endpoint struct {
	URL, Username string
	Password      int
	// Throwaway says that the broker presents the certificate of Access.Throwaway.
	Throwaway bool
}

// BeginReply describes a worker's part of a wave.
type BeginReply struct {
	// Fingerprint is the same on workers that have made the same plan and split.
	Fingerprint uint64
	// Inbound lists the streams that its subscribers get from other workers, whose counts it therefore needs.
	Inbound []uint32
	// Crosses says that some of its messages go to another worker, or come from one.
	Crosses bool
	// Uneven is the warning, if any, that the clients could not be split evenly.
	Uneven string
}

// ConnectReply says how many of a worker's clients have connected so far, and why the first that could not failed.
type ConnectReply struct {
	Connects     int64
	FirstFailure string
}

// Access is what all clients have in common for connecting to the brokers. It reaches the workers once, as a secret.
type Access struct {
	// Passwords are all that the experiment's brokers have.
	Passwords                 []string
	CAFile, CertFile, KeyFile string
	Insecure                  bool
	KeyExchange               spec.KeyExchange
	// Throwaway has no certificate for the brokers.
	Throwaway *spec.Throwaway
	// SourceAddresses are those of all the workers' machines.
	SourceAddresses []string
}
