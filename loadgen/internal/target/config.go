package target

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const maxConfigBytes = 1 << 20

// config is a broker's configuration file, which may hold placeholders such as {port}.
type config struct {
	// path is empty where there is none. inside is where it goes in a container.
	path, inside string
	text         string
}

// splitConfig splits the value of --config: "PATH" or "PATH:PATH-IN-CONTAINER".
func splitConfig(flag string) (path, inside string) {
	if i := strings.LastIndex(flag, ":/"); i >= len(filepath.VolumeName(flag)) {
		return flag[:i], flag[i+1:]
	}
	return flag, ""
}

// readConfig reads the file that --config names, if any. Text is made plain UTF-8.
func readConfig(flag string) (c config, err error) {
	if flag == "" {
		return c, nil
	}
	c.path, c.inside = splitConfig(flag)
	// It is read more than once, which a pipe does not allow.
	if info, err := os.Stat(c.path); err == nil && !info.Mode().IsRegular() {
		return c, fmt.Errorf("--config: %s is not a plain file", c.path)
	}
	file, err := os.Open(c.path)
	if err != nil {
		return c, fmt.Errorf("--config: %w", err)
	}
	defer file.Close()
	text, err := io.ReadAll(io.LimitReader(transform.NewReader(file, unicode.BOMOverride(transform.Nop)), maxConfigBytes+1))
	if err != nil {
		return c, fmt.Errorf("--config: %w", err)
	}
	if len(text) > maxConfigBytes {
		return c, fmt.Errorf("--config: %s is larger than the limit of 1 MiB", c.path)
	}
	if utf8.Valid(text) {
		text = bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n"))
	}
	c.text = string(text)
	return c, nil
}

// blanks are the values of the placeholders for one start of a broker.
type blanks struct {
	port           int
	folder, config string
	login          login
}

// fill replaces the placeholders in a text, passing each value through quote.
func (b blanks) fill(text string, quote func(string) string) string {
	return strings.NewReplacer(
		"{port}", strconv.Itoa(b.port),
		"{folder}", quote(b.folder),
		"{config}", quote(b.config),
		"{username}", quote(b.login.username),
		"{password}", quote(b.login.password),
	).Replace(text)
}

// fillConfig fills the placeholders in a configuration. Paths get forward slashes, which Windows takes too,
// since many formats read a backslash as an escape. escapePath, if set, deals with whatever else is special in the format.
func (b blanks) fillConfig(text string, escapePath *strings.Replacer) string {
	for _, path := range []*string{&b.folder, &b.config} {
		if *path = filepath.ToSlash(*path); escapePath != nil {
			*path = escapePath.Replace(*path)
		}
	}
	return b.fill(text, verbatim)
}

func (b blanks) fillAll(texts []string) (filled []string) {
	for _, text := range texts {
		filled = append(filled, b.fill(text, verbatim))
	}
	return filled
}

func verbatim(s string) string { return s }

// mentions reports whether a placeholder is in any of the texts.
func mentions(placeholder string, texts ...[]string) bool {
	return slices.ContainsFunc(slices.Concat(texts...), func(text string) bool { return strings.Contains(text, placeholder) })
}
