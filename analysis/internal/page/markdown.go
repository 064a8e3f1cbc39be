package page

import (
	"fmt"
	"strings"

	"mqlab/internal/lazy"
)

// Markdown returns the page in GitHub's dialect. Figures are links to their files.
func (p Page) Markdown() string {
	var b strings.Builder
	fmt.Fprintf(&b, "# %s\n", escape(p.Title))
	if p.Subtitle != "" {
		fmt.Fprintf(&b, "\n%s\n", block(p.Subtitle))
	}
	fmt.Fprintf(&b, "\n**%s**\n", escape(p.Finding))
	list(&b, p.Details)
	tables(&b, p.Leading)
	if len(p.Warnings) > 0 {
		b.WriteString("\n## Warnings\n")
		list(&b, p.Warnings)
	}
	if len(p.Logs) > 0 {
		b.WriteString("\n## Last log lines\n")
		listings(&b, p.Logs)
	}
	if len(p.Figures) > 0 {
		b.WriteString("\n## Charts\n")
		figures(&b, p.Figures)
	}
	tables(&b, p.OpenTables())
	if len(p.Links) > 0 {
		var links []string
		for _, l := range p.Links {
			links = append(links, link(l.Text, l.Folder))
		}
		fmt.Fprintf(&b, "\n## Parts\n\n%s\n", strings.Join(links, " |\n"))
	}
	if len(p.MoreFigures) > 0 {
		openFold(&b, "More charts")
		figures(&b, p.MoreFigures)
		b.WriteString(closeFold)
	}
	tables(&b, p.FoldedTables())
	openFold(&b, "To reproduce")
	for _, command := range p.Commands {
		fenced(&b, shell(command))
	}
	var facts []string
	for _, f := range p.Facts {
		facts = append(facts, f.Name+": "+f.Text)
	}
	list(&b, facts)
	listings(&b, p.Listings)
	b.WriteString(closeFold)
	return b.String()
}

func openFold(b *strings.Builder, title string) {
	fmt.Fprintf(b, "\n<details><summary>\n\n%s\n\n</summary>\n", block(title))
}

const closeFold = "\n</details>\n"

func figures(b *strings.Builder, all []Figure) {
	for _, f := range all {
		fmt.Fprintf(b, "\n![%s](%s)\n", escape(f.Chart.Caption()), f.File)
	}
}

func link(text, folder string) string {
	return "[" + escape(text) + "](" + address(folder, "summary.md") + ")"
}

func tables(b *strings.Builder, all []Table) {
	for _, t := range withRows(all) {
		t.markdown(b)
	}
}

func listings(b *strings.Builder, all []Fact) {
	for _, l := range all {
		fmt.Fprintf(b, "\n%s:\n", escape(l.Name))
		fenced(b, l.Text)
	}
}

func (t Table) markdown(b *strings.Builder) {
	if t.Folded {
		openFold(b, t.Title)
		defer b.WriteString(closeFold)
	} else if t.Title != "" {
		fmt.Fprintf(b, "\n## %s\n", escape(t.Title))
	}
	b.WriteString("\n")
	rule := ""
	for i, name := range t.Head {
		b.WriteString("| " + escape(name) + " ")
		if t.holdsWords(i) {
			rule += "| --- "
		} else {
			rule += "| ---: "
		}
	}
	b.WriteString("|\n" + rule + "|\n")
	for _, row := range t.Rows {
		for _, cell := range row {
			text := escape(cell.String())
			if cell.Folder != "" {
				text = strings.TrimSpace(link(cell.Text, cell.Folder) + " " + escape(cell.Small))
			}
			if text != "" && (cell.Tone == Bad || t.isHeading(row)) {
				text = "**" + text + "**"
			}
			b.WriteString("| " + text + " ")
		}
		b.WriteString(strings.Repeat("| ", max(len(t.Head)-len(row), 0)) + "|\n")
	}
	if t.Note != "" {
		b.WriteString("\n" + block(t.Note) + "\n")
	}
}

// block escapes text that starts a line, where more characters have a meaning.
func block(s string) string { return blockStart().ReplaceAllString(escape(s), `$1\$2`) }

func list(b *strings.Builder, items []string) {
	if len(items) > 0 {
		b.WriteString("\n")
	}
	for _, item := range items {
		b.WriteString("- " + block(item) + "\n")
	}
}

// fenced writes a code block whose fence is longer than any in s.
func fenced(b *strings.Builder, s string) {
	fence := "```"
	for strings.Contains(s, fence) {
		fence += "`"
	}
	fmt.Fprintf(b, "\n%s\n", fence)
	for line := range strings.Lines(s) {
		b.WriteString(strings.TrimRight(Line(line), " ") + "\n")
	}
	b.WriteString(fence + "\n")
}

var (
	// An underscore inside a word is never emphasis, and stays unescaped so that metric names can be searched for.
	outerUnderscore = lazy.Regexp(`\b_+|_+\b`)
	blockStart      = lazy.Regexp(`^([0-9]*)([-+.)]( |$)|--)`)
	markup          = strings.NewReplacer(
		"&", "&amp;", "<", "&lt;", ">", "&gt;", `\`, `\\`, "`", "\\`", "*", `\*`, "[", `\[`, "]", `\]`, "|", `\|`, "#", `\#`, "~", `\~`, "$", `\$`,
		// These would become hyperlinks, or mentions that notify a user. The word joiner after @ prevents that and is invisible.
		"://", `\://`, "www.", `www\.`, "@", "@&#8288;",
	)
)

func escape(s string) string {
	return outerUnderscore().ReplaceAllStringFunc(markup.Replace(strings.TrimSpace(Line(s))), func(run string) string {
		return strings.Repeat(`\_`, len(run))
	})
}
