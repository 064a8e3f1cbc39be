package chart

import (
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"unicode"

	"golang.org/x/image/font/sfnt"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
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
				if f, err := collection.Font(i); err == nil && hasOutline(f, r) {
					s.used = append(s.used, f)
					return f
				}
			}
		}
		file.Close()
	}
	return nil
}

// mixedText draws a line of text with a system font for each character that the built-in font lacks.
type mixedText struct{ text.Plain }

// pieces calls visit for each stretch of s that has one font, with its distance from the start, and returns the width of s.
func (m mixedText) pieces(s string, f font.Font, visit func(font.Face, vg.Length, string)) (width vg.Length) {
	own, start := m.Fonts.Lookup(f, f.Size), 0
	add := func(face font.Face, piece string) {
		visit(face, width, piece)
		width += face.Width(piece)
	}
	for i, r := range s {
		if builtIn(r) {
			continue
		}
		if other := systemFonts.lookUp(r); other != nil {
			add(own, s[start:i])
			add(font.Face{Font: own.Font, Face: other}, string(r))
			start = i + len(string(r))
		}
	}
	add(own, s[start:])
	return width
}

// Box implements text.Handler.
func (m mixedText) Box(s string, f font.Font) (width, height, depth vg.Length) {
	extents := m.Extents(f)
	return m.pieces(s, f, func(font.Face, vg.Length, string) {}), extents.Ascent, extents.Descent
}

// Draw implements text.Handler, for one line.
func (m mixedText) Draw(c vg.Canvas, s string, sty text.Style, at vg.Point) {
	c.Push()
	defer c.Pop()
	c.SetColor(sty.Color)
	c.Rotate(sty.Rotation)
	sin, cos := math.Sincos(sty.Rotation)
	x := at.X*vg.Length(cos) + at.Y*vg.Length(sin) + vg.Length(sty.XAlign)*sty.Width(s)
	y := at.Y*vg.Length(cos) - at.X*vg.Length(sin) + vg.Length(sty.YAlign)*sty.Height(s) + sty.Font.Size - m.Extents(sty.Font).Ascent
	m.pieces(s, sty.Font, func(face font.Face, offset vg.Length, piece string) {
		c.FillString(face, vg.Point{X: x + offset, Y: y}, piece)
	})
}
