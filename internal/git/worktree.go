package git

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// WorkingTree returns HEAD with the staged, unstaged and deleted files and the untracked ones that are not ignored,
// in submodules too. leaveOut may be nil; it gets the absolute path of each untracked file, and says whether to drop it.
func (r *Repository) WorkingTree(ctx context.Context, leaveOut func(path string) bool) (Source, error) {
	if r.Top == "" {
		return Source{}, fmt.Errorf("%s has no working tree; change to a checkout, or name a commit", r.gitDir)
	}
	if leaveOut == nil {
		leaveOut = func(string) bool { return false }
	}
	return r.workingTree(ctx, "", leaveOut)
}

func (r *Repository) workingTree(ctx context.Context, prefix string, leaveOut func(string) bool) (Source, error) {
	commit, err := r.resolve(ctx, "HEAD")
	if err != nil {
		return Source{}, fmt.Errorf("the branch that is checked out in %s has no commit yet; make one with git commit (%w)", r.Top, err)
	}
	s, tree, err := r.readCommit(ctx, commit, prefix)
	if err != nil {
		return Source{}, err
	}
	out, err := r.git(ctx, "ls-files", "--stage", "-z")
	if err != nil {
		return Source{}, err
	}
	index := parseEntries(out, 1)
	changes, untracked, err := s.status(ctx)
	if err != nil {
		return Source{}, err
	}
	files, nested, err := s.selectUntracked(untracked, index, leaveOut)
	if err != nil {
		return Source{}, err
	}
	s.nested = nested
	for _, c := range files {
		c.mayEqualCommit = true // as after git rm --cached
		changes[c.path] = c
	}
	for _, path := range gitlinks(index) {
		if c, listed := changes[path]; listed && c.mode != gitlink && c.mode != absent {
			continue // a file has taken its place
		}
		sub, err := s.workingSubmodule(ctx, path, index[path].object, leaveOut)
		if err != nil {
			return Source{}, err
		}
		s.submodules = append(s.submodules, sub)
		changes[path] = change{path: path, mode: gitlink, digest: sub.commit, mayEqualCommit: true}
		if sub.source != nil {
			for _, inner := range sub.source.Changed {
				s.Changed = append(s.Changed, path+"/"+inner)
			}
		}
	}
	for _, path := range slices.Sorted(maps.Keys(changes)) {
		c := changes[path]
		if c.mayEqualCommit && s.equalsCommit(ctx, c, tree[path]) {
			continue
		}
		if c, err = s.withDigest(ctx, c); err != nil {
			return Source{}, err
		}
		s.changes, s.Changed = append(s.changes, c), append(s.Changed, path)
	}
	slices.Sort(s.Changed)
	return s, context.Cause(ctx)
}

// status returns the tracked paths that git status lists, without their digests, and the untracked ones.
func (s Source) status(ctx context.Context) (changes map[string]change, untracked []string, err error) {
	out, err := s.repository.git(ctx, "status", "--porcelain=v2", "-z", "--no-renames", "--untracked-files=all", "--ignore-submodules=dirty")
	if err != nil {
		return nil, nil, err
	}
	changes = map[string]change{}
	for _, record := range records(out) {
		switch kind, rest, _ := strings.Cut(record, " "); kind {
		case "?":
			untracked = append(untracked, rest)
		case "u": // XY, submodule state, four modes, three objects, path
			fields := strings.SplitN(rest, " ", 10)
			return nil, nil, fmt.Errorf(`%q has an unresolved merge conflict; resolve those that "git status" lists and "git add" them, `+
				"or name a commit", s.prefix+fields[len(fields)-1])
		case "1": // XY, submodule state, the modes in HEAD, the index and the working tree, the objects in the first two, path
			fields := strings.SplitN(rest, " ", 8)
			if len(fields) != 8 {
				return nil, nil, fmt.Errorf("cannot read the line %q of git status", record)
			}
			c := change{path: fields[7], mode: mode(fields[4]), mayEqualCommit: !strings.Contains(fields[0], ".")}
			_, err := os.Lstat(s.workingPath(c.path))
			if c.mode != absent && c.mode != gitlink && strings.HasSuffix(fields[0], ".") && errors.Is(err, os.ErrNotExist) {
				c.stagedOnly, c.digest = true, fields[6]
			}
			changes[c.path] = c
		}
	}
	return changes, untracked, nil
}

// equalsCommit reports whether a path has the content that the commit has, as when an edit was staged and then undone.
func (s Source) equalsCommit(ctx context.Context, c change, committed entry) bool {
	switch {
	case committed.mode == "":
		return c.mode == absent
	case c.mode != committed.mode:
		return false
	case c.mode == gitlink:
		return c.digest == committed.object
	case c.mode == symlink:
		want, err := s.repository.git(ctx, "cat-file", "blob", committed.object)
		target, _ := os.Readlink(s.workingPath(c.path))
		return err == nil && target == want
	}
	object, err := s.repository.git(ctx, "hash-object", "--", c.path)
	return err == nil && object == committed.object
}

func (s Source) workingPath(path string) string { return filepath.Join(s.repository.Top, path) }
