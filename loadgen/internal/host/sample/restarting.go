package sample

import (
	"sync"

	"mqlab/record"
)

// Restarting is the Meter of a broker that may be ended and started again. It adds up the CPU time of all starts, each of which has
// a meter of its own. Their network counters must be those of one interface that outlasts them. Any goroutine may use it.
type Restarting struct {
	mu sync.Mutex
	// current is nil while the broker is down.
	current Meter
	down    func() bool
	closed  bool
	sources record.Sources
	// latest is the last reading that succeeded, with the CPU time of the current start only.
	latest record.Usage
	// endedCPU and endedUncountedS are the sums over the starts that have ended.
	endedCPU        record.CPU
	endedUncountedS float64
}

// NewRestarting begins with the meter of the first start. When a reading fails, down says whether that is because the broker is down,
// which is then no error.
func NewRestarting(first Meter, down func() bool) *Restarting {
	m := &Restarting{current: first, down: down, sources: first.Sources()}
	if m.sources.CPU != "" {
		m.latest.CPU = &record.CPU{}
	}
	if m.sources.Memory != "" {
		m.latest.MemoryBytes = new(uint64)
	}
	if m.sources.Network != "" {
		m.latest.Network = addTraffic(nil, 0, 0, 0, 0)
	}
	return m
}

// Read gives the latest counters and no memory while the broker is down.
func (m *Restarting) Read() (record.Usage, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	up, err := m.update()
	if err != nil && !m.down() {
		return record.Usage{}, err
	}
	usage := m.latest
	usage.CPU = combine(usage.CPU, &m.endedCPU, plusCPU)
	if !up && usage.MemoryBytes != nil {
		usage.MemoryBytes = new(uint64)
	}
	return usage, nil
}

func (m *Restarting) update() (up bool, err error) {
	if m.current == nil {
		return false, nil
	}
	usage, err := m.current.Read()
	if err != nil {
		return false, err
	}
	// A reading that is taken as a container ends may lack the parts that its engine has removed already.
	if last := m.latest.CPU; last != nil && usage.CPU == nil {
		usage.CPU = last
	}
	if last := m.latest.Network; last != nil && (usage.Network == nil || usage.Network.RxBytes < last.RxBytes) {
		usage.Network = last
	}
	if m.latest.MemoryBytes != nil && usage.MemoryBytes == nil {
		usage.MemoryBytes = new(uint64)
	}
	m.latest = usage
	return true, nil
}

// Update takes a reading if it can, so that the counters are recent when the broker ends.
func (m *Restarting) Update() {
	m.mu.Lock()
	defer m.mu.Unlock()
	_, _ = m.update() // the broker may have ended already
}

// End closes the current start's meter. That start's CPU time is final, or the latest reading where that is higher.
func (m *Restarting) End(final record.CPU) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if last := m.latest.CPU; last != nil {
		m.endedCPU = plusCPU(m.endedCPU, record.CPU{
			TotalS: max(last.TotalS, final.TotalS), UserS: max(last.UserS, final.UserS), SystemS: max(last.SystemS, final.SystemS),
			ThrottledS: max(last.ThrottledS, final.ThrottledS), ResolutionS: last.ResolutionS,
		})
		m.latest.CPU = &record.CPU{}
	}
	m.closeCurrent()
}

func (m *Restarting) closeCurrent() {
	if m.current != nil {
		m.endedUncountedS += m.current.UncountedS()
		m.current.Close()
		m.current = nil
	}
}

// Begin goes on, after End, with the meter of the next start.
func (m *Restarting) Begin(next Meter) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.current = next; m.closed {
		m.closeCurrent()
	}
}

// active returns the current start's meter, or one that knows nothing. The caller holds mu.
func (m *Restarting) active() Meter {
	if m.current == nil {
		return NopMeter{}
	}
	return m.current
}

// UncountedS adds up the figures of all starts.
func (m *Restarting) UncountedS() float64 {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.endedUncountedS + m.active().UncountedS()
}

// Sources names those of the first start.
func (m *Restarting) Sources() record.Sources { return m.sources }

// Stopped is false while the broker is down.
func (m *Restarting) Stopped() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.active().Stopped()
}

// Processes lists those of the current start.
func (m *Restarting) Processes() []int {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.active().Processes()
}

// Close closes the current start's meter, and any that Begin is given later.
func (m *Restarting) Close() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.closed = true
	m.closeCurrent()
}
