//go:build unix

package git

import (
	"fmt"
	"io/fs"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"mqlab/internal/testenv"
)

// sandbox changes to an empty folder, apart from the user's git configuration, and runs a script there.
func sandbox(t *testing.T, script string) string {
	t.Helper()
	testenv.Program(t, "git")
	for _, variable := range os.Environ() {
		if name, _, _ := strings.Cut(variable, "="); strings.HasPrefix(name, "GIT_") {
			t.Setenv(name, "")
			os.Unsetenv(name)
		}
	}
	dir, err := filepath.EvalSymlinks(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	t.Chdir(dir)
	t.Setenv("HOME", t.TempDir())
	t.Setenv("XDG_CONFIG_HOME", "")
	t.Setenv("GIT_CONFIG_NOSYSTEM", "1")
	t.Setenv("GIT_CEILING_DIRECTORIES", filepath.Dir(dir))
	sh(t, `printf '[user]\nname=test\nemail=test@example.org\n[protocol "file"]\nallow=always\n' >~/.gitconfig; `+script)
	return dir
}

// sh runs a script, in which "new DIR" makes a repository and enters it, and "commit SUBJECT" commits everything.
func sh(t *testing.T, script string) string {
	t.Helper()
	cmd := exec.Command("sh", "-ec", `new() { git init -q -b main "$@"; cd "$1"; }
		commit() { git add -A; git commit -q --allow-empty -m "$1"; }
		`+script)
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", script, err, out)
	}
	return strings.TrimSpace(string(out))
}

func open(t *testing.T, dir string) *Repository {
	t.Helper()
	r, err := Open(t.Context(), dir)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func commit(t *testing.T, dir, revision string) Source {
	t.Helper()
	s, err := open(t, dir).Commit(t.Context(), revision)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func workingTree(t *testing.T, dir string) Source {
	t.Helper()
	s, err := open(t, dir).WorkingTree(t.Context(), nil)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func export(t *testing.T, s Source) (dir, notices string) {
	t.Helper()
	dir = t.TempDir()
	if err := s.Export(t.Context(), dir, func(text string) { notices += text + "\n" }); err != nil {
		t.Fatal(err)
	}
	return dir, notices
}

// contents describes everything in a folder, with or without what is named .git.
func contents(t *testing.T, dir string, withGit bool) map[string]string {
	t.Helper()
	found := map[string]string{}
	err := filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		if entry.Name() == ".git" && !withGit {
			if entry.IsDir() {
				return fs.SkipDir
			}
			return nil
		}
		info, err := entry.Info()
		if err != nil {
			return err
		}
		target, _ := os.Readlink(path)
		var text []byte
		if entry.Type().IsRegular() {
			text, err = os.ReadFile(path)
		}
		found[strings.TrimPrefix(path, dir)] = fmt.Sprintf("%v %s%q", info.Mode()&(fs.ModeType|0o100), target, text)
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return found
}

func sameContents(t *testing.T, got, want map[string]string) {
	t.Helper()
	all := maps.Clone(got)
	maps.Copy(all, want)
	for path := range all {
		if got[path] != want[path] {
			t.Errorf("%q is %.80s, want %.80s", path, got[path], want[path])
		}
	}
}

// staysUnchanged checks at the end of the test that no byte in a folder has changed.
func staysUnchanged(t *testing.T, dir string) {
	t.Helper()
	before := contents(t, dir, true)
	t.Cleanup(func() { sameContents(t, contents(t, dir, true), before) })
}

func equal(t *testing.T, got, want string) {
	t.Helper()
	if got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func mustSay(t *testing.T, message string, words ...string) {
	t.Helper()
	for _, word := range words {
		if !strings.Contains(message, word) {
			t.Errorf("%q lacks %q", message, word)
		}
	}
}

func mustFail(t *testing.T, err error, words ...string) {
	t.Helper()
	if err == nil {
		t.Fatalf("no error, want one with %q", words)
	}
	mustSay(t, err.Error(), words...)
}
