// Package git reads commits and uncommitted changes from a repository, and exports them to a folder. It runs the git
// program, and neither uses the network nor writes to the repository. The user's own filters, such as Git LFS, run as
// they do in a checkout, and may do both.
package git

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

// Repository is a git repository, seen from one of its working trees.
type Repository struct {
	// Top is the top of the working tree. It is empty if there is none, as in a bare repository.
	Top string
	// gitDir belongs to this working tree, and commonDir is shared with the linked ones.
	gitDir, commonDir string
}

// Open finds the repository that holds dir, or the one that GIT_DIR names.
func Open(ctx context.Context, dir string) (*Repository, error) {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return nil, err
	}
	if _, err := os.Stat(dir); err != nil {
		return nil, err
	}
	r, err := discover(ctx, dir, os.Environ())
	if err != nil {
		return nil, err
	}
	if _, err := r.resolve(ctx, "HEAD"); err != nil {
		// Other branches may have commits although this one has none.
		if commit, err := r.git(ctx, "rev-list", "--max-count=1", "--all"); err != nil {
			return nil, err
		} else if commit == "" {
			return nil, fmt.Errorf("the repository of %s has no commit yet; make one with git commit", dir)
		}
	}
	return r, nil
}

func discover(ctx context.Context, dir string, env []string) (*Repository, error) {
	// Each path is asked for alone, since a path may hold a newline.
	gitDir, err := run(ctx, dir, env, "rev-parse", "--absolute-git-dir")
	switch {
	case err == nil:
	case strings.Contains(err.Error(), "safe.directory"):
		return nil, fmt.Errorf("the repository of %s belongs to another user; if you trust it, do as git says (%w)", dir, err)
	case strings.Contains(err.Error(), "not a git repository"):
		return nil, fmt.Errorf("%s is not in a git repository; change to a folder of one (%w)", dir, err)
	default:
		return nil, err
	}
	top, err := run(ctx, dir, env, "rev-parse", "--show-toplevel")
	if err != nil && !strings.Contains(err.Error(), "must be run in a work tree") {
		return nil, err
	}
	return openGitDir(ctx, filepath.FromSlash(gitDir), filepath.FromSlash(top))
}

func openGitDir(ctx context.Context, gitDir, top string) (*Repository, error) {
	r := &Repository{gitDir: gitDir}
	common, err := r.git(ctx, "rev-parse", "--git-common-dir")
	if err != nil {
		return nil, err
	}
	if !filepath.IsAbs(common) {
		common = filepath.Join(gitDir, common)
	}
	r.Top, r.commonDir = top, filepath.Clean(common)
	return r, nil
}

const howToDeepen = `this is a shallow clone, so fetch more of it with "git fetch --unshallow" or "git fetch --deepen=100" ` +
	`(in GitHub Actions set "fetch-depth: 0", and in GitLab CI "GIT_DEPTH: 0")`

// Commit returns the commit that a revision names. The text of an error starts with the revision.
func (r *Repository) Commit(ctx context.Context, revision string) (Source, error) {
	if revision == "" || strings.HasPrefix(revision, "-") { // git would read it as an option
		return Source{}, fmt.Errorf("%q is not a revision; give a branch, a tag or a commit", revision)
	}
	commit, err := r.resolve(ctx, revision)
	if err == nil {
		source, err := r.source(ctx, commit, "")
		if err != nil {
			return Source{}, fmt.Errorf("%s: %w", revision, err)
		}
		return source, nil
	}
	if ctx.Err() != nil {
		return Source{}, fmt.Errorf("%s: %w", revision, context.Cause(ctx))
	}
	advice, remote := `"git branch --all" and "git tag" list the names, and "git fetch" gets new ones`, r.remote(ctx)
	switch {
	case strings.Contains(err.Error(), "is ambiguous"):
		advice = "several objects start with these digits, so give more of them"
	case remote != "" && r.has(ctx, "refs/remotes/"+remote+"/"+revision):
		advice = fmt.Sprintf("did you mean %s/%s?", remote, revision)
	case r.shallow():
		advice = howToDeepen + r.howToFetchBranches(ctx)
	}
	return Source{}, fmt.Errorf("%s names no commit of this repository; %s", oneLine(revision), advice)
}

// resolve returns the full name of a commit. It takes two steps, because a revision such as ":/fix" can have no suffix.
func (r *Repository) resolve(ctx context.Context, revision string) (string, error) {
	object, err := r.git(ctx, "rev-parse", "--verify", revision)
	if err != nil {
		return "", err
	}
	if strings.HasPrefix(object, "^") {
		return "", errors.New("the revision excludes a commit")
	}
	return r.git(ctx, "rev-parse", "--verify", object+"^{commit}")
}

func (r *Repository) has(ctx context.Context, revision string) bool {
	_, err := r.git(ctx, "rev-parse", "--verify", "--quiet", revision+"^{commit}")
	return err == nil
}

func (r *Repository) shallow() bool { return exists(filepath.Join(r.commonDir, "shallow")) }

// setting returns a value of the configuration, which is empty if it is not set.
func (r *Repository) setting(ctx context.Context, key string) string {
	value, _ := r.git(ctx, "config", "--get", key)
	return value
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}
