// Package record is the format of a result folder: all that loadgen, which writes one,
// and analysis, which reads it, have in common.
//
// A record holds raw counters and never a derived figure, so that a report can always be rebuilt.
// A value that could not be measured is absent (a nil pointer), never zero.
//
//	experiment.json                     what ran, and where: an Experiment
//	scenario.yaml                       the resolved scenario
//	repetitions/0001.json               one finished Repetition each
//	repetitions/0002.unfinished.jsonl   the Journal of one that is running, or that is Unfinished
//	logs/broker-0001.log                what a broker that mqlab started wrote in that repetition
//
// An experiment with several brokers or loads has a folder like that for each, and an Index above them.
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
}

// Scenario is what a report needs to know of the load.
type Scenario struct {
	Name        string `json:"name"`
	Description string `json:"description,omitempty"`
	// Case names this load among those of a study or sweep, and Parameters holds the values that set it apart.
	Case       string      `json:"case,omitempty"`
	Parameters []Parameter `json:"parameters,omitempty"`
	// Load is every setting that shapes the load, by key. Two folders are comparable when theirs are equal.
	Load        map[string]string `json:"load"`
	Protocol    string            `json:"protocol"`
	Driver      string            `json:"driver"`
	Engine      string            `json:"engine"`
	Publishers  int               `json:"publishers"`
	Subscribers int               `json:"subscribers"`
	// ClosedLoop means rate max: a message is due when there is room for it, not at a set time.
	ClosedLoop      bool     `json:"closed_loop"`
	Repeat          int      `json:"repeat"`
	Seed            int64    `json:"seed"`
	SampleIntervalS float64  `json:"sample_interval_s"`
	Thresholds      []string `json:"thresholds,omitempty"`
}

// Parameter is one swept setting. Number is set where the value has a place on an axis, in Unit.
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
	// Path is how the clients reached it, such as "container address" or "published port".
	Path string `json:"path,omitempty"`
	// Cores is the CPU set that it was held to; CPULimit and MemoryLimitBytes are its caps.
	Cores            []int   `json:"cores,omitempty"`
	CPULimit         float64 `json:"cpu_limit,omitempty"`
	MemoryLimitBytes int64   `json:"memory_limit_bytes,omitempty"`
	Sources          Sources `json:"sources"`
}

// Sources names where each kind of reading came from; it is empty where there is none.
// Readings from different sources need not be comparable.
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
	// ClockStepNs is the least time that the generator's clock can tell.
	ClockStepNs int64 `json:"clock_step_ns,omitempty"`
}

// Warning is a reason to doubt a number. Message says what happened and what to do about it.
type Warning struct {
	Code    string `json:"code"`
	Message string `json:"message"`
	// Cause is set where the warning says which party or setting is to blame.
	Cause Cause `json:"cause,omitempty"`
}

// Index lists the result folders of an experiment that has several: its brokers times its loads.
type Index struct {
	Format int    `json:"format"`
	Name   string `json:"name"`
	// Parts are folders below the index, with forward slashes, in the order to show them.
	Parts []string `json:"parts"`
	// Missing are the parts that were planned and hold no finished repetition.
	Missing []string `json:"missing,omitempty"`
	// Unfinished are the folders that hold an Unfinished repetition and no finished one. They are not among Parts; Read takes each by itself.
	Unfinished []string `json:"unfinished,omitempty"`
	// Failure is why the experiment ended early or why some of its parts failed, where that is known.
	Failure string `json:"failure,omitempty"`
	// Capacity is set where the parts are the trials of a capacity search.
	Capacity *Capacity `json:"capacity,omitempty"`
}

// Capacity is the course and the outcome of a search for the highest load that meets the thresholds.
type Capacity struct {
	// Key is what was varied: "rate" (per publisher per second) or "clients".
	Key        string   `json:"key"`
	Thresholds []string `json:"thresholds"`
	Trials     []Trial  `json:"trials"`
	// Load is the highest that passed and was confirmed; it is absent where none was.
	Load *float64 `json:"load,omitempty"`
	// AtLeast means that the search ended before the broker gave out, for the reason in Limit.
	AtLeast bool   `json:"at_least"`
	Limit   string `json:"limit"`
}

// Trial is one load that a capacity search tried.
type Trial struct {
	Load float64 `json:"load"`
	// Part is its result folder; it is empty where no repetition finished.
	Part   string `json:"part,omitempty"`
	Passed bool   `json:"passed"`
	// GeneratorLimited means that the trial failed because of the generator, and says nothing of the broker.
	GeneratorLimited bool   `json:"generator_limited,omitempty"`
	Reason           string `json:"reason,omitempty"`
	// Cause is the code for Reason.
	Cause Cause `json:"cause,omitempty"`
	// DurationS is the length of its publishing phase, which is longer in the trials that confirm an answer.
	DurationS float64 `json:"duration_s,omitempty"`
}
