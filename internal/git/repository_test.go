//go:build unix

package git

import (
	"os"
	"testing"
)

func TestOpenSaysWhatIsMissing(t *testing.T) {
	sandbox(t, `(new empty); new r; commit one`)
	for dir, words := range map[string]string{".": "is not in a git repository", "empty": "has no commit yet", "missing": "no such file"} {
		_, err := Open(t.Context(), dir)
		mustFail(t, err, words)
	}
	t.Setenv("GIT_TEST_ASSUME_DIFFERENT_OWNER", "1")
	_, err := Open(t.Context(), "r")
	mustFail(t, err, "belongs to another user", "git config --global --add safe.directory")
	t.Setenv("PATH", os.Getenv("HOME"))
	_, err = Open(t.Context(), "r")
	mustFail(t, err, "git is not on the PATH")
}

func TestEveryLayoutOfARepositoryIsExported(t *testing.T) {
	top := sandbox(t, `(new sha256 --object-format=sha256; echo sha256 >f; commit one; git tag v1)
		new r; mkdir d; echo r >f; touch d/f; commit one; git tag v1; git clone -q --bare . ../bare
		git worktree add -qb linked '../linked: tree'; cd '../linked: tree'; echo linked >f; commit two`)
	staysUnchanged(t, top)
	for _, c := range []struct{ dir, top, file string }{
		{"r/d", top + "/r", "r"}, {"linked: tree/d", top + "/linked: tree", "linked"}, {"bare", "", "r"}, {"sha256", top + "/sha256", "sha256"},
	} {
		equal(t, open(t, c.dir).Top, c.top)
		dir, _ := export(t, commit(t, c.dir, "HEAD"))
		equal(t, sh(t, "cd "+dir+"; cat f; git describe --tags --abbrev=0 --dirty"), c.file+"\nv1")
	}
	_, err := open(t, "bare").WorkingTree(t.Context(), nil)
	mustFail(t, err, "has no working tree")

	t.Setenv("GIT_DIR", "r/.git")
	t.Setenv("GIT_INDEX_FILE", top+"/r/.git/index")
	dir, _ := export(t, commit(t, ".", "main"))
	equal(t, sh(t, "cat "+dir+"/f"), "r")
}

func TestCommitResolvesRevisionsAndAdvises(t *testing.T) {
	top := sandbox(t, `(new r; commit one; git tag -am v1 v1; git branch other; commit "$(printf 'two\033!\n\nbody')")
		git clone -q r full; git clone -q --depth 1 "file://$PWD/r" shallow`)
	staysUnchanged(t, top)
	for _, revision := range []string{"v1", "HEAD~1", ":/one", "origin/other"} {
		equal(t, commit(t, "full", revision).ID(), sh(t, "git -C r rev-parse other"))
	}
	head := commit(t, "full", "HEAD")
	equal(t, head.String()+" "+head.Subject, sh(t, "git -C r rev-parse --short=12 HEAD")+" two !")
	for _, c := range [][]string{
		{"full", "other", "other names no commit", "did you mean origin/other?"},
		{"full", "--output=x", "is not a revision"},
		{"full", "HEAD^{tree}", "names no commit"},
		{"full", "^HEAD", "names no commit"},
		{"full", "v1..HEAD", "names no commit"},
		{"shallow", "HEAD~1", "HEAD~1 names no", "shallow clone", "--unshallow", "fetch-depth: 0", "GIT_DEPTH", "set-branches origin"},
	} {
		_, err := open(t, c[0]).Commit(t.Context(), c[1])
		mustFail(t, err, c[2:]...)
	}
}

func TestMergeBaseFindsTheDefaultBranch(t *testing.T) {
	sandbox(t, `(new r; commit one; git branch release; commit two; git checkout -qb topic; commit three; git checkout -q main; commit four)`)
	for _, c := range []struct{ script, want string }{
		{"", "two on origin/main"},
		{"git remote set-head origin release", "one on origin/release"},
		{"git remote set-head origin -d; git branch -f main HEAD", "two on origin/main"},
		{"git remote set-head origin -d; git remote rename origin upstream", "two on upstream/main"},
		{"git remote set-head origin -d; git config init.defaultBranch release", "one on origin/release"},
		{"git remote remove origin; git branch -m main master", "two on master"},
	} {
		sh(t, "rm -rf c; git clone -q r c; cd c; git checkout -q topic; "+c.script)
		base, branch, err := open(t, "c").MergeBase(t.Context(), workingTree(t, "c"))
		if got := base.Subject + " on " + branch; err != nil || got != c.want {
			t.Errorf("%s: got %s, %v; want %s", c.script, got, err, c.want)
		}
	}
	for script, words := range map[string][]string{
		`new c; commit one; git branch -m odd`:                                 {"no default branch", "--base"},
		`new c; commit one; git checkout -q --orphan o; commit two`:            {"no history in common", "--base"},
		`git clone -q --depth 1 -b topic "file://$PWD/r" c`:                    {"no default branch", "shallow clone", "set-branches", "--base"},
		`git clone -q --depth 1 --no-single-branch -b topic "file://$PWD/r" c`: {"origin/main", "shallow clone", "--base"},
	} {
		sh(t, "rm -rf c; "+script)
		_, _, err := open(t, "c").MergeBase(t.Context(), commit(t, "c", "HEAD"))
		mustFail(t, err, words...)
	}
}

func TestBisectStart(t *testing.T) {
	sandbox(t, `new r; for n in 1 2 3 4; do commit $n; done`)
	for _, c := range [][2]string{
		{"git tag main HEAD~2; git bisect start HEAD HEAD~3", "4"},
		{"git bisect reset; git checkout -q HEAD~1; git bisect start HEAD HEAD~2", "3"},
		{"git bisect reset", ""},
	} {
		sh(t, "cd r; "+c[0])
		if start, ok := open(t, "r").BisectStart(t.Context()); start.Subject != c[1] || ok != (c[1] != "") {
			t.Errorf("%s: got %q, %t", c[0], start.Subject, ok)
		}
	}
}
