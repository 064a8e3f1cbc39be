// Package scenario says what to run: a built-in scenario or a YAML file, with overrides.
//
// The file format is described in docs/scenarios.md.
package scenario

import (
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"mqlab/internal/document"
	"mqlab/internal/textfile"
	"mqlab/loadgen/internal/config"
	"mqlab/loadgen/internal/config/key"
)

//go:embed builtin/*.yaml
var builtins embed.FS

// Scenario is a parsed and resolved scenario. loadgen.Check reports whether it can run on this machine.
type Scenario config.Scenario

// Override sets a key as the flag of that name would. It takes precedence over the scenario, including its groups, cases and sweep.
// Several overrides of a list, such as threshold, make up the list. For any other key, the last override is used.
type Override struct{ Key, Value string }

// Load reads the built-in scenario of that name, or else the file at that path.
func Load(nameOrPath string, overrides ...Override) (*Scenario, error) {
	data, err := builtins.ReadFile("builtin/" + nameOrPath + ".yaml")
	if err != nil {
		if data, err = readFile(nameOrPath); err != nil {
			return nil, err
		}
	}
	var converted []config.Override
	for _, o := range overrides {
		converted = append(converted, config.Override(o))
	}
	parsed, err := config.Parse(nameOrPath, data, converted...)
	return (*Scenario)(parsed), err
}

func readFile(path string) ([]byte, error) {
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		return nil, fmt.Errorf("%s is a folder; name a scenario file, such as the scenario.yaml in a result folder", path)
	}
	data, err := textfile.ReadAtMost(path, document.MaxBytes)
	if errors.Is(err, fs.ErrNotExist) {
		advice := key.Suggest(path, Builtins())
		if advice == "" {
			advice = `; "mqlab scenarios" lists the built-in ones`
		}
		return nil, fmt.Errorf("%q is neither a built-in scenario nor a file%s", path, advice)
	}
	return data, err
}

// YAML returns an equivalent scenario file, which includes the overrides and no password.
func (s *Scenario) YAML() []byte { return (*config.Scenario)(s).YAML() }

// Description returns the scenario's description, which may be empty.
func (s *Scenario) Description() string { return (*config.Scenario)(s).Setup().Description }

// Builtins returns the names of the built-in scenarios.
func Builtins() []string {
	var names []string
	entries, _ := builtins.ReadDir("builtin") // reading an embedded folder cannot fail
	for _, entry := range entries {
		names = append(names, strings.TrimSuffix(entry.Name(), ".yaml"))
	}
	return names
}

// Schema returns the JSON Schema of a scenario file.
func Schema() []byte { return key.Schema() }

// Key is a setting that an Override can name.
type Key struct {
	Name, Help string
	// Placeholder stands for a value in help text. It is empty for a key that is true or false.
	Placeholder string
	// List says that the key takes several values.
	List bool
}

// Keys returns the keys that can be overridden.
func Keys() []Key {
	var keys []Key
	for _, k := range key.All {
		if k.Scope != key.Group {
			keys = append(keys, Key{Name: k.Name, Help: k.Describe(), Placeholder: k.Syntax.Placeholder, List: k.List})
		}
	}
	return keys
}
