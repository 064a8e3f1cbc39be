package analysis

import (
	"bytes"
	"encoding/xml"
	"fmt"
	"strings"

	"golang.org/x/perf/benchfmt"

	"mqlab/analysis/internal/page"
	"mqlab/analysis/internal/summary"
	"mqlab/analysis/internal/verdict"
	"mqlab/internal/lazy"
	"mqlab/internal/metric"
)

// markdown leaves out the charts, because a pull request comment cannot refer to local image files.
func (c comparison) markdown() ([]byte, error) {
	p := c.page()
	p.Figures, p.MoreFigures = nil, nil
	return []byte(p.Markdown()), nil
}

type junitSuite struct {
	XMLName  xml.Name      `xml:"testsuite"`
	Name     string        `xml:"name,attr"`
	Tests    int           `xml:"tests,attr"`
	Failures int           `xml:"failures,attr"`
	Errors   int           `xml:"errors,attr"`
	Skipped  int           `xml:"skipped,attr"`
	Time     string        `xml:"time,attr"`
	Finding  junitProperty `xml:"properties>property"`
	Cases    []junitCase   `xml:"testcase"`
	Output   string        `xml:"system-out"`
	Warnings string        `xml:"system-err,omitempty"`
}

type junitProperty struct {
	Name  string `xml:"name,attr"`
	Value string `xml:"value,attr"`
}

type junitCase struct {
	Class   string        `xml:"classname,attr"`
	Name    string        `xml:"name,attr"`
	Time    string        `xml:"time,attr"`
	Failure *junitMessage `xml:"failure"`
	Error   *junitMessage `xml:"error"`
	Skipped *junitMessage `xml:"skipped"`
	Output  string        `xml:"system-out,omitempty"`
}

// junitMessage has its text twice, because some readers show the attribute, and others the content.
type junitMessage struct {
	Message string `xml:"message,attr"`
	Text    string `xml:",chardata"`
}

func newJUnitMessage(text string) *junitMessage { return &junitMessage{text, text} }

// junit writes a test case for each gated metric, and an error for each reason why there is no verdict.
func (c comparison) junit() ([]byte, error) {
	suite := junitSuite{Name: page.Line(c.title()), Finding: junitProperty{"finding", page.Line(c.Finding)}, Output: page.Line(c.Finding)}
	class := "mqlab." + page.Line(c.pairs[0].Base.Scenario.Name)
	for _, w := range messages(c.Warnings) {
		suite.Warnings += "warning: " + page.Line(w) + "\n"
	}
	for i, reason := range c.Reasons {
		suite.Errors++
		suite.Cases = append(suite.Cases, junitCase{Class: class, Name: fmt.Sprintf("no verdict %d", i+1), Error: newJUnitMessage(page.Line(reason))})
	}
	var failed page.Page
	if c.addLogs(&failed); len(c.Reasons) > 0 && len(failed.Logs) > 0 {
		suite.Cases[0].Error.Text += "\n" + failed.Logs[0].Text
	}
	for _, row := range c.Metrics {
		if !row.Gated {
			continue
		}
		text := fmt.Sprintf("%s: %s, from %s to %s; %s", c.verdictCell(row).Text, changeCell(row), row.Unit.Format(row.Base), row.Unit.Format(row.Head), remark(row))
		test := junitCase{Class: class, Name: page.Line(row.Label()), Output: strings.TrimSuffix(text, "; ")}
		switch message := newJUnitMessage(test.Output); {
		case row.Verdict == verdict.Worse:
			test.Failure, suite.Failures = message, suite.Failures+1
		case c.notWorse(row):
		case row.Verdict == verdict.Inconclusive && (c.options.Strict || row.Required && c.requirePass):
			test.Error, suite.Errors = message, suite.Errors+1
		case row.Verdict == verdict.Inconclusive:
			test.Skipped, suite.Skipped = message, suite.Skipped+1
		}
		suite.Cases = append(suite.Cases, test)
	}
	for _, t := range c.thresholds() {
		test := junitCase{Class: class, Name: page.Line(t.Threshold), Output: page.Line(t.Outcome)}
		if !t.Passed {
			test.Failure, suite.Failures = newJUnitMessage(test.Output), suite.Failures+1
		}
		suite.Cases = append(suite.Cases, test)
	}
	// All test cases come from the same repetitions, so the time is divided evenly among them. JUnit readers add the times up.
	var seconds float64
	for _, p := range c.pairs {
		seconds += p.Base.Sum("repetition_s") + p.Head.Sum("repetition_s")
	}
	suite.Tests, suite.Time = len(suite.Cases), fmt.Sprintf("%.3f", seconds)
	for i := range suite.Cases {
		suite.Cases[i].Time = fmt.Sprintf("%.3f", seconds/float64(suite.Tests))
	}
	data, err := xml.MarshalIndent(struct {
		XMLName  xml.Name `xml:"testsuites"`
		Tests    int      `xml:"tests,attr"`
		Failures int      `xml:"failures,attr"`
		Errors   int      `xml:"errors,attr"`
		Time     string   `xml:"time,attr"`
		Suite    junitSuite
	}{Tests: suite.Tests, Failures: suite.Failures, Errors: suite.Errors, Time: suite.Time, Suite: suite}, "", "  ")
	return fmt.Appendf(nil, "%s%s\n", xml.Header, data), err
}

var unsafeInBenchmark = lazy.Regexp(`[^A-Za-z0-9_.]+`)

// benchmarks writes a line for each repetition in Go's benchmark format, for benchstat -col /side.
func (c comparison) benchmarks() ([]byte, error) {
	var b bytes.Buffer
	fmt.Fprintf(&b, "# finding: %s\n", page.Line(c.Finding))
	for _, reason := range c.Reasons {
		fmt.Fprintf(&b, "# no verdict: %s\n", page.Line(reason))
	}
	for _, w := range messages(c.Warnings) {
		fmt.Fprintf(&b, "# warning: %s\n", page.Line(w)) // readers skip a line that is neither a result nor a setting
	}
	var records []benchfmt.Record
	for _, m := range metric.All {
		if better, ok := map[metric.Direction]string{metric.Lower: "lower", metric.Higher: "higher"}[m.Better]; ok {
			records = append(records, &benchfmt.UnitMetadata{UnitMetadataKey: benchfmt.UnitMetadataKey{Unit: m.Name, Key: "better"}, OrigUnit: m.Name, Value: better})
		}
	}
	for _, p := range c.pairs {
		records = append(records, benchmarkResults(p)...)
	}
	w := benchfmt.NewWriter(&b)
	for _, r := range records {
		if err := w.Write(r); err != nil {
			return nil, err
		}
	}
	return b.Bytes(), nil
}

func benchmarkResults(p verdict.Pair) (records []benchfmt.Record) {
	differentLoads := len(verdict.LoadDifferences(p.Base, p.Head)) > 0
	for i, s := range []*summary.Summary{p.Base, p.Head} {
		side, load := []string{"base", "head"}[i], loadName(p.Base)
		if differentLoads { // benchstat compares the results that share a name
			load = loadName(s) + " of the " + side
		}
		name := "Scenario/name=" + unsafeInBenchmark().ReplaceAllString(load, "_") + "/side=" + side
		for _, rep := range s.Repetitions {
			result := &benchfmt.Result{Name: benchfmt.Name(name), Iters: 1}
			for _, m := range metric.All {
				if v, ok := m.Of(rep); ok && verdict.Judged(m, p.Base, p.Head) && m.Unended(s.Repetitions) == "" {
					result.Values = append(result.Values, benchfmt.Value{Value: v, Unit: m.Name})
				}
			}
			records = append(records, result)
		}
	}
	return records
}
