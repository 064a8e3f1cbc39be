package git

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"time"
	"unicode"
)

// Environment returns this process's environment without the variables that point git at a repository. It is for
// commands that run in an export.
func Environment() []string {
	return slices.DeleteFunc(os.Environ(), func(variable string) bool {
		switch name, _, _ := strings.Cut(variable, "="); name {
		case "GIT_DIR", "GIT_COMMON_DIR", "GIT_WORK_TREE", "GIT_IMPLICIT_WORK_TREE", "GIT_INDEX_FILE", "GIT_PREFIX",
			"GIT_INTERNAL_SUPER_PREFIX", "GIT_OBJECT_DIRECTORY", "GIT_ALTERNATE_OBJECT_DIRECTORIES", "GIT_QUARANTINE_PATH",
			"GIT_CONFIG", "GIT_GRAFT_FILE", "GIT_SHALLOW_FILE", "GIT_NAMESPACE", "GIT_NO_REPLACE_OBJECTS", "GIT_REPLACE_REF_BASE":
			return true
		}
		return false
	})
}

// run runs git in dir and returns its output without the last newline. If git fails, the error has what it said.
func run(ctx context.Context, dir string, env []string, args ...string) (string, error) {
	cmd := exec.CommandContext(ctx, "git", append([]string{
		"-c", "core.hooksPath=" + os.DevNull, "-c", "core.fsmonitor=",
		// Either kind of index makes git write to the repository, even when the index itself is elsewhere.
		"-c", "core.splitIndex=false", "-c", "index.sparse=false",
	}, args...)...)
	cmd.Dir, cmd.WaitDelay = dir, time.Second
	cmd.Env = append(slices.Clip(env),
		"GIT_OPTIONAL_LOCKS=0", // git status would refresh the index
		// A partial clone would fetch the objects that it lacks. An older git knows only the second variable.
		"GIT_NO_LAZY_FETCH=1", "GIT_ALLOW_PROTOCOL=none",
		"LANGUAGE=en") // some messages are recognised by their words
	out, err := cmd.Output()
	failed, exited := errors.AsType[*exec.ExitError](err)
	switch {
	case ctx.Err() != nil:
		return "", context.Cause(ctx)
	case errors.Is(err, exec.ErrNotFound):
		return "", errors.New("git is not on the PATH; install it")
	case exited && len(failed.Stderr) > 0:
		return "", fmt.Errorf("git: %.600s", oneLine(string(failed.Stderr)))
	case err != nil:
		return "", fmt.Errorf("git: %w", err)
	}
	return strings.TrimSuffix(string(out), "\n"), nil
}

// git runs a command on the repository, whatever this process's folder and environment are.
func (r *Repository) git(ctx context.Context, args ...string) (string, error) {
	top := r.Top
	if top == "" { // core.worktree of a submodule that is not checked out names a missing folder, at which git would stop
		top = r.gitDir
	}
	return run(ctx, top, append(Environment(), "GIT_DIR="+r.gitDir, "GIT_WORK_TREE="+top), args...)
}

// records splits the output of a command that was given -z.
func records(out string) []string {
	return strings.FieldsFunc(out, func(r rune) bool { return r == 0 })
}

// oneLine makes text safe to print as part of a line.
func oneLine(text string) string {
	return strings.Join(strings.FieldsFunc(text, func(r rune) bool { return unicode.IsSpace(r) || unicode.IsControl(r) }), " ")
}
