//go:build !linux

package store

import "os"

// syncData syncs a file. On macOS, Sync also flushes the disk's own cache.
func syncData(f *os.File) error { return f.Sync() }
