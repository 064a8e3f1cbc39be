package main

import "mqlab/internal/metric"

const metricsIntroduction = "A metric has one value for each repetition. Totals span the whole repetition, and rates and percentages span the publishing phase.\n" +
	"Latency, send lag and acknowledgement time leave out the warm-up. A metric that was not measured is absent, and is never shown as zero.\n\n" +
	"These are the names that `summary.json`, thresholds and `--gate` use. The column \"threshold\" says whether a\n" +
	"[threshold](comparing.md#thresholds) applies to the mean of the repetitions or to the worst one.\n" +
	"[Results](results.md) says how to read a report."

type metricSection struct {
	title   string
	metrics []metricMeaning
}

type metricMeaning struct{ name, meaning string }

func metricsPage(sections []metricSection) (string, error) {
	p := newPage("Metrics", "internal/metric and loadgen/internal/config/reference/metric_meanings.go", metricsIntroduction)
	var titles []string
	for _, s := range sections {
		titles = append(titles, s.title)
	}
	p.contents(titles)
	described := map[string]int{}
	for _, s := range sections {
		p.table(s.title, "metric", "in reports", "unit", "better", "threshold", "meaning")
		for _, d := range s.metrics {
			m, err := metric.Find(d.name)
			if err != nil {
				p.problemf("%w", err)
			}
			judged := "worst"
			if m.Kind == metric.Mean {
				judged = "mean"
			}
			p.row(code(m.Name), m.Title, string(m.Unit), map[metric.Direction]string{metric.Lower: "lower", metric.Higher: "higher"}[m.Better], judged, d.meaning)
			described[m.Name]++
		}
	}
	for _, m := range metric.All {
		if n := described[m.Name]; n != 1 {
			p.problemf("the metric %s has %d descriptions in metric_meanings.go, and needs one", m.Name, n)
		}
	}
	return p.finish()
}
