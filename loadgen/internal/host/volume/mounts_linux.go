package volume

import (
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"
)

// unescapeMount undoes the escapes of a path in /proc/self/mountinfo.
var unescapeMount = strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\134`, `\`)

// mountsWithin lists the mount points that are the folder or lie below it, once for each mount.
func mountsWithin(dir string) (points []string) {
	dir, _ = filepath.Abs(dir)
	if resolved, err := filepath.EvalSymlinks(dir); err == nil {
		dir = resolved
	}
	const mountPoint = 4
	table, _ := os.ReadFile("/proc/self/mountinfo")
	for line := range strings.Lines(string(table)) {
		if fields := strings.Split(line, " "); len(fields) > mountPoint {
			if point := unescapeMount.Replace(fields[mountPoint]); strings.HasPrefix(point+"/", dir+"/") {
				points = append(points, point)
			}
		}
	}
	return points
}

// InMemory reports whether a folder is on a file system that has no disk, such as tmpfs.
func InMemory(folder string) bool {
	var system unix.Statfs_t
	return unix.Statfs(folder, &system) == nil && (system.Type == unix.TMPFS_MAGIC || uint32(system.Type) == unix.RAMFS_MAGIC)
}
