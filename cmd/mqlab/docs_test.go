//go:build unix && peers

package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"mqlab/internal/testenv"
)

const root = "../.."

var (
	fenced       = regexp.MustCompile("(?ms)^```(sh|yaml|text)\n(.*?)^```$")
	scenarioName = regexp.MustCompile(`(?m)^name: (\S+)$`)
	linkTarget   = regexp.MustCompile(`\]\(([^)#:]*)(?:#([^)]*))?\)`)
	headingText  = regexp.MustCompile(`(?m)^#+ (.*)$`)
	notInAnchor  = regexp.MustCompile(`[^a-z0-9_-]`)
	flagWord     = regexp.MustCompile(` --[a-z-]+`)
)

func pages(t *testing.T) []string {
	t.Helper()
	docs, err := filepath.Glob(root + "/docs/*.md")
	if err != nil || len(docs) == 0 {
		t.Fatalf("no pages: %v", err)
	}
	return append(docs, root+"/README.md")
}

func TestPeersDocsLinksResolve(t *testing.T) {
	t.Parallel()
	for _, page := range pages(t) {
		for _, link := range linkTarget.FindAllStringSubmatch(readFile(t, page), -1) {
			path := page
			if link[1] != "" {
				path = filepath.Join(filepath.Dir(page), link[1])
			}
			if _, err := os.Stat(path); err != nil {
				t.Errorf("%s: %v", page, err)
			} else if link[2] != "" && !slices.ContainsFunc(headingText.FindAllStringSubmatch(readFile(t, path), -1), func(heading []string) bool {
				return notInAnchor.ReplaceAllString(strings.ReplaceAll(strings.ToLower(heading[1]), " ", "-"), "") == link[2]
			}) {
				t.Errorf("%s: no heading for %s", page, link[0])
			}
		}
	}
}

// shortPrograms defines shell functions that replace the programs that the pages call. Runs are shortened, and make only does a dry run.
const shortPrograms = `
mqlab() {
	case "$*" in
	*--dry-run*) "$MQLAB" "$@" ;;
	"run "*--fault* | "run durability"*) "$MQLAB" "$@" --repeat 1 --baseline 0s --cooldown 0s || finding ;; # a fault needs its time
	"run "*) "$MQLAB" "$@" --repeat $REPEAT --baseline 0s --cooldown 0s --duration 300ms --sample-interval 100ms || finding ;;
	"capacity "*) "$MQLAB" "$@" --repeat 1 --baseline 0s --cooldown 0s --duration 200ms --sample-interval 100ms || finding ;;
	"compare "*) "$MQLAB" "$@" || finding ;;
	*) "$MQLAB" "$@" ;;
	esac
}
finding() { [ $? = 1 ]; }
make() { command make -n -C "$ROOT" "$@" >/dev/null; }
`

// TestPeersDocsRun follows each page from the top, in an empty folder. It runs the mqlab and make commands of the sh blocks
// and every yaml block. A text block needs something that a test lacks, such as another machine, so only its flags are checked.
// The same holds for a command that leaves a server running.
func TestPeersDocsRun(t *testing.T) {
	testenv.Docker(t)
	checkout, err := filepath.Abs(root)
	if err != nil {
		t.Fatal(err)
	}
	for _, page := range pages(t) {
		t.Run(filepath.Base(page), func(t *testing.T) {
			t.Parallel()
			text, dir, repeat := readFile(t, page), t.TempDir(), 1
			if strings.Contains(text, "\nmqlab compare ") {
				repeat = 3
			}
			ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
			defer cancel()
			for _, command := range commandsOf(text) {
				shell := exec.CommandContext(ctx, "sh", "-ec", shortPrograms+command)
				shell.Dir, shell.WaitDelay = dir, time.Second
				// git: targets find the checkout's repository from anywhere.
				shell.Env = append(os.Environ(), "MQLAB="+program, "ROOT="+checkout, "GIT_DIR="+checkout+"/.git", fmt.Sprint("REPEAT=", repeat),
					"PATH="+filepath.Dir(program)+":"+os.Getenv("PATH"))
				if out, err := shell.CombinedOutput(); err != nil {
					t.Errorf("%s: %v\n%s", command, err, out)
				}
			}
		})
	}
}

// commandsOf returns what to run for a page, in order.
func commandsOf(page string) []string {
	var commands []string
	for _, block := range fenced.FindAllStringSubmatch(page, -1) {
		if block[1] == "yaml" {
			file := "example.yaml"
			if name := scenarioName.FindStringSubmatch(block[2]); name != nil {
				file = name[1] + ".yaml"
			}
			commands = append(commands, fmt.Sprintf("cat >%s <<'END'\n%sEND", file, block[2]))
			if !strings.Contains(page, " "+file) {
				commands = append(commands, "mqlab run "+file)
			}
			continue
		}
		for line := range strings.Lines(strings.ReplaceAll(block[2], "\\\n", "")) {
			words := strings.Fields(line)
			switch {
			case len(words) < 2 || words[0] != "mqlab" && words[0] != "make":
			case block[1] == "sh" && words[len(words)-1] != "&":
				commands = append(commands, line)
			case words[0] == "mqlab":
				for _, flag := range flagWord.FindAllString(line, -1) {
					commands = append(commands, fmt.Sprintf(`"$MQLAB" %s --help | grep -qe '%s '`, words[1], flag))
				}
			}
		}
	}
	return commands
}
