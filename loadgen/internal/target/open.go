package target

import (
	"context"
	"net/url"
	"slices"
	"strings"
	"time"

	"mqlab/loadgen/internal/host/cgroup"
	"mqlab/loadgen/internal/host/child"
	"mqlab/loadgen/internal/host/docker"
	"mqlab/loadgen/internal/secret"
	"mqlab/loadgen/internal/spec"
	"mqlab/record"
)

// launcher is what each kind of target implements. Type opened adds what all kinds have in common, such as hiding secrets.
type launcher interface {
	// expect says which faults will be done to the broker of the next launch.
	expect(faults []spec.Fault)
	launch(ctx context.Context) (record.Broker, []*node, error)
	// cores returns Options.Cores, unless it has found that they cannot be applied.
	cores() []int
	ShareCores()
	Close() error
}

func (o Options) cores() []int { return o.Cores }

// ShareCores implements Target for a launcher.
func (o *Options) ShareCores() { o.Cores = nil }

type opened struct {
	launcher
	options Options
	secrets secrets
}

// Open removes what killed runs left behind, and does a target's slow work, such as building it, once.
// It does not validate the options: they must come from a scenario that has passed its Check.
func Open(ctx context.Context, o Options) (Target, error) {
	if o.Notice == nil {
		o.Notice = func(string) {}
	}
	k := kindNamed(o.Broker.Kind.Name)
	child.RemoveAbandoned()
	if k.Runs != record.Container { // the others do this when they connect to the engine
		removeAbandonedContainers(ctx)
	} else if o.Orchestrator != nil {
		k.open = openOrchestrated
	}
	hide := secretsOf(o)
	l, err := k.open(ctx, o)
	if err != nil {
		return nil, hide.error(err)
	}
	return &opened{launcher: l, options: o, secrets: hide}, nil
}

// removeAbandonedContainers removes the containers of killed runs. Its timeout is short, since a run that needs no engine should not wait for one.
func removeAbandonedContainers(ctx context.Context) {
	connecting, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	if engine, err := docker.Connect(connecting); err == nil {
		engine.RemoveAbandoned(ctx)
		engine.Close()
	}
}

// StartTimeout is how long a broker may take to become ready.
func StartTimeout(o Options) time.Duration {
	if o.Broker.Kind.SlowStart || o.Broker.ClusterSize > 1 {
		return time.Minute
	}
	return 10 * time.Second
}

// Local reports whether the broker runs on this machine and can be pinned to Cores.
func Local(o Options) bool {
	runs := o.Broker.Kind.Runs
	return !o.Setup.Distributed() && (runs == record.Process || runs == record.Container && docker.MayBeLocal())
}

func (t *opened) Cores() []int { return t.cores() }

func (t *opened) Start(ctx context.Context, faults ...spec.Fault) (Broker, error) {
	if err := ctx.Err(); err != nil {
		return Broker{}, err
	}
	t.expect(faults)
	description, nodes, err := t.launch(ctx)
	if err != nil {
		return Broker{}, t.secrets.error(err)
	}
	var b Broker
	known := slices.Clone(t.secrets)
	for i, n := range nodes {
		if len(nodes) > 1 {
			n.name = NodeName(i, n.url)
		}
		known = append(known, n.secrets...)
		n.secrets = append(n.secrets, t.secrets...)
		b.Nodes, b.Warnings = append(b.Nodes, n), slices.Compact(append(b.Warnings, n.warnings...))
	}
	b.Description = t.options.describe(description, known)
	if UsesThrowaway(t.options.Broker, t.options.Setup) {
		b.Throwaway = t.options.Setup.Throwaway
	}
	if o := t.options.Orchestrator; o != nil && description.Kind == record.Container {
		b.Warnings = o.Warnings()
	}
	return b, nil
}

// Describe describes a broker from the options alone, for the record of a broker that did not start.
func Describe(o Options) record.Broker {
	return o.describe(record.Broker{Kind: o.Broker.Kind.Runs, Version: o.Version}, secretsOf(o))
}

// describe completes a launcher's description from the options, and hides the secrets in it.
func (o Options) describe(d record.Broker, known secrets) record.Broker {
	d.Label = o.Broker.Label
	d.Target = secret.Redact(o.Broker.Recorded(d.Kind))
	d.Config = known.hide(secret.Redact(d.Config))
	var transports []string
	for _, t := range o.Setup.Transports(o.Broker) {
		transports = append(transports, string(t))
	}
	slices.Sort(transports)
	d.Transport = strings.Join(slices.Compact(transports), "+")
	if o.Broker.Nodes() > 1 {
		for _, u := range o.Broker.URLs() {
			d.Nodes = append(d.Nodes, u.Host)
		}
		d.Nodes = append(d.Nodes, slices.Repeat([]string{loopback}, o.Broker.ClusterSize)...) // their ports differ in each repetition
	}
	if d.Kind != record.Remote {
		d.CPULimit, d.MemoryLimitBytes = o.Setup.CPUs, o.Setup.MemoryBytes
	}
	// Only a command is searched for secrets. In a URL or a name, hiding a password such as "mqtt" would reveal it.
	if o.Broker.Kind.Argument == spec.ShellCommand {
		d.Target = known.hide(d.Target)
	}
	return d
}

// address returns the URL of a broker that mqlab started.
func (o Options) address(hostPort string, user login, needsLogin bool) *url.URL {
	u := &url.URL{Scheme: o.Setup.Transport.Scheme(o.AMQP), Host: hostPort}
	if needsLogin {
		u.User = url.UserPassword(user.username, user.password)
	}
	return u
}

func (o Options) caps() cgroup.Caps {
	return cgroup.Caps{CPUs: o.Setup.CPUs, MemoryBytes: o.Setup.MemoryBytes}
}

// fileLimits returns the lowest open file limit that the broker can work with, and a limit with a wide margin.
func (o Options) fileLimits() (minimum, preferred uint64) {
	return uint64(o.Clients) + 64, max(2*uint64(o.Clients), 1<<16)
}
