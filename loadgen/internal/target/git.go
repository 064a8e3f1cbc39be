package target

import (
	"archive/tar"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"strings"
	"time"

	"mqlab/loadgen/internal/host/child"
)

// FindCommit returns the commit that a revision names in the repository of the current folder.
func FindCommit(ctx context.Context, revision string) (string, error) {
	if strings.HasPrefix(revision, "-") { // git would read it as an option
		return "", errors.New("--broker: git: needs a revision, as in git:main")
	}
	commit, err := output(exec.CommandContext(ctx, "git", "rev-parse", "--verify", revision+"^{commit}"))
	if err != nil {
		return "", fmt.Errorf("--broker: git:%s names no commit of a repository in the current folder: %w", revision, err)
	}
	return strings.TrimSpace(string(commit)), nil
}

// openGit builds the revision from an export of it, so the working tree, the index and the list of worktrees stay as they are.
func openGit(ctx context.Context, o Options) (_ launcher, err error) {
	revision := o.Broker.Argument
	commit, err := FindCommit(ctx, revision)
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
	o.Notice(fmt.Sprintf("Building the broker of %s (%.12s).", revision, commit))
	source, executable := filepath.Join(folder, "source"), filepath.Join(folder, "mqlab"+filepath.Ext(o.Executable))
	if err := export(ctx, commit, source); err != nil {
		return nil, fmt.Errorf("export git:%s: %w", revision, err)
	}
	build := exec.CommandContext(ctx, "go", "build", "-trimpath", "-buildvcs=false", "-o", executable, "./cmd/mqlab")
	build.Dir, build.Env = source, append(os.Environ(), "CGO_ENABLED=0", "GOWORK=off", "GOOS=", "GOARCH=", "GOTMPDIR="+folder)
	if _, err := output(build); err != nil {
		return nil, fmt.Errorf("build ./cmd/mqlab of git:%s: %w", revision, err)
	}
	p, err := bundledProgram(o, executable)
	if err != nil {
		return nil, err
	}
	p.version, p.buildFolder = commit, folder
	return p.ready()
}

func export(ctx context.Context, commit, dir string) error {
	top, err := output(exec.CommandContext(ctx, "git", "rev-parse", "--show-cdup"))
	if err != nil {
		return err
	}
	archive, err := output(exec.CommandContext(ctx, "git", "-C", strings.TrimSpace(string(top)), "archive", "--format=tar", commit))
	if err != nil {
		return err
	}
	if err := os.Mkdir(dir, 0o700); err != nil {
		return err
	}
	root, err := os.OpenRoot(dir)
	if err != nil {
		return err
	}
	defer root.Close()
	for files := tar.NewReader(bytes.NewReader(archive)); ; {
		header, err := files.Next()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		switch name := path.Clean(header.Name); header.Typeflag {
		case tar.TypeDir:
			err = root.MkdirAll(name, 0o700)
		case tar.TypeSymlink:
			err = root.Symlink(header.Linkname, name)
		case tar.TypeReg:
			content, readErr := io.ReadAll(files)
			err = errors.Join(readErr, root.WriteFile(name, content, 0o600))
		}
		if err != nil {
			return err
		}
	}
}

// output runs a command and returns its standard output. If the command fails, the error has the end of its standard error.
func output(cmd *exec.Cmd) ([]byte, error) {
	cmd.WaitDelay = time.Second
	out, err := cmd.Output()
	if failed, ok := errors.AsType[*exec.ExitError](err); ok && len(failed.Stderr) > 0 {
		err = errors.New(LastLines(string(failed.Stderr)))
	}
	return out, err
}
