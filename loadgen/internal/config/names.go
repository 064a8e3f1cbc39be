package config

import (
	"fmt"
	"strings"

	"mqlab/loadgen/internal/config/key"
)

// names are those in use side by side, as a file system that ignores case would see them.
type names map[string]bool

// reportNames are the names that a folder beside a report cannot have.
func reportNames() names { return names{"repetitions": true, reportFiles: true} }

// reportFiles stands for every name that ends as a report's files do.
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

// distinct claims a safe name as near to text as it can.
func (n names) distinct(text string) string {
	name := key.SafeName(text)
	stem := key.SafeName(fmt.Sprintf("%.45s", name))
	for i := 2; !n.claim(name); i++ {
		name = fmt.Sprintf("%s-%d", stem, i)
	}
	return name
}
