//go:build unix && peers

package main

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"mqlab/internal/manual"
)

const root = "../.."

var (
	headingText = regexp.MustCompile(`(?m)^#+ (.*)$`)
	notInAnchor = regexp.MustCompile(`[^a-z0-9_-]`)
)

// pages returns the manual, with the README first.
func pages(t *testing.T) []manual.Page {
	t.Helper()
	all, err := manual.Pages(root)
	if err != nil {
		t.Fatal(err)
	}
	return all
}

func TestPeersDocsLinksResolve(t *testing.T) {
	t.Parallel()
	for _, page := range pages(t) {
		for _, link := range page.Links() {
			path := filepath.Join(root, link.Path)
			if _, err := os.Stat(path); err != nil {
				t.Errorf("%s: %v", page.Path, err)
			} else if link.Anchor != "" && !slices.Contains(anchors(manual.Page{Text: readFile(t, path)}), link.Anchor) {
				t.Errorf("%s: %s has no heading for #%s", page.Path, link.Path, link.Anchor)
			}
		}
	}
}

func anchors(page manual.Page) []string {
	var all []string
	for _, heading := range headingText.FindAllStringSubmatch(page.Prose(), -1) {
		all = append(all, notInAnchor.ReplaceAllString(strings.ReplaceAll(strings.ToLower(heading[1]), " ", "-"), ""))
	}
	return all
}

func TestPeersDocsLinksReachEveryPage(t *testing.T) {
	t.Parallel()
	all := pages(t)
	for _, page := range all[1:] {
		if !slices.Contains(all[0].Links(), manual.Link{Path: page.Path}) {
			t.Errorf("the README does not list %s", page.Path)
		}
	}
}

func TestPeersDocsLinksReachEveryReferenceResult(t *testing.T) {
	t.Parallel()
	linked := map[string]bool{}
	for _, page := range pages(t) {
		for _, link := range page.Links() {
			linked[link.Path] = true
		}
	}
	err := fs.WalkDir(os.DirFS(root), manual.Reference, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() && !linked[path] {
			t.Errorf("no page shows or links %s", path)
		}
		return err
	})
	if err != nil {
		t.Error(err)
	}
}
