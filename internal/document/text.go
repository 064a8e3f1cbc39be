package document

import (
	"bytes"
	"encoding/json"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	utf16 "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// Decode returns a file's text without a byte-order mark and with \n line ends.
// Bytes that are not marked as UTF-16 or UTF-32 are left as they are.
func Decode(data []byte) string {
	if wide := wideEncoding(data); wide != nil {
		if decoded, err := wide.NewDecoder().Bytes(data); err == nil {
			data = decoded
		}
	}
	text := strings.TrimRight(strings.TrimLeft(string(data), "\ufeff"), "\x1a")
	return strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n").Replace(text)
}

// wideEncoding detects UTF-16 and UTF-32 by the byte-order mark, or else by the zero bytes of an ASCII first character (YAML 1.2, 5.2).
func wideEncoding(data []byte) encoding.Encoding {
	at := func(i int, s string) bool { return len(data) >= i && bytes.HasPrefix(data[i:], []byte(s)) }
	switch {
	case at(0, "\xff\xfe\x00\x00"), at(1, "\x00\x00\x00"):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case at(0, "\x00\x00"):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case at(0, "\xfe\xff"), at(0, "\x00"):
		return utf16.UTF16(utf16.BigEndian, utf16.IgnoreBOM)
	case at(0, "\xff\xfe"), at(1, "\x00"):
		return utf16.UTF16(utf16.LittleEndian, utf16.IgnoreBOM)
	}
	return nil
}

// source is a file's lines, made ready for the parser.
type source []string

func clean(data []byte) (source, error) {
	text := Decode(data)
	if json.Valid([]byte(text)) {
		text = strings.ReplaceAll(text, "\t", " ") // JSON has tabs only between its tokens
	}
	s := source(strings.Split(text, "\n"))
	for i, line := range s {
		// No code page is guessed. Invalid bytes become U+FFFD, which is harmless in a comment and is refused in a value.
		line = strings.ToValidUTF8(line, string(utf8.RuneError))
		if strings.ContainsFunc(line, func(r rune) bool { return r < ' ' && r != '\t' }) {
			return s, errorAt(i+1, "this is not text; a scenario is a YAML or JSON file")
		}
		body := strings.TrimLeftFunc(line, unicode.IsSpace)
		indent := strings.Trim(line[:len(line)-len(body)], " ")
		switch {
		case body == "":
			line = ""
		case indent == "":
		case body[0] == '#':
			line = body
		case strings.Contains(indent, "\t"):
			return s, errorAt(i+1, "this line is indented with a tab; indent with spaces")
		default:
			return s, errorAt(i+1, "this line is indented with a no-break or other special space; indent with plain spaces")
		}
		s[i] = strings.TrimRight(line, " \t")
	}
	return s, nil
}
