package target

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"sync"
	"time"

	"mqlab/loadgen/internal/cgroup"
	"mqlab/loadgen/internal/child"
	"mqlab/loadgen/internal/sample"
	"mqlab/loadgen/internal/secret"
	"mqlab/record"
)

// launcher is what each kind of target implements. What they have in common, above all the hiding of secrets, is here.
type launcher interface {
	launch(ctx context.Context) (*instance, error)
	// cores returns Options.Cores, unless it has found that they cannot be applied.
	cores() []int
	ShareCores()
	Close() error
}

func (o Options) cores() []int { return o.Cores }

// ShareCores implements Target for a launcher.
func (o *Options) ShareCores() { o.Cores = nil }

// instance is a broker as its launcher gives it.
type instance struct {
	url         *url.URL
	description record.Broker
	// secrets are those that the options do not show.
	secrets secrets
	life    life
	meter   func(context.Context) (sample.Meter, error)
	log     func() string
	stop    func() error
}

// life tells of a broker's end. It is nil where that cannot be seen.
type life interface {
	Exited() <-chan struct{}
	Err() error
}

type opened struct {
	launcher
	options Options
	secrets secrets
}

func (t *opened) Cores() []int { return t.cores() }

func (t *opened) Start(ctx context.Context) (Broker, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	in, err := t.launch(ctx)
	if err != nil {
		return nil, t.secrets.error(err)
	}
	in.secrets = append(in.secrets, t.secrets...)
	in.description = t.options.describe(in.description, in.secrets)
	return &running{instance: in}, nil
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

type running struct {
	*instance

	mu      sync.Mutex // guards the description, and what follows
	stopped bool
	lastLog string
}

func (b *running) URL() *url.URL { return new(*b.url) }

func (b *running) Describe() record.Broker {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.description
}

func (b *running) Meter(ctx context.Context) (sample.Meter, error) {
	m, err := b.meter(ctx)
	if err != nil {
		return nil, b.explain(err)
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.description.Sources = m.Sources()
	return explainingMeter{m, b}, nil
}

type explainingMeter struct {
	sample.Meter
	broker *running
}

func (m explainingMeter) Read() (record.Usage, error) {
	usage, err := m.Meter.Read()
	if err != nil {
		err = m.broker.explain(err)
	}
	return usage, err
}

// explain gives the broker's end as the cause of a failed reading. A meter sees that end before the cause is known.
func (b *running) explain(err error) error {
	select {
	case <-b.Exited():
		return b.Err()
	case <-time.After(2 * time.Second):
		return b.secrets.error(err)
	}
}

func (b *running) Exited() <-chan struct{} {
	if b.life == nil {
		return nil
	}
	return b.life.Exited()
}

func (b *running) Err() error {
	select {
	case <-b.Exited():
	default:
		return nil
	}
	err := b.life.Err()
	if limit := b.Describe().MemoryLimitBytes; limit > 0 && errors.Is(err, child.ErrKilledForMemory) {
		err = fmt.Errorf("%w (its cap is %.4g MiB; raise --memory)", err, float64(limit)/(1<<20))
	}
	return b.secrets.error(fmt.Errorf("the broker %w", err))
}

func (b *running) Log() string { return lastLines(b.FullLog()) }

func (b *running) FullLog() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	if !b.stopped {
		b.lastLog = b.log()
	}
	return b.secrets.hide(plainText(b.secrets.hide(b.lastLog))) // a colour code may split a secret, and a secret may hold a control character
}

func (b *running) Stop() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.stopped {
		return nil
	}
	b.stopped, b.lastLog = true, b.log()
	return b.secrets.error(b.stop())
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
