package proc

import (
	"bufio"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// ListensElsewhere reports whether other processes, and none of these, are known to listen on a TCP port. Only Linux shows that.
func ListensElsewhere(pids []int, port int) bool {
	sockets := slices.Concat(listeners("/proc/net/tcp", port), listeners("/proc/net/tcp6", port))
	for _, pid := range pids {
		dir := fmt.Sprintf("/proc/%d/fd", pid)
		entries, err := os.ReadDir(dir)
		if errors.Is(err, fs.ErrPermission) {
			return false
		}
		for _, entry := range entries {
			if link, err := os.Readlink(filepath.Join(dir, entry.Name())); errors.Is(err, fs.ErrPermission) || slices.Contains(sockets, link) {
				return false
			}
		}
	}
	return len(sockets) > 0
}

// listeners returns the sockets in a table of the kernel that listen on the port, named as the links in /proc/PID/fd name them.
func listeners(table string, port int) (sockets []string) {
	file, err := os.Open(table)
	if err != nil {
		return nil
	}
	defer file.Close()
	const localAddress, state, inode, listening = 1, 3, 9, "0A"
	lines := bufio.NewScanner(file)
	lines.Scan() // the heading
	for lines.Scan() {
		fields := strings.Fields(lines.Text())
		if len(fields) <= inode || fields[state] != listening { // the listening sockets come first, and the rest may be many
			break
		}
		if strings.HasSuffix(fields[localAddress], fmt.Sprintf(":%04X", port)) {
			sockets = append(sockets, "socket:["+fields[inode]+"]")
		}
	}
	return sockets
}
