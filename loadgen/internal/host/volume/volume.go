// Package volume makes a private ext4 file system on a loop device, which can lose what was not synced to it, as in a power loss.
// It needs root on Linux.
//
// The file system has the kernel's usual settings, so it behaves as a server's disk does. Its journal is committed every 5 seconds,
// and data is written back after about 30, so older writes may survive without a sync. Whatever has reached the device survives.
package volume

import (
	"os"
	"path/filepath"
)

// The names of what a volume puts in its parent folder.
const (
	imageName = "volume.img"
	mountName = "volume"
)

// Volume is a mounted file system. One goroutine uses it at a time.
type Volume struct {
	image, mountPoint string
	// identity is that of the image when it was made.
	identity os.FileInfo
}

// Folder returns the folder to keep files in. It exists only where the file system is mounted.
func (v *Volume) Folder() string { return filepath.Join(v.mountPoint, "data") }
