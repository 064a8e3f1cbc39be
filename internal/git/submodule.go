package git

import (
	"context"
	"fmt"
	"path/filepath"
	"strings"
)

type submodule struct {
	path, commit string
	initialised  bool
	// source is nil if the submodule is not initialised, or lacks the commit.
	source *Source
}

// recordedSubmodule finds the commit that s records for a submodule.
func (s Source) recordedSubmodule(ctx context.Context, path, commit string) (submodule, error) {
	sub := submodule{path: path, commit: commit}
	for _, find := range []func(context.Context, string) (*Repository, error){s.checkedOutSubmodule, s.storedSubmodule} {
		r, err := find(ctx, path)
		if err != nil {
			return sub, err
		}
		if r == nil {
			continue
		}
		if sub.initialised = true; r.has(ctx, commit) {
			source, err := r.source(ctx, commit, s.prefix+path+"/")
			sub.source = &source
			return sub, err
		}
	}
	return sub, context.Cause(ctx)
}

// checkedOutSubmodule returns the repository at a path of the working tree, or nil.
func (s Source) checkedOutSubmodule(ctx context.Context, path string) (*Repository, error) {
	dir := filepath.Join(s.repository.Top, path)
	if s.repository.Top == "" || !exists(filepath.Join(dir, ".git")) {
		return nil, nil
	}
	r, err := discover(ctx, dir, Environment())
	if err != nil {
		return nil, fmt.Errorf("open the submodule %q: %w", s.prefix+path, err)
	}
	if r.gitDir == s.repository.gitDir { // its .git is no repository, so git has found the enclosing one
		return nil, nil
	}
	return r, nil
}

// storedSubmodule returns the repository that git keeps under the name of an initialised submodule, or nil.
// That finds a submodule which has been moved or removed since the commit.
func (s Source) storedSubmodule(ctx context.Context, path string) (*Repository, error) {
	r := s.repository
	paths, _ := r.git(ctx, "config", "-z", "--blob", s.Commit+":.gitmodules", "--get-regexp", `^submodule\..*\.path$`)
	for _, record := range records(paths) {
		key, value, _ := strings.Cut(record, "\n")
		name := strings.TrimSuffix(strings.TrimPrefix(key, "submodule."), ".path")
		if value != path || !filepath.IsLocal(name) || r.setting(ctx, "submodule."+name+".url") == "" {
			continue
		}
		for _, parent := range []string{r.gitDir, r.commonDir} {
			if dir := filepath.Join(parent, "modules", name); exists(filepath.Join(dir, "HEAD")) {
				return openGitDir(ctx, dir, "")
			}
		}
	}
	return nil, nil
}

// workingSubmodule describes a submodule as it is checked out, or else as the index records it.
func (s Source) workingSubmodule(ctx context.Context, path, recorded string, leaveOut func(string) bool) (submodule, error) {
	r, err := s.checkedOutSubmodule(ctx, path)
	if err != nil {
		return submodule{}, err
	}
	if r == nil {
		return s.recordedSubmodule(ctx, path, recorded)
	}
	source, err := r.workingTree(ctx, s.prefix+path+"/", leaveOut)
	return submodule{path: path, commit: source.Commit, initialised: true, source: &source}, err
}
