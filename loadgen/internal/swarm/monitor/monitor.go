// Package monitor measures a broker on whichever node of a swarm it runs, from a container beside it.
//
// It reads the node's control groups through a read-only mount, as the user nobody. It is given neither
// the engine's socket nor any privilege, and its readings are as fine and as fresh as a local run's.
package monitor

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strconv"
	"sync"

	"mqlab/loadgen/internal/engine/remote/control"
	"mqlab/loadgen/internal/host/cgroup"
	"mqlab/loadgen/internal/host/child"
	"mqlab/record"
)

// Mount is where the monitor's container has its node's /sys/fs/cgroup.
const Mount = "/node/cgroup"

// The calls that a coordinator makes. The methods of Monitor say what each does. A string is a container's id.
const (
	Prepare control.Method[int, Capacity]          = "Monitor.Prepare"
	Sources control.Method[string, record.Sources] = "Monitor.Sources"
	Read    control.Method[string, record.Usage]   = "Monitor.Read"
	Inspect control.Method[string, State]          = "Monitor.Inspect"
)

// Capacity is what the node has for a broker.
type Capacity struct {
	Port int
	// Files is the most that the node's engine lets a container open.
	Files uint64
}

// State is a container's state.
type State struct{ Running, Frozen, KilledForMemory bool }

// Monitor is the agent on the broker's node.
type Monitor struct {
	root string

	mu        sync.Mutex
	container string
	group     cgroup.Group
}

// Serve answers a coordinator until the coordinator is gone. The node's control groups are below root.
func Serve(ctx context.Context, agent control.Agent, root string) error {
	return control.Serve(ctx, agent, func(context.Context) *Monitor { return &Monitor{root: root} })
}

// Prepare makes sure that nothing on the node listens on a port, or the clients would load some other program. Zero asks for any port.
func (*Monitor) Prepare(port int, capacity *Capacity) error {
	l, err := net.Listen("tcp", ":"+strconv.Itoa(port))
	if err != nil {
		return fmt.Errorf("the broker cannot have port %d on its node; give a free one from 1024 up with --port (%w)", port, err)
	}
	*capacity = Capacity{Port: l.Addr().(*net.TCPAddr).Port, Files: child.MaxFiles()}
	return l.Close()
}

func (m *Monitor) find(container string) cgroup.Group {
	m.mu.Lock()
	defer m.mu.Unlock()
	if container != m.container || m.group.Source() == "" {
		m.container, m.group = container, cgroup.Find(m.root, container)
	}
	return m.group
}

// Sources names what the node counts for a container.
func (m *Monitor) Sources(container string, sources *record.Sources) error {
	group := m.find(container)
	if sources.CPU = group.Source(); sources.CPU == "" {
		return errors.New("the broker's container has no control group on its node")
	}
	if _, err := group.Resident(); err == nil {
		sources.Memory = "cgroup memory.stat"
	}
	return nil
}

// Read returns what a container has used.
func (m *Monitor) Read(container string, usage *record.Usage) error {
	group := m.find(container)
	cpu, err := group.Times()
	if memory, err := group.Resident(); err == nil {
		usage.MemoryBytes = &memory
	}
	if usage.CPU = &cpu; !group.Populated() {
		return errors.New("the broker's processes have ended")
	}
	return err
}

// Inspect returns a container's state.
func (m *Monitor) Inspect(container string, state *State) error {
	group := m.find(container)
	*state = State{Running: group.Populated(), Frozen: group.Frozen(), KilledForMemory: group.KilledForMemory()}
	return nil
}
