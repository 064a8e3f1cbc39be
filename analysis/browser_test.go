package analysis

import (
	"context"
	"encoding/json"
	"html"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"mqlab/analysis/internal/page"
	"mqlab/analysis/internal/summary"
	"mqlab/internal/testenv"
)

// phonePage shows each report in a frame as wide as a small phone, and records how the browser laid it out.
const phonePage = `<!doctype html><link rel="icon" href="data:,"><pre id="seen"></pre>
<iframe width="360" src="/run"></iframe><iframe width="360" src="/overview"></iframe><iframe width="360" src="/comparison"></iframe>
<script>onload = () => seen.textContent = JSON.stringify([...document.querySelectorAll("iframe")].map(({contentDocument: d}) => ({
	Title: d.title, Overflow: d.documentElement.scrollWidth - d.documentElement.clientWidth,
	Images: d.images.length, Drawn: [...d.images].filter(i => i.naturalWidth > 1000 && i.clientWidth > 280).length,
	Active: d.querySelectorAll("script, a, iframe, [onerror]").length,
	FontSize: parseFloat(getComputedStyle(d.querySelector("td")).fontSize),
	Order: ["#finding", "#warnings", "img", "table", "#reproduce"].map(s => d.querySelector(s).getBoundingClientRect().top),
})))</script>`

func TestReportsInABrowserOnAPhone(t *testing.T) {
	chromium := testenv.Program(t, "chromium")
	label := markup + strings.Repeat("W", 80)
	head := simulated(label, 100, 1.1, 3)
	head.Experiment.Broker.Config, head.Experiment.Command = "</pre>"+label, []string{"mqlab", label}
	head.Experiment.Failure = "the broker's last output: " + label
	baseDir, headDir := saved(t, simulated("base", 100, 1, 3)), saved(t, head)
	run, base := must(readFolder(headDir))(t).parts[0], must(readFolder(baseDir))(t).parts[0]

	pages := map[string][]byte{"/": []byte(phonePage)}
	for path, p := range map[string]page.Page{
		"/run":        resultPage(run),
		"/overview":   newOverview(folder{parts: []*summary.Summary{base, run}}).page(),
		"/comparison": must(compare(CompareOptions{}, baseDir, headDir))(t).page(),
	} {
		dir := t.TempDir()
		p.Figures = p.Figures[:1] // charts are slow to draw, and all alike to a browser
		must(0, savePage(dir, p, files{}))(t)
		pages[path] = read(t, dir, "report.html")
	}
	var others sync.Map
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if pages[r.URL.Path] == nil {
			others.Store(r.URL.Path, true)
		}
		_, _ = w.Write(pages[r.URL.Path])
	}))
	defer server.Close()

	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	// The browser may resolve no name, so neither it nor a page can reach beyond loopback.
	dom := must(exec.CommandContext(ctx, chromium, "--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking", "--no-proxy-server",
		"--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--user-data-dir="+filepath.Join(t.TempDir(), "profile"), "--dump-dom", server.URL).Output())(t)
	var seen []struct {
		Title                           string
		Overflow, Images, Drawn, Active int
		FontSize                        float64
		Order                           []float64
	}
	written := regexp.MustCompile(`(?s)<pre id="seen">(.*?)</pre>`).FindSubmatch(dom)
	if written == nil || json.Unmarshal([]byte(html.UnescapeString(string(written[1]))), &seen) != nil || len(seen) != 3 {
		t.Fatalf("the browser gave %s", dom)
	}
	for _, s := range seen {
		if s.Overflow > 0 || s.Images != 1 || s.Drawn != 1 || s.Active > 0 || s.FontSize < 13 || !slices.IsSorted(s.Order) || !strings.Contains(s.Title, "</title><img src=x") {
			t.Errorf("got %+v", s)
		}
	}
	for path := range others.Range {
		t.Errorf("a report asked for %s", path)
	}
}
