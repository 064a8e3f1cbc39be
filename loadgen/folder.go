package loadgen

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"mqlab/loadgen/internal/host/proc"
	"mqlab/record"
)

// claimFile is in a result folder while its experiment runs, so that no second one takes the same folder.
const claimFile = ".running"

var errTaken = errors.New("already holds files, and results are never overwritten; name another folder with --out, or remove it")

// folder is an experiment's result folder.
type folder struct {
	dir string
	// made lists the folders that claiming it created, the deepest first.
	made []string
	// earlier is where claiming it moved an unfinished run that it held, if any.
	earlier string
}

// earlierPrefix begins the names of the folders in which unfinished runs are kept when their folder is used again.
const earlierPrefix = "earlier-run-"

// claimFolder takes out, or else a new folder results/NAME/TIME. Out must be new or empty, or hold a run that finished
// no repetition, so that a command that failed can be run again as it is.
func claimFolder(out, name string, now time.Time) (*folder, error) {
	if out != "" {
		return claim(filepath.Clean(out), true)
	}
	base := filepath.Join("results", name, now.Format("20060102-150405"))
	f, err := claim(base, false)
	for n := 2; errors.Is(err, errTaken); n++ {
		f, err = claim(base+"-"+strconv.Itoa(n), false)
	}
	return f, err
}

func claim(dir string, reuse bool) (*folder, error) {
	f := &folder{dir: dir}
	for at := dir; at != filepath.Dir(at); at = filepath.Dir(at) {
		if _, err := os.Lstat(at); !errors.Is(err, fs.ErrNotExist) {
			break
		}
		f.made = append(f.made, at)
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return nil, fmt.Errorf("--out: cannot make the result folder: %w", err)
	}
	path := filepath.Join(dir, claimFile)
	if owner, err := os.ReadFile(path); err == nil && proc.Owner(owner).State() == proc.Dead {
		_ = os.Remove(path) // its run was killed; anything that it saved still protects the folder
	}
	entries, err := os.ReadDir(dir)
	entries = slices.DeleteFunc(entries, func(e fs.DirEntry) bool { return e.IsDir() && strings.HasPrefix(e.Name(), earlierPrefix) })
	if err == nil && len(entries) > 0 && (!reuse || !finishedNothing(dir)) {
		err = fs.ErrExist
	}
	var file *os.File
	if err == nil {
		file, err = os.OpenFile(path, os.O_CREATE|os.O_EXCL|os.O_WRONLY, 0o644)
	}
	switch {
	case errors.Is(err, fs.ErrExist):
		return nil, fmt.Errorf("--out: %s %w", dir, errTaken)
	case err != nil:
		return nil, fmt.Errorf("--out: cannot write to the result folder: %w", err)
	}
	_, err = file.WriteString(string(proc.Self()))
	if err = errors.Join(err, file.Close()); err == nil && len(entries) > 0 {
		err = f.moveAside(entries)
	}
	if err != nil {
		f.abandon()
		return nil, fmt.Errorf("--out: cannot write to the result folder: %w", err)
	}
	return f, nil
}

// finishedNothing reports whether dir holds a whole experiment without a finished repetition.
func finishedNothing(dir string) bool {
	// A part lies one or two levels below its experiment's index, and that experiment may still be running.
	for _, above := range []string{"..", "../.."} {
		if _, err := os.Stat(filepath.Join(dir, above, "index.json")); err == nil {
			return false
		}
	}
	results, _, err := record.Read(dir)
	return err == nil && !slices.ContainsFunc(results, func(r record.Result) bool { return len(r.Repetitions) > 0 })
}

// moveAside moves the folder's entries into a new folder below it.
func (f *folder) moveAside(entries []fs.DirEntry) error {
	err := fs.ErrExist
	for n := 1; errors.Is(err, fs.ErrExist); n++ {
		f.earlier = filepath.Join(f.dir, earlierPrefix+strconv.Itoa(n))
		err = os.Mkdir(f.earlier, 0o755)
	}
	for _, entry := range entries {
		if err == nil {
			err = os.Rename(filepath.Join(f.dir, entry.Name()), filepath.Join(f.earlier, entry.Name()))
		}
	}
	return err
}

func (f *folder) release() { _ = os.Remove(filepath.Join(f.dir, claimFile)) }

// abandon undoes a claim under which nothing was saved, so that the same command can be run again.
func (f *folder) abandon() {
	f.release()
	for _, dir := range f.made {
		_ = os.Remove(dir) // this fails on a folder that holds anything, which is to be kept
	}
}
