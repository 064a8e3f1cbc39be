package main

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"mqlab/internal/document"
	"mqlab/internal/git"
	"mqlab/internal/textfile"
	"mqlab/loadgen/scenario"
)

const settingsFile = ".mqlab-gate.yaml"

var (
	// commandLineOnly lists the flags that say what one call does, or that hold a secret.
	commandLineOnly = []string{"bisect", "dry-run", "help", "password", "settings"}
	// pathKeys take a path, which in the settings is relative to their file.
	pathKeys = []string{"scenario", "out", "config", "ca-file", "cert-file", "key-file", "password-file"}
)

// gateSettings is a settings file whose keys have been applied to the flags.
type gateSettings struct {
	// name is the file as messages name it, and path is where it was read.
	name, path string
	scenario   string
	// lines holds the line of each key that was applied.
	lines map[string]int
	// export is a temporary folder that holds the file, or empty.
	export string
}

// readSettings gives the flags that are not on the command line their values from the settings file, if there is one.
func (f *gateFlags) readSettings(cmd *cobra.Command, repository *git.Repository) (_ *gateSettings, err error) {
	s := &gateSettings{name: f.settings, path: f.settings, lines: map[string]int{}}
	defer func() {
		if err != nil {
			s.close()
		}
	}()
	if f.settings == "" {
		s.name, s.path = settingsFile, filepath.Join(repository.Top, settingsFile)
		if f.bisect {
			if err := s.useBisectStart(cmd, repository); err != nil {
				return nil, err
			}
		}
	}
	data, err := textfile.ReadAtMost(s.path, document.MaxBytes)
	if errors.Is(err, fs.ErrNotExist) && f.settings == "" {
		if other := strings.TrimSuffix(s.path, "yaml") + "yml"; fileExists(other) {
			return nil, fmt.Errorf("the settings are read from %s; rename %s", settingsFile, filepath.Base(other))
		}
		return s, nil
	} else if err != nil {
		return nil, fmt.Errorf("cannot read the settings: %w", err)
	}
	root, err := document.Parse(data)
	if syntax, ok := errors.AsType[*document.Error](err); ok {
		return nil, s.errorAt(syntax.Line, errors.New(syntax.Message))
	} else if err != nil {
		return nil, err
	}
	if root.Kind != document.Map && root.Kind != document.Empty {
		return nil, s.errorAt(root.Line, errors.New(`the settings are lines of "key: value", such as "build: make"`))
	}
	for _, entry := range root.Entries {
		if err := s.apply(cmd.Flags(), entry, repository.Top); err != nil {
			return nil, s.errorAt(entry.Line, err)
		}
	}
	return s, nil
}

func fileExists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

// useBisectStart reads the settings, and the files that they name, from the commit at which the bisect began, if it has them. Every step
// is then measured alike, also at commits that are older than the file.
func (s *gateSettings) useBisectStart(cmd *cobra.Command, repository *git.Repository) (err error) {
	start, bisecting := repository.BisectStart(cmd.Context())
	if !bisecting {
		return nil
	}
	if s.export, err = os.MkdirTemp("", "mqlab.settings-"); err != nil {
		return err
	}
	tree := filepath.Join(s.export, "tree")
	if err := start.Export(cmd.Context(), tree, func(string) {}); err != nil {
		return fmt.Errorf("--bisect: reading the settings of %s, where the bisect began: %w; name a file with --settings", start, err)
	}
	if path := filepath.Join(tree, settingsFile); fileExists(path) {
		s.name, s.path = start.String()+":"+settingsFile, path
	}
	return nil
}

func (s *gateSettings) close() { _ = os.RemoveAll(s.export) }

func (s *gateSettings) errorAt(line int, err error) error {
	return fmt.Errorf("%s:%d: %w", s.name, line, err)
}

func (s *gateSettings) apply(flags *pflag.FlagSet, entry document.Entry, top string) error {
	key, flag := entry.Key, flags.Lookup(entry.Key)
	switch {
	case slices.Contains(commandLineOnly, key):
		return fmt.Errorf("%s is for the command line only", key)
	case key != "scenario" && flag == nil:
		return fmt.Errorf("%.60q is not a flag of mqlab gate%s", key, nearestKey(flags, key))
	}
	values, err := valuesOf(entry, flag != nil && takesList(flag))
	if err != nil || flag != nil && flag.Changed {
		return err
	}
	s.lines[key] = entry.Line
	for _, value := range values {
		if slices.Contains(pathKeys, key) && !filepath.IsAbs(value) && (key != "scenario" || !slices.Contains(scenario.Builtins(), value)) {
			dir := filepath.Dir(s.path)
			if key == "out" && s.export != "" {
				dir = top
			}
			value = filepath.Join(dir, value)
		}
		if option, path, _ := strings.Cut(value, "="); key == "broker-option" && strings.HasSuffix(option, ".config") && path != "" && !filepath.IsAbs(path) {
			value = option + "=" + filepath.Join(filepath.Dir(s.path), path)
		}
		if key == "scenario" {
			s.scenario = value
			continue
		}
		if _, isScenarioKey := flag.Value.(keyFlag); !isScenarioKey && flag.Value.Type() == "bool" {
			value = cmp.Or(map[string]string{"yes": "true", "on": "true", "no": "false", "off": "false"}[strings.ToLower(value)], value)
		}
		if err := flag.Value.Set(value); err != nil {
			if flag.Value.Type() == "bool" {
				return fmt.Errorf("%s: %.40q is not true or false", key, value)
			}
			return fmt.Errorf("%s: %w", key, err)
		}
	}
	return nil
}

func takesList(flag *pflag.Flag) bool {
	key, isScenarioKey := flag.Value.(keyFlag)
	_, isSlice := flag.Value.(pflag.SliceValue)
	return isSlice || isScenarioKey && key.key.List
}

// valuesOf returns an entry's values as flags would give them. In a list, a map stands for NAME=VALUE.
func valuesOf(entry document.Entry, list bool) (values []string, err error) {
	items := []*document.Node{entry.Value}
	if list && entry.Value.Kind == document.List {
		items = entry.Value.Items
	}
	for _, item := range items {
		switch {
		case item.Kind == document.Empty:
			return nil, fmt.Errorf("%s has no value", entry.Key)
		case item.Kind == document.Scalar:
			values = append(values, item.Text)
		case !list || item.Kind != document.Map || slices.ContainsFunc(item.Entries, func(e document.Entry) bool { return e.Value.Kind != document.Scalar }):
			return nil, fmt.Errorf("%s takes plain text, not a list or a map; join commands with &&, and put quotes around a value that begins with { or [", entry.Key)
		}
		for _, e := range item.Entries {
			values = append(values, e.Key+"="+e.Value.Text)
		}
	}
	if slices.ContainsFunc(values, func(v string) bool { return strings.ContainsRune(v, '\uFFFD') }) {
		return nil, fmt.Errorf("%s has bytes that are not UTF-8; save the file as that", entry.Key)
	}
	return values, nil
}

func nearestKey(flags *pflag.FlagSet, typed string) (advice string) {
	if typed == "groups" || typed == "cases" || typed == "sweep" {
		return "; put it in a scenario file, and name that under scenario"
	}
	typed = strings.ReplaceAll(strings.ToLower(fmt.Sprintf("%.60s", strings.TrimLeft(typed, "-"))), "_", "-")
	best := 3
	consider := func(name string) {
		if distance := levenshtein.ComputeDistance(typed, name); distance < best {
			best, advice = distance, fmt.Sprintf("; did you mean %q?", name)
		}
	}
	consider("scenario")
	flags.VisitAll(func(flag *pflag.Flag) { consider(flag.Name) })
	return advice
}

// locate names the line of the settings if err is about a flag whose value came from there.
func (s *gateSettings) locate(err error) error {
	if err == nil || !strings.HasPrefix(err.Error(), "--") {
		return err
	}
	message := strings.TrimPrefix(err.Error(), "--")
	if line, applied := s.lines[strings.TrimSuffix(strings.Fields(message)[0], ":")]; applied {
		return s.errorAt(line, fmt.Errorf("%s%.0w", message, err)) // %.0w prints nothing, and keeps the exit code
	}
	return err
}
