package target

import (
	"cmp"
	"context"
	"net/url"
	"slices"
	"strings"

	"mqlab/loadgen/internal/host/cgroup"
	"mqlab/loadgen/internal/secret"
	"mqlab/record"
)

// launcher is what each kind of target implements. What they have in common, above all the hiding of secrets, is here.
type launcher interface {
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

func (t *opened) Cores() []int { return t.cores() }

func (t *opened) Start(ctx context.Context) (Broker, error) {
	if err := ctx.Err(); err != nil {
		return Broker{}, err
	}
	description, nodes, err := t.launch(ctx)
	if err != nil {
		return Broker{}, t.secrets.error(err)
	}
	var b Broker
	known := slices.Clone(t.secrets)
	for _, n := range nodes {
		known = append(known, n.secrets...)
		n.secrets = append(n.secrets, t.secrets...)
		b.Nodes = append(b.Nodes, n)
	}
	b.Description = t.options.describe(description, known)
	if o := t.options.Orchestrator; o != nil && description.Kind == record.Container {
		b.Warnings = o.Warnings()
	}
	return b, nil
}

// Describe returns what the options alone say of a broker, for the record of one that did not start.
func Describe(o Options) record.Broker {
	k, _, _ := kindOf(o.Broker.Target)
	kind := map[place]record.Kind{inProcess: record.Process, inContainer: record.Container, elsewhere: record.Remote}[k.place]
	return o.describe(record.Broker{Kind: kind}, secretsOf(o))
}

// describe completes a launcher's description from the options, and hides the secrets in it.
func (o Options) describe(d record.Broker, known secrets) record.Broker {
	d.Label = o.Broker.Label
	d.Target = cmp.Or(secret.Redact(o.Broker.Target), string(d.Kind))
	d.Config = known.hide(secret.Redact(d.Config))
	if d.Kind != record.Remote {
		d.CPULimit, d.MemoryLimitBytes = o.Setup.CPUs, o.Setup.MemoryBytes
	}
	// A password such as "mqtt" is not looked for in a URL or a name, where blotting it out would give it away.
	if strings.HasPrefix(d.Target, "exec:") {
		d.Target = known.hide(d.Target)
	}
	return d
}

// address returns the URL of a broker that mqlab started.
func (o Options) address(hostPort string, user login, logsIn bool) *url.URL {
	u := &url.URL{Scheme: strings.ToLower(string(o.protocol())), Host: hostPort}
	if logsIn {
		u.User = url.UserPassword(user.username, user.password)
	}
	return u
}

func (o Options) caps() cgroup.Caps {
	return cgroup.Caps{CPUs: o.Setup.CPUs, MemoryBytes: o.Setup.MemoryBytes}
}

// files returns the least file limit that the broker can do with, and one that leaves it in no way short.
func (o Options) files() (least, ample uint64) {
	return uint64(o.Clients) + 64, max(2*uint64(o.Clients), 1<<16)
}
