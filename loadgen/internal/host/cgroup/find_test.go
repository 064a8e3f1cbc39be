package cgroup

import (
	"os"
	"path/filepath"
	"testing"
)

func TestFindByContainer(t *testing.T) {
	for name, files := range map[string]map[string]string{
		"version 2": {
			"cgroup.controllers": "cpu memory\n", "system.slice/docker-other.scope/cpu.stat": "usage_usec 9\n",
			"system.slice/docker-abc123.scope/cpu.stat":      "usage_usec 1500000\n",
			"system.slice/docker-abc123.scope/memory.stat":   "anon 4000\nfile 999999\nshmem 96\n",
			"system.slice/docker-abc123.scope/cgroup.events": "populated 1\n",
		},
		"version 1": {
			"cpuacct/docker/abc123/cpuacct.usage": "1500000000\n", "cpuacct/docker/abc123/cpuacct.stat": "user 100\nsystem 50\n",
			"memory/docker/abc123/memory.stat": "total_cache 999999\ntotal_rss 4000\ntotal_shmem 96\n",
		},
	} {
		root := t.TempDir()
		for path, text := range files {
			path = filepath.Join(root, path)
			_ = os.MkdirAll(filepath.Dir(path), 0o755)
			if err := os.WriteFile(path, []byte(text), 0o644); err != nil {
				t.Fatal(err)
			}
		}
		g := Find(root, "abc123")
		cpu, _ := g.Times()
		if memory, err := g.Resident(); cpu.TotalS != 1.5 || memory != 4096 || !g.Populated() {
			t.Errorf("%s: %+v has used %v s and %d bytes (%v)", name, g, cpu.TotalS, memory, err)
		}
		if gone := Find(root, "def456"); gone.Populated() || gone.Source() != "" {
			t.Errorf("%s: found %+v for a container that is gone", name, gone)
		}
	}
}
