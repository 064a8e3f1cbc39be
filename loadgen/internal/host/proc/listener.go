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
	sockets := listenersIn("/proc/net", port)
	return len(sockets) > 0 && !slices.ContainsFunc(pids, func(pid int) bool {
		has, known := hasAny(pid, sockets)
		return has || !known
	})
}

// listens reports whether a process is known to listen on a TCP port of its own network namespace.
func listens(pid, port int) bool {
	has, _ := hasAny(pid, listenersIn(fmt.Sprintf("/proc/%d/net", pid), port))
	return has
}

// hasAny reports whether a process has one of the sockets open. That is not known of another user's process.
func hasAny(pid int, sockets []string) (has, known bool) {
	dir := fmt.Sprintf("/proc/%d/fd", pid)
	entries, err := os.ReadDir(dir)
	if errors.Is(err, fs.ErrPermission) {
		return false, false
	}
	for _, entry := range entries {
		link, err := os.Readlink(filepath.Join(dir, entry.Name()))
		if errors.Is(err, fs.ErrPermission) {
			return false, false
		}
		if slices.Contains(sockets, link) {
			return true, true
		}
	}
	return false, true
}

func listenersIn(dir string, port int) []string {
	return slices.Concat(listeners(dir+"/tcp", port), listeners(dir+"/tcp6", port))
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
