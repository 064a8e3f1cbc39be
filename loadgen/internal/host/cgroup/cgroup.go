// Package cgroup reads and makes Linux control groups, of version 1, version 2 or a mix.
// On other systems it finds no group.
package cgroup

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"

	"mqlab/record"
)

// Group is a control group: its folder in each hierarchy that matters here, or "" where it has none.
type Group struct {
	// Unified is the cgroup v2 folder. The others are cgroup v1 folders.
	Unified, CPUAcct, CPU, Memory, Freezer string
}

func (g *Group) hierarchies() map[string]*string {
	return map[string]*string{"": &g.Unified, "cpuacct": &g.CPUAcct, "cpu": &g.CPU, "memory": &g.Memory, "freezer": &g.Freezer}
}

// Of returns the groups that a process is in.
func Of(pid int) Group {
	if runtime.GOOS != "linux" { // an emulator may show its host's files
		return Group{}
	}
	membership, _ := os.ReadFile(fmt.Sprintf("/proc/%d/cgroup", pid))
	mounts, _ := os.ReadFile("/proc/self/mountinfo")
	return locate(string(membership), string(mounts))
}

// locate maps the lines of /proc/PID/cgroup to folders under the mounted cgroup file systems.
func locate(membership, mounts string) (g Group) {
	for line := range strings.Lines(membership) {
		fields := strings.SplitN(strings.TrimSpace(line), ":", 3)
		if len(fields) < 3 || strings.HasPrefix(fields[2], "/..") { // outside our cgroup namespace
			continue
		}
		for controller := range strings.SplitSeq(fields[1], ",") {
			if dir := g.hierarchies()[controller]; dir != nil {
				*dir = mounted(mounts, controller, fields[2])
			}
		}
	}
	return g
}

func mounted(mounts, controller, path string) string {
	for line := range strings.Lines(mounts) {
		before, after, _ := strings.Cut(line, " - ")
		mount, source := strings.Fields(before), strings.Fields(after)
		if len(mount) < 5 || len(source) < 3 {
			continue
		}
		v2 := source[0] == "cgroup2" && controller == ""
		v1 := source[0] == "cgroup" && slices.Contains(strings.Split(source[2], ","), controller)
		if below, err := filepath.Rel(mount[3], path); (v1 || v2) && err == nil && filepath.IsLocal(below) {
			return filepath.Join(mount[4], below)
		}
	}
	return ""
}

// Where returns the group with only the folders for which keep returns true.
func (g Group) Where(keep func(dir string) bool) Group {
	for _, dir := range g.hierarchies() {
		if *dir != "" && !keep(*dir) {
			*dir = ""
		}
	}
	return g
}

// Named returns the group or the ancestor of it whose name contains id.
func (g Group) Named(id string) Group {
	for _, dir := range g.hierarchies() {
		before, after, found := strings.Cut(*dir, id)
		*dir = ""
		if suffix, _, _ := strings.Cut(after, "/"); found {
			*dir = before + id + suffix
		}
	}
	return g
}

// Dirs lists the group's folders, each once.
func (g Group) Dirs() (dirs []string) {
	for _, dir := range []string{g.Unified, g.CPUAcct, g.CPU, g.Memory, g.Freezer} {
		if dir != "" && !slices.Contains(dirs, dir) {
			dirs = append(dirs, dir)
		}
	}
	return dirs
}

// Source names the file that CPU time is read from. It is empty where the group does not count it.
func (g Group) Source() string {
	switch {
	case g.Unified != "":
		return "cgroup v2 cpu.stat"
	case g.CPUAcct != "":
		return "cgroup v1 cpuacct"
	}
	return ""
}

// Times returns the CPU time of all processes that have ever run in the group.
func (g Group) Times() (record.CPU, error) {
	var cpu record.CPU
	if g.Unified != "" {
		stat, err := counters(g.Unified, "cpu.stat", "usage_usec")
		if err != nil {
			return cpu, err
		}
		cpu = record.CPU{
			TotalS: stat["usage_usec"] / 1e6, UserS: stat["user_usec"] / 1e6, SystemS: stat["system_usec"] / 1e6,
			ThrottledS: stat["throttled_usec"] / 1e6,
		}
	} else {
		usage, usageErr := counters(g.CPUAcct, "cpuacct.usage", "")
		ticks, ticksErr := counters(g.CPUAcct, "cpuacct.stat", "user")
		if err := errors.Join(usageErr, ticksErr); err != nil {
			return cpu, err
		}
		cpu = record.CPU{TotalS: usage[""] / 1e9, UserS: ticks["user"] / 100, SystemS: ticks["system"] / 100}
	}
	if stat, err := counters(g.CPU, "cpu.stat", "throttled_time"); err == nil {
		cpu.ThrottledS = stat["throttled_time"] / 1e9
	}
	return cpu, nil
}

// KilledForMemory reports whether the kernel's OOM killer has killed a member.
func (g Group) KilledForMemory() bool {
	v2, _ := counters(g.Unified, "memory.events", "oom_kill")
	v1, _ := counters(g.Memory, "memory.oom_control", "oom_kill")
	return v2["oom_kill"]+v1["oom_kill"] > 0
}

// Frozen reports whether the group is suspended, as by "docker pause".
func (g Group) Frozen() bool {
	events, _ := counters(g.Unified, "cgroup.events", "frozen")
	state, _ := read(g.Freezer, "freezer.state")
	return events["frozen"] == 1 || strings.HasPrefix(state, "FROZEN")
}

// Members lists the pids in a group's folder and the folders below it.
func Members(dir string) (pids []int) {
	list, err := read(dir, "cgroup.procs")
	if err != nil {
		return nil
	}
	for field := range strings.FieldsSeq(list) {
		if pid, err := strconv.Atoi(field); err == nil && pid > 0 {
			pids = append(pids, pid)
		}
	}
	for _, below := range subgroups(dir) {
		pids = append(pids, Members(below)...)
	}
	return pids
}

// Members lists the pids in the group.
func (g Group) Members() []int {
	if dirs := g.Dirs(); len(dirs) > 0 {
		return Members(dirs[0])
	}
	return nil
}

func subgroups(dir string) (dirs []string) {
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		if entry.IsDir() {
			dirs = append(dirs, filepath.Join(dir, entry.Name()))
		}
	}
	return dirs
}

func read(dir, file string) (string, error) {
	if dir == "" {
		return "", fs.ErrNotExist
	}
	text, err := os.ReadFile(filepath.Join(dir, file))
	return string(text), err
}

// counters parses lines of the form "key number", and fails if the key need is missing. A number without a key has the key "".
func counters(dir, file, need string) (map[string]float64, error) {
	text, err := read(dir, file)
	if err != nil {
		return nil, err
	}
	values := map[string]float64{}
	for line := range strings.Lines(text) {
		key, number, paired := strings.Cut(strings.TrimSpace(line), " ")
		if !paired {
			key, number = "", key
		}
		if n, err := strconv.ParseUint(number, 10, 64); err == nil {
			values[key] = float64(n)
		}
	}
	if _, ok := values[need]; !ok {
		return nil, fmt.Errorf("%s lacks the counter %q", filepath.Join(dir, file), need)
	}
	return values, nil
}
