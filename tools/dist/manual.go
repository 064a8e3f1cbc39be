package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"mqlab/internal/manual"
)

// readManual returns the pages of the checkout at root, and the pictures and configuration files that they link to.
// A release has no source code, so links to that become plain text.
func readManual(root string) (files, error) {
	pages, err := manual.Pages(root)
	if err != nil {
		return nil, err
	}
	shipped := func(link manual.Link) bool {
		folder, _, _ := strings.Cut(link.Path, "/")
		return slices.Contains([]string{"README.md", "LICENSE", "docs", "docker", "results"}, folder)
	}
	all := files{}
	for _, page := range pages {
		all[page.Path] = file{content: []byte(page.KeepLinks(shipped).Text)}
	}
	add := func(path string) error {
		if _, ok := all[path]; ok {
			return nil
		}
		content, err := os.ReadFile(filepath.Join(root, path))
		all[path] = file{content: content}
		return err
	}
	for _, page := range pages {
		for _, link := range page.KeepLinks(shipped).Links() {
			if err := add(link.Path); err != nil {
				return nil, fmt.Errorf("%s has a broken link: %w", page.Path, err)
			}
		}
	}
	// These are needed whether or not a page links to them.
	return all, errors.Join(add("LICENSE"), add("docker/Dockerfile"))
}
