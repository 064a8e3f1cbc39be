package page

import (
	"bytes"
	_ "embed"
	"encoding/base64"
	"html/template"
	"sync"

	"mqlab/internal/lazy"
)

//go:embed page.html
var source string

//go:embed page.css
var styleSheet string

// layout is parsed on first use, as most commands write no page.
var layout = sync.OnceValue(func() *template.Template {
	return template.Must(template.New("page").Funcs(template.FuncMap{
		"shell":  shell,
		"line":   Line,
		"layOut": layOutTables,
		"report": func(folder string) string { return address(folder, "report.html") },
		"style":  func() template.CSS { return template.CSS(styleSheet) },
		// This returns the whole attribute. Given only the value, the template would escape characters of the base64 and enlarge the page.
		"source": func(png []byte) template.HTMLAttr {
			return template.HTMLAttr(`src="data:image/png;base64,` + base64.StdEncoding.EncodeToString(png) + `"`)
		},
	}).Parse(source))
})

// HTML returns a self-contained page that needs no other file, no network and no script.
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
