// Package pagecache moves programs to other pages of physical memory.
//
// A program's speed depends a little on the pages that hold its code, which decide how it shares the processor's caches. A file keeps its
// pages for as long as it is cached, so two copies of one program can differ by a percent or two however often they are started.
package pagecache

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"
)

// Files holds the length, from its start, of the part of each file that is in use.
type Files map[string]int64

// Mapped returns the programs and libraries below dir that the processes have mapped. Only Linux shows any.
func Mapped(pids []int, dir string) Files {
	files, executable := Files{}, Files{}
	dir, err := filepath.EvalSymlinks(dir)
	if err != nil {
		return files
	}
	for _, pid := range pids {
		maps, _ := os.ReadFile(fmt.Sprintf("/proc/%d/maps", pid)) // the process may have ended
		for line := range strings.Lines(string(maps)) {
			// A line is "start-end permissions offset device inode path".
			fields := strings.Fields(line)
			_, name, below := strings.Cut(strings.TrimSuffix(line, "\n"), " "+dir+"/")
			if !below {
				continue
			}
			start, end, _ := strings.Cut(fields[0], "-")
			path := filepath.Join(dir, name)
			if files[path] = max(files[path], hex(fields[2])+hex(end)-hex(start)); strings.Contains(fields[1], "x") {
				executable[path] = 0
			}
		}
	}
	for path := range executable {
		executable[path] = files[path]
	}
	return executable
}

func hex(digits string) int64 {
	n, _ := strconv.ParseInt(digits, 16, 64)
	return n
}

// Reload drops all the files from the cache, and then reads them again in the order given. With a random order, each of several programs
// is as likely as the others to get any pages. A file that is in use, or cannot be read, stays as it is.
func Reload(programs ...Files) {
	var parts []io.Reader
	for _, files := range programs {
		for path, length := range files {
			if file, err := os.Open(path); err == nil {
				defer file.Close()
				drop(file)
				parts = append(parts, io.NewSectionReader(file, 0, length))
			}
		}
	}
	buffer := make([]byte, 256<<10)
	for _, part := range parts {
		for err := error(nil); err == nil; {
			_, err = part.Read(buffer)
		}
	}
}
