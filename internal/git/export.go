package git

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

// Export writes what a checkout of the source would hold to dir, which must be empty or missing. The export is a
// repository of its own, which borrows the objects of the original. If an uncommitted file has changed since WorkingTree
// read it, Export fails. After a failure the caller removes dir. notice may be nil.
func (s Source) Export(ctx context.Context, dir string, notice func(string)) error {
	if notice == nil {
		notice = func(string) {}
	}
	dir, err := filepath.Abs(dir)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return err
	}
	if entries, err := os.ReadDir(dir); err != nil {
		return err
	} else if len(entries) > 0 {
		return fmt.Errorf("cannot export to %s, because it is not empty", dir)
	}
	root, err := os.OpenRoot(dir)
	if err != nil {
		return err
	}
	defer root.Close()
	if err := s.writeGitDir(ctx, root); err != nil {
		return err
	}
	if err := s.inExport(ctx, dir, "read-tree", "--reset", "-u", "--no-recurse-submodules", s.Commit); err != nil {
		return s.repository.explainUnreadable(ctx, s.Commit, err)
	}
	if err := s.applyChanges(ctx, root); err != nil {
		return err
	}
	for _, path := range s.nested {
		notice(fmt.Sprintf(`%q is an untracked git repository, so it is left out. If the build needs it, add it with "git submodule add".`, s.prefix+path))
	}
	for _, sub := range s.submodules {
		if err := s.exportSubmodule(ctx, root, sub, notice); err != nil {
			return err
		}
	}
	return nil
}

// inExport runs git with the export's files and index. The repository is the original, whose configuration, attributes
// and keys the filters need.
func (s Source) inExport(ctx context.Context, dir string, args ...string) error {
	env := append(Environment(), "GIT_DIR="+s.repository.gitDir, "GIT_WORK_TREE="+dir, "GIT_INDEX_FILE="+filepath.Join(dir, ".git", "index"))
	_, err := run(ctx, dir, env, append([]string{"-c", "core.sparseCheckout=false"}, args...)...)
	return err
}

func (s Source) exportSubmodule(ctx context.Context, root *os.Root, sub submodule, notice func(string)) error {
	if err := root.MkdirAll(sub.path, 0o777); err != nil { // this refuses a link that leads out of the export
		return err
	}
	switch name := s.prefix + sub.path; {
	case sub.source != nil:
		return sub.source.Export(ctx, filepath.Join(root.Name(), sub.path), notice)
	case sub.initialised:
		return fmt.Errorf(`the submodule %q lacks the commit %s, which %.12s records; run "git fetch origin %[2]s" in that submodule`,
			name, sub.commit, s.Commit)
	default:
		notice(fmt.Sprintf(`The submodule %q of %.12s is not initialised, so it stays empty. `+
			`If the build needs it, run "git submodule update --init --recursive".`, name, s.Commit))
		return nil
	}
}

// writeGitDir makes the export a repository in which git describe and git rev-parse work. It has no remote and no hook,
// and git deletes nothing that it reaches through alternates, so commands that run in it leave the original alone.
func (s Source) writeGitDir(ctx context.Context, root *os.Root) error {
	r := s.repository
	tags, err := r.git(ctx, "for-each-ref", "--format=%(objectname) %(refname)", "refs/tags")
	if err != nil {
		return err
	}
	files := map[string]string{
		"HEAD":                    s.Commit,
		"config":                  s.exportConfig(ctx),
		"objects/info/alternates": filepath.ToSlash(filepath.Join(r.commonDir, "objects")),
		"packed-refs":             tags,
	}
	for _, name := range []string{"shallow", "info/attributes"} {
		text, err := os.ReadFile(filepath.Join(r.commonDir, name))
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		files[name] = strings.TrimSuffix(string(text), "\n")
	}
	for _, dir := range []string{"objects/info", "refs", "info"} {
		if err := root.MkdirAll(".git/"+dir, 0o777); err != nil {
			return err
		}
	}
	for name, text := range files {
		if text == "" {
			continue
		}
		if err := root.WriteFile(".git/"+name, []byte(text+"\n"), 0o666); err != nil {
			return err
		}
	}
	return nil
}

// exportConfig copies only the settings by which git tells whether a file has changed. Others may hold secrets.
func (s Source) exportConfig(ctx context.Context) string {
	config := "[core]\n\trepositoryformatversion = 0"
	if len(s.Commit) == 2*sha256.Size {
		config = "[extensions]\n\tobjectformat = sha256\n[core]\n\trepositoryformatversion = 1"
	}
	settings, _ := s.repository.git(ctx, "config", "-z", "--get-regexp", `^core\.(autocrlf|eol|filemode|symlinks|ignorecase)$`)
	for _, record := range records(settings) {
		key, value, hasValue := strings.Cut(record, "\n")
		if config += "\n\t" + strings.TrimPrefix(key, "core."); hasValue {
			config += fmt.Sprintf(" = %q", value)
		}
	}
	return config
}
