package git

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"time"
)

// change is a path at which the working tree differs from the commit.
type change struct {
	path string
	mode mode
	// digest identifies the content: the hash of a file or of a link's target, a submodule's commit, or a staged object.
	digest string
	// stagedOnly means that the file is in the index but outside a sparse checkout.
	stagedOnly bool
	// mayEqualCommit means that git status has compared the path only with an index that itself differs from the commit.
	mayEqualCommit bool
}

// inWorkingTree reports whether the content is read from a file or a link of the working tree.
func (c change) inWorkingTree() bool { return c.mode != absent && c.mode != gitlink && !c.stagedOnly }

func (s Source) withDigest(ctx context.Context, c change) (_ change, err error) {
	if c.inWorkingTree() {
		c.digest, err = s.read(ctx, c, io.Discard)
	}
	return c, err
}

// read copies a changed file, or the target of a changed link, from the working tree and returns its digest.
func (s Source) read(ctx context.Context, c change, to io.Writer) (string, error) {
	if ctx.Err() != nil {
		return "", context.Cause(ctx)
	}
	name, hash := s.workingPath(c.path), sha256.New()
	to = io.MultiWriter(to, hash)
	info, err := os.Lstat(name)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return "", s.changedSince(c)
	case err != nil:
	case info.Mode()&fs.ModeSymlink != 0:
		if c.mode != symlink {
			return "", s.changedSince(c)
		}
		var target string
		if target, err = os.Readlink(name); err == nil {
			_, err = io.WriteString(to, target)
		}
	case info.Mode().IsRegular():
		var file *os.File
		if file, err = os.Open(name); err == nil {
			defer file.Close()
			_, err = io.Copy(to, file)
		}
	default:
		err = errors.New("it is neither a plain file nor a symbolic link")
	}
	if err != nil {
		return "", fmt.Errorf("copy the uncommitted file %q: %w", s.prefix+c.path, err)
	}
	return fmt.Sprintf("%x", hash.Sum(nil)), nil
}

func (s Source) changedSince(c change) error {
	return fmt.Errorf("%q changed while mqlab was reading the working tree; run the command again, "+
		"or add the file to .gitignore if the build does not need it", s.prefix+c.path)
}

// applyChanges turns a checkout of the commit into a copy of the working tree.
func (s Source) applyChanges(ctx context.Context, root *os.Root) error {
	// Everything is removed first, since a folder may have taken the place of a file or a link, or the reverse.
	added := map[string]bool{}
	for _, c := range s.changes {
		_, err := root.Lstat(c.path)
		added[c.path] = err != nil
		if err := root.RemoveAll(c.path); err != nil {
			return err
		}
		for dir := path.Dir(c.path); dir != "." && root.Remove(dir) == nil; { // a checkout has no empty folders
			dir = path.Dir(dir)
		}
	}
	for _, c := range s.changes {
		var err error
		if c.stagedOnly {
			if err = s.inExport(ctx, root.Name(), "update-index", "--add", "--replace", "--cacheinfo", string(c.mode), c.digest, c.path); err == nil {
				err = s.inExport(ctx, root.Name(), "checkout-index", "--index", "--", c.path)
			}
		} else if c.inWorkingTree() {
			if err = s.copyChange(ctx, root, c); err == nil && added[c.path] && c.mode != symlink {
				err = s.backdate(root, c.path)
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// backdate makes a file that the commit lacks older than all the commit's files, and keeps its order among the others of its kind. It may be
// the output of an earlier build, which make would otherwise take to be up to date.
func (s Source) backdate(root *os.Root, path string) error {
	info, err := os.Stat(s.workingPath(path))
	if err != nil {
		return err
	}
	modified := info.ModTime()
	if now := time.Now(); modified.After(now) {
		modified = now
	}
	return root.Chtimes(path, time.Time{}, modified.Add(-24*time.Hour))
}

// copyChange fails if the content is no longer the one that ID stands for.
func (s Source) copyChange(ctx context.Context, root *os.Root, c change) error {
	if err := root.MkdirAll(path.Dir(c.path), 0o777); err != nil {
		return err
	}
	// Where core.symlinks is false, a link is a plain file that holds the target.
	if target, err := os.Readlink(s.workingPath(c.path)); err == nil && c.mode == symlink {
		if fmt.Sprintf("%x", sha256.Sum256([]byte(target))) != c.digest {
			return s.changedSince(c)
		}
		return root.Symlink(target, c.path)
	}
	permissions := fs.FileMode(0o666)
	if c.mode == executable {
		permissions = 0o777
	}
	file, err := root.OpenFile(c.path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, permissions)
	if err != nil {
		return err
	}
	digest, err := s.read(ctx, c, file)
	if err = errors.Join(err, file.Close()); err == nil && digest != c.digest {
		return s.changedSince(c)
	}
	return err
}
