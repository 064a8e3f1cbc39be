package loadgen

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"mqlab/internal/git"
	"mqlab/loadgen/internal/build"
	"mqlab/loadgen/internal/run"
	"mqlab/loadgen/internal/target"
	"mqlab/record"
)

// revisions is what a gate builds.
type revisions struct {
	base, head git.Source
	cache      *build.Cache
}

func (g Gate) findRevisions(ctx context.Context, notice func(string)) (r revisions, err error) {
	if notice == nil {
		notice = func(string) {}
	}
	repository, err := git.Open(ctx, ".")
	if err != nil {
		return r, err
	}
	if path := programIn(repository.Top, g.RunCommand); path != "" {
		return r, fmt.Errorf("--run: %s is in the working tree, so both sides would run the same program; write its path from the top of the tree, as in ./broker", path)
	}
	headName, baseName := g.Head, g.Base
	if g.Head == "" {
		headName = "the working tree"
		r.head, err = repository.WorkingTree(ctx, inResultFolder(repository.Top))
	} else if r.head, err = repository.Commit(ctx, g.Head); err != nil {
		err = fmt.Errorf("--head: %w", err)
	}
	if err != nil {
		return r, err
	}
	if g.Base == "" {
		r.base, baseName, err = repository.MergeBase(ctx, r.head)
		baseName = "the merge base with " + baseName
	} else if r.base, err = repository.Commit(ctx, g.Base); err != nil {
		err = fmt.Errorf("--base: %w", err)
	}
	if err != nil {
		return r, err
	}
	notice(fmt.Sprintf("The base is %s: %s %q.", baseName, r.base, r.base.Subject))
	notice(fmt.Sprintf("The head is %s: %s%s.", headName, r.head, describeHead(r.head)))
	r.cache = &build.Cache{Rebuild: g.Rebuild, Notice: notice}
	return r, nil
}

// describeHead names the first uncommitted files, or else gives the commit's subject.
func describeHead(head git.Source) string {
	const maxNames = 5
	if len(head.Changed) == 0 {
		return fmt.Sprintf(" %q", head.Subject)
	}
	var names []string
	for _, name := range head.Changed[:min(len(head.Changed), maxNames)] {
		names = append(names, fmt.Sprintf("%q", name))
	}
	if len(head.Changed) > maxNames {
		names = append(names, "...")
	}
	return " (" + strings.Join(names, ", ") + ")"
}

// inResultFolder returns a test of whether a file below top is in a result folder of mqlab. Such files are no part of the head.
func inResultFolder(top string) func(path string) bool {
	known := map[string]bool{}
	var inside func(path string) bool
	inside = func(path string) bool {
		dir := filepath.Dir(path)
		if len(dir) <= len(top) {
			return false
		}
		if _, seen := known[dir]; !seen {
			known[dir] = inside(dir) || isResultFolder(dir)
		}
		return known[dir]
	}
	return inside
}

func isResultFolder(dir string) bool {
	// The report is mqlab's own mark. A file named index.json may be anyone's.
	if _, err := os.Stat(filepath.Join(dir, "report.html")); err != nil {
		return false
	}
	results, _, err := record.Read(dir)
	return err == nil && len(results) > 0
}

// buildSides builds both sides, and reports whether it could. It abandons the broker of the first that fails. The head comes first, since it
// is the more likely to fail, and since the user may go on editing its files.
func (e *experiment) buildSides(ctx context.Context) bool {
	sources := []git.Source{e.gate.base, e.gate.head}
	for i, b := range e.brokers {
		b.options.Version = sources[i].String()
	}
	for i, b := range slices.Backward(e.brokers) {
		if b.abandoned = run.WithCause(record.BuildFailed, e.build(ctx, b, sources[i])); b.abandoned != nil {
			return false
		}
	}
	return true
}

// build exports and builds one side, and has its broker run in the built tree.
func (e *experiment) build(ctx context.Context, b *brokerUnderTest, source git.Source) error {
	label := b.options.Broker.Label
	e.options.Notice(fmt.Sprintf("Building the %s.", label))
	tree, err := e.gate.cache.Build(ctx, source, e.gate.BuildCommand)
	if failed, ok := errors.AsType[*build.Error](err); ok {
		b.buildLog = target.CleanLog(b.options, failed.Output)
		return fmt.Errorf("the build command for %s %w\n%s", source, failed.Status, target.LastLines(b.buildLog))
	} else if err != nil {
		return fmt.Errorf("exporting %s: %w", source, err)
	}
	b.options.Dir, e.undo = tree.Dir, append(e.undo, tree.Close)
	if tree.Cached {
		e.options.Notice(fmt.Sprintf("The %s's build is in the cache: %s", label, tree.Dir))
	} else {
		e.options.Notice(fmt.Sprintf("The %s was built in %v: %s", label, tree.Took.Round(100*time.Millisecond), tree.Dir))
	}
	return nil
}
