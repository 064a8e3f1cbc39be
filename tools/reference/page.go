//go:build unix

package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"mqlab/internal/manual"
)

// The temporary folder has the checkout's bin, so make need not build. The tests are no part of any result.
const setup = `make() { [[ $1 = test ]] || command make -s -f "$CHECKOUT/Makefile" -o build "$@"; }`

// redraw follows a page, and replaces its pictures and its quoted output.
func redraw(ctx context.Context, checkout string, page manual.Page) error {
	dir, err := os.MkdirTemp("", "mqlab-reference-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	if err := os.Symlink(filepath.Join(checkout, "bin"), filepath.Join(dir, "bin")); err != nil {
		return err
	}
	shell := manual.Shell{Dir: dir, Setup: setup, Env: []string{
		"CHECKOUT=" + checkout, "MQLAB_CACHE=" + filepath.Join(dir, "cache"), "MAKEFLAGS=", "COLUMNS=100",
	}}
	outputs, err := shell.Follow(ctx, upToLastResult(page))
	if err != nil {
		return err
	}
	home, _ := os.UserHomeDir()
	text, err := quote(page, outputs, []string{checkout, filepath.Clean(os.TempDir()), home})
	if err != nil {
		return err
	}
	files := map[string][]byte{}
	for _, picture := range pictures(page) {
		if files[picture], err = readResult(dir, picture); err != nil {
			return fmt.Errorf("%s: %w", page.Path, err)
		}
	}
	if now, _ := os.ReadFile(filepath.Join(checkout, page.Path)); !bytes.Equal(now, []byte(page.Text)) {
		return fmt.Errorf("%s was edited while its commands ran", page.Path)
	}
	files[page.Path] = []byte(text)
	for name, content := range files {
		name = filepath.Join(checkout, name)
		err = errors.Join(err, os.MkdirAll(filepath.Dir(name), 0o755), os.WriteFile(name, content, 0o644))
	}
	return err
}

// pictures returns the reference results that a page shows or links to.
func pictures(page manual.Page) []string {
	var paths []string
	for _, link := range page.Links() {
		if strings.HasPrefix(link.Path, manual.Reference+"/") {
			paths = append(paths, link.Path)
		}
	}
	return paths
}

// upToLastResult cuts a page before the first block that follows its last picture and its last quoted output.
func upToLastResult(page manual.Page) manual.Page {
	for _, block := range slices.Backward(page.Blocks()) {
		if _, quoted := block.Output(); quoted || strings.Contains(page.Text[block.Offset:], manual.Reference+"/") {
			break
		}
		page.Text = page.Text[:block.Offset]
	}
	return page
}

// readResult reads the file that a page's commands wrote for a picture.
func readResult(dir, picture string) ([]byte, error) {
	name, file, _ := strings.Cut(strings.TrimPrefix(picture, manual.Reference+"/"), "/")
	timed, _ := filepath.Glob(filepath.Join(dir, "results", name, "[0-9]*", file))
	for _, path := range append([]string{filepath.Join(dir, "results", name, file)}, timed...) {
		if content, err := os.ReadFile(path); err == nil {
			return content, nil
		}
	}
	return nil, fmt.Errorf("it shows %s, but its commands wrote no results/%s/%s", picture, name, file)
}

// paragraphsOf splits output at its empty lines. An indented part stays with the one before it, since it has the further columns of a wide table.
func paragraphsOf(output string) []string {
	var paragraphs []string
	for part := range strings.SplitSeq(strings.Trim(output, "\n"), "\n\n") {
		if len(paragraphs) > 0 && strings.HasPrefix(part, " ") {
			paragraphs[len(paragraphs)-1] += "\n\n" + part
		} else {
			paragraphs = append(paragraphs, part)
		}
	}
	return paragraphs
}

// quote returns the page with its output blocks filled in. It refuses output that names one of the private folders.
func quote(page manual.Page, outputs, private []string) (string, error) {
	var text, output string
	copied := 0
	for i, block := range page.Blocks()[:len(outputs)] {
		if block.Language == "sh" {
			output = outputs[i]
		}
		pattern, quoted := block.Output()
		if !quoted {
			continue
		}
		wanted, err := regexp.Compile("(?m)" + pattern)
		if err != nil {
			return "", fmt.Errorf("%s:%d: %w", page.Path, block.Line, err)
		}
		paragraphs := slices.DeleteFunc(paragraphsOf(output), func(p string) bool { return p == "" || !wanted.MatchString(p) })
		if len(paragraphs) == 0 {
			return "", fmt.Errorf("%s:%d: no paragraph of the output matches %q:\n%s", page.Path, block.Line, pattern, output)
		}
		kept := strings.Join(paragraphs, "\n\n") + "\n"
		for _, folder := range private {
			if len(folder) > 1 && strings.Contains(kept, folder+"/") {
				return "", fmt.Errorf("%s:%d: the output names this machine's folder %s:\n%s", page.Path, block.Line, folder, kept)
			}
		}
		text += page.Text[copied:block.Offset] + kept
		copied = block.Offset + len(block.Text)
	}
	return text + page.Text[copied:], nil
}
