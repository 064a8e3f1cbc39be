// Package manual reads the pages of the manual and runs their examples, for the tests and for the tools that draw and pack it.
package manual

import (
	"errors"
	"os"
	"path"
	"path/filepath"
	"strings"

	"mqlab/internal/lazy"
)

// Reference is the folder of the results that the pages show.
const Reference = "results/reference"

var (
	fenced   = lazy.Regexp("(?m)^(?:<!-- (.*) -->\n)?```(\\w*)\n((?s:.*?))^```$")
	linkText = lazy.Regexp(`\[((?:[^\[\]]|\[[^\[\]]*\])*)\]\(([^)#:]*)(?:#([^)]*))?\)`)
)

// A Page is one Markdown file.
type Page struct {
	// Path starts at the top of the checkout, and has forward slashes.
	Path string
	Text string
}

// Pages reads the README, the guides and the reference pages of the checkout at root.
func Pages(root string) ([]Page, error) {
	guides, _ := filepath.Glob(filepath.Join(root, "docs/guides/*.md"))
	reference, _ := filepath.Glob(filepath.Join(root, "docs/*.md"))
	if len(reference) == 0 {
		return nil, errors.New("no pages in docs/; run this at the top of a checkout")
	}
	var pages []Page
	for _, file := range append(append([]string{filepath.Join(root, "README.md")}, guides...), reference...) {
		text, readErr := os.ReadFile(file)
		name, nameErr := filepath.Rel(root, file)
		if err := errors.Join(readErr, nameErr); err != nil {
			return nil, err
		}
		pages = append(pages, Page{Path: filepath.ToSlash(name), Text: strings.ReplaceAll(string(text), "\r\n", "\n")})
	}
	return pages, nil
}

// A Block is a fenced block of code or output.
type Block struct {
	Language string
	// Comment is the text of an HTML comment on the line before the block.
	Comment string
	Text    string
	// Offset and Line say where Text begins in the page.
	Offset, Line int
}

// Output reports whether the block quotes a command's output, and gives the pattern that chooses its paragraphs. See tools/reference.
func (b Block) Output() (pattern string, quoted bool) {
	word, pattern, _ := strings.Cut(b.Comment, ": ")
	return pattern, word == "output"
}

// Blocks returns the page's fenced blocks, in order.
func (p Page) Blocks() []Block {
	var blocks []Block
	for _, at := range fenced().FindAllStringSubmatchIndex(p.Text, -1) {
		block := Block{Language: p.Text[at[4]:at[5]], Text: p.Text[at[6]:at[7]], Offset: at[6], Line: 1 + strings.Count(p.Text[:at[6]], "\n")}
		if at[2] >= 0 {
			block.Comment = p.Text[at[2]:at[3]]
		}
		blocks = append(blocks, block)
	}
	return blocks
}

// Prose returns the page without its fenced blocks.
func (p Page) Prose() string { return fenced().ReplaceAllString(p.Text, "") }

// A Link is a link or a picture whose target is in the checkout.
type Link struct {
	// Path starts at the top of the checkout.
	Path, Anchor string
}

// Links returns the page's links and pictures, without those that have a URL.
func (p Page) Links() []Link {
	var links []Link
	for _, match := range linkText().FindAllStringSubmatch(p.Prose(), -1) {
		links = append(links, p.link(match))
	}
	return links
}

// KeepLinks returns the page with each link that is not kept replaced by its text.
func (p Page) KeepLinks(keep func(Link) bool) Page {
	p.Text = linkText().ReplaceAllStringFunc(p.Text, func(text string) string {
		if match := linkText().FindStringSubmatch(text); !keep(p.link(match)) && strings.Contains(p.Prose(), text) {
			return match[1]
		}
		return text
	})
	return p
}

func (p Page) link(match []string) Link {
	if match[2] == "" {
		return Link{Path: p.Path, Anchor: match[3]}
	}
	return Link{Path: path.Join(path.Dir(p.Path), match[2]), Anchor: match[3]}
}
