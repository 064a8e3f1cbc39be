package csvfile

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"os"
	"slices"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const (
	byteOrderMark = "\ufeff"
	saveAsUTF8    = `save it as "CSV UTF-8"`
)

// readText returns a file's text in UTF-8, with a line feed for every line end.
func readText(path string) (string, error) {
	data, err := readBytes(path)
	if err != nil {
		return "", err
	}
	if wide := wideEncoding(data); wide != nil {
		if data, err = wide.NewDecoder().Bytes(data); err != nil {
			return "", problemf(0, "the file is not text; "+saveAsUTF8)
		}
	}
	data = unifyLineEnds(bytes.TrimSuffix(data, []byte("\x1a"))) // "copy" on Windows ends a file with Ctrl-Z
	if at := slices.IndexFunc(data, isControl); at >= 0 {
		return "", problemf(lineAt(data, at), "the line has a control character, so the file is damaged or is not text; remove the character, or "+saveAsUTF8)
	}
	if !utf8.Valid(data) {
		if data, err = fromWindows1252(data); err != nil {
			return "", err
		}
	}
	if at := bytes.Index(data, []byte("\ufffd")); at >= 0 {
		return "", problemf(lineAt(data, at), "a character has been lost in a change of encoding; export the table again, and "+saveAsUTF8)
	}
	return string(bytes.TrimPrefix(data, []byte(byteOrderMark))), nil
}

func readBytes(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return nil, err
	}
	if info.IsDir() {
		return nil, problemf(0, "this is a folder; name a CSV file")
	}
	r := bufio.NewReader(f)
	start, _ := r.Peek(4) // a shorter file is no error here, and a failed read fails again below
	if kind := binaryKind(start); kind != "" {
		return nil, problemf(0, "this is %s", kind)
	}
	return readToLimit(r, info.Size())
}

// readToLimit reads a file of a known size in one piece, and a pipe in chunks, so that an endless one takes no more memory than the limit.
func readToLimit(r io.Reader, size int64) ([]byte, error) {
	const chunkBytes = 1 << 20
	var chunks [][]byte
	for total := int64(0); max(total, size) <= maxBytes; {
		chunk := make([]byte, max(size+1-total, chunkBytes))
		n, err := io.ReadFull(r, chunk)
		chunks, total = append(chunks, chunk[:n]), total+int64(n)
		switch {
		case err == nil || total > maxBytes:
			continue
		case !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF):
			return nil, err
		case len(chunks) == 1:
			return chunks[0], nil
		}
		return slices.Concat(chunks...), nil
	}
	return nil, problemf(0, "the file is over the limit of %d MiB; keep only the rows and columns that the run needs", maxBytes>>20)
}

// binaryKind says what a file that begins so is, and what to do about it, unless it may be text.
func binaryKind(start []byte) string {
	for signature, kind := range map[string]string{
		"PK\x03\x04":       "a workbook (.xlsx, .ods, .numbers) or a zip archive; open it, and " + saveAsUTF8,
		"\xd0\xcf\x11\xe0": "an Excel workbook; open it, and " + saveAsUTF8,
		"\x1f\x8b":         "a compressed file; unpack it with gunzip",
		"\x00\x00\x00\x00": "a binary file; name a CSV file",
	} {
		if bytes.HasPrefix(start, []byte(signature)) {
			return kind
		}
	}
	return ""
}

// wideEncoding recognises UTF-16 and UTF-32 by a byte-order mark, and UTF-16 also by the zero in an ASCII character.
func wideEncoding(data []byte) encoding.Encoding {
	begins := func(mark string) bool { return bytes.HasPrefix(data, []byte(mark)) }
	switch {
	case len(data) < 2:
		return nil
	case begins("\xff\xfe\x00\x00"), begins("\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)
	case begins("\xff\xfe"), begins("\xfe\xff"), data[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case data[0] == 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	return nil
}

// unifyLineEnds replaces each CR LF and each lone CR with LF, in place.
func unifyLineEnds(data []byte) []byte {
	out := data[:0]
	for {
		line, rest, found := bytes.Cut(data, []byte("\r"))
		if out = append(out, line...); !found {
			return out
		}
		out, data = append(out, '\n'), bytes.TrimPrefix(rest, []byte("\n"))
	}
}

// fromWindows1252 converts text that is not UTF-8, unless it shows signs of another encoding: parts that are UTF-8,
// bytes that Windows-1252 lacks, or more bytes beyond ASCII in a row than Western languages have.
func fromWindows1252(data []byte) ([]byte, error) {
	const maxRun = 3
	run, firstInvalid, hasUTF8 := 0, -1, false
	for at := 0; at < len(data); at++ {
		if data[at] < utf8.RuneSelf {
			run = 0
			continue
		}
		if _, size := utf8.DecodeRune(data[at:]); size > 1 {
			hasUTF8, at = true, at+size-1
			continue
		}
		if firstInvalid < 0 {
			firstInvalid = at
		}
		if run++; run > maxRun || charmap.Windows1252.DecodeByte(data[at]) == utf8.RuneError {
			return nil, problemf(lineAt(data, at), "the file seems to be neither UTF-8, UTF-16 nor Windows-1252; "+saveAsUTF8)
		}
	}
	if hasUTF8 {
		return nil, problemf(lineAt(data, firstInvalid), "this line is not UTF-8, although other parts of the file are; correct it, and "+saveAsUTF8)
	}
	return charmap.Windows1252.NewDecoder().Bytes(data)
}

func isControl(b byte) bool { return b < ' ' && b != '\t' && b != '\n' }

func lineAt(data []byte, at int) int { return 1 + bytes.Count(data[:at], []byte("\n")) }
