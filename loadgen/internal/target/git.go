package target

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"mqlab/internal/git"
	"mqlab/loadgen/internal/host/child"
)

// FindCommit returns the commit of mqlab that a revision names in the repository of the current folder.
func FindCommit(ctx context.Context, revision string) (git.Source, error) {
	if strings.HasPrefix(revision, "-") {
		return git.Source{}, errors.New("--broker: git: needs a revision, as in git:main")
	}
	repository, err := git.Open(ctx, ".")
	if err != nil {
		return git.Source{}, fmt.Errorf("--broker: git:%s names no commit: %w", revision, err)
	}
	source, err := repository.Commit(ctx, revision)
	if err != nil {
		return git.Source{}, fmt.Errorf("--broker: git:%w", err) // the error starts with the revision
	}
	if !source.CommitHas(ctx, "cmd/mqlab") && ctx.Err() == nil {
		return git.Source{}, fmt.Errorf("--broker: git: builds mqlab's own broker, but %s of this repository has no cmd/mqlab; "+
			`for any other broker, use "mqlab gate --build ... --run ..."`, revision)
	}
	return source, context.Cause(ctx)
}

// openGit builds the revision from an export of it, so the working tree, the index and the list of worktrees stay as they are.
func openGit(ctx context.Context, o Options) (_ launcher, err error) {
	revision := o.Broker.Argument
	source, err := FindCommit(ctx, revision)
	if err != nil {
		return nil, err
	}
	folder, err := child.NewFolder()
	if err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			err = errors.Join(err, os.RemoveAll(folder))
		}
	}()
	o.Notice(fmt.Sprintf("Building the broker of %s (%s).", revision, source))
	export, executable := filepath.Join(folder, "source"), filepath.Join(folder, "mqlab"+filepath.Ext(o.Executable))
	if err := source.Export(ctx, export, o.Notice); err != nil {
		return nil, fmt.Errorf("export git:%s: %w", revision, err)
	}
	build := exec.CommandContext(ctx, "go", "build", "-trimpath", "-buildvcs=false", "-o", executable, "./cmd/mqlab")
	build.Dir, build.WaitDelay = export, time.Second
	build.Env = append(git.Environment(), "CGO_ENABLED=0", "GOWORK=off", "GOOS=", "GOARCH=", "GOTMPDIR="+folder)
	if out, err := build.CombinedOutput(); err != nil {
		if len(out) > 0 {
			err = errors.New(LastLines(string(out)))
		}
		return nil, fmt.Errorf("build ./cmd/mqlab of git:%s: %w", revision, err)
	}
	warnings, err := o.dropUnsupportedDurable(ctx, executable)
	if err != nil {
		return nil, fmt.Errorf("git:%s: %w", revision, err)
	}
	p, err := bundledProgram(o, executable)
	if err != nil {
		return nil, err
	}
	p.version, p.buildFolder, p.warnings = source.Commit, folder, warnings
	return p.ready()
}
