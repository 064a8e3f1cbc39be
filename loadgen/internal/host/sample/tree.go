package sample

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"

	"mqlab/loadgen/internal/host/cgroup"
	"mqlab/loadgen/internal/host/proc"
	"mqlab/record"
)

var errGone = errors.New("the broker's processes have ended")

// Tree says which processes of this machine make up a broker.
type Tree struct {
	Root proc.ID
	// Subreaper means that Root is mqlab's subreaper. The CPU time of the processes that it reaps counts, but its own usage does not.
	Subreaper bool
	// Group is a cgroup that holds the tree and nothing else. It is empty if there is no such cgroup.
	Group cgroup.Group
	// Network means that the tree has a network namespace to itself.
	Network bool
}

// Find returns the tree under a process that already runs.
func Find(root proc.ID) Tree {
	pid := root.PID
	inTree := map[int]bool{}
	for id := range proc.Tree(root) {
		inTree[id.PID] = true
	}
	group := cgroup.Of(pid).Where(func(dir string) bool {
		members := cgroup.Members(dir)
		return len(members) == len(inTree) && !slices.ContainsFunc(members, func(pid int) bool { return !inTree[pid] })
	})
	// A tree with its own cgroup and its own network namespace is treated as a container.
	network := group.Source() != "" && !proc.SameNetwork(pid, os.Getpid()) && !proc.SameNetwork(pid, 1)
	return Tree{Root: root, Group: group, Network: network}
}

// Members returns the ids of the tree's processes.
func (t Tree) Members() []int {
	pids := t.Group.Members()
	for id := range proc.Tree(t.Root) {
		pids = append(pids, id.PID)
	}
	return pids
}

// List returns a function that lists the broker's processes, which a subreaper is not one of. One goroutine uses it at a time.
func (t Tree) List() proc.List {
	descendants := proc.Follow(t.Root)
	return func() map[proc.ID]proc.Process {
		all := descendants()
		maps.Copy(all, proc.ReadAll(t.Group.Members()))
		if t.Subreaper {
			delete(all, t.Root)
		}
		return all
	}
}

// Meter begins to measure the tree.
func (t Tree) Meter() (Meter, error) {
	// A rootless engine may forward a port through the container's loopback interface, bypassing the interface that is counted.
	t.Network = t.Network && !proc.InUserNamespace(t.Root.PID)
	m := &treeMeter{Tree: t, list: proc.Follow(t.Root)}
	if t.Group.Source() != "" {
		m.list = func() map[proc.ID]proc.Process { return proc.ReadAll(t.Group.Members()) }
	}
	if _, err := m.Read(); err != nil {
		return nil, err
	}
	return m, nil
}

type treeMeter struct {
	Tree
	list   func() map[proc.ID]proc.Process
	cpu    treeCPU
	memory memory
	// last holds the members at the latest reading.
	last       map[proc.ID]proc.Process
	uncountedS float64
}

// Read tries again if it finds no process. A daemon that is starting may have forked and exited since the processes were listed.
func (m *treeMeter) Read() (usage record.Usage, err error) {
	for range 4 {
		if usage, err = m.read(); !errors.Is(err, errGone) {
			break
		}
	}
	return usage, err
}

func (m *treeMeter) read() (record.Usage, error) {
	var cpu record.CPU
	var members map[proc.ID]proc.Process
	var err error
	if m.Group.Source() != "" {
		members = m.list()
		cpu, err = m.Group.Times()
	} else {
		members = m.stableSnapshot()
		cpu = m.cpu.update(members)
	}
	if err != nil && len(members) > 0 {
		return record.Usage{}, fmt.Errorf("read the broker's CPU time: %w", err)
	}
	running := maps.Clone(members)
	maps.DeleteFunc(running, func(id proc.ID, p proc.Process) bool { return p.Ended || m.Subreaper && id == m.Root })
	for id, p := range running {
		m.uncountedS += p.UncountedS() - m.last[id].UncountedS()
	}
	m.last = running
	memory, err := m.memory.read(running)
	if err != nil {
		return record.Usage{}, err
	}
	usage := record.Usage{CPU: &cpu, MemoryBytes: &memory}
	if m.Network {
		if usage.Network, err = interfaces(fmt.Sprintf("/proc/%d/net/dev", m.Root.PID)); err != nil {
			return record.Usage{}, err
		}
	}
	return usage, nil
}

// stableSnapshot lists the tree, and retries if a member was reaped meanwhile. The time of such a member would be
// counted both in it and in its parent, or in neither.
func (m *treeMeter) stableSnapshot() map[proc.ID]proc.Process {
	members := m.list()
	for try := 0; try < 5 && (len(members) > 1 || len(m.cpu.last) > 1); try++ {
		before := members
		members = m.list()
		if maps.EqualFunc(before, members, func(a, b proc.Process) bool { return a.Reaped == b.Reaped }) {
			break
		}
	}
	if subreaper, ok := members[m.Root]; ok && m.Subreaper {
		subreaper.Own = proc.Times{}
		members[m.Root] = subreaper
	}
	return members
}

func (m *treeMeter) UncountedS() float64 { return m.uncountedS }

func (m *treeMeter) Sources() record.Sources {
	sources := record.Sources{CPU: m.Group.Source(), Memory: proc.MemorySource}
	if sources.CPU == "" {
		sources.CPU = proc.CPUSource
	}
	if m.Network {
		sources.Network = interfaceSource
	}
	return sources
}

func (m *treeMeter) Stopped() bool {
	members := slices.Collect(maps.Values(m.List()()))
	return m.Group.Frozen() || slices.ContainsFunc(members, func(p proc.Process) bool { return p.Stopped })
}

func (m *treeMeter) Processes() (pids []int) {
	for id, p := range m.list() {
		if !p.Ended && (!m.Subreaper || id != m.Root) {
			pids = append(pids, id.PID)
		}
	}
	slices.Sort(pids)
	return pids
}

func (m *treeMeter) Close() {}
