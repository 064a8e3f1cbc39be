package page

import (
	"bytes"
	"crypto/sha256"
	_ "embed"
	"encoding/base64"
	"html/template"
	"strings"
	"sync"

	"mqlab/analysis/internal/chart"
	"mqlab/internal/lazy"
)

//go:embed page.html
var source string

//go:embed page.css
var styleSheet string

//go:embed chart.js
var chartScript string

//go:embed flame.js
var flameScript string

// layout is parsed on first use, as most commands write no page.
var layout = sync.OnceValue(func() *template.Template {
	return template.Must(template.New("page").Funcs(template.FuncMap{
		"shell":  shell,
		"line":   Line,
		"layOut": layOutTables,
		"report": func(folder string) string { return address(folder, "report.html") },
		"style":  func() template.CSS { return template.CSS(styleSheet) },
		// The template would remove a script's comments, and its hash must be that of the text in the page.
		"scripts": func(p Page) (tags template.HTML) {
			for _, script := range p.scripts() {
				tags += template.HTML("<script>" + script + "</script>\n")
			}
			return tags
		},
		"policy": func(p Page) template.HTMLAttr { return template.HTMLAttr(`content="` + p.policy() + `"`) },
		"data": func(c chart.Chart) *chart.Data {
			if c, ok := c.(chart.Interactive); ok {
				return c.Data()
			}
			return nil
		},
		// This returns the whole attribute. Given only the value, the template would escape characters of the base64 and enlarge the page.
		"source": func(png []byte) template.HTMLAttr {
			return template.HTMLAttr(`src="data:image/png;base64,` + base64.StdEncoding.EncodeToString(png) + `"`)
		},
	}).Parse(source))
})

// scripts returns those that the page needs.
func (p Page) scripts() (all []string) {
	if len(p.Figures)+len(p.MoreFigures) > 0 {
		all = append(all, chartScript)
	}
	if len(p.FlameGraphs) > 0 {
		all = append(all, flameScript)
	}
	return all
}

// policy returns a content security policy that allows no request, and no script but the page's own.
func (p Page) policy() string {
	policy := "default-src 'none'; base-uri 'none'; img-src data:; style-src 'unsafe-inline'"
	for i, script := range p.scripts() {
		if i == 0 {
			policy += "; script-src"
		}
		// A browser turns CRLF, which a checkout on Windows may have, into LF before it takes the hash.
		hash := sha256.Sum256([]byte(strings.ReplaceAll(script, "\r\n", "\n")))
		policy += " 'sha256-" + base64.StdEncoding.EncodeToString(hash[:]) + "'"
	}
	return policy
}

// HTML returns a self-contained page that needs no other file and no network. Without script, it shows its charts as pictures.
func (p Page) HTML() ([]byte, error) {
	var b bytes.Buffer
	err := layout().Execute(&b, p)
	return b.Bytes(), err
}

var figureFile = lazy.Regexp(`(?m)^<img id="([a-z0-9_-]+\.png)"`)

// Recognise reports whether html was written by Page.HTML, and returns the file names of its figures.
func Recognise(html []byte) (figures []string, ok bool) {
	if !bytes.Contains(html, []byte(`<meta name="generator" content="mqlab">`)) {
		return nil, false
	}
	for _, match := range figureFile().FindAllSubmatch(html, -1) {
		figures = append(figures, string(match[1]))
	}
	return figures, true
}
