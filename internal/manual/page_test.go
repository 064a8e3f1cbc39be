package manual

import (
	"slices"
	"strings"
	"testing"
)

func TestLinksStartAtTheTopOfTheCheckout(t *testing.T) {
	page := Page{Path: "docs/guides/a.md", Text: "[`[LABEL=]X`](../b.md#c), ![d](../../e.png), [f](#g), [code](../../h.go), [web](https://example.com)\n```go\nfns[0](x)\n```\n"}
	want := []Link{{"docs/b.md", "c"}, {"e.png", ""}, {"docs/guides/a.md", "g"}, {"h.go", ""}}
	if got := page.Links(); !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	kept := page.KeepLinks(func(link Link) bool { return slices.Contains(want[:3], link) })
	if want := strings.Replace(page.Text, "[code](../../h.go)", "code", 1); kept.Text != want {
		t.Errorf("got %q, want %q", kept.Text, want)
	}
}
