//go:build unix

package git

import (
	"os/exec"
	"testing"
)

func TestExportEqualsACheckout(t *testing.T) {
	top := sandbox(t, `new r; mkdir in out
		git config filter.upper.smudge 'tr a-z A-Z'; git config filter.upper.clean 'tr A-Z a-z'
		printf 'hidden export-ignore\ncrlf eol=crlf\nfiltered filter=upper\n' >.gitattributes
		for f in hidden crlf filtered run in/f out/f ' a "b" é*' -rf "$(printf 'new\nline\t')"; do echo text >"./$f"; done
		chmod +x run; ln -s ../nowhere link; commit one; rm crlf filtered; git checkout -q .; cp -RP . ../checkout
		git sparse-checkout set --sparse-index in; test ! -e out
		for hook in post-index-change post-checkout reference-transaction monitor; do
			printf '#!/bin/sh\ntouch %s/ran\n' "$PWD" >.git/hooks/$hook; chmod +x .git/hooks/$hook
		done
		git config core.fsmonitor .git/hooks/monitor; git config core.splitIndex true; git config core.untrackedCache true
		touch -t 200101010000 run`)
	staysUnchanged(t, top)
	head, working := commit(t, "r", "HEAD"), workingTree(t, "r")
	equal(t, working.ID(), head.ID())
	dir, notices := export(t, working)
	sameContents(t, contents(t, dir, false), contents(t, top+"/checkout", false))
	equal(t, sh(t, "cd "+dir+"; cat crlf filtered")+notices, "text\r\nTEXT")
	mustFail(t, head.Export(t.Context(), dir, nil), "not empty")
}

func TestGitInAnExportWorksAndCannotChangeTheOriginal(t *testing.T) {
	top := sandbox(t, `(new r; commit one; echo a >f; commit two; git tag -am v1 v1; commit three); git clone -q --depth 2 "file://$PWD/r" shallow`)
	want := sh(t, "cd shallow; git describe; git rev-parse HEAD; git log --format=%s")
	staysUnchanged(t, top)
	dir, _ := export(t, commit(t, "shallow", "HEAD"))
	t.Setenv("GIT_DIR", top+"/shallow/.git")
	t.Setenv("GIT_WORK_TREE", top+"/shallow")
	t.Setenv("GIT_INDEX_FILE", top+"/shallow/.git/index")
	build := exec.Command("sh", "-ec", `git describe --dirty; git rev-parse HEAD; git log --format=%s
		{ echo b >f; git commit -qam four; git tag -d v1; git config a.b c; git gc -q --prune=now; } >/dev/null`)
	build.Dir, build.Env = dir, Environment()
	out, err := build.CombinedOutput()
	if err != nil {
		t.Error(err)
	}
	equal(t, string(out), want+"\n")
}

func TestAPartialCloneFetchesNothing(t *testing.T) {
	top := sandbox(t, `(new r; git config uploadpack.allowFilter true; echo a >f; commit one; echo b >f; commit two)
		GIT_NO_LAZY_FETCH=0 git clone -q --filter=blob:none "file://$PWD/r" partial`)
	staysUnchanged(t, top)
	dir, _ := export(t, commit(t, "partial", "HEAD"))
	equal(t, sh(t, "cat "+dir+"/f"), "b")
	mustFail(t, commit(t, "partial", "HEAD~1").Export(t.Context(), t.TempDir(), nil), "partial clone", "--filter")
}

const withSubmodules = `(new inner; echo inner >f; commit one)
	(new lib; echo old >f; git submodule -q add ../inner inner; commit one; echo new >f; commit two)
	(new r; git submodule -q add ../lib deps/lib; git submodule -q update --init --recursive
		git -C deps/lib checkout -q HEAD~1; commit one; git -C deps/lib checkout -q main; commit two)
`

func TestSubmodulesAreExportedAtTheRecordedCommit(t *testing.T) {
	top := sandbox(t, withSubmodules+`cp -RP r moved; cd moved; git mv deps/lib lib; commit three`)
	staysUnchanged(t, top)
	for _, c := range [][3]string{{"r", "HEAD", "new"}, {"r", "HEAD~1", "old"}, {"moved", "HEAD~2", "old"}} {
		source := commit(t, c[0], c[1])
		equal(t, source.ID(), source.Commit)
		dir, notices := export(t, source)
		equal(t, sh(t, "cd "+dir+"; cat deps/lib/f deps/lib/inner/f; git status --short")+notices, c[2]+"\ninner")
	}
	equal(t, workingTree(t, "r").ID(), commit(t, "r", "HEAD").ID())
}

func TestAnUnavailableSubmoduleIsNamed(t *testing.T) {
	sandbox(t, withSubmodules+`git clone -q r c`)
	empty := commit(t, "c", "HEAD")
	equal(t, workingTree(t, "c").ID(), empty.ID())
	dir, notices := export(t, empty)
	mustSay(t, notices, `"deps/lib"`, "git submodule update --init --recursive")
	equal(t, sh(t, "ls -A "+dir+"/deps/lib"), "")

	sh(t, "cd c; git submodule -q update --init")
	partly := commit(t, "c", "HEAD")
	_, notices = export(t, partly)
	mustSay(t, notices, `"deps/lib/inner"`)
	if empty.ID() == partly.ID() || partly.ID() == partly.Commit {
		t.Errorf("the IDs are %s and %s", empty.ID(), partly.ID())
	}

	missing := sh(t, "cd r; (cd deps/lib; commit unpushed; git rev-parse HEAD); commit three; cd ../c; git fetch -q --no-recurse-submodules")
	mustFail(t, commit(t, "c", "origin/main").Export(t.Context(), t.TempDir(), nil), `"deps/lib" lacks`, "git fetch origin "+missing)
}
