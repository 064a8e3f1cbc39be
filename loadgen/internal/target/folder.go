package target

import (
	"context"
	"errors"
	"fmt"
	"io/fs"

	"mqlab/loadgen/internal/host/child"
	"mqlab/loadgen/internal/host/volume"
)

// nodeFolder is a node's temporary folder.
type nodeFolder struct {
	path string
	// volume is nil unless the node may lose power.
	volume *volume.Volume
}

// newFolder makes a folder for a node. If the node may lose power, the folder has a volume, whose own folder gets the mode.
func (o Options) newFolder(mode fs.FileMode) (f nodeFolder, err error) {
	if f.path, err = child.NewFolder(); err != nil || !o.expects(isPowerLoss) {
		return f, err
	}
	if f.volume, err = volume.Create(context.Background(), f.path, o.Broker.Nodes(), mode); err != nil {
		return f, errors.Join(fmt.Errorf("make a file system for the power loss: %w", err), f.remove())
	}
	return f, nil
}

// forBroker returns the folder in which the broker keeps its files.
func (f nodeFolder) forBroker() string {
	if f.volume == nil {
		return f.path
	}
	return f.volume.Folder()
}

// remove does nothing to the zero value.
func (f nodeFolder) remove() error {
	if f.path == "" {
		return nil
	}
	return child.RemoveFolder(f.path)
}

// sync makes the files that mqlab has put there survive a power loss. It must come before the broker starts.
func (f nodeFolder) sync() error {
	if f.volume == nil {
		return nil
	}
	return f.volume.Sync()
}
