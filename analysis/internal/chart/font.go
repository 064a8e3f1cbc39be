package chart

import (
	"encoding/binary"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"unicode"

	"golang.org/x/image/font/sfnt"
	"gonum.org/v1/plot/font"
)

// fontSet finds fonts for the characters that the built-in font lacks. It reads no folder until there is such a character.
type fontSet struct {
	folders func() []string

	mu     sync.Mutex
	listed bool
	files  []string
	// used has the fonts that had a character, so that a label keeps to one font. Their files stay open.
	used  []*sfnt.Font
	found map[rune]*sfnt.Font
}

var systemFonts = &fontSet{folders: fontFolders}

// fontFolders returns the usual places of fonts on Linux, macOS and Windows.
func fontFolders() []string {
	folders := []string{"/usr/share/fonts", "/usr/local/share/fonts", "/System/Library/Fonts", "/Library/Fonts"}
	if home, err := os.UserHomeDir(); err == nil {
		folders = append(folders, filepath.Join(home, ".local/share/fonts"), filepath.Join(home, ".fonts"), filepath.Join(home, "Library/Fonts"))
	}
	if windows := os.Getenv("WINDIR"); windows != "" {
		folders = append(folders, filepath.Join(windows, "Fonts"))
	}
	return folders
}

// hasOutline reports whether f has a glyph for r that can be drawn. Colour and bitmap glyphs cannot.
func hasOutline(f *sfnt.Font, r rune) bool {
	glyph, err := f.GlyphIndex(nil, r)
	if err != nil || glyph == 0 {
		return false
	}
	outline, err := f.LoadGlyph(nil, glyph, 1<<12, nil)
	return err == nil && len(outline) > 0
}

func builtIn(r rune) bool {
	return r < unicode.MaxASCII || hasOutline(font.DefaultCache.Lookup(typeface, textSize).Face, r)
}

// lookUp returns a font that has r, or nil.
func (s *fontSet) lookUp(r rune) *sfnt.Font {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.listed {
		s.listed, s.found = true, map[rune]*sfnt.Font{}
		for _, folder := range s.folders() {
			// A folder that is missing or unreadable has no fonts for us.
			_ = filepath.WalkDir(folder, func(path string, _ fs.DirEntry, _ error) error {
				// The font LastResort of macOS has one placeholder for all the characters of a script.
				if slices.Contains([]string{".ttf", ".otf", ".ttc", ".otc"}, strings.ToLower(filepath.Ext(path))) && !strings.Contains(path, "LastResort") {
					s.files = append(s.files, path)
				}
				return nil
			})
		}
		// The regular style of a family has the shortest name.
		slices.SortStableFunc(s.files, func(a, b string) int { return len(filepath.Base(a)) - len(filepath.Base(b)) })
	}
	if _, known := s.found[r]; !known {
		s.found[r] = s.search(r)
	}
	return s.found[r]
}

func (s *fontSet) search(r rune) *sfnt.Font {
	for _, f := range s.used {
		if hasOutline(f, r) {
			return f
		}
	}
	for _, path := range s.files {
		file, err := os.Open(path)
		if err != nil {
			continue
		}
		if collection, err := sfnt.ParseCollectionReaderAt(file); err == nil {
			for i := range collection.NumFonts() {
				f, err := collection.Font(i)
				if err != nil && i == 0 {
					f, err = sfnt.Parse(realigned(file))
				}
				if err == nil && hasOutline(f, r) {
					s.used = append(s.used, f)
					return f
				}
			}
		}
		file.Close()
	}
	return nil
}

// realigned returns the first font of a collection with each table at a multiple of four bytes, as sfnt requires. WenQuanYi, a common
// CJK font, breaks that rule. It returns nil for a file that is no collection, is damaged, or keeps the rule.
func realigned(file io.ReaderAt) []byte {
	const headerSize, entrySize, mostBytes = 12, 16, 64 << 20
	read := func(offset, length uint32) []byte {
		data, _ := io.ReadAll(io.NewSectionReader(file, int64(offset), int64(min(length, mostBytes)))) // each caller checks the length
		return data
	}
	be, start := binary.BigEndian, read(0, 16)
	if len(start) < 16 || string(start[:4]) != "ttcf" {
		return nil
	}
	offset := be.Uint32(start[12:])
	header := read(offset, headerSize)
	if len(header) < headerSize {
		return nil
	}
	size := headerSize + entrySize*uint32(be.Uint16(header[4:]))
	out, aligned := read(offset, size), true
	if len(out) < int(size) {
		return nil
	}
	for entry := range slices.Chunk(out[headerSize:], entrySize) {
		aligned = aligned && be.Uint32(entry[8:])%4 == 0
	}
	for at := uint32(headerSize); at < size; at += entrySize {
		if aligned || len(out) > mostBytes {
			return nil
		}
		table := read(be.Uint32(out[at+8:]), be.Uint32(out[at+12:]))
		be.PutUint32(out[at+8:], uint32(len(out)))
		out = append(append(out, table...), make([]byte, -len(table)&3)...)
	}
	return out
}
