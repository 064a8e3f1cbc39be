package remote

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
	"mqlab/loadgen/internal/engine"
	"mqlab/loadgen/internal/engine/local"
	"mqlab/loadgen/internal/engine/remote/control"
	"mqlab/loadgen/internal/plan"
	"mqlab/loadgen/internal/spec"
)

// Worker runs a part of the clients. The coordinator calls its exported methods.
type Worker struct {
	// ctx ends when the coordinator is gone.
	ctx    context.Context
	clock  func(time.Time) int64
	access Access
	local  local.Engine
	wave   atomic.Pointer[workerWave]
}

// Work serves a coordinator as a worker until the coordinator is gone.
func Work(ctx context.Context, agent control.Agent, access Access) error {
	access.SourceAddresses = slices.DeleteFunc(slices.Clone(access.SourceAddresses), func(address string) bool {
		_, err := driver.NewEndpoint(&url.URL{Scheme: "mqtt", Host: "localhost"}, spec.Setup{SourceAddresses: []string{address}})
		return err != nil
	})
	w := &Worker{clock: agent.Clock, access: access}
	defer w.closeWave()
	return control.Serve(ctx, agent, func(ctx context.Context) *Worker {
		w.ctx = ctx
		return w
	})
}

// SourceAddresses returns those of the experiment's source addresses that belong to its machine.
func (w *Worker) SourceAddresses(_ none, addresses *[]string) error {
	*addresses = w.access.SourceAddresses
	return nil
}

// Check reports whether the worker may open enough files, and its machine has enough ports.
func (w *Worker) Check(d ClientCounts, _ *none) error {
	if err := local.CheckFiles(d.Clients); err != nil {
		return control.EncodeError(fmt.Errorf("%w; for a worker that is LimitNOFILE in its node's docker.service; or add workers", err))
	}
	if err := local.CheckPorts(d.MachineClients, len(w.access.SourceAddresses)); err != nil {
		return control.EncodeError(fmt.Errorf("%w; the workers on a node share its ports, so more nodes would do too", err))
	}
	return nil
}

func (w *Worker) job(r *Request) (engine.Job, error) {
	job, a := engine.Job{Load: &r.Load, Token: r.Token, Probe: r.Probe}, w.access
	for _, e := range r.Endpoints {
		u, err := url.Parse(e.URL)
		if err != nil {
			return job, err
		}
		setup := spec.Setup{
			Username: e.Username, Password: a.Passwords[e.Password],
			CAFile: a.CAFile, CertFile: a.CertFile, KeyFile: a.KeyFile, Insecure: a.Insecure, KeyExchange: a.KeyExchange, SourceAddresses: a.SourceAddresses,
		}
		if e.Throwaway {
			setup.Throwaway = a.Throwaway
		}
		endpoint, err := driver.NewEndpoint(u, setup)
		if err != nil {
			return job, err
		}
		job.Endpoints = append(job.Endpoints, endpoint)
	}
	return job, nil
}

// Probe makes one handshake with each node of the broker.
func (w *Worker) Probe(r Request, _ *none) error { return w.withTimeout(&r, w.local.Probe) }

// CleanUp removes what all workers' clients left on the broker.
func (w *Worker) CleanUp(r Request, _ *none) error { return w.withTimeout(&r, w.local.CleanUp) }

func (w *Worker) withTimeout(r *Request, run func(context.Context, engine.Job) error) error {
	ctx, cancel := context.WithTimeout(w.ctx, r.Timeout)
	defer cancel()
	job, err := w.job(r)
	if err == nil {
		err = run(ctx, job)
	}
	return control.EncodeError(err)
}

// Snapshot reads its own counters and those of its clients.
func (w *Worker) Snapshot(_ none, s *engine.Snapshot) error {
	*s = w.local.Snapshot()
	return nil
}

// Begin works out the whole plan, as every worker does, and prepares its own clients.
func (w *Worker) Begin(r Request, reply *BeginReply) error {
	job, err := w.job(&r)
	if err != nil {
		return control.EncodeError(err)
	}
	p, err := plan.New(job.Load, job.Token)
	if err != nil {
		return control.EncodeError(err)
	}
	split := p.Split(r.Workers)
	s := &workerWave{load: job.Load, clientCount: split.Clients[r.Worker]}
	if s.clients, err = w.local.BeginPart(p, job.Endpoints, func(client int) bool { return int(split.Owner[client]) == r.Worker }); err != nil {
		return control.EncodeError(err)
	}
	s.outbound, reply.Inbound = split.Crossing(r.Worker)
	reply.Crosses, reply.Fingerprint, reply.Uneven = len(s.outbound)+len(reply.Inbound) > 0, fingerprint(p, split), split.Uneven()
	s.ctx, s.cancel = context.WithCancel(w.ctx)
	w.wave.Swap(s).close()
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

// End closes the wave, and cuts any connection that is still open.
func (w *Worker) End(none, *none) error {
	w.closeWave()
	debug.FreeOSMemory() // each repetition starts from the same heap
	return nil
}

func (w *Worker) closeWave() { w.wave.Swap(nil).close() }

// withWave calls a function on the open wave, which is not closed before the function returns.
func (w *Worker) withWave(step func(*workerWave) error) error {
	s := w.wave.Load()
	if s == nil {
		return errors.New("no wave is running")
	}
	s.running.RLock()
	defer s.running.RUnlock()
	if err := s.ctx.Err(); err != nil {
		return err
	}
	return control.EncodeError(step(s))
}
