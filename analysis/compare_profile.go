package analysis

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"mqlab/analysis/internal/page"
	"mqlab/analysis/internal/verdict"
	"mqlab/internal/cpuprofile"
)

// profileChanges is what a comparison shows of its sides' profiles. It is empty if they have none.
type profileChanges struct {
	// sections holds only the tables, flame graphs and warnings that go into the comparison's page.
	sections page.Page
	// files holds a differential pprof file for each load.
	files files
	// gains has a sentence, after a space, for each load whose CPU time or rate is worse.
	gains string
}

func (c comparison) compareProfiles() (changes profileChanges) {
	changes.files = files{}
	baseName, headName := c.sides()
	for i, pair := range c.pairs {
		load, file := "", cpuprofile.File
		if len(c.pairs) > 1 {
			load, file = pair.Base.Scenario.Case, strings.Replace(file, ".", fmt.Sprintf("-%d.", i+1), 1)
		}
		base, head, costsMore := profiledSide{summary: pair.Base, name: baseName}, profiledSide{summary: pair.Head, name: headName}, false
		rows := slices.DeleteFunc(slices.Clone(c.Metrics), func(row verdict.Row) bool { return row.Case != load })
		for _, row := range rows {
			if row.Name == perDelivery.metric {
				base.cpuPerDeliveryNs, head.cpuPerDeliveryNs = row.Base, row.Head
			}
			costsMore = costsMore || row.Verdict == verdict.Worse && (strings.HasPrefix(row.Name, "broker_cpu_") || row.Name == "delivered_per_s")
		}
		if len(rows) == 0 { // the sides cannot be compared
			continue
		}
		sentences, pprof := addProfileChanges(&changes.sections, base, head, load)
		if pprof != nil {
			changes.files[file] = pprof
		}
		if costsMore && len(sentences) > 0 {
			changes.gains += " " + strings.Join(sentences, " ")
		}
	}
	return changes
}

func (changes profileChanges) addTo(p *page.Page) {
	s := changes.sections
	p.Brief, p.Tables = append(p.Brief, s.Brief...), slices.Concat(s.Tables, p.Tables)
	p.FlameGraphs, p.Warnings = s.FlameGraphs, append(p.Warnings, s.Warnings...)
}

// removeEarlierProfiles removes the pprof files of the comparison that kept has just replaced in dir.
func removeEarlierProfiles(dir string, kept files) {
	isProfile := regexp.MustCompile(`^profile(-[0-9]+)?\.pb\.gz$`).MatchString
	entries, _ := os.ReadDir(dir) // it was written a moment ago
	for _, entry := range entries {
		if name := entry.Name(); isProfile(name) && kept[name] == nil && cpuprofile.IsDifference(filepath.Join(dir, name)) {
			_ = os.Remove(filepath.Join(dir, name))
		}
	}
}
