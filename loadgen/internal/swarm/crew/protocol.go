package crew

import (
	"time"

	"mqlab/loadgen/internal/generator"
	"mqlab/loadgen/internal/ledger"
	"mqlab/loadgen/internal/swarm/control"
	"mqlab/loadgen/internal/workload"
	"mqlab/record"
)

type none = control.None

// What a coordinator asks of a Worker, whose methods say what each means.
const (
	describe control.Method[none, Description]        = "Worker.Describe"
	check    control.Method[Demand, none]             = "Worker.Check"
	probe    control.Method[Order, none]              = "Worker.Probe"
	forget   control.Method[Order, none]              = "Worker.Forget"
	usage    control.Method[none, generator.Usage]    = "Worker.Usage"
	begin    control.Method[Order, Share]             = "Worker.Begin"
	watch    control.Method[none, none]               = "Worker.Watch"
	connect  control.Method[int, Admission]           = "Worker.Connect"
	schedule control.Method[int64, none]              = "Worker.Schedule"
	publish  control.Method[none, none]               = "Worker.Publish"
	sent     control.Method[none, []ledger.Sent]      = "Worker.Sent"
	expect   control.Method[[]ledger.Sent, none]      = "Worker.Expect"
	missing  control.Method[none, int64]              = "Worker.Missing"
	leave    control.Method[none, none]               = "Worker.Disconnect"
	settle   control.Method[none, generator.Result]   = "Worker.Settle"
	progress control.Method[none, generator.Progress] = "Worker.Progress"
	interval control.Method[none, record.Histogram]   = "Worker.Interval"
	end      control.Method[none, none]               = "Worker.End"
)

// Description is what a worker has to work with.
type Description struct {
	// Sources are those of the experiment's source addresses that are its node's.
	Sources []string
}

// Demand is how many clients a worker is to hold, and all the workers on its node together.
type Demand struct{ Clients, NodeClients int }

// Order is a generator.Job for one worker.
type Order struct {
	Load          workload.Load
	Token         string
	URL, Username string
	// Password is a place in Access.Passwords.
	Password int
	// Worker counts from 0 up to Workers.
	Worker, Workers int
	// Timeout bounds a probe or forgetting.
	Timeout time.Duration
}

// Share is a worker's part in a wave.
type Share struct {
	// Fingerprint is the same on workers that have made the same plan and split.
	Fingerprint uint64
	// Hears lists the streams that it needs other workers' counts of.
	Hears []uint32
	// Crosses says that some of its messages go to another worker, or come from one.
	Crosses bool
	Uneven  string
}

// Admission is how a worker's clients have fared in connecting so far.
type Admission struct {
	Connects     int64
	FirstFailure string
}

// Access is how the workers get in to the brokers. It reaches them as a secret, and never over the control channel.
type Access struct {
	// Passwords are all that the experiment's brokers have.
	Passwords                 []string
	CAFile, CertFile, KeyFile string
	// SourceAddresses are those of all nodes.
	SourceAddresses []string
}
