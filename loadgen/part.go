package loadgen

import (
	"cmp"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"

	"mqlab/internal/version"
	"mqlab/loadgen/internal/secret"
	"mqlab/loadgen/internal/workload"
	"mqlab/record"
)

// part is one load on one broker: one result folder.
type part struct {
	// name is its path below the experiment's folder; it is empty where it is the only part.
	name, dir string
	subject   string
	load      workload.Case
	arm       *arm
	record    record.Experiment
	finished  int
}

// addPart plans a result folder. It is written with its first repetition.
func (e *experiment) addPart(name string, c workload.Case, a *arm) *part {
	p := &part{name: name, dir: filepath.Join(e.folder.dir, name), load: c, arm: a}
	p.subject = strings.TrimSpace(e.setup.Name + " " + name)
	p.record = record.Experiment{
		ID: e.id, Started: e.started, Machine: e.machine, Versions: versions(),
		Command: e.setup.Secrets().HideInCommand(secret.RedactWords(e.options.Command)),
		Scenario: record.Scenario{
			Name: e.setup.Name, Description: e.setup.Description, Case: c.Name, Parameters: c.Parameters,
			Load: c.Settings, Protocol: string(c.Load.Protocol), Driver: c.Load.Driver, Engine: cmp.Or(e.setup.Engine, "local"),
			Publishers: c.Load.Clients(workload.Publisher), Subscribers: c.Load.Clients(workload.Subscriber),
			ClosedLoop: slices.ContainsFunc(c.Load.Groups, func(g workload.Group) bool {
				return g.Role == workload.Publisher && g.Count > 0 && g.Rate.Max
			}),
			Repeat: e.setup.Repeat, Seed: c.Load.Seed, SampleIntervalS: c.Load.SampleInterval.Seconds(), Thresholds: e.setup.Thresholds,
		},
	}
	e.parts = append(e.parts, p)
	return p
}

// save writes in an order that leaves a readable folder wherever it is cut off.
func (e *experiment) save(p *part, rep record.Repetition, broker record.Broker) error {
	if p.finished == 0 {
		p.record.Broker = broker
		if err := p.record.Write(p.dir, p.load.YAML); err != nil {
			return err
		}
	}
	if err := rep.Write(p.dir); err != nil {
		return err
	}
	if p.finished++; p.finished > 1 || p.name == "" {
		return nil
	}
	return e.writeIndex()
}

// writeIndex lists the parts. Where each broker has several, its folder gets an index of them too.
func (e *experiment) writeIndex() error {
	for _, a := range e.arms {
		folder := a.options.Broker.Label
		if index := e.indexOf(folder + "/"); len(e.arms) > 1 && len(index.Parts) > 0 {
			if err := index.Write(filepath.Join(e.folder.dir, folder)); err != nil {
				return err
			}
		}
	}
	return e.indexOf("").Write(e.folder.dir)
}

func (e *experiment) indexOf(prefix string) record.Index {
	index := record.Index{Name: e.setup.Name, Failure: e.failure, Capacity: e.capacity}
	for _, p := range e.parts {
		switch name, within := strings.CutPrefix(p.name, prefix); {
		case !within:
		case p.finished > 0:
			index.Parts = append(index.Parts, name)
		case e.capacity == nil: // a search lists the trials that broke
			index.Missing = append(index.Missing, name)
		}
	}
	return index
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
