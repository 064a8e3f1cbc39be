// Package build exports a commit or a working tree, runs the user's build command in it, and caches the result.
package build

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"mqlab/internal/git"
	"mqlab/internal/wait"
)

// Cache keeps builds between runs. Several goroutines and processes may use it at once. It must not be copied after use.
type Cache struct {
	// Dir is where the builds are kept. If it is empty, that is $MQLAB_CACHE, else mqlab in the user's cache folder,
	// else a temporary folder.
	Dir string
	// Rebuild ignores the builds that this Cache has not made itself.
	Rebuild bool
	// Notice may be nil.
	Notice func(string)

	// made has the folders of the builds that this Cache has started, as keys.
	made      sync.Map
	temporary temporaryFolder
}

// Tree is an export in which the command has succeeded.
type Tree struct {
	Dir string
	// Cached means that an earlier call made the tree.
	Cached bool
	// Took is how long the export and the command took. It is zero if Cached is true.
	Took time.Duration

	close func() error
}

// Close lets other runs remove the tree.
func (t *Tree) Close() error { return t.close() }

// Build returns an export of the source, at whose top the shell command has run. An empty command only exports.
// If the command fails, the error is an *Error.
func (c *Cache) Build(ctx context.Context, source git.Source, command string) (_ *Tree, err error) {
	folder, release, err := c.open()
	if err != nil {
		return nil, err
	}
	e, err := c.claim(ctx, folder, key(ctx, string(folder), source.ID(), command), source)
	if err != nil {
		return nil, errors.Join(err, release())
	}
	tree := &Tree{Dir: e.tree(), Cached: e.finished, close: sync.OnceValue(func() error { return errors.Join(e.lock.Close(), release()) })}
	if tree.Cached {
		for _, text := range e.notices {
			c.notice(text)
		}
	} else {
		start := time.Now()
		err = c.make(ctx, e, source, command)
		tree.Took = time.Since(start)
	}
	if err != nil {
		_ = e.lock.Close() // so that prune removes the unfinished build
	}
	folder.prune()
	if err != nil {
		_ = release()
		return nil, err
	}
	return tree, nil
}

// claim returns a locked entry for the key: a finished one, or a new one to build in. It waits while another is being built.
func (c *Cache) claim(ctx context.Context, folder store, key string, source git.Source) (e *entry, err error) {
	usable := func(e *entry) bool {
		_, own := c.made.Load(e.dir)
		return own || !c.Rebuild
	}
	announce := sync.OnceFunc(func() { c.notice(fmt.Sprintf("Waiting for another build of %s to finish.", source)) })
	if ctx.Err() != nil { // the key may lack a compiler's answer
		return nil, context.Cause(ctx)
	}
	interrupted := wait.For(ctx, func() bool {
		if e, err = folder.claim(key, usable); errors.Is(err, errBeingBuilt) {
			announce()
			return false
		}
		return !errors.Is(err, errLocked)
	})
	if interrupted != nil {
		return nil, interrupted
	}
	if err != nil {
		return nil, fmt.Errorf("use the build cache (MQLAB_CACHE says where it is): %w", err)
	}
	return e, nil
}

func (c *Cache) make(ctx context.Context, e *entry, source git.Source, command string) error {
	c.made.Store(e.dir, true)
	var notices []string
	if err := source.Export(ctx, e.tree(), func(text string) {
		notices = append(notices, text)
		c.notice(text)
	}); err != nil {
		return fmt.Errorf("export %s: %w", source, err)
	}
	if command != "" {
		if err := run(ctx, e.tree(), command); err != nil {
			return err
		}
	}
	return e.finish(notices)
}

func (c *Cache) notice(text string) {
	if c.Notice != nil {
		c.Notice(text)
	}
}
