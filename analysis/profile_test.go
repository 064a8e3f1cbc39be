package analysis

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	pprof "github.com/google/pprof/profile"

	"mqlab/analysis/internal/page"
	"mqlab/analysis/internal/summary"
	"mqlab/internal/cpuprofile"
	"mqlab/record"
)

// profileOf has eight rounds, each with 900 samples in main and some in a function that main calls, or in that function's callee.
func profileOf(samples int64, frames ...cpuprofile.Frame) *cpuprofile.Profile {
	main, p := cpuprofile.NewFrame("main", "broker"), &cpuprofile.Profile{Deliveries: 1}
	for round := 1; round <= 8; round++ {
		p.Stacks = append(p.Stacks,
			cpuprofile.Stack{Frames: []cpuprofile.Frame{main}, Round: round, Count: 900}, cpuprofile.Stack{Frames: append(frames, main), Round: round, Count: samples})
	}
	return p
}

func sideWith(t *testing.T, name string, cpuPerDeliveryNs float64, p *cpuprofile.Profile) profiledSide {
	t.Helper()
	dir := saved(t, simulated(name, 100, 1, 3))
	if p != nil {
		must(0, p.Write(dir))(t)
	}
	results, _, err := record.Read(dir)
	return profiledSide{must(summary.New(must(results, err)(t)[0]))(t), name, cpuPerDeliveryNs}
}

var routeFrame = cpuprofile.NewFrame("example.org/broker/mqtt.route", "broker")

func TestAComparisonNamesTheFunctionThatGained(t *testing.T) {
	for want, frames := range map[string][]cpuprofile.Frame{
		"The function whose cost rose most in qos-1 is mqtt.route (+100 ns per delivery).":                   {routeFrame},
		"The function whose cost rose most in qos-1 is mqtt.route (+100 ns per delivery, mostly in memcpy).": {cpuprofile.NewFrame("memcpy", "libc.so.6"), routeFrame},
		"The largest increase in qos-1 is in code without symbols, called from main (+100 ns per delivery).": {cpuprofile.NewFrame("", "broker")},
	} {
		// The shares are 10% of 500 ns and 25% of 600 ns.
		var p page.Page
		changed, file := addProfileChanges(&p, sideWith(t, "old", 500, profileOf(100, frames...)), sideWith(t, "new", 600, profileOf(300, frames...)), "qos-1")
		if !slices.Equal(changed, []string{want}) {
			t.Errorf("got %q, want %q", changed, want)
		}
		html := string(must(p.HTML())(t))
		if !strings.Contains(p.Text(), "+100 ns") || !strings.Contains(p.Markdown(), "| 50 ns | 150 ns |") || strings.Count(html, `<div class="much-more"`) != len(frames) {
			t.Errorf("got %s\n%s\n%s", p.Text(), p.Markdown(), html)
		}
		var sum int64
		for _, s := range must(pprof.ParseData(file))(t).Sample {
			sum += s.Value[0]
		}
		if sum != 100e6 {
			t.Errorf("a million deliveries differ by %d ns in the pprof file", sum)
		}
	}
}

func TestEqualSharesBlameNoFunction(t *testing.T) {
	var p page.Page
	changed, _ := addProfileChanges(&p, sideWith(t, "old", 500, profileOf(100, routeFrame)), sideWith(t, "new", 600, profileOf(100, routeFrame)), "")
	if !slices.Equal(changed, []string{"No function's CPU per delivery rose beyond sampling noise."}) || !strings.Contains(p.Text(), "None changed") ||
		slices.ContainsFunc(p.FlameGraphs[0].Boxes, func(b page.Box) bool { return b.Fill != page.Grey }) {
		t.Errorf("got %q, %s, %+v", changed, p.Text(), p.FlameGraphs)
	}
}

func TestProfilesThatCannotBeComparedAddNoTable(t *testing.T) {
	userOnly := profileOf(300, routeFrame)
	userOnly.UserOnly = true
	for want, head := range map[string]*cpuprofile.Profile{"": nil, "only one of them includes the kernel": userOnly} {
		var p page.Page
		changed, file := addProfileChanges(&p, sideWith(t, "old", 500, profileOf(100, routeFrame)), sideWith(t, "new", 600, head), "")
		if warnings := strings.Join(p.Warnings, ""); changed != nil || file != nil || len(p.Tables)+len(p.Brief)+len(p.FlameGraphs) > 0 ||
			!strings.Contains(warnings, want) || want == "" && warnings != "" {
			t.Errorf("got %q and %+v", changed, p)
		}
	}
}

// reportOn returns the terminal's text, the Markdown and the HTML of a result.
func reportOn(t *testing.T, dir string) []string {
	t.Helper()
	withoutDrawing(t)
	var text bytes.Buffer
	must(0, Report(t.Context(), &text, "", dir))(t)
	return []string{strings.Join(strings.Fields(text.String()), " "), string(read(t, dir, "summary.md")), string(read(t, dir, reportFile))}
}

func TestAReportShowsTheProfileAndItsLimits(t *testing.T) {
	p := profileOf(100, cpuprofile.NewFrame("", "mosquitto"), routeFrame)
	p.UserOnly, p.WholeRepetition = true, true
	for _, out := range reportOn(t, sideWith(t, "a", 0, p).summary.Dir) {
		for _, want := range []string{"Most costly functions, by CPU time", "(90.0%)", "mqtt.route", "Symbols are missing for mosquitto", "leave out the kernel"} {
			if !strings.Contains(out, want) {
				t.Errorf("%q is not in %s", want, out)
			}
		}
	}
}

func TestADamagedProfileIsOnlyAWarning(t *testing.T) {
	dir := sideWith(t, "a", 0, nil).summary.Dir
	must(0, os.WriteFile(filepath.Join(dir, cpuprofile.File), []byte("damaged"), 0o644))(t)
	for _, out := range reportOn(t, dir) {
		if !strings.Contains(out, "The profile is left out") || strings.Contains(out, "Most costly") {
			t.Errorf("got %s", out)
		}
	}
}

func TestAFunctionsNameStaysText(t *testing.T) {
	name := "\"><img src=x>|\x1b[2J" + strings.Repeat("W", 100_000)
	for _, out := range reportOn(t, sideWith(t, "a", 0, profileOf(100, cpuprofile.NewFrame(name, "broker"))).summary.Dir)[1:] {
		if strings.Contains(out, "<img src=x") || strings.Contains(out, "\x1b") || !strings.Contains(out, "&lt;img src=x") || len(out) > 90_000 {
			t.Errorf("got %.5000s", out)
		}
	}
}
