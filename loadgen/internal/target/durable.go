package target

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"strings"

	"mqlab/internal/warning"
	"mqlab/loadgen/internal/host/volume"
	"mqlab/loadgen/internal/spec"
	"mqlab/record"
)

// dataFolderFlag makes the bundled broker keep its state on disk.
const dataFolderFlag = "--data-dir"

// ownDataFolder returns the data folder that the user's arguments give the bundled broker, or "". As for any flag, the last one counts.
func ownDataFolder(s spec.Setup) (folder string) {
	for i, arg := range s.Args {
		if value, joined := strings.CutPrefix(arg, dataFolderFlag+"="); joined {
			folder = value
		} else if arg == dataFolderFlag && i+1 < len(s.Args) {
			folder = s.Args[i+1]
		}
	}
	return folder
}

// KeepsNothingOnDisk reports whether a broker is known to lose all its messages in a restart. The set-up must be that broker's.
func KeepsNothingOnDisk(b spec.Target, s spec.Setup) bool {
	switch {
	case b.Kind.Durability != spec.DurableOnRequest, s.Durable:
		return false
	case b.Kind.Bundled:
		return ownDataFolder(s) == ""
	}
	return s.Config == ""
}

// dropUnsupportedDurable turns durable off, with a warning, for a build of the bundled broker that is too old to keep anything on disk.
func (o *Options) dropUnsupportedDurable(ctx context.Context, executable string) ([]record.Warning, error) {
	if !o.Setup.Durable {
		return nil, nil
	}
	help, err := exec.CommandContext(ctx, executable, "broker", "--help").CombinedOutput()
	if err != nil {
		return nil, fmt.Errorf("ask its broker whether it has %s: %w\n%s", dataFolderFlag, err, LastLines(string(help)))
	}
	if bytes.Contains(help, []byte(dataFolderFlag)) {
		return nil, nil
	}
	o.Setup.Durable = false
	return []record.Warning{{Code: warning.NoEffect, Message: fmt.Sprintf(
		"The key durable has no effect on %s: the broker of that revision has no %s, so a restart loses all its messages and sessions.", o.Broker.Name(), dataFolderFlag,
	)}}, nil
}

// warnOfFolderInMemory warns if a durable broker that runs as a process would sync to no disk, and so seem faster than it is.
func (o Options) warnOfFolderInMemory() []record.Warning {
	if !o.Setup.Durable || !volume.InMemory(os.TempDir()) {
		return nil
	}
	return []record.Warning{{Code: warning.ProbableMistake, Message: fmt.Sprintf(
		"The {folder} of %s is in %s, which is kept in memory, so a sync there costs nothing; set TMPDIR to a folder on a disk.", o.Broker.Name(), os.TempDir(),
	)}}
}
