package build

import (
	"crypto/rand"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// keptBuilds is how many of the most recently used builds stay in a store.
const keptBuilds = 20

var errBeingBuilt = errors.New("the same build is running")

// store is a folder of entries. Entries are made, locked and removed only under the store's own lock, which is never
// held during a build.
type store string

func openStore(parent string) (store, error) {
	dir, err := filepath.Abs(filepath.Join(parent, "builds-v1"))
	if err != nil {
		return "", err
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return "", err
	}
	if err := makePrivate(dir); err != nil {
		return "", err
	}
	// Some CI systems keep only folders inside the checkout, where the builds would count as uncommitted files.
	ignore := filepath.Join(dir, ".gitignore")
	if info, err := os.Stat(ignore); err == nil && info.Size() > 0 {
		return store(dir), nil
	}
	return store(dir), os.WriteFile(ignore, []byte("*\n"), 0o600)
}

func (s store) lock() (*lock, error) { return tryLock(filepath.Join(string(s), "lock"), exclusive) }

// entries returns what mqlab has made in the store, the most recently used first.
func (s store) entries() ([]*entry, error) {
	folders, err := os.ReadDir(string(s))
	var entries []*entry
	for _, folder := range folders {
		if e, ok := readEntry(filepath.Join(string(s), folder.Name())); ok && folder.IsDir() {
			entries = append(entries, e)
		}
	}
	slices.SortFunc(entries, func(a, b *entry) int { return b.used.Compare(a.used) })
	return entries, err
}

// claim returns a locked entry: the latest finished one for the key that is usable, or else a new one.
// After errLocked or errBeingBuilt the caller tries again.
func (s store) claim(key string, usable func(*entry) bool) (*entry, error) {
	storeLock, err := s.lock()
	if err != nil {
		return nil, err
	}
	defer storeLock.Close()
	entries, err := s.entries()
	if err != nil {
		return nil, err
	}
	entries = slices.DeleteFunc(entries, func(e *entry) bool { return e.key != key })
	for _, e := range entries {
		if e.finished && e.intact() && usable(e) {
			if err := e.touch(); err != nil {
				return nil, err
			}
			return e, e.use()
		}
	}
	for _, e := range entries {
		if e.finished {
			continue
		}
		// The second look finds a build that has finished and been closed since the entries were read.
		if e.inUse() {
			return nil, errBeingBuilt
		} else if now, ok := readEntry(e.dir); ok && now.finished {
			return nil, errLocked
		}
	}
	// A folder is never used twice, so a rebuild need not wait for the users of the old tree, and what is left of a
	// killed build's processes cannot write to the new one.
	e := &entry{dir: filepath.Join(string(s), key+"-"+strings.ToLower(rand.Text()[:suffixLength])), key: key}
	if err := os.Mkdir(e.dir, 0o700); err != nil {
		return nil, err
	}
	return e, e.use()
}

// prune removes the entries that are unfinished, replaced or least recently used, unless they are in use.
// What it cannot remove now is left for the next call.
func (s store) prune() {
	storeLock, err := s.lock()
	if err != nil {
		return
	}
	defer storeLock.Close()
	entries, _ := s.entries()
	kept := map[string]bool{}
	for _, e := range entries {
		if e.finished && !kept[e.key] && len(kept) < keptBuilds {
			kept[e.key] = true
		} else if !e.inUse() {
			if now, ok := readEntry(e.dir); ok && now.finished == e.finished { // else it has just finished
				_ = e.remove()
			}
		}
	}
}
