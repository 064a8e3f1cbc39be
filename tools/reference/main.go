//go:build unix

// Reference draws results/reference anew, and refreshes the output that the README and the guides quote.
// Run it at the top of the checkout, on a quiet machine that has Docker, Mosquitto and NATS:
//
//	go run ./tools/reference [PAGE...]
//
// A PAGE is README or the name of a guide, such as first-run. Without one, it does them all.
// It builds mqlab, and follows each page at full length in a temporary folder, as far as the last result that the page shows.
//
//   - A picture results/reference/NAME/FILE is the file that the page's commands write to results/NAME/FILE,
//     or else the first that they write to results/NAME/TIME/FILE.
//   - A text block after the comment <!-- output --> holds the standard output of the sh block before it.
//     With <!-- output: REGEXP --> it holds only the paragraphs that match, and there must be one.
//
// A page that fails keeps its earlier pictures and output. Files that no page shows are removed.
package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"os/signal"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"mqlab/internal/manual"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, os.Args[1:])
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "reference:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, names []string) error {
	checkout, err := os.Getwd()
	if err != nil {
		return err
	}
	pages, err := manual.Pages(checkout)
	if err != nil {
		return err
	}
	chosen, err := choose(pages, names)
	if err != nil {
		return err
	}
	if out, err := exec.CommandContext(ctx, "make", "build").CombinedOutput(); err != nil {
		return fmt.Errorf("make build: %w\n%s", err, out)
	}
	var errs []error
	for _, page := range chosen {
		began := time.Now()
		err := redraw(ctx, checkout, page)
		if ctx.Err() != nil {
			return ctx.Err()
		}
		outcome := "done"
		if err != nil {
			outcome, errs = "failed", append(errs, err)
		}
		fmt.Printf("%s: %s after %v\n", page.Path, outcome, time.Since(began).Round(time.Second))
	}
	return errors.Join(append(errs, removeUnshown(checkout, pages))...)
}

// choose returns the README and the guides, or those of them that are named.
func choose(pages []manual.Page, names []string) ([]manual.Page, error) {
	var chosen []manual.Page
	var known []string
	for _, page := range pages {
		if path.Dir(page.Path) == "docs" {
			continue
		}
		name := strings.TrimSuffix(path.Base(page.Path), ".md")
		known = append(known, name)
		if len(names) == 0 || slices.Contains(names, name) {
			chosen = append(chosen, page)
		}
	}
	for _, name := range names {
		if !slices.Contains(known, name) {
			return nil, fmt.Errorf("%q is not one of %s", name, strings.Join(known, ", "))
		}
	}
	return chosen, nil
}

// removeUnshown removes the reference results that no page links to, and the folders that are then empty.
func removeUnshown(checkout string, pages []manual.Page) error {
	var shown, unshown []string
	for _, page := range pages {
		shown = append(shown, pictures(page)...)
	}
	err := fs.WalkDir(os.DirFS(checkout), manual.Reference, func(name string, _ fs.DirEntry, err error) error {
		if !slices.ContainsFunc(shown, func(file string) bool { return strings.HasPrefix(file+"/", name+"/") }) {
			unshown = append(unshown, name)
		}
		return err
	})
	for _, name := range unshown {
		err = errors.Join(err, os.RemoveAll(filepath.Join(checkout, name)))
	}
	return err
}
