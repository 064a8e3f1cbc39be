package analysis

import (
	"fmt"
	"strconv"

	"mqlab/analysis/internal/page"
	"mqlab/analysis/internal/summary"
	"mqlab/internal/metric"
	"mqlab/record"
)

// faultTable has a row for each of the scenario's faults that began.
func faultTable(s *summary.Summary) page.Table {
	t := page.Table{
		Title: "Faults", Head: []string{"", "Planned", "Began", "Ended", "Answered in", "Recovered in"},
		Note: "Times count from the start of publishing, and the last two from the fault's end: until the broker answered one of mqlab's repeated probes, " +
			"and until all clients were back and the deliveries had caught up. A range spans the repetitions and waves.",
	}
	moment := func(s float64) string { return strconv.FormatFloat(s, 'f', 2, 64) + " s" }
	for _, o := range summary.ByPlannedFault(s.Faults) {
		planned := "at " + metric.Seconds.Format(o[0].AtS)
		if o[0].ForS > 0 {
			planned += " for " + metric.Seconds.Format(o[0].ForS)
		}
		answered := page.Cell{Text: "–"}
		if r, n := o.Range(timeToAnswer); n > 0 {
			answered.Text = r.Seconds()
		}
		r, n := o.Range(metric.Recovery)
		recovered := page.Cell{Text: r.Seconds()}
		if n == 0 {
			recovered = page.Cell{Text: "never", Tone: page.Bad}
		} else if n < len(o) {
			recovered = page.Cell{Text: fmt.Sprintf("never in %d of %d", len(o)-n, len(o)), Small: "(otherwise " + r.Seconds() + ")", Tone: page.Bad}
		}
		t.Rows = append(t.Rows, []page.Cell{{Text: o[0].Name()}, {Text: planned}, {Text: o.Began().Format(moment)}, {Text: o.Ended().Format(moment)}, answered, recovered})
	}
	return t
}

func timeToAnswer(f record.Fault) (float64, bool) {
	if f.AnsweredS == nil {
		return 0, false
	}
	return max(*f.AnsweredS-f.EndedS, 0), true
}

// maxAccountRows is the most repetitions that the account lists one by one.
const maxAccountRows = 10

// accountTable says what became of the messages, where the result had faults or reconnects.
func accountTable(s *summary.Summary) page.Table {
	t := page.Table{
		Title: "The account of the messages",
		Head:  []string{"Repetition", "Published", "Acked", "Refused", "Unknown", "Delivered", "Repeated", "Lost", "Excused"},
		Note: "Each published message was acknowledged, refused or left unknown. The other columns count it once for each subscriber. " +
			"Repeated copies are legal ones. Lost was acknowledged, owed and never delivered; excused did not arrive and had not been promised.",
	}
	if !s.Disrupted() {
		return t
	}
	add := func(name string, c record.Counts) {
		row := []page.Cell{{Text: name}}
		for _, n := range []int64{c.Published, c.Acknowledged, c.Refused, metric.LeftUnknown(c), c.Delivered, c.Redelivered, c.Lost, c.Excused} {
			row = append(row, page.Cell{Text: metric.Number(float64(n))})
		}
		if c.Lost > 0 {
			row[len(row)-2].Tone = page.Bad
		}
		t.Rows = append(t.Rows, row)
	}
	if s.Runs > maxAccountRows {
		add(fmt.Sprintf("all %d", s.Runs), s.Total.Counts)
		return t
	}
	for _, rep := range s.Repetitions {
		add(strconv.Itoa(rep.Round), rep.Counts)
	}
	return t
}
