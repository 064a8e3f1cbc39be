//go:build unix

package build

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"

	"mqlab/internal/git"
	"mqlab/internal/testenv"
	"mqlab/loadgen/internal/host/child"
	"mqlab/loadgen/internal/host/proc"
)

// TestMain lets a test run Build in another process, with the command in a variable.
func TestMain(m *testing.M) {
	command := os.Getenv("MQLAB_TEST_BUILD")
	if command == "" {
		os.Exit(m.Run())
	}
	source, err := workingTree()
	if err == nil {
		_, err = new(Cache).Build(context.Background(), source, command)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func workingTree() (git.Source, error) {
	r, err := git.Open(context.Background(), ".")
	if err != nil {
		return git.Source{}, err
	}
	return r.WorkingTree(context.Background(), nil)
}

// setUp changes to a new repository with one commit. $HOME is an empty folder, and $MQLAB_CACHE is in it.
func setUp(t *testing.T) git.Source {
	t.Helper()
	testenv.Program(t, "git")
	for _, variable := range os.Environ() {
		if name, _, _ := strings.Cut(variable, "="); strings.HasPrefix(name, "GIT_") || strings.HasPrefix(name, "XDG_") {
			t.Setenv(name, "")
			os.Unsetenv(name)
		}
	}
	t.Chdir(t.TempDir())
	t.Setenv("HOME", t.TempDir())
	t.Setenv("TMPDIR", t.TempDir())
	t.Setenv("MQLAB_CACHE", home("cache"))
	t.Setenv("GIT_CONFIG_NOSYSTEM", "1")
	// These stand in for the two compilers that are run, which would otherwise write to $HOME in the background.
	t.Setenv("PATH", home("bin")+":"+os.Getenv("PATH"))
	return change(t, `mkdir ~/bin; printf '#!/bin/sh\ncat ~/version\n' >~/bin/go; chmod +x ~/bin/go; cp ~/bin/go ~/bin/rustc
		git init -q; echo one >f; git add f; git -c user.name=test -c user.email=test@example.org commit -qm one`)
}

func change(t *testing.T, script string) git.Source {
	t.Helper()
	sh(t, script)
	source, err := workingTree()
	if err != nil {
		t.Fatal(err)
	}
	return source
}

func sh(t *testing.T, script string) string {
	t.Helper()
	out, err := exec.Command("sh", "-ec", script).CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", script, err, out)
	}
	return strings.TrimSpace(string(out))
}

func home(name string) string { return filepath.Join(os.Getenv("HOME"), name) }

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

func hold(t *testing.T, c *Cache, source git.Source, command string) *Tree {
	t.Helper()
	tree, err := c.Build(t.Context(), source, command)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = tree.Close() })
	return tree
}

func build(t *testing.T, c *Cache, source git.Source, command string) *Tree {
	t.Helper()
	tree := hold(t, c, source, command)
	if err := tree.Close(); err != nil {
		t.Fatal(err)
	}
	return tree
}

// awaitProcess waits until a build has written a process's id to ~/pid.
func awaitProcess(t *testing.T) (pid int) {
	t.Helper()
	testenv.Eventually(t, "the build has started", func() bool {
		text, _ := os.ReadFile(home("pid"))
		pid, _ = strconv.Atoi(strings.TrimSpace(string(text)))
		return pid != 0
	})
	return pid
}

func mustHaveEnded(t *testing.T, pid int) {
	t.Helper()
	testenv.Eventually(t, "the build's process has ended", func() bool {
		p, err := proc.Read(pid)
		return err != nil || p.Ended
	})
}

func startOtherProcess(t *testing.T, command string) *exec.Cmd {
	t.Helper()
	self, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	cmd := exec.CommandContext(t.Context(), self)
	cmd.Env, cmd.Stderr = append(os.Environ(), "MQLAB_TEST_BUILD="+command), os.Stderr
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	return cmd
}

func TestABuildRunsInItsFinalFolderAndIsCached(t *testing.T) {
	source := setUp(t)
	t.Setenv("GIT_DIR", sh(t, "pwd")+"/.git")
	const command = "cat f - >out; git rev-parse --absolute-git-dir >>out"
	first, second := build(t, new(Cache), source, command), build(t, new(Cache), source, command)
	if first.Cached || first.Took <= 0 || !second.Cached || second.Dir != first.Dir {
		t.Errorf("got %+v and then %+v", first, second)
	}
	if got, want := sh(t, "cat "+first.Dir+"/out"), "one\n"+sh(t, "cd "+first.Dir+"; pwd -P")+"/.git"; got != want {
		t.Errorf("the build wrote %q, want %q", got, want)
	}
	edited := build(t, new(Cache), change(t, "echo two >f"), "")
	if edited.Cached || len(edited.Dir) != len(first.Dir) || sh(t, "cd "+edited.Dir+"; cat *") != "two" {
		t.Errorf("got %+v after %+v", edited, first)
	}
	if sh(t, "rm -rf "+first.Dir); build(t, new(Cache), source, command).Cached {
		t.Error("a tree that has been deleted is taken as cached")
	}
}

func TestWhatMakesABuildRunAgain(t *testing.T) {
	source := setUp(t)
	command := `test -n "${TOKEN}sesame$PATH$PWD"`
	set := func(name, value string) func() { return func() { t.Setenv(name, value) } }
	build(t, new(Cache), source, command)
	for _, c := range []struct {
		what   string
		change func()
		cached bool
	}{
		{"another variable", set("UNRELATED", "1"), true},
		{"the PATH", set("PATH", home("empty")+":"+os.Getenv("PATH")), true},
		{"the current folder", set("PWD", "/"), true},
		{"a mentioned variable", set("TOKEN", "sesame"), false},
		{"CFLAGS", set("CFLAGS", "-Dsesame"), false},
		{"CGO_CXXFLAGS", set("CGO_CXXFLAGS", "-Dsesame"), false},
		{"a new compiler", func() { sh(t, "cp ~/bin/go ~/bin/cc") }, false},
		{"an updated compiler", func() { sh(t, "echo >>~/bin/cc") }, false},
		{"the version behind a compiler's shim", func() { sh(t, "echo 2 >~/version") }, false},
		{"the command", func() { command += " " }, false},
	} {
		if c.change(); build(t, new(Cache), source, command).Cached != c.cached {
			t.Errorf("after a change of %s, Cached is %t", c.what, !c.cached)
		}
	}
	if found := sh(t, `grep -rl sesame ~/cache || true; find ~/cache/* -prune ! -perm 700`); found != "" {
		t.Errorf("these hold the secret, or are not private: %s", found)
	}
}

func TestAFailedBuildHasItsOutputAndIsNotKept(t *testing.T) {
	source := setUp(t)
	for command, want := range map[string]string{
		"echo first; seq 300000; echo last >&2; exit 2": "the build command exited with status 2",
		"echo first; sleep 600 & echo last; exit 1":     "the build command exited with status 1",
		"echo first; echo last; kill -9 $$":             "the build command was ended by signal 9 (killed)",
	} {
		_, err := new(Cache).Build(t.Context(), source, command)
		failed, ok := errors.AsType[*Error](err)
		if !ok || err.Error() != want {
			t.Fatalf("%s: got %v", command, err)
		}
		if out := failed.Output; !strings.HasPrefix(out, "first\n") || !strings.Contains(out, "\nlast\n") || len(out) > 1<<20 {
			t.Errorf("%s: the output is %.40q, with %d bytes", command, out, len(out))
		}
	}
	if left := sh(t, "ls ~/cache/* $TMPDIR/. | grep -v : || true"); left != "lock" {
		t.Errorf("%q is left", left)
	}
}

func TestADaemonIsEndedAndDoesNotHangTheBuild(t *testing.T) {
	source := setUp(t)
	build(t, new(Cache), source, testenv.Program(t, "setsid")+" sleep 600 & echo $! >~/pid")
	mustHaveEnded(t, awaitProcess(t))
}

const hangsOnce = "test -e ~/pid || { sleep 600 & echo $! >~/pid; wait; }"

func TestAnInterruptEndsTheBuild(t *testing.T) {
	source := setUp(t)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	ended := make(chan error)
	go func() {
		_, err := new(Cache).Build(ctx, source, hangsOnce)
		ended <- err
	}()
	pid := awaitProcess(t)
	if _, err := (&Cache{Notice: func(string) { cancel() }}).Build(ctx, source, hangsOnce); !errors.Is(err, context.Canceled) {
		t.Errorf("the call that waits got %v", err)
	}
	if err := <-ended; !errors.Is(err, context.Canceled) {
		t.Errorf("the call that builds got %v", err)
	}
	mustHaveEnded(t, pid)
	if build(t, new(Cache), source, hangsOnce).Cached {
		t.Error("an interrupted build is taken as cached")
	}
}

func TestTheBuildOfAKilledProcessIsMadeAgain(t *testing.T) {
	source := setUp(t)
	t.Cleanup(child.RemoveAbandoned)
	other := startOtherProcess(t, hangsOnce)
	pid := awaitProcess(t)
	_ = other.Process.Kill()
	_ = other.Wait()
	if tree := build(t, new(Cache), source, hangsOnce); tree.Cached || sh(t, "echo ~/cache/*/*/src") != tree.Dir {
		t.Errorf("got %+v, and the cache has %s", tree, sh(t, "echo ~/cache/*/*"))
	}
	mustHaveEnded(t, pid)
}

func TestTwoProcessesShareOneBuild(t *testing.T) {
	source := setUp(t)
	const command = "echo $$ >~/pid; until test -e ~/waiting; do sleep 0.01; done; echo done >out"
	other := startOtherProcess(t, command)
	awaitProcess(t)
	tree := build(t, &Cache{Notice: func(string) { sh(t, "touch ~/waiting") }}, source, command)
	if err := other.Wait(); err != nil || !tree.Cached || !exists(tree.Dir+"/out") {
		t.Errorf("got %+v, and the other process %v", tree, err)
	}
}

func TestRebuildBuildsOnceAndLeavesATreeInUse(t *testing.T) {
	source := setUp(t)
	const command = "printf x >>~/count"
	old, cache := hold(t, new(Cache), source, command), &Cache{Rebuild: true}
	var calls sync.WaitGroup
	for range 3 {
		calls.Go(func() {
			if tree, err := cache.Build(t.Context(), source, command); err != nil || tree.Close() != nil {
				t.Error(tree, err)
			}
		})
	}
	calls.Wait()
	if count := sh(t, "cat ~/count"); count != "xx" || !exists(old.Dir) {
		t.Errorf("%d builds ran, and the old tree exists: %t", len(count), exists(old.Dir))
	}
	_ = old.Close()
	if tree := build(t, new(Cache), source, command); !tree.Cached || exists(old.Dir) {
		t.Errorf("got %+v after %+v, which should be gone", tree, old)
	}
}

func TestOnlyTheLeastRecentlyUsedBuildsAreRemoved(t *testing.T) {
	source, cache := setUp(t), new(Cache)
	held, reused := hold(t, cache, source, ": held"), build(t, cache, source, ": reused")
	oldest := build(t, cache, source, "mkdir -p mod/a; touch mod/a/f; ln -s ~/bin mod/link; chmod 555 mod/a mod")
	foreign := filepath.Join(home("cache/builds-v1"), strings.Repeat("0", keyLength)+"-00000000")
	sh(t, "mkdir "+foreign)
	for i := range keptBuilds - 2 {
		build(t, cache, source, fmt.Sprint(": ", i))
	}
	if build(t, cache, source, ": reused"); !exists(oldest.Dir) {
		t.Error("one of the 20 latest builds is gone")
	}
	build(t, cache, source, ": last")
	for path, want := range map[string]bool{held.Dir: true, reused.Dir: true, foreign: true, home("bin/go"): true, filepath.Dir(oldest.Dir): false} {
		if exists(path) != want {
			t.Errorf("%s exists: %t", path, !want)
		}
	}
}

func TestTheNoticesOfAnExportAreRepeatedForACachedBuild(t *testing.T) {
	setUp(t)
	source := change(t, "git update-index --add --cacheinfo 160000 $(git rev-parse HEAD) lib")
	var notices []string
	cache := &Cache{Notice: func(text string) { notices = append(notices, text) }}
	build(t, cache, source, "")
	if !build(t, cache, source, "").Cached || len(notices) != 2 || !strings.Contains(notices[1], `"lib"`) {
		t.Errorf("the notices are %q", notices)
	}
}

func TestWhereBuildsAreKept(t *testing.T) {
	source := setUp(t)
	if build(t, &Cache{Dir: "inside"}, source, ""); change(t, "test -d inside").ID() != source.ID() {
		t.Error("a cache in the repository counts as uncommitted files")
	}
	if _, err := (&Cache{Dir: "f"}).Build(t.Context(), source, ""); err == nil || !strings.Contains(err.Error(), "cannot keep builds in f") {
		t.Errorf("with a file as the cache, got %v", err)
	}
	t.Setenv("MQLAB_CACHE", "")
	if user, _ := os.UserCacheDir(); !strings.HasPrefix(build(t, new(Cache), source, "").Dir, user+"/mqlab/") {
		t.Errorf("the build is not in %s", user)
	}
	t.Setenv("HOME", "")
	var notices string
	cache := &Cache{Notice: func(text string) { notices += text }}
	first := hold(t, cache, source, "")
	if !build(t, cache, source, "").Cached || !exists(first.Dir+"/f") || strings.Count(notices, "temporary folder") != 1 {
		t.Errorf("got %+v and the notices %q", first, notices)
	}
	if err := first.Close(); err != nil || sh(t, "ls $TMPDIR") != "" {
		t.Errorf("got %v, and %q is left", err, sh(t, "ls $TMPDIR"))
	}
}
