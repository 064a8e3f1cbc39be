//go:build !linux

package volume

import (
	"context"
	"errors"
	"io/fs"
)

var errNotLinux = errors.New("it needs a loop device, which only Linux has")

// Check says why no volume can be made.
func Check() error { return errNotLinux }

// Create fails on this system.
func Create(context.Context, string, int, fs.FileMode) (*Volume, error) { return nil, errNotLinux }

// Sync fails on this system.
func (*Volume) Sync() error { return errNotLinux }

// ShutDown fails on this system.
func (*Volume) ShutDown() error { return errNotLinux }

// Remount fails on this system.
func (*Volume) Remount(context.Context) error { return errNotLinux }

// Release has nothing to do on this system.
func Release(string) error { return nil }

// InMemory cannot tell on this system, whose temporary folder is usually on a disk.
func InMemory(string) bool { return false }
