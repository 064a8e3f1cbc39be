package cgroup

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"mqlab/loadgen/internal/host/proc"
)

// Caps limit a group. Zero is no cap.
type Caps struct {
	CPUs        float64
	MemoryBytes int64
}

const periodMicroseconds = 100_000

// Create makes a group that counts CPU time and enforces the caps, as near to g in the hierarchy as the kernel allows.
// It joins no controller that the caps do not need, since a controller changes how its members are scheduled.
func (g Group) Create(name string, caps Caps) (made Group, err error) {
	defer func() {
		if err != nil {
			err, made = errors.Join(err, made.Remove()), Group{}
		}
	}()
	var unified []string // the controllers that are needed and are not mounted as version 1
	if caps.CPUs > 0 && g.CPU == "" {
		unified = append(unified, "cpu")
	}
	if caps.MemoryBytes > 0 && g.Memory == "" {
		unified = append(unified, "memory")
	}
	if made.Unified, err = makeUnified(g.Unified, name, unified); err != nil {
		if len(unified) > 0 || g.CPUAcct == "" {
			return made, err
		}
		if made.CPUAcct, err = makeBelow(g.CPUAcct, name); err != nil {
			return made, err
		}
	}
	if caps.CPUs > 0 && g.CPU != "" {
		if made.CPU, err = makeBelow(g.CPU, name); err != nil {
			return made, err
		}
	}
	if caps.MemoryBytes > 0 && g.Memory != "" {
		if made.Memory, err = makeBelow(g.Memory, name); err != nil {
			return made, err
		}
	}
	return made, made.limit(caps)
}

// makeUnified makes a child of own, or a sibling if own does not delegate the controllers (a group with processes cannot).
func makeUnified(own, name string, controllers []string) (string, error) {
	if len(controllers) == 0 || own == "" {
		return makeBelow(own, name)
	}
	for _, parent := range []string{own, filepath.Dir(own)} {
		enabled, _ := read(parent, "cgroup.subtree_control")
		lacks := func(c string) bool { return !slices.Contains(strings.Fields(enabled), c) }
		if !slices.ContainsFunc(controllers, lacks) {
			return makeBelow(parent, name)
		}
	}
	return "", fmt.Errorf("the %s controller is not delegated to %s", strings.Join(controllers, " or "), own)
}

func makeBelow(parent, name string) (string, error) {
	if parent == "" {
		return "", errors.New("this system has no cgroups")
	}
	// Moving a process requires write access to this file in the common ancestor of the two groups.
	procs, err := os.OpenFile(filepath.Join(parent, "cgroup.procs"), os.O_WRONLY, 0)
	if err != nil {
		return "", err
	}
	procs.Close()
	dir := filepath.Join(parent, name)
	if err := os.Mkdir(dir, 0o755); err != nil && !errors.Is(err, fs.ErrExist) { // cpu and cpuacct may share a hierarchy
		return "", err
	}
	return dir, nil
}

func (g Group) limit(caps Caps) error {
	var cpuErr, memoryErr error
	quota, bytes := int64(caps.CPUs*periodMicroseconds+0.5), strconv.FormatInt(caps.MemoryBytes, 10)
	switch {
	case caps.CPUs > 0 && g.CPU != "":
		cpuErr = errors.Join(
			write(g.CPU, "cpu.cfs_period_us", strconv.Itoa(periodMicroseconds)),
			write(g.CPU, "cpu.cfs_quota_us", strconv.FormatInt(quota, 10)))
	case caps.CPUs > 0:
		cpuErr = write(g.Unified, "cpu.max", fmt.Sprint(quota, periodMicroseconds))
	}
	// Swap would turn the cap into a slowdown. Its files are missing where the kernel does not count it.
	switch {
	case caps.MemoryBytes > 0 && g.Memory != "":
		memoryErr = write(g.Memory, "memory.limit_in_bytes", bytes)
		_ = write(g.Memory, "memory.memsw.limit_in_bytes", bytes)
	case caps.MemoryBytes > 0:
		memoryErr = write(g.Unified, "memory.max", bytes)
		_ = write(g.Unified, "memory.swap.max", "0")
	}
	return errors.Join(cpuErr, memoryErr)
}

// Add moves a process into the group.
func (g Group) Add(pid int) error {
	for _, dir := range g.Dirs() {
		if err := write(dir, "cgroup.procs", strconv.Itoa(pid)); err != nil {
			return err
		}
	}
	return nil
}

// Remove kills the group's members and removes it. It is only for a group that Create made.
func (g Group) Remove() (err error) {
	for _, dir := range g.Dirs() {
		err = errors.Join(err, Remove(dir))
	}
	return err
}

// Remove kills the members of one folder of a group that Create made, and removes it.
func Remove(dir string) (err error) {
	// A group stays busy for a moment after its last member has ended.
	for deadline := time.Now().Add(3 * time.Second); time.Now().Before(deadline); time.Sleep(2 * time.Millisecond) {
		proc.Kill(func() map[proc.ID]proc.Process { return proc.ReadAll(Members(dir)) })
		for _, below := range subgroups(dir) {
			_ = Remove(below)
		}
		if err = os.Remove(dir); !errors.Is(err, syscall.EBUSY) {
			break
		}
	}
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

func write(dir, file, value string) error {
	return os.WriteFile(filepath.Join(dir, file), []byte(value), 0o644)
}
