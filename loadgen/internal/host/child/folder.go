package child

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"mqlab/loadgen/internal/host/cgroup"
	"mqlab/loadgen/internal/host/proc"
	"mqlab/loadgen/internal/host/volume"
)

const (
	prefix          = "mqlab-"
	childRecordFile = "child.json"
)

// NewFolder makes a private temporary folder, which RemoveAbandoned removes if this process ends without doing so.
func NewFolder() (string, error) {
	dir, err := os.MkdirTemp("", prefix+string(proc.Self())+"-")
	if err != nil {
		return "", fmt.Errorf("make a temporary folder (TMPDIR, or on Windows TMP, says where): %w", err)
	}
	return filepath.Abs(dir)
}

// RemoveFolder removes a folder from NewFolder, with its volume if it has one. It leaves a folder in which anything else is mounted.
func RemoveFolder(dir string) error {
	if err := volume.Release(dir); err != nil {
		return err
	}
	return os.RemoveAll(dir)
}

// childRecord holds what a later run needs to kill a child.
type childRecord struct {
	Root   proc.ID
	Groups []string
}

func (t childRecord) write(folder string) error {
	text, err := json.Marshal(t)
	if err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(folder, childRecordFile), text, 0o600)
}

// RemoveAbandoned kills the children and removes the cgroups, volumes and folders that this user's killed runs left. What it cannot remove
// is left for the next call.
func RemoveAbandoned() {
	for dir, state := range abandoned(os.TempDir()) {
		var t childRecord
		if text, err := os.ReadFile(filepath.Join(dir, childRecordFile)); err == nil && state == proc.Dead && json.Unmarshal(text, &t) == nil {
			proc.Kill(proc.Follow(t.Root))
			for _, group := range t.Groups {
				if filepath.Base(group) == filepath.Base(dir) {
					_ = cgroup.Remove(group)
				}
			}
		}
		_ = RemoveFolder(dir)
	}
	// A run with another temporary folder may still have had the same cgroup.
	for _, own := range cgroup.Of(os.Getpid()).Dirs() {
		for group := range abandoned(own) {
			_ = cgroup.Remove(group)
		}
	}
}

// abandoned finds the folders in parent whose owners have ended. It skips other users' folders, which cannot be trusted.
func abandoned(parent string) map[string]proc.OwnerState {
	found := map[string]proc.OwnerState{}
	entries, _ := os.ReadDir(parent)
	for _, entry := range entries {
		owner, hasPrefix := strings.CutPrefix(entry.Name(), prefix)
		if !hasPrefix || !entry.IsDir() {
			continue
		}
		if info, err := entry.Info(); err == nil && ownedByUser(info) {
			if state := proc.Owner(owner).State(); state != proc.MaybeAlive {
				found[filepath.Join(parent, entry.Name())] = state
			}
		}
	}
	return found
}
