package pagecache

import (
	"os"

	"golang.org/x/sys/unix"
)

// drop removes a file's pages from the cache. The kernel keeps those that are not yet written, so it writes them first.
func drop(file *os.File) {
	_ = unix.Fdatasync(int(file.Fd()))
	_ = unix.Fadvise(int(file.Fd()), 0, 0, unix.FADV_DONTNEED)
}
