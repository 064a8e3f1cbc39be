package cgroup

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

// Find looks below root, where a machine's /sys/fs/cgroup is mounted, for the group of a container.
// It works even if the container's processes are not visible to this one.
func Find(root, id string) (g Group) {
	if _, err := os.Stat(filepath.Join(root, "cgroup.controllers")); err == nil {
		return Group{Unified: search(root, id)}
	}
	for name, dir := range g.hierarchies() {
		if name != "" {
			*dir = search(filepath.Join(root, name), id)
		}
	}
	return g
}

// search is breadth-first, because a container's group is near the top and a busy machine has thousands of groups.
func search(root, id string) string {
	for level := []string{root}; len(level) > 0; {
		var below []string
		for _, dir := range level {
			if strings.Contains(filepath.Base(dir), id) {
				return dir
			}
			below = append(below, subgroups(dir)...)
		}
		level = below
	}
	return ""
}

// Resident returns the group's anonymous and shared memory, which leaves out the page cache.
func (g Group) Resident() (uint64, error) {
	stat, err := counters(g.Memory, "memory.stat", "total_rss")
	if errors.Is(err, fs.ErrNotExist) {
		stat, err = counters(g.Unified, "memory.stat", "anon")
		return uint64(stat["anon"] + stat["shmem"]), err
	}
	return uint64(stat["total_rss"] + stat["total_shmem"]), err
}

// Populated reports whether any process is in the group or below it, including processes that are not visible to this one.
func (g Group) Populated() bool {
	if events, err := counters(g.Unified, "cgroup.events", "populated"); err == nil {
		return events["populated"] == 1
	}
	// Version 1 lists only the processes that we can see, but an engine removes a group when its last process ends.
	_, err := read(g.CPUAcct, "cpuacct.usage")
	return err == nil
}
