package analysis

import (
	"context"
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

	"mqlab/analysis/internal/chart"
	"mqlab/analysis/internal/page"
	"mqlab/analysis/internal/summary"
	"mqlab/internal/metric"
	"mqlab/internal/testenv"
)

// knownPage has the values that testdata/browser.html expects, a full first screen, and a table of ten columns.
func knownPage(label string) page.Page {
	step := func(from, y, lo, hi float64, gap bool) []chart.Point {
		return []chart.Point{{X: from, Y: y, Lo: lo, Hi: hi, Gap: gap}, {X: from + 1, Y: y, Lo: lo, Hi: hi}}
	}
	lines := chart.Lines{
		Heading: chart.Heading{Title: "</script>" + label, Subtitle: label, Note: label},
		X:       chart.Axis{Label: "Time", Unit: metric.Seconds}, Y: chart.Axis{Label: "Latency", Unit: metric.Milliseconds},
		Spans: []chart.Span{{Name: "publish", To: 5}}, Faults: []chart.Span{{Name: "kill", From: 2, To: 3}},
		Series: []chart.Series{
			{Name: "<i>a</i>", Points: slices.Concat(step(0, 0.25, 0.25, 0.25, false), step(1, 2.5, 2, 3, false), step(2, 1234, 1234, 1234, false))},
			{Name: "b", Points: slices.Concat(step(0, 6, 6, 6, false), step(1, 7, 7, 7, false), step(3, 8, 8, 8, true))},
		},
	}
	row := func(name string, values int) []page.Cell {
		return append([]page.Cell{{Text: name, Folder: "a"}}, slices.Repeat([]page.Cell{{Text: "28.9 MiB", Small: "(1.25× the best)", Tone: page.Good}}, values)...)
	}
	group := append([][]page.Cell{{{Text: "clients-50"}}}, slices.Repeat([][]page.Cell{row("mosquitto", 4)}, 4)...)
	return page.Page{
		Title: markup, Subtitle: "Four brokers at three loads", Finding: "The finding.", Details: slices.Repeat([]string{"A detail."}, 4),
		Leading: []page.Table{{Title: "Ranking", Head: []string{"", "CPU", "Memory", "Latency", "Lost"}, Rows: slices.Repeat(group, 3)}},
		Figures: []page.Figure{figure("first", lines)}, MoreFigures: []page.Figure{figure("folded", lines)},
		Links:       []page.Link{{Text: label, Folder: "//javascript:a/b #c"}},
		Tables:      []page.Table{{Title: "Wide", Folded: true, Head: slices.Repeat([]string{"Peak memory"}, 10), Rows: [][]page.Cell{row(label, 9)}}},
		FlameGraphs: []page.FlameGraph{{Boxes: []page.Box{{Label: label, Width: 1}, {Label: label, Hover: label, Depth: 1, Start: 0.9, Width: 0.1}}}},
	}
}

func TestReportsInABrowser(t *testing.T) {
	chromium := testenv.Program(t, "chromium")
	label := markup + strings.Repeat("W", 80)
	head := simulated(label, 100, 1.1, 3)
	head.Experiment.Broker.Config, head.Experiment.Command = "</pre>"+label, []string{"mqlab", label}
	head.Experiment.Failure = "the broker's last output: " + label
	baseDir, headDir := saved(t, simulated("base", 100, 1, 3)), saved(t, head)
	run, base := must(readFolder(headDir))(t).parts[0], must(readFolder(baseDir))(t).parts[0]

	pages := map[string][]byte{"/": read(t, "testdata", "browser.html")}
	for path, p := range map[string]page.Page{
		"/known":      knownPage(label),
		"/run":        resultPage(run),
		"/overview":   newOverview(folder{parts: []*summary.Summary{base, run}}).page(),
		"/comparison": must(compare(CompareOptions{}, baseDir, headDir))(t).page(),
	} {
		dir := t.TempDir()
		// Charts are slow to draw, and all alike to a browser.
		p.Figures, p.MoreFigures, p.Unlisted = p.Figures[:min(len(p.Figures), 1)], p.MoreFigures[:min(len(p.MoreFigures), 1)], nil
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
		"--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--user-data-dir="+filepath.Join(t.TempDir(), "profile"), "--virtual-time-budget=5000", "--dump-dom", server.URL).Output())(t)
	written := regexp.MustCompile(`(?s)<pre id="problems">(.*?)</pre>`).FindSubmatch(dom)
	if written == nil {
		t.Fatalf("the browser gave %s", dom)
	}
	if problems := html.UnescapeString(string(written[1])); problems != "none" {
		t.Errorf("the browser found:\n%s", problems)
	}
	for path := range others.Range {
		t.Errorf("a report asked for %s", path)
	}
}
