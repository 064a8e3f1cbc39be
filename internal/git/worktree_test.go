//go:build unix

package git

import (
	"fmt"
	"os"
	"strings"
	"testing"
)

func TestWorkingTreeIsExportedAsItIs(t *testing.T) {
	top := sandbox(t, `mkdir outside; echo keep >outside/f; new r; mkdir gone tofile tolink
		for f in staged unstaged gone/f tofile/f tolink/f todir run renamed; do echo $f >$f; done
		ln -s "$PWD/../outside" fromlink; ln -s "$PWD/../outside/f" filelink; echo ignored >.gitignore; commit one
		echo 1 >staged; git add staged; echo 2 >unstaged; git mv renamed 'new name'; chmod +x run
		rm -r gone tofile tolink todir fromlink filelink; echo 3 >tofile; ln -s "$PWD/../outside" tolink
		mkdir todir fromlink; echo 4 >todir/f; echo 5 >fromlink/f; echo 6 >filelink
		echo 7 >"$(printf 'a\nb')"; echo 8 >script; chmod +x script; touch intended; git add -N intended
		mkdir results; touch ignored results/f; (new nested; touch f)`)
	staysUnchanged(t, top)
	source, err := open(t, "r/todir").WorkingTree(t.Context(), func(path string) bool { return path == top+"/r/results/f" })
	if err != nil {
		t.Fatal(err)
	}
	equal(t, strings.Join(source.Changed, ","),
		"a\nb,filelink,fromlink,fromlink/f,gone/f,intended,new name,renamed,run,script,staged,todir,todir/f,tofile,tofile/f,tolink,tolink/f,unstaged")
	equal(t, source.String(), source.Commit[:12]+" with 18 uncommitted files")
	dir, notices := export(t, source)
	want := contents(t, top+"/r", false)
	for _, path := range []string{"/ignored", "/results", "/results/f", "/nested", "/nested/f"} {
		delete(want, path)
	}
	sameContents(t, contents(t, dir, false), want)
	mustSay(t, notices, `"nested" is an untracked git repository`)
}

func TestIDFollowsTheContentAndNotTheIndex(t *testing.T) {
	sandbox(t, `new r; echo a >f; ln -s f link; commit one`)
	ids, contentOf := map[string]string{"clean": commit(t, "r", "HEAD").ID()}, map[string]string{}
	for _, c := range [][2]string{
		{"clean", "touch f"},
		{"clean", "echo b >f; git add f; echo a >f"},
		{"clean", "git rm -q --cached f link"},
		{"clean", "touch g; git add g; rm g"},
		{"edited", "echo b >f"},
		{"edited", "echo b >f; git add f"},
		{"edited otherwise", "echo c >f"},
		{"executable", "chmod +x f"},
		{"deleted", "rm f"},
		{"deleted", "git rm -q f"},
		{"added", "echo b >g"},
		{"added", "echo b >g; git add g"},
		{"relinked", "ln -sf g link"},
	} {
		sh(t, "cd r; git reset -q --hard; git clean -qf; "+c[1])
		id := workingTree(t, "r").ID()
		if ids[c[0]] != "" && ids[c[0]] != id || contentOf[id] != "" && contentOf[id] != c[0] {
			t.Errorf("%s gives %s, after %v", c[1], id, ids)
		}
		ids[c[0]], contentOf[id] = id, c[0]
	}
}

func TestExportRefusesAFileThatHasChangedSince(t *testing.T) {
	sandbox(t, `new r; commit one`)
	for _, c := range [][2]string{
		{"echo a >f", "echo b >f"}, {"echo a >f", "rm f"}, {"echo a >f", "ln -sf a f"}, {"ln -s a f", "ln -sf b f"},
	} {
		sh(t, "cd r; rm -f f; "+c[0])
		source := workingTree(t, "r")
		sh(t, "cd r; "+c[1])
		mustFail(t, source.Export(t.Context(), t.TempDir(), nil), `"f" changed while`)
	}
}

func TestWorkingTreeIncludesSubmodules(t *testing.T) {
	top := sandbox(t, withSubmodules+`cd r; git config submodule.deps/lib.ignore all; cd deps/lib; git checkout -q HEAD~1; touch g; echo edited >inner/f`)
	source := workingTree(t, "r")
	equal(t, strings.Join(source.Changed, ","), "deps/lib,deps/lib/g,deps/lib/inner/f")
	dir, _ := export(t, source)
	sameContents(t, contents(t, dir, false), contents(t, top+"/r", false))
	if sh(t, "echo again >r/deps/lib/inner/f"); workingTree(t, "r").ID() == source.ID() {
		t.Error("an edit in a submodule keeps the ID")
	}
	sh(t, "cd r; git rm -qf deps/lib")
	dir, _ = export(t, workingTree(t, "r"))
	equal(t, sh(t, "ls "+dir), "")
}

func TestAStagedFileOutsideASparseCheckoutIsExported(t *testing.T) {
	top := sandbox(t, `new r; mkdir in out; echo a >in/f; echo a >out/f; commit one; echo b >out/f; commit two
		git sparse-checkout set --sparse-index in; git reset -q --soft HEAD~1; test ! -e out`)
	staysUnchanged(t, top)
	dir, _ := export(t, workingTree(t, "r"))
	equal(t, sh(t, "cat "+dir+"/out/f"), "b")
}

func TestTheOutputOfAnEarlierBuildIsOlderThanItsSources(t *testing.T) {
	sandbox(t, `new r; echo 1 >a.c; echo 1 >kept.c; commit one; touch -d '1 hour ago' broker staged.o; git add staged.o; echo 2 >a.c; touch added.c`)
	dir, _ := export(t, workingTree(t, "r"))
	equal(t, sh(t, "cd "+dir+"; for built in broker staged.o; do for source in a.c kept.c added.c; do [ $source -nt $built ] || echo $built $source; done; done"), "")
}

func TestAMergeConflictIsNamed(t *testing.T) {
	sandbox(t, `new r; commit one; git branch other; echo a >'a file'; commit two; git checkout -q other; echo b >'a file'; commit three; ! git merge main`)
	_, err := open(t, "r").WorkingTree(t.Context(), nil)
	mustFail(t, err, `"a file" has an unresolved merge conflict`)
}

func TestTooMuchUntrackedContentIsRefused(t *testing.T) {
	sandbox(t, `new r; mkdir -p src/out/deep; touch src/f; commit one; touch src/out/deep/big; echo a >small`)
	if err := os.Truncate("r/src/out/deep/big", maxUntrackedBytes); err != nil {
		t.Fatal(err)
	}
	r := open(t, "r")
	_, err := r.WorkingTree(t.Context(), nil)
	mustFail(t, err, "257 MiB, but the limit is 256 MiB", `"src/out"`, ".gitignore")

	sh(t, "rm r/src/out/deep/big")
	for i := range maxUntrackedFiles {
		if err := os.Link("r/small", fmt.Sprint("r/src/out/", i)); err != nil {
			t.Fatal(err)
		}
	}
	_, err = r.WorkingTree(t.Context(), nil)
	mustFail(t, err, "10001 untracked files, but the limit is 10000", `"src/out"`)
	if _, err := r.WorkingTree(t.Context(), func(path string) bool { return strings.HasSuffix(path, "/small") }); err != nil {
		t.Error(err)
	}
}
