package sample

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/moby/moby/api/types/container"

	"mqlab/internal/metric"
	"mqlab/record"
)

// Engine is a Docker engine's view of one container.
type Engine interface {
	// Stats returns one record, or a stream of one a second.
	Stats(ctx context.Context, stream bool) (io.ReadCloser, error)
	Paused(ctx context.Context) bool
}

// Quirks are the ways in which an engine's stats differ from Docker's.
type Quirks struct {
	// AlwaysFresh means that each record is taken on request, however long that takes.
	AlwaysFresh bool
	// WrongTraffic means that its network counters are to be left out.
	WrongTraffic bool
}

const (
	// onDemandLatency is how quickly an engine must answer for the meter to request a record at each reading.
	onDemandLatency = 200 * time.Millisecond
	// statsTimeout is how long an engine may go without giving a record.
	statsTimeout = 5 * time.Second
)

// Stats measures a container by its engine's statistics. A recent engine takes them on request. An older one collects
// them once a second regardless of requests, so its readings are up to a second old, and Sources says so.
func Stats(ctx context.Context, engine Engine, quirks Quirks) (Meter, error) {
	m := &statsMeter{engine: engine, quirks: quirks}
	var took time.Duration
	for range 2 { // an older engine may happen to answer the first request at once
		start := time.Now()
		if m.latest, m.err = m.fetch(ctx); errors.Is(m.err, errGone) {
			return nil, errors.New("the container engine reports no CPU time for the container, as one without root does on cgroup v1; " +
				"run mqlab where it can see the container's processes")
		} else if m.err != nil {
			return nil, m.err
		}
		m.at = time.Now()
		if took = m.at.Sub(start); took > onDemandLatency {
			break
		}
	}
	m.network = m.latest.Network != nil
	if took <= onDemandLatency || quirks.AlwaysFresh {
		return m, nil
	}
	ctx, cancel := context.WithCancel(context.WithoutCancel(ctx))
	done := make(chan struct{})
	m.endStream = func() {
		cancel()
		<-done
	}
	go func() {
		defer close(done)
		err := m.readStream(ctx)
		m.mu.Lock()
		defer m.mu.Unlock()
		m.err = err
	}()
	return m, nil
}

type statsMeter struct {
	NopMeter
	engine  Engine
	quirks  Quirks
	network bool
	// endStream is nil where each reading asks the engine.
	endStream func()

	mu     sync.Mutex
	latest reading
	at     time.Time
	err    error
}

func (m *statsMeter) fetch(ctx context.Context) (reading, error) {
	ctx, cancel := context.WithTimeout(ctx, statsTimeout)
	defer cancel()
	body, err := m.engine.Stats(ctx, false)
	if err != nil {
		return reading{}, fmt.Errorf("read the engine's stats: %w", err)
	}
	defer body.Close()
	return m.next(json.NewDecoder(body))
}

func (m *statsMeter) readStream(ctx context.Context) error {
	body, err := m.engine.Stats(ctx, true)
	if err != nil {
		return fmt.Errorf("read the engine's stats: %w", err)
	}
	defer body.Close()
	for decoder := json.NewDecoder(body); ; {
		usage, err := m.next(decoder)
		if err != nil {
			return err
		}
		m.mu.Lock()
		m.latest, m.at = usage, time.Now()
		m.mu.Unlock()
	}
}

// reading is one stats record from the engine.
type reading struct {
	record.Usage
	// withCache means that its memory includes the page cache.
	withCache bool
}

func (m *statsMeter) next(decoder *json.Decoder) (reading, error) {
	var stats container.StatsResponse
	if err := decoder.Decode(&stats); err != nil {
		return reading{}, fmt.Errorf("read the engine's stats: %w", err)
	}
	cpu := stats.CPUStats.CPUUsage
	if cpu.TotalUsage == 0 { // a container that has stopped gives empty records
		return reading{}, errGone
	}
	var usage reading
	usage.CPU = &record.CPU{
		TotalS:     float64(cpu.TotalUsage) / 1e9,
		UserS:      float64(cpu.UsageInUsermode) / 1e9,
		SystemS:    float64(cpu.UsageInKernelmode) / 1e9,
		ThrottledS: float64(stats.CPUStats.ThrottlingData.ThrottledTime) / 1e9,
	}
	// The record's own "usage" includes the page cache, but is all that Podman gives.
	memory := stats.MemoryStats.Stats
	if anonymous, v2 := memory["anon"]; v2 {
		usage.MemoryBytes = new(anonymous + memory["shmem"])
	} else if anonymous, v1 := memory["total_rss"]; v1 {
		usage.MemoryBytes = new(anonymous + memory["total_shmem"])
	} else if total := stats.MemoryStats.Usage; total > 0 {
		usage.MemoryBytes, usage.withCache = new(total), true
	}
	if m.quirks.WrongTraffic {
		return usage, nil
	}
	for _, n := range stats.Networks {
		usage.Network = addTraffic(usage.Network, n.RxBytes, n.TxBytes, n.RxPackets, n.TxPackets)
	}
	return usage, nil
}

func (m *statsMeter) Read() (record.Usage, error) {
	if m.endStream == nil {
		latest, err := m.fetch(context.Background())
		return latest.Usage, err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	switch {
	case m.err != nil:
		return record.Usage{}, m.err
	case time.Since(m.at) > statsTimeout:
		return record.Usage{}, errors.New("the engine has stopped giving stats")
	}
	return m.latest.Usage, nil
}

func (m *statsMeter) Sources() (sources record.Sources) {
	sources.CPU = "engine stats"
	if m.endStream != nil {
		sources.CPU = "engine stats, " + metric.Stale
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.latest.MemoryBytes != nil {
		sources.Memory = sources.CPU
	}
	if m.latest.withCache {
		sources.Memory += ", " + metric.WithCache
	}
	if m.network {
		sources.Network = sources.CPU
	}
	return sources
}

func (m *statsMeter) Stopped() bool {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	return m.engine.Paused(ctx)
}

func (m *statsMeter) Close() {
	if m.endStream != nil {
		m.endStream()
	}
}
