package git

import (
	"context"
	"crypto/sha256"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// Source is a commit, perhaps with uncommitted changes.
type Source struct {
	Commit, Subject string
	// Changed lists the uncommitted paths in order, from the top and with slashes, including those in submodules.
	Changed []string

	repository *Repository
	// prefix is empty, or for a submodule its path from the outermost repository and a slash.
	prefix     string
	changes    []change
	submodules []submodule
	// nested lists the untracked repositories in the working tree, which are not exported.
	nested []string
}

// mode is the type of a path, as git writes it.
type mode string

const (
	absent     mode = "000000"
	regular    mode = "100644"
	executable mode = "100755"
	symlink    mode = "120000"
	gitlink    mode = "160000" // a submodule
)

// entry is what a commit or the index has at a path.
type entry struct {
	mode   mode
	object string
}

// source describes a commit, which is given by its full name.
func (r *Repository) source(ctx context.Context, commit, prefix string) (Source, error) {
	s, tree, err := r.readCommit(ctx, commit, prefix)
	if err != nil {
		return Source{}, err
	}
	for _, path := range gitlinks(tree) {
		sub, err := s.recordedSubmodule(ctx, path, tree[path].object)
		if err != nil {
			return Source{}, err
		}
		s.submodules = append(s.submodules, sub)
	}
	return s, nil
}

// readCommit returns a Source that lacks its submodules, and the commit's entries by path.
func (r *Repository) readCommit(ctx context.Context, commit, prefix string) (Source, map[string]entry, error) {
	out, err := r.git(ctx, "rev-list", "--max-count=1", "--encoding=UTF-8", "--format=%s", commit, "--")
	if err != nil {
		return Source{}, nil, err
	}
	_, subject, _ := strings.Cut(out, "\n")
	if out, err = r.git(ctx, "ls-tree", "-r", "-z", "--full-tree", commit); err != nil {
		return Source{}, nil, r.explainUnreadable(ctx, commit, err)
	}
	return Source{Commit: commit, Subject: oneLine(subject), repository: r, prefix: prefix}, parseEntries(out, 2), nil
}

// parseEntries reads the output of ls-tree or ls-files --stage, which put the object in different columns.
func parseEntries(out string, objectColumn int) map[string]entry {
	entries := map[string]entry{}
	for _, record := range records(out) {
		columns, path, _ := strings.Cut(record, "\t")
		if fields := strings.Fields(columns); len(fields) == 3 {
			entries[path] = entry{mode(fields[0]), fields[objectColumn]}
		}
	}
	return entries
}

func gitlinks(entries map[string]entry) []string {
	paths := slices.DeleteFunc(slices.Collect(maps.Keys(entries)), func(path string) bool { return entries[path].mode != gitlink })
	slices.Sort(paths)
	return paths
}

// explainUnreadable adds advice to an error in reading a commit's files, if the repository is a partial clone.
func (r *Repository) explainUnreadable(ctx context.Context, commit string, err error) error {
	if promisors, _ := r.git(ctx, "config", "--get-regexp", `^(remote\..*\.promisor|extensions\.partialclone)$`); promisors == "" {
		return err
	}
	return fmt.Errorf("this partial clone may lack files of %.12s, and mqlab fetches nothing; "+
		"check that commit out once, or clone without --filter (%w)", commit, err)
}

// ID is the same for the same content. It is the commit, followed by a hash if there are uncommitted changes or
// submodules that cannot be exported.
func (s Source) ID() string {
	var differences []byte
	for _, c := range s.changes {
		differences = fmt.Appendf(differences, "file %q %s %s\n", c.path, c.mode, c.digest)
	}
	for _, sub := range s.submodules {
		if sub.source == nil {
			differences = fmt.Appendf(differences, "unavailable submodule %q %t\n", sub.path, sub.initialised)
		} else if id := sub.source.ID(); id != sub.commit {
			differences = fmt.Appendf(differences, "submodule %q %s\n", sub.path, id)
		}
	}
	if differences == nil {
		return s.Commit
	}
	return fmt.Sprintf("%s+%.16x", s.Commit, sha256.Sum256(differences))
}

// String returns the short name of the commit, and the number of uncommitted files if there are any.
func (s Source) String() string {
	switch len(s.Changed) {
	case 0:
		return fmt.Sprintf("%.12s", s.Commit)
	case 1:
		return fmt.Sprintf("%.12s with 1 uncommitted file", s.Commit)
	}
	return fmt.Sprintf("%.12s with %d uncommitted files", s.Commit, len(s.Changed))
}

// CommitHas reports whether the commit has a file or folder, whose path is from the top and has slashes.
func (s Source) CommitHas(ctx context.Context, path string) bool {
	_, err := s.repository.git(ctx, "rev-parse", "--verify", "--quiet", s.Commit+":"+path)
	return err == nil
}
