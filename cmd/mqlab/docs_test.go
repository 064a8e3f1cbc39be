//go:build unix && peers

package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"mqlab/internal/manual"
	"mqlab/internal/testenv"
)

var (
	inBackground = regexp.MustCompile(`(?m)[^&]&\s*(#.*)?$`)
	loopbackPort = regexp.MustCompile(`(?:(?:localhost|127\.0\.0\.1):|-p |--port |listener )(\d{4,5})\b`)
)

// TestPeersDocsRun follows each page from the top, in one shell and an empty folder. The files in testdata/docs shorten its commands.
func TestPeersDocsRun(t *testing.T) {
	testenv.Docker(t)
	for _, page := range pages(t) {
		t.Run(path.Base(page.Path), func(t *testing.T) {
			t.Parallel()
			if err := errors.Join(checkTextBlocks(t, page), follow(t, page)); err != nil {
				t.Error(err)
			}
		})
	}
}

func TestPeersDocsFaultyExamplesFail(t *testing.T) {
	t.Parallel()
	const run = "mqlab run bench-100 --broker process "
	for _, c := range []struct{ commands, want string }{
		{run + "--threshold 'delivered<1'\ntest $? = 1", ""},
		{"mkdir a\ncd a\nname=b\ncat >$name <<END\ntext\nEND\n```\n```sh\ntest -s ../a/$name", ""},
		{run + "--threshold 'delivered<1'\nfalse", "exit code 1 from: false"},
		{run + "--no-such-flag", "exit code 2"},
		{run + "--no-such-flag | cat", "exit code 2"},
		{"mqlab report nothing && true", "exit code 2"},
		{"cat <<END", "did not finish"},
		{"make no-such-target", "no-such-target"},
		{"make bench-100 BROKER=no-such-broker", "no-such-broker"},
		{"go install ./cmd/nothing", "cmd/nothing"},
		{"```\n```yaml\nno-such-key: 1", "no-such-key"},
		{"```\n```text\nmqlab run pairs", "not run: REASON"},
		{"```\n```text\nmake bench", "not run: REASON"},
		{"```\n<!-- not run: another host -->\n```text\nmqlab run pairs \\\n  --no-such-flag", "--no-such-flag"},
		{"```\n<!-- not run: another host -->\n```text\nmake no-such-target", "no-such-target"},
		{"```\n<!-- not run: another host -->\n```text\nmqlab gate --run './broker --its-own-flag' # --a-comment", ""},
	} {
		page := manual.Page{Path: "page.md", Text: "```sh\n" + c.commands + "\n```\n"}
		err := errors.Join(checkTextBlocks(t, page), follow(t, page))
		if (err == nil) != (c.want == "") || !strings.Contains(fmt.Sprint(err), c.want) {
			t.Errorf("%s\ngot %v, want %q", c.commands, err, c.want)
		}
	}
}

func TestPeersDocsLeaveNothingRunning(t *testing.T) {
	t.Parallel()
	addr := testenv.FreeAddr(t)
	commands := fmt.Sprintf("mqlab broker --mqtt %s &\nuntil (: </dev/tcp/%s); do sleep 0.1; done", addr, strings.Replace(addr, ":", "/", 1))
	if err := follow(t, manual.Page{Path: "page.md", Text: "```sh\n" + commands + "\n```\n"}); err != nil {
		t.Fatal(err)
	}
	if err := portIsFree(addr); err != nil {
		t.Error(err)
	}
}

// follow runs a page's examples, shortened.
func follow(t *testing.T, page manual.Page) error {
	t.Helper()
	checkout, err := filepath.Abs(root)
	if err != nil {
		return err
	}
	if slices.ContainsFunc(page.Blocks(), func(b manual.Block) bool { return b.Language == "sh" && inBackground.MatchString(b.Text) }) {
		if err := reservePorts(t, page); err != nil {
			return err
		}
	}
	repeat := "1"
	if strings.Contains(page.Text, "\nmqlab compare ") {
		repeat = "3"
	}
	standIns, scratch := filepath.Join(checkout, "cmd/mqlab/testdata/docs"), t.TempDir()
	failures := filepath.Join(scratch, "failures")
	shell := manual.Shell{Dir: t.TempDir(), Setup: readFile(t, filepath.Join(standIns, "setup.sh")), Env: []string{
		"DOCS_MQLAB=" + program, "DOCS_CHECKOUT=" + checkout, "DOCS_REPEAT=" + repeat, "DOCS_FAILURES=" + failures,
		"PATH=" + standIns + ":" + os.Getenv("PATH") + ":/usr/sbin", "MAKEFLAGS=",
	}}
	ctx, cancel := context.WithTimeout(t.Context(), 8*time.Minute)
	defer cancel()
	if _, err := shell.Follow(ctx, page); err != nil {
		return err
	}
	if text, _ := os.ReadFile(failures); len(text) > 0 {
		return fmt.Errorf("%s: %s", page.Path, text)
	}
	return nil
}

// reservePorts makes the pages that start servers take turns, across test processes too, since their ports are fixed.
// It fails if another program has one of those ports, because the page would then send its load there.
func reservePorts(t *testing.T, page manual.Page) error {
	t.Helper()
	lock, err := os.OpenFile(filepath.Join(os.TempDir(), "mqlab-docs-ports.lock"), os.O_CREATE|os.O_RDONLY, 0o644)
	if err != nil {
		return err
	}
	t.Cleanup(func() { _ = lock.Close() })
	err = syscall.Flock(int(lock.Fd()), syscall.LOCK_EX)
	for _, block := range page.Blocks() {
		// A broker or a client that names no port has 1883.
		for _, port := range loopbackPort.FindAllStringSubmatch(block.Text+" localhost:1883", -1) {
			if block.Language == "sh" && err == nil {
				err = portIsFree("127.0.0.1:" + port[1])
			}
		}
	}
	return err
}

func portIsFree(addr string) error {
	listener, err := net.Listen("tcp", addr)
	if err != nil {
		return fmt.Errorf("the examples need %s, so stop the program that has it: %w", addr, err)
	}
	return listener.Close()
}
