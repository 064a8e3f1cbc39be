package page

import (
	"fmt"
	"strings"

	"mqlab/internal/lazy"
)

// Markdown returns the page in GitHub's dialect. Figures are links to their files.
func (p Page) Markdown() string {
	var b strings.Builder
	fmt.Fprintf(&b, "# %s\n\n**%s**\n", escape(p.Title), escape(p.Finding))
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
	}
	for _, f := range p.Figures {
		fmt.Fprintf(&b, "\n![%s](%s)\n", escape(f.Chart.Caption()), f.File)
	}
	tables(&b, p.Tables)
	b.WriteString("\n## To reproduce\n")
	for _, command := range p.Commands {
		fenced(&b, shell(command))
	}
	var facts []string
	for _, f := range p.Facts {
		facts = append(facts, f.Name+": "+f.Text)
	}
	list(&b, facts)
	listings(&b, p.Listings)
	return b.String()
}

func tables(b *strings.Builder, all []Table) {
	for _, t := range all {
		if len(t.Rows) > 0 {
			t.markdown(b)
		}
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
		fmt.Fprintf(b, "\n<details><summary>\n\n%s\n\n</summary>\n\n", escape(t.Title))
		defer b.WriteString("\n</details>\n")
	} else {
		fmt.Fprintf(b, "\n## %s\n\n", escape(t.Title))
	}
	rule := ""
	for i, name := range t.Head {
		b.WriteString("| " + escape(name) + " ")
		if i == 0 || t.Rows[0][i].Prose {
			rule += "| --- "
		} else {
			rule += "| ---: "
		}
	}
	b.WriteString("|\n" + rule + "|\n")
	for _, row := range t.Rows {
		for _, cell := range row {
			if cell.Tone == Bad {
				b.WriteString("| **" + escape(cell.String()) + "** ")
			} else {
				b.WriteString("| " + escape(cell.String()) + " ")
			}
		}
		b.WriteString("|\n")
	}
	if t.Note != "" {
		b.WriteString("\n" + escape(t.Note) + "\n")
	}
}

func list(b *strings.Builder, items []string) {
	if len(items) > 0 {
		b.WriteString("\n")
	}
	for _, item := range items {
		b.WriteString("- " + blockStart().ReplaceAllString(escape(item), `$1\$2`) + "\n")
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
