package crew

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/fnv"
	"net/url"
	"runtime/debug"
	"slices"
	"sync/atomic"
	"time"

	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/generator"
	"mqlab/loadgen/internal/plan"
	"mqlab/loadgen/internal/swarm/control"
	"mqlab/loadgen/internal/workload"
)

// Worker runs a share of the clients. Its exported methods are the coordinator's to call.
type Worker struct {
	// ctx ends when the coordinator is gone.
	ctx    context.Context
	clock  func(time.Time) int64
	access Access
	local  generator.Local
	shift  atomic.Pointer[shift]
}

// Work serves a coordinator as a worker until that is gone.
func Work(ctx context.Context, agent control.Agent, access Access) error {
	access.SourceAddresses = slices.DeleteFunc(slices.Clone(access.SourceAddresses), func(address string) bool {
		_, err := driver.NewEndpoint(&url.URL{Scheme: "mqtt", Host: "localhost"}, workload.Setup{SourceAddresses: []string{address}})
		return err != nil
	})
	w := &Worker{clock: agent.Clock, access: access}
	defer w.endShift()
	return control.Serve(ctx, agent, func(ctx context.Context) *Worker {
		w.ctx = ctx
		return w
	})
}

// Describe says what it has to work with.
func (w *Worker) Describe(_ none, d *Description) error {
	d.Sources = w.access.SourceAddresses
	return nil
}

// Check reports whether it has the files for its clients, and its node the ports for all of its own.
func (w *Worker) Check(d Demand, _ *none) error {
	if err := generator.CheckFiles(d.Clients); err != nil {
		return control.Pack(fmt.Errorf("%w; for a worker that is LimitNOFILE in its node's docker.service; or add workers", err))
	}
	if err := generator.CheckPorts(d.NodeClients, len(w.access.SourceAddresses)); err != nil {
		return control.Pack(fmt.Errorf("%w; the workers on a node share its ports, so more nodes would do too", err))
	}
	return nil
}

func (w *Worker) job(o *Order) (job generator.Job, err error) {
	u, err := url.Parse(o.URL)
	if err != nil {
		return job, err
	}
	a := w.access
	job = generator.Job{Load: &o.Load, Token: o.Token}
	job.Endpoint, err = driver.NewEndpoint(u, workload.Setup{
		Username: o.Username, Password: a.Passwords[o.Password],
		CAFile: a.CAFile, CertFile: a.CertFile, KeyFile: a.KeyFile, SourceAddresses: a.SourceAddresses,
	})
	return job, err
}

// Probe shakes hands with the broker once.
func (w *Worker) Probe(o Order, _ *none) error { return w.errand(&o, w.local.Probe) }

// Forget removes what all workers' clients left on the broker.
func (w *Worker) Forget(o Order, _ *none) error { return w.errand(&o, w.local.Forget) }

func (w *Worker) errand(o *Order, run func(context.Context, generator.Job) error) error {
	ctx, cancel := context.WithTimeout(w.ctx, o.Timeout)
	defer cancel()
	job, err := w.job(o)
	if err == nil {
		err = run(ctx, job)
	}
	return control.Pack(err)
}

// Usage reads its own counters.
func (w *Worker) Usage(_ none, u *generator.Usage) error {
	*u = w.local.Usage()
	return nil
}

// Begin works out the whole plan, as every worker does, and prepares its own clients.
func (w *Worker) Begin(o Order, share *Share) error {
	job, err := w.job(&o)
	if err != nil {
		return control.Pack(err)
	}
	p, err := plan.New(job.Load, job.Token)
	if err != nil {
		return control.Pack(err)
	}
	split := p.Split(o.Workers)
	s := &shift{load: job.Load, clients: split.Clients[o.Worker]}
	if s.generator, err = generator.New(p, job.Endpoint, func(client int) bool { return int(split.Owner[client]) == o.Worker }); err != nil {
		return control.Pack(err)
	}
	s.tells, share.Hears = split.Crossing(o.Worker)
	share.Crosses, share.Fingerprint, share.Uneven = len(s.tells)+len(share.Hears) > 0, fingerprint(p, split), split.Uneven()
	s.ctx, s.cancel = context.WithCancel(w.ctx)
	w.shift.Swap(s).close()
	return nil
}

func fingerprint(p *plan.Plan, split *plan.Split) uint64 {
	sum := fnv.New64a()
	var b []byte
	for i, c := range p.Clients {
		b = binary.BigEndian.AppendUint32(b[:0], uint32(split.Owner[i]))
		for _, topic := range c.Topics {
			b = append(append(b, topic...), 0)
		}
		_, _ = sum.Write(b)
	}
	return sum.Sum64()
}

// End cuts whatever is still connected.
func (w *Worker) End(none, *none) error {
	w.endShift()
	debug.FreeOSMemory() // each repetition starts from the same heap
	return nil
}

func (w *Worker) endShift() { w.shift.Swap(nil).close() }

// during runs a step of the present wave.
func (w *Worker) during(step func(*shift) error) error {
	s := w.shift.Load()
	if s == nil {
		return errors.New("no wave is running")
	}
	s.running.RLock()
	defer s.running.RUnlock()
	if err := s.ctx.Err(); err != nil {
		return err
	}
	return control.Pack(step(s))
}
