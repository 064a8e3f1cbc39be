package auth

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"os"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const maxLine = 128 << 10

// eachLine parses the lines that are neither blank nor comments, and prefixes an error with its location, which is
// FILE:LINE. The file is UTF-8, or UTF-16 with a byte order mark.
func eachLine(path string, parse func(line, location string) error) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	lines := bufio.NewScanner(transform.NewReader(file, unicode.BOMOverride(transform.Nop)))
	lines.Buffer(nil, maxLine)
	lines.Split(scanLine)
	number := 1
	for ; lines.Scan(); number++ {
		// Files that were joined have a byte order mark at the start of each part.
		if line := strings.TrimSpace(strings.TrimPrefix(lines.Text(), "\ufeff")); line != "" && line[0] != '#' {
			location := fmt.Sprintf("%s:%d", path, number)
			if err := parse(line, location); err != nil {
				return fmt.Errorf("%s: %w", location, err)
			}
		}
	}
	if errors.Is(lines.Err(), bufio.ErrTooLong) {
		return fmt.Errorf("%s:%d: the line is longer than %d KiB", path, number, maxLine>>10)
	}
	return lines.Err()
}

// scanLine also ends a line at a lone CR. Otherwise a rule that follows a comment and a CR would be read as part of the comment.
func scanLine(data []byte, atEOF bool) (advance int, line []byte, err error) {
	if i := bytes.IndexAny(data, "\r\n"); i >= 0 && i+1 < len(data) && data[i] == '\r' && data[i+1] != '\n' {
		return i + 1, data[:i], nil
	}
	return bufio.ScanLines(data, atEOF)
}
