package config

import (
	"fmt"
	"strings"

	"mqlab/loadgen/internal/config/key"
)

// names is a set of names that are in use in one folder. It ignores case, as some file systems do.
type names map[string]bool

// reportNames are the names that a folder beside a report cannot have.
func reportNames() names { return names{"repetitions": true, reportFiles: true} }

// reportFiles, as a member of names, reserves every name that has the extension of a report's file.
const reportFiles = "*"

func (n names) claim(name string) bool {
	name = strings.ToLower(name)
	if _, ending := splitPath(name); n[name] || n[reportFiles] && ending != name && reportEndings[ending] {
		return false
	}
	n[name] = true
	return true
}

var reportEndings = map[string]bool{"json": true, "yaml": true, "csv": true, "md": true, "html": true, "png": true, "xml": true, "txt": true}

// distinct claims and returns an unused, safe folder name that is as close to text as possible.
func (n names) distinct(text string) string {
	name := key.SafeName(text)
	stem := key.SafeName(fmt.Sprintf("%.45s", name))
	for i := 2; !n.claim(name); i++ {
		name = fmt.Sprintf("%s-%d", stem, i)
	}
	return name
}
