package target

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"mqlab/internal/textfile"
	"mqlab/loadgen/internal/spec"
)

const maxConfigBytes = 1 << 20

// Config is a broker's configuration file. Its text may contain template variables such as {port}.
type Config struct {
	// Path is empty if there is no file. Inside is the file's path in a container, if one was given.
	Path, Inside, Text string
}

// ReadConfig reads the file that --config names, if any, as UTF-8. With an error it still returns the paths, and the text that it has read.
func ReadConfig(s spec.Setup) (Config, error) {
	c := Config{Path: s.Config}
	if s.Config == "" {
		return c, nil
	}
	if i := strings.LastIndex(s.Config, ":/"); i >= len(filepath.VolumeName(s.Config)) {
		c.Path, c.Inside = s.Config[:i], s.Config[i+1:]
	}
	// The file is read more than once, which a pipe does not allow.
	if info, err := os.Stat(c.Path); err == nil && !info.Mode().IsRegular() {
		return c, fmt.Errorf("--config: %s is not a plain file", c.Path)
	}
	text, err := textfile.ReadUTF8(c.Path, maxConfigBytes)
	switch c.Text = string(text); {
	case err != nil:
		return c, fmt.Errorf("--config: %w", err)
	case len(text) > maxConfigBytes:
		return c, fmt.Errorf("--config: %s is larger than the limit of 1 MiB", c.Path)
	case utf8.Valid(text):
		c.Text = strings.ReplaceAll(c.Text, "\r\n", "\n")
	}
	return c, nil
}

// templateVars are the values of the template variables for one start of a broker.
type templateVars struct {
	// sparePort is a second free port. It is zero for a container.
	port, sparePort int
	// clusterPort is free too. A peer listens there for its other nodes.
	clusterPort int
	// unusedPorts are for a node's listeners that no client uses. If the node chose them, it could take a port that is yet to be bound.
	unusedPorts    [2]int
	folder, config string
	// certificates is the folder of the throwaway files, with a separator at its end. It is empty for a transport without TLS.
	certificates string
	login        login
}

// fill replaces the template variables in a text, passing each value through quote.
func (vars templateVars) fill(text string, quote func(string) string) string {
	pairs := []string{
		"{port}", strconv.Itoa(vars.port),
		"{folder}", quote(vars.folder),
		"{config}", quote(vars.config),
		"{username}", quote(vars.login.username),
		"{password}", quote(vars.login.password),
	}
	if vars.sparePort != 0 {
		pairs = append(pairs, "{spare-port}", strconv.Itoa(vars.sparePort))
	}
	if dir := vars.certificates; dir != "" {
		pairs = append(pairs, "{cert}", quote(dir+certFile), "{key}", quote(dir+keyFile), "{ca}", quote(dir+caFile))
	}
	return strings.NewReplacer(pairs...).Replace(text)
}

// fillConfig replaces the template variables in a configuration. Paths get forward slashes, which Windows accepts too,
// since many formats read a backslash as an escape. escapePath, if set, escapes the format's other special characters.
func (vars templateVars) fillConfig(text string, escapePath *strings.Replacer) string {
	for _, path := range []*string{&vars.folder, &vars.config, &vars.certificates} {
		if *path = filepath.ToSlash(*path); escapePath != nil {
			*path = escapePath.Replace(*path)
		}
	}
	return vars.fill(text, verbatim)
}

func (vars templateVars) fillAll(texts []string) (filled []string) {
	for _, text := range texts {
		filled = append(filled, vars.fill(text, verbatim))
	}
	return filled
}

func verbatim(s string) string { return s }

// Mentions reports whether a template variable occurs in the set-up's arguments, in its environment, or in one of the other texts.
func Mentions(variable string, s spec.Setup, others ...string) bool {
	return slices.ContainsFunc(slices.Concat(s.Args, s.Env, others), func(text string) bool { return strings.Contains(text, variable) })
}

// IsGiven reports whether a template variable reaches a broker: in its command, its arguments, its environment,
// or a line of the user's configuration that is not a comment. The set-up must be that broker's.
func IsGiven(variable string, b spec.Target, s spec.Setup) bool {
	var file Config
	if ReadsConfig(b, s) {
		file, _ = ReadConfig(s) // opening the target reports a file that cannot be read
	}
	return Mentions(variable, s, b.Argument, comments().ReplaceAllString(file.Text, ""))
}

// ReadsConfig reports whether a broker has a use for a configuration file. The set-up must be that broker's.
func ReadsConfig(b spec.Target, s spec.Setup) bool {
	return b.Kind.Config != spec.ConfigUnused && (b.Kind.Config != spec.ConfigByVariable || Mentions("{config}", s, b.Argument))
}
