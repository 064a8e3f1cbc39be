// Package record defines the format of a result folder. The format is all that loadgen, which writes such a folder, and analysis, which
// reads it, have in common.
//
// A record holds raw counters and never a derived figure, so that a report can always be rebuilt.
// A value that could not be measured is absent (a nil pointer), never zero.
//
//	experiment.json                     what ran, and where: an Experiment
//	scenario.yaml                       the resolved scenario
//	repetitions/0001.json               one file for each finished Repetition
//	repetitions/0002.unfinished.jsonl   the Journal of a repetition that is running or did not finish
//	logs/broker-0001.log                what a broker that mqlab started wrote in that repetition
//	profile.pb.gz                       the broker's CPU profile, in pprof's format, if one was asked for
//
// An experiment with several brokers or loads has such a folder for each combination, and an Index in their parent folder.
package record

import "time"

// Format is the version of the files that this package writes.
const Format = 1

// Experiment describes one load on one broker.
type Experiment struct {
	Format int `json:"format"`
	// ID is shared by folders whose repetitions were interleaved; their repetitions pair up by Round.
	ID      string    `json:"id"`
	Started time.Time `json:"started"`
	// Command reproduces the experiment. It holds no password.
	Command  []string `json:"command,omitempty"`
	Scenario Scenario `json:"scenario"`
	Broker   Broker   `json:"broker"`
	Machine  Machine  `json:"machine"`
	// Versions gives the version of mqlab, Go and the client libraries, by name.
	Versions map[string]string `json:"versions"`
	Warnings []Warning         `json:"warnings,omitempty"`
	// Failure says why the experiment ended before all its repetitions had run. It is "interrupted" where the user ended it.
	Failure string `json:"failure,omitempty"`
	// Gate is set where the experiment compared two builds in order to pass or fail the second.
	Gate *Gate `json:"gate,omitempty"`
}

// Gate says how a gate chose its number of rounds.
type Gate struct {
	// Sequential means that it added rounds until the verdict was settled. Intervals for a fixed number of rounds do not hold then.
	Sequential bool `json:"sequential"`
	// BudgetS is the most time that the rounds could take. It is zero where there was no limit.
	BudgetS float64 `json:"budget_s,omitempty"`
}

// Scenario is what a report needs to know of the load.
type Scenario struct {
	Name        string `json:"name"`
	Description string `json:"description,omitempty"`
	// Case names this load among those of a study or sweep, and Parameters holds the values in which it differs from the others.
	Case       string      `json:"case,omitempty"`
	Parameters []Parameter `json:"parameters,omitempty"`
	// Load is every setting that affects the load, by key. Two result folders are comparable when their Load maps are equal.
	Load        map[string]string `json:"load"`
	Protocol    string            `json:"protocol"`
	Driver      string            `json:"driver"`
	Engine      string            `json:"engine"`
	Publishers  int               `json:"publishers"`
	Subscribers int               `json:"subscribers"`
	// TwoWay is how many of Publishers also subscribe. Idle counts the other clients, which only hold a connection.
	TwoWay int `json:"two_way,omitempty"`
	Idle   int `json:"idle,omitempty"`
	// OtherQueues says that AMQP messages may reach queues that no client consumes from: the publishers' own, or ones that the broker had.
	OtherQueues bool `json:"other_queues,omitempty"`
	// ClosedLoop means rate max: a message is due as soon as the publisher's window has room for it, not at a scheduled time.
	ClosedLoop      bool     `json:"closed_loop"`
	Repeat          int      `json:"repeat"`
	Seed            int64    `json:"seed"`
	SampleIntervalS float64  `json:"sample_interval_s"`
	Thresholds      []string `json:"thresholds,omitempty"`
}

// Parameter is one swept setting. Number is set if the value is numeric and can be plotted on an axis; it is in Unit.
type Parameter struct {
	Key    string   `json:"key"`
	Value  string   `json:"value"`
	Number *float64 `json:"number,omitempty"`
	Unit   string   `json:"unit,omitempty"`
}

// Kind says how a broker was run.
type Kind string

// The kinds of broker.
const (
	Container Kind = "container"
	Process   Kind = "process"
	Remote    Kind = "remote"
)

// Broker describes the broker under test and how it was measured. It holds no password.
type Broker struct {
	Kind    Kind   `json:"kind"`
	Label   string `json:"label"`
	Target  string `json:"target"`
	Version string `json:"version,omitempty"`
	// Config is the configuration file that the broker was given.
	Config string `json:"config,omitempty"`
	// Path is how the clients reached the broker, such as "container address" or "published port".
	Path string `json:"path,omitempty"`
	// Transport is "tcp", "tls", "ws" or "wss"; where a broker's nodes differ, theirs are joined, as in "tcp+tls".
	// It is empty in a result that is older than this field.
	Transport string `json:"transport,omitempty"`
	// Nodes has the host, and any port, of each server of a broker that has several.
	Nodes []string `json:"nodes,omitempty"`
	// Cores is the set of CPUs that the broker was pinned to; CPULimit and MemoryLimitBytes are its resource limits.
	Cores            []int   `json:"cores,omitempty"`
	CPULimit         float64 `json:"cpu_limit,omitempty"`
	MemoryLimitBytes int64   `json:"memory_limit_bytes,omitempty"`
	Sources          Sources `json:"sources"`
}

// Sources names where each kind of reading came from. A field is empty if that kind was not measured.
// Readings from different sources may not be comparable.
type Sources struct {
	CPU     string `json:"cpu,omitempty"`
	Memory  string `json:"memory,omitempty"`
	Network string `json:"network,omitempty"`
}

// Machine describes the host that ran mqlab.
type Machine struct {
	Hostname       string `json:"hostname"`
	OS             string `json:"os"`
	Arch           string `json:"arch"`
	Kernel         string `json:"kernel,omitempty"`
	CPU            string `json:"cpu,omitempty"`
	Cores          int    `json:"cores"`
	MemoryBytes    uint64 `json:"memory_bytes,omitempty"`
	GeneratorCores []int  `json:"generator_cores,omitempty"`
	// ClockStepNs is the resolution of the generator's clock.
	ClockStepNs int64 `json:"clock_step_ns,omitempty"`
}

// Warning reports something that may make a result unreliable. Message says what happened and what to do about it.
type Warning struct {
	Code    string `json:"code"`
	Message string `json:"message"`
	// Cause is set if the warning names the component or setting that caused the problem.
	Cause Cause `json:"cause,omitempty"`
}

// Index lists the result folders of an experiment that has several: one for each combination of a broker and a load.
type Index struct {
	Format int    `json:"format"`
	Name   string `json:"name"`
	// Parts are folders below the index, with forward slashes, in the order to show them.
	Parts []string `json:"parts"`
	// Missing are the parts that were planned and hold no finished repetition.
	Missing []string `json:"missing,omitempty"`
	// Unfinished are the folders that hold an Unfinished repetition and no finished one. They are not in Parts; call Read on each.
	Unfinished []string `json:"unfinished,omitempty"`
	// Failure is why the experiment ended early or why some of its parts failed, where that is known.
	Failure string `json:"failure,omitempty"`
	// Capacity is set where the parts are the trials of a capacity search.
	Capacity *Capacity `json:"capacity,omitempty"`
}

// Capacity holds the trials and the outcome of a search for the highest load that meets the thresholds.
type Capacity struct {
	// Key is what was varied: "rate" (per publisher per second) or "clients".
	Key        string   `json:"key"`
	Thresholds []string `json:"thresholds"`
	Trials     []Trial  `json:"trials"`
	// Load is the highest load that passed and was confirmed. It is nil if there was none.
	Load *float64 `json:"load,omitempty"`
	// AtLeast means that the search ended before it reached the broker's limit, for the reason in Limit.
	AtLeast bool   `json:"at_least"`
	Limit   string `json:"limit"`
}

// Trial is one load that a capacity search tried.
type Trial struct {
	Load float64 `json:"load"`
	// Part is its result folder; it is empty where no repetition finished.
	Part   string `json:"part,omitempty"`
	Passed bool   `json:"passed"`
	// GeneratorLimited means that the trial failed because of the generator, so it says nothing about the broker.
	GeneratorLimited bool   `json:"generator_limited,omitempty"`
	Reason           string `json:"reason,omitempty"`
	// Cause is the code for Reason.
	Cause Cause `json:"cause,omitempty"`
	// DurationS is the length of its publishing phase, which is longer in the trials that confirm an answer.
	DurationS float64 `json:"duration_s,omitempty"`
}
