package verdict

import (
	"slices"

	"mqlab/analysis/internal/summary"
	"mqlab/internal/metric"
	"mqlab/internal/warning"
)

// describeUnended starts a sentence that says on which side the time that m measures had no end. It returns "" if it had one on both.
func describeUnended(m metric.Metric, base, head *summary.Summary) string {
	switch inBase, inHead := m.Unended(base.Repetitions), m.Unended(head.Repetitions); {
	case inBase != "" && inHead != "":
		return "For the base " + inBase + ", and for the head " + inHead
	case inBase != "":
		return "For the base " + inBase
	case inHead != "":
		return "For the head " + inHead
	}
	return ""
}

// gateOnRecoveryInstead is for a gated time that had no end. If the head failed to recover more often than the base, that decides in its
// place. Otherwise there is no verdict.
func (c *Comparison) gateOnRecoveryInstead(m metric.Metric, base, head *summary.Summary) {
	unended := describeUnended(m, base, head)
	i := slices.IndexFunc(c.Metrics, func(r Row) bool { return r.Name == "unrecovered" && r.Verdict == Worse })
	if i < 0 {
		c.Reasons = append(c.Reasons, unended+", so "+m.Name+" cannot be compared. Gate on unrecovered, or leave it out of --gate.")
		return
	}
	c.Metrics[i].Gated = true
	c.warn(warning.NotGated, unended+", so "+m.Name+" cannot be compared, and unrecovered counts as worse instead.")
}
