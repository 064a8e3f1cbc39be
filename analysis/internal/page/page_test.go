package page

import (
	"bytes"
	"html"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/yuin/goldmark"
	"github.com/yuin/goldmark/extension"
	renderer "github.com/yuin/goldmark/renderer/html"

	"mqlab/internal/testenv"
)

var specialText = []string{
	"<b>bold</b> <!-- &amp;", "a|b", `a\|b`, "**bold** _it_ __it__ ~~gone~~ `code` $x$", "[link](http://example.invalid) ![i](x.png)", "www.example.invalid me@example.invalid",
	"# heading", "- item", "1. item", "---", "> quote", "```", "latency_p99_ms", `ends in \`, "'; echo \"$HOME\" '",
}

func pageFilledWith(s string) Page {
	return Page{
		Title: s, Finding: "a " + s + " b", Details: []string{s}, Warnings: []string{s}, Commands: [][]string{{s}}, Facts: []Fact{{s, s}}, Listings: []Fact{{"a " + s, s}},
		Subtitle: s, Links: []Link{{s, "a"}, {s, "b"}},
		Tables:      []Table{{Title: s, Note: s, Head: []string{s, s}, Rows: [][]Cell{{{Text: s}}, {{Text: s, Folder: "a"}, {Text: s}}}}, {Title: s, Folded: true, Head: []string{s}, Rows: [][]Cell{{{Text: s}}}}},
		FlameGraphs: []FlameGraph{{Title: "Flame graph", Note: s, Legend: []LegendEntry{{Grey, s}}, Boxes: []Box{{Label: s, Width: 1, Fill: Grey}}}},
	}
}

var (
	tag    = regexp.MustCompile(`<[^>]*>`)
	widths = regexp.MustCompile(`--(width|beside|below):[0-9]+`)
)

func TestTextIsNeverReadAsMarkup(t *testing.T) {
	markdown := goldmark.New(goldmark.WithExtensions(extension.GFM), goldmark.WithRendererOptions(renderer.WithUnsafe()))
	for name, render := range map[string]func(Page) ([]byte, error){
		"HTML": Page.HTML,
		"Markdown": func(p Page) ([]byte, error) {
			var b bytes.Buffer
			err := markdown.Convert([]byte(p.Markdown()), &b)
			return b.Bytes(), err
		},
	} {
		shape := func(s string) (tags []string, occurrences int) {
			p := pageFilledWith(s)
			p.Commands[0] = []string{"mqlab"}
			out, err := render(p)
			if err != nil {
				t.Fatal(err)
			}
			text := strings.ReplaceAll(html.UnescapeString(tag.ReplaceAllString(string(out), "\n")), "\u2060", "")
			return tag.FindAllString(widths.ReplaceAllString(string(out), ""), -1), strings.Count(text, s)
		}
		wantTags, want := shape("harmless")
		for _, s := range specialText {
			if tags, got := shape(s); !slices.Equal(tags, wantTags) || got != want {
				t.Errorf("%s: %q shows %d times of %d, in %v", name, s, got, want, tags)
			}
		}
	}
}

func TestControlCharactersAreRemoved(t *testing.T) {
	p := pageFilledWith("a\x1b[2J\r\u202eb\u009b")
	p.Brief = p.Tables
	if out := p.Text() + p.Markdown(); strings.ContainsAny(out, "\x1b\r\u202e\u009b") {
		t.Errorf("got %q", out)
	}
}

func TestAShellReadsBackTheCommand(t *testing.T) {
	args := append([]string{"", "a b", "~", "*"}, specialText...)
	out, err := exec.Command(testenv.Program(t, "sh"), "-c", `printf '%s\n' `+shell(args)).Output()
	if want := strings.Join(args, "\n") + "\n"; err != nil || string(out) != want {
		t.Errorf("got %q, %v; want %q", out, err, want)
	}
}
