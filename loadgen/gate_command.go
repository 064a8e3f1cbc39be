package loadgen

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"unicode"

	"mqlab/internal/warning"
	"mqlab/record"
)

// This file looks for signs that a gate's two sides are the same program, which would always pass.

// words splits a shell command roughly, so that each path in it is a word.
func words(command string) []string {
	return strings.FieldsFunc(command, func(r rune) bool { return unicode.IsSpace(r) || strings.ContainsRune(`"'=:;&|()<>`, r) })
}

// programIn returns the first executable file below top that the command names by an absolute path, or "".
func programIn(top, command string) string {
	for _, word := range words(command) {
		path, err := filepath.EvalSymlinks(word)
		if err != nil || !filepath.IsAbs(word) || top == "" || !strings.HasPrefix(path, filepath.Clean(top)+string(filepath.Separator)) {
			continue
		}
		if info, err := os.Stat(path); err == nil && info.Mode().IsRegular() && info.Mode()&0o111 != 0 {
			return word
		}
	}
	return ""
}

// usesTree reports whether a command that runs in dir seems to use anything there: a file or a module that it names, or a build tool.
func usesTree(dir, command string) bool {
	buildTools := []string{"make", "go", "cargo", "npm", "yarn", "pnpm", "mix", "rebar3", "mvn", "gradle", "sbt", "dotnet", "zig", "uv", "poetry", "bundle"}
	return slices.ContainsFunc(words(command), func(word string) bool {
		module, _, _ := strings.Cut(word, ".")
		return slices.Contains(buildTools, word) || strings.Contains(word, "PWD") || slices.ContainsFunc([]string{word, word + ".py", module}, func(name string) bool {
			_, err := os.Lstat(filepath.Join(dir, name))
			return filepath.IsLocal(name) && err == nil
		})
	})
}

// gateWarnings warns if the two sides seem to be the same program.
func (e *experiment) gateWarnings() []record.Warning {
	g, head := e.gate, e.brokers[1]
	ofBase, ofHead := e.brokers[0].options.Setup, head.options.Setup
	switch {
	case g.base.ID() == g.head.ID() && reflect.DeepEqual(ofBase, ofHead):
		return []record.Warning{{Code: warning.SameBuild, Message: fmt.Sprintf(
			"The base and the head are both %s, so no change was tested. To test the latest commit, use --base HEAD~1.", g.base)}}
	case head.options.Dir != "" && !usesTree(head.options.Dir, strings.Join(append([]string{g.RunCommand}, slices.Concat(ofHead.Args, ofHead.Env)...), " ")):
		return []record.Warning{{Code: warning.SameBuild, Message: "The command of --run names no file of the built tree, so both sides may have run the same program. " +
			"Write the broker's path from the top of the tree, as in ./broker."}}
	}
	return nil
}
