package loadgen

import (
	"cmp"
	"fmt"
	"path"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"

	"mqlab/internal/version"
	"mqlab/internal/warning"
	"mqlab/loadgen/internal/plan"
	"mqlab/loadgen/internal/secret"
	"mqlab/loadgen/internal/spec"
	"mqlab/record"
)

// part is one load on one broker: one result folder.
type part struct {
	// name is its path below the experiment's folder; it is empty where it is the only part.
	name, dir string
	subject   string
	load      spec.Case
	broker    *brokerUnderTest
	record    record.Experiment
	// written says that its folder exists, and finished counts its whole repetitions.
	written  bool
	finished int
	// delivered says that a repetition delivered a message, or had none to deliver.
	delivered bool
	// diagnosed says that heavy loss needs no further search for its cause.
	diagnosed bool
	// saveFailure, if set, saves the failure of a broker at a URL that was never reached.
	saveFailure func()
}

// addParts plans a result folder for each case on each broker, and returns them by case and then by broker.
func (e *experiment) addParts(cases []spec.Case) [][]*part {
	parts := make([][]*part, len(cases))
	for i, c := range cases {
		for _, b := range e.brokers {
			parts[i] = append(parts[i], e.addPart(c, b))
		}
	}
	return parts
}

// addPart plans a result folder. It is written with its first sample.
func (e *experiment) addPart(c spec.Case, b *brokerUnderTest) *part {
	name, shown := c.Name, c.Name
	if len(e.brokers) > 1 {
		name, shown = path.Join(b.options.Broker.Label, c.Name), path.Join(b.options.Broker.Name(), c.Name)
	}
	p := &part{name: name, dir: filepath.Join(e.folder.dir, name), load: c, broker: b}
	p.subject = strings.TrimSpace(e.setup.Name + " " + shown)
	p.record = record.Experiment{
		ID: e.id, Started: e.started, Machine: e.machine, Versions: versions(), Warnings: slices.Concat(c.Warnings, slowConsumers(&c.Load)),
		Command: secret.Values(e.setup.Secrets).HideInCommand(secret.RedactWords(e.options.Command)),
		Scenario: record.Scenario{
			Name: e.setup.Name, Description: e.setup.Description, Case: c.Name, Parameters: c.Parameters,
			Load: c.Settings, Protocol: string(c.Load.Protocol), Driver: c.Load.Driver, Engine: cmp.Or(e.setup.Engine, "local"),
			Publishers: c.Load.Clients(spec.Publisher), Subscribers: c.Load.Clients(spec.Subscriber),
			TwoWay: c.Load.Count(func(g *spec.Group) bool { return len(g.Subscribe) > 0 }), Idle: c.Load.Clients(spec.Idle),
			OtherQueues: c.Load.MayReachOtherQueues() || c.Load.Has((*spec.Group).FillsQueue),
			ClosedLoop: slices.ContainsFunc(c.Load.Groups, func(g spec.Group) bool {
				return g.Role == spec.Publisher && g.Count > 0 && g.Rate.Max
			}),
			Repeat: e.setup.Repeat, Seed: c.Load.Seed, SampleIntervalS: c.Load.SampleInterval.Seconds(), Thresholds: e.setup.Thresholds,
		},
	}
	e.parts = append(e.parts, p)
	return p
}

// slowConsumers warns of subscribers whose consume-delay leaves them no time for the messages that they are sent.
func slowConsumers(load *spec.Load) []record.Warning {
	if !slices.ContainsFunc(load.Groups, func(g spec.Group) bool { return g.ConsumeDelay > 0 }) {
		return nil
	}
	p, err := plan.New(load, "")
	if err != nil {
		return nil // its first repetition reports this
	}
	slow := p.OverloadedSubscribers()
	if slow == nil {
		return nil
	}
	return []record.Warning{{Code: warning.SlowConsumers, Cause: record.SlowConsumers, Message: fmt.Sprintf(
		"The group %s needs nearly all of its time or more for its messages, with its consume-delay of %v. "+
			"Its backlog and latency are the scenario's doing and not the broker's.", slow.Name, slow.ConsumeDelay)}}
}

// versions names what can change a measurement: this program, its compiler and the libraries in the path of a number.
func versions() map[string]string {
	all := map[string]string{"mqlab": version.String(), "go": runtime.Version()}
	libraries := map[string]string{
		"github.com/eclipse/paho.mqtt.golang": "paho.mqtt.golang",
		"github.com/eclipse/paho.golang":      "paho.golang",
		"github.com/rabbitmq/amqp091-go":      "amqp091-go",
		"github.com/shirou/gopsutil/v3":       "gopsutil",
	}
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, module := range info.Deps {
			if name, ok := libraries[module.Path]; ok {
				all[name] = module.Version
			}
		}
	}
	return all
}
