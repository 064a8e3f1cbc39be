//go:build unix

package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"mqlab/internal/manual"
	"mqlab/internal/testenv"
)

// checkoutWith makes a checkout whose README has this text, with ~~~ for each fence, and which has two old pictures.
func checkoutWith(t *testing.T, text string) (string, manual.Page) {
	t.Helper()
	testenv.Program(t, "bash")
	dir, page := t.TempDir(), manual.Page{Path: "README.md", Text: strings.ReplaceAll(text, "~~~", "```")}
	for name, content := range map[string]string{page.Path: page.Text, "results/reference/a/cpu.png": "old", "results/reference/b/cpu.png": "old"} {
		name = filepath.Join(dir, name)
		if err := errors.Join(os.MkdirAll(filepath.Dir(name), 0o755), os.WriteFile(name, []byte(content), 0o644)); err != nil {
			t.Fatal(err)
		}
	}
	return dir, page
}

func read(dir, name string) string {
	text, _ := os.ReadFile(filepath.Join(dir, name))
	return string(text)
}

func TestAPageGetsThePicturesAndOutputOfItsOwnCommands(t *testing.T) {
	dir, page := checkoutWith(t, `~~~sh
mkdir -p results/a/1 results/a/2
printf first >results/a/1/cpu.png
printf second >results/a/2/cpu.png
printf '\ntable\n\nWorse: by\n\n  much\n'
~~~
![](results/reference/a/cpu.png)
<!-- output -->
~~~text
ALL
~~~
<!-- output: ^Worse -->
~~~text
PART
~~~
~~~sh
false # This comes after the last result, so it is not run.
~~~
`)
	if err := errors.Join(redraw(t.Context(), dir, page), removeUnshown(dir, []manual.Page{page})); err != nil {
		t.Fatal(err)
	}
	want := strings.NewReplacer("ALL", "table\n\nWorse: by\n\n  much", "PART", "Worse: by\n\n  much").Replace(page.Text)
	if got := read(dir, "README.md"); got != want {
		t.Errorf("the page is:\n%s\nwant:\n%s", got, want)
	}
	if got := read(dir, "results/reference/a/cpu.png"); got != "first" {
		t.Errorf("the picture holds %q", got)
	}
	if _, err := os.Stat(filepath.Join(dir, "results/reference/b")); err == nil {
		t.Error("the folder that no page shows is still there")
	}
}

func TestAPageThatFailsIsLeftAsItWas(t *testing.T) {
	const draw = "mkdir -p results/a; echo new >results/a/cpu.png; "
	for commands, want := range map[string]string{
		draw + "echo Worse; false": "exit code 1",
		draw + "echo Passed":       "no paragraph",
		draw + "echo Worse $PWD":   "this machine's folder",
		"echo Worse":               "wrote no results/a/cpu.png",
	} {
		dir, page := checkoutWith(t, "~~~sh\n"+commands+"\n~~~\n<!-- output: ^Worse -->\n~~~text\n~~~\n![](results/reference/a/cpu.png)\n")
		if err := redraw(t.Context(), dir, page); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: got %v, want %q", commands, err, want)
		}
		if read(dir, "README.md") != page.Text || read(dir, "results/reference/a/cpu.png") != "old" {
			t.Errorf("%s: the page or its picture was changed", commands)
		}
	}
}
