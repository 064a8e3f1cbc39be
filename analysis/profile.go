package analysis

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/mattn/go-runewidth"

	"mqlab/analysis/internal/page"
	"mqlab/analysis/internal/profile"
	"mqlab/analysis/internal/summary"
	"mqlab/internal/cpuprofile"
	"mqlab/internal/lazy"
	"mqlab/internal/metric"
)

const (
	// The numbers of functions that the terminal and the pages list.
	briefFunctions  = 8
	listedFunctions = 15
	// The room that the terminal has for the names of a function and of its caller, and the room that a page has.
	briefNameWidth   = 36
	briefCallerWidth = 26
	maxNameWidth     = 200
	// minUnnamed is the share of the samples without a symbol, in one file, that gets a warning.
	minUnnamed = 0.02
)

// costBasis is the measured figure that a profile's samples divide up.
type costBasis struct {
	// name is its name in a title, and per is what follows an amount of it in a sentence.
	name, per string
	// metric measures it, in units of so many nanoseconds. It is empty where the broker's CPU was not measured.
	metric      string
	nanoseconds float64
	// sampleType names it in a pprof file, whose whole numbers are multiplied by scale.
	sampleType string
	scale      float64
}

var (
	perDelivery   = costBasis{"CPU per delivery", " per delivery", "broker_cpu_per_delivery_ns", 1, "cpu_per_million_deliveries", 1e6}
	perRepetition = costBasis{"CPU time", " of CPU time", "broker_cpu_s", 1e9, "cpu_per_repetition", 1}
	sharesOnly    = costBasis{"share of CPU time", " of the samples", "", 0, "cpu_per_cpu_second", 1e9}
)

func basisOf(p *cpuprofile.Profile) costBasis {
	if p.WholeRepetition {
		return perRepetition
	}
	return perDelivery
}

// measured returns the figure in nanoseconds, or zero.
func (b costBasis) measured(s *summary.Summary) float64 {
	return b.nanoseconds * s.Metrics[b.metric].Shown.Value
}

func (b costBasis) format(cost float64) string {
	if b == sharesOnly {
		return percent(cost)
	}
	return metric.Nanoseconds.Format(math.Round(100*cost) / 100)
}

func percent(share float64) string { return fmt.Sprintf("%.1f%%", 100*share) }

// readProfile returns a result's profile and the warnings about it. The profile is nil if there is none that can be read.
func readProfile(s *summary.Summary) (*cpuprofile.Profile, []string) {
	if s.Dir == "" {
		return nil, nil
	}
	p, err := cpuprofile.Read(s.Dir)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, nil
	case err != nil:
		return nil, []string{fmt.Sprintf("The profile is left out, since %v. Run again with --profile for a new one.", err)}
	}
	return p, profileWarnings(p)
}

func profileWarnings(p *cpuprofile.Profile) (warnings []string) {
	if p.UserOnly {
		warnings = append(warnings, "perf was allowed to sample only user space, so the profile's shares leave out the kernel: time in system calls cannot be seen, "+
			`and the functions' costs are overstated by it. To include it, run as root or after "sudo sysctl kernel.perf_event_paranoid=1".`)
	}
	if p.CutOff > 0 {
		warnings = append(warnings, fmt.Sprintf("The profile covers only the first %v of the load, so it may miss what the broker does later.", p.CutOff))
	}
	unnamed := profile.NewSide(p, 1).Unnamed()
	for _, file := range slices.Sorted(maps.Keys(unnamed)) {
		advice := "Build it without stripping it (no -s, no strip), or install its debug symbols, which on Debian and Ubuntu are in a package ending in -dbgsym or -dbg."
		switch {
		case unnamed[file] < minUnnamed:
			continue
		case file == cpuprofile.Kernel:
			advice = `Run as root, or after "sudo sysctl kernel.kptr_restrict=0".`
		case file == "" || strings.HasPrefix(file, "["):
			advice = "If the broker compiles code as it runs, have its runtime write a perf map."
		}
		warnings = append(warnings, fmt.Sprintf(`Symbols are missing for %s, so the profile counts some of its functions together as "unnamed code". %s`, cmp.Or(file, "code outside any file"), advice))
	}
	return warnings
}

// sideOf returns a result's profile with the measured cost that it divides up.
func sideOf(s *summary.Summary, p *cpuprofile.Profile) (*profile.Side, costBasis) {
	if basis := basisOf(p); basis.measured(s) > 0 {
		return profile.NewSide(p, basis.measured(s)), basis
	}
	return profile.NewSide(p, 1), sharesOnly
}

// addProfile adds a result's most costly functions and its flame graph, if it has a profile.
func addProfile(p *page.Page, s *summary.Summary) {
	sampled, warnings := readProfile(s)
	if p.Warnings = append(p.Warnings, warnings...); sampled == nil {
		return
	}
	side, basis := sideOf(s, sampled)
	table := page.Table{
		Title: "Most costly functions, by " + basis.name, Head: []string{"Function", "Own time", "With callees", "Called from"},
		Note: fmt.Sprintf("From %s, which are in no other figure. %s %s", describeSamples(side), basis.explanation(), callerNote),
	}
	for _, f := range side.Costliest(listedFunctions) {
		own := page.Cell{Text: basis.format(f.Own)}
		if basis != sharesOnly {
			own.Small = "(" + percent(f.Own/side.Cost) + ")"
		}
		table.Rows = append(table.Rows, []page.Cell{{Text: shortName(f.Name)}, own, {Text: basis.format(f.Total)}, {Text: shortName(f.Caller), Prose: true}})
	}
	p.Brief, p.Tables = append(p.Brief, briefOf(table)), append(p.Tables, table)
	p.FlameGraphs = append(p.FlameGraphs, flameGraph(side, basis))
}

// addProfiles adds the most costly function of each part that has a profile. The parts' own reports have the rest.
func (o *overview) addProfiles(p *page.Page) {
	table := page.Table{
		Title: "The most costly function in each profile", Head: []string{"", "Function", "Own time", "Called from"},
		Note: "Each result's own report lists more functions, and has a flame graph. " + callerNote,
	}
	for _, part := range o.Parts {
		sampled, warnings := readProfile(part.Summary)
		for _, w := range warnings {
			p.Warnings = appendNew(p.Warnings, w)
		}
		if sampled != nil {
			f := profile.NewSide(sampled, 1).Costliest(1)[0]
			table.Rows = append(table.Rows, []page.Cell{
				{Text: o.name(part)}, {Text: shortName(f.Name), Prose: true}, {Text: percent(f.Own)}, {Text: shortName(f.Caller), Prose: true},
			})
		}
	}
	if len(table.Rows) > 0 {
		brief := briefOf(table)
		brief.Title += "; each result's own report has more"
		p.Brief, p.Tables = append(p.Brief, brief), append(p.Tables, table)
	}
}

const callerNote = `"Called from" is the nearest of the broker's own functions, where one accounts for over half.`

func (b costBasis) explanation() string {
	if b == sharesOnly {
		return "The figures are shares of the samples, because the broker's CPU was not measured."
	}
	return "A function's cost is its share of the samples, times the " + b.name + " that was measured without perf."
}

func describeSamples(s *profile.Side) string {
	return metric.Counted(s.Samples(), "sample") + " in " + metric.Counted(s.Rounds(), "profiled round")
}

// briefOf returns the top of a table of functions, with names that fit a terminal.
func briefOf(t page.Table) page.Table {
	t.Rows = slices.Clone(t.Rows[:min(len(t.Rows), briefFunctions)])
	for i := range t.Rows {
		t.Rows[i] = slices.Clone(t.Rows[i])
		for k := range t.Rows[i] {
			width := briefNameWidth
			if k == len(t.Head)-1 {
				width = briefCallerWidth
			}
			t.Rows[i][k].Text = runewidth.Truncate(t.Rows[i][k].Text, width, "…")
		}
	}
	return t
}

var importPath = lazy.Regexp(`^([\w.~%-]+/)+`)

// shortName leaves out the import path before a Go function's package. The flame graph and the pprof file have the whole name.
func shortName(function string) string {
	return runewidth.Truncate(importPath().ReplaceAllString(function, ""), maxNameWidth, "…")
}
