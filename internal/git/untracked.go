package git

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path"
	"slices"
	"strings"
)

// More untracked content than this, in one repository or submodule, is taken for output that should have been ignored.
const (
	maxUntrackedFiles = 10_000
	maxUntrackedBytes = 256 << 20
)

// selectUntracked sorts untracked paths into files to export and nested repositories. It reads no file.
func (s Source) selectUntracked(paths []string, index map[string]entry, leaveOut func(string) bool) (files []change, nested []string, _ error) {
	tracked := trackedFolders(index)
	counts, sizes, total := map[string]int64{}, map[string]int64{}, int64(0)
	for _, name := range paths {
		if leaveOut(s.workingPath(name)) {
			continue
		}
		if folder, ok := strings.CutSuffix(name, "/"); ok { // git lists the files of every other folder
			nested = append(nested, folder)
			continue
		}
		info, err := os.Lstat(s.workingPath(name))
		if errors.Is(err, fs.ErrNotExist) { // such as an editor's temporary file
			continue
		} else if err != nil {
			return nil, nil, err
		}
		c := change{path: name, mode: regular}
		if info.Mode()&fs.ModeSymlink != 0 {
			c.mode = symlink
		} else if info.Mode()&0o100 != 0 {
			c.mode = executable
		}
		files = append(files, c)
		outermost := name
		for !tracked[path.Dir(outermost)] {
			outermost = path.Dir(outermost)
		}
		counts[outermost]++
		sizes[outermost] += info.Size()
		total += info.Size()
	}
	const advice = "add what the build does not need to .gitignore, and the rest to git"
	if total > maxUntrackedBytes {
		name := largest(sizes)
		return nil, nil, fmt.Errorf("the untracked files have %d MiB, but the limit is %d MiB; the largest part is %q, with %d MiB; %s",
			mebibytes(total), mebibytes(maxUntrackedBytes), s.prefix+name, mebibytes(sizes[name]), advice)
	}
	if len(files) > maxUntrackedFiles {
		name := largest(counts)
		return nil, nil, fmt.Errorf("there are %d untracked files, but the limit is %d; the largest part is %q, with %d; %s",
			len(files), maxUntrackedFiles, s.prefix+name, counts[name], advice)
	}
	return files, nested, nil
}

func trackedFolders(index map[string]entry) map[string]bool {
	folders := map[string]bool{".": true}
	for name := range index {
		for dir := path.Dir(name); !folders[dir]; dir = path.Dir(dir) {
			folders[dir] = true
		}
	}
	return folders
}

func largest(amounts map[string]int64) (name string) {
	for _, candidate := range slices.Sorted(maps.Keys(amounts)) {
		if amounts[candidate] > amounts[name] {
			name = candidate
		}
	}
	return name
}

// mebibytes rounds up, so that an amount over the limit never reads as the limit.
func mebibytes(bytes int64) int64 { return (bytes + 1<<20 - 1) >> 20 }
