package analysis

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"mqlab/analysis/internal/summary"
	"mqlab/analysis/internal/verdict"
	"mqlab/internal/metric"
	"mqlab/record"
)

// Settled reports whether the results that loadgen.Gate has so far are enough for a verdict by these options.
func Settled(results []record.Result, options CompareOptions) bool {
	var f folder
	for _, result := range results {
		s, err := summary.New(result)
		if err != nil {
			return true // more rounds would not help, and the final comparison reports the error
		}
		f.parts = append(f.parts, s)
	}
	pairs, err := f.pairBrokers()
	rules := options.rules()
	rules.GatedOnly = true
	return err != nil || verdict.CompareCases(pairs, rules).Settled()
}

const comparisonFolder = "comparison"

// Gate writes the verdict on the result folder of loadgen.Gate to w, and saves it in that folder's subfolder comparison. The error is nil
// if the head passed, and an ErrFinding if it is worse or failed a threshold.
func Gate(ctx context.Context, w io.Writer, dir string, options CompareOptions) error {
	options.Out = filepath.Join(dir, comparisonFolder)
	c, err := compare(options, dir)
	c.requirePass = c.requirePass || !options.AllowInconclusive
	return c.write(ctx, w, err)
}

// failedThresholds returns an ErrFinding if the head of a gate failed any.
func (c comparison) failedThresholds() error {
	var failed []string
	for _, t := range c.thresholds() {
		if !t.Passed {
			failed = append(failed, t.Threshold)
		}
	}
	if len(failed) == 0 {
		return nil
	}
	return kindError{ErrFinding, errors.New("threshold failed: " + strings.Join(failed, ", "))}
}

// thresholds returns the outcomes of the head's thresholds, if the comparison is a gate's.
func (c comparison) thresholds() (all []summary.Threshold) {
	for _, p := range c.pairs {
		for _, t := range p.Head.Thresholds {
			if len(c.pairs) > 1 {
				t.Threshold = p.Head.Scenario.Case + ": " + t.Threshold
			}
			if c.Gate != nil && p.Head.Runs > 0 {
				all = append(all, t)
			}
		}
	}
	return all
}

func (c comparison) sequential() bool { return c.Gate != nil && c.Gate.Sequential }

// gateInWords says what a gate that found no regression ruled out, and what it did not.
func (c comparison) gateInWords() string {
	rounds := metric.Counted(c.Gate.Rounds, "round")
	var clauses []string
	if list := c.ruledOutInWords(); list != "" {
		clauses = append(clauses, list)
	}
	if c.allRuledOut("lost") {
		clauses = append(clauses, "nothing new was lost")
	}
	ruledOut := strings.Join(clauses, ", and ")
	if c.Verdict != verdict.Inconclusive {
		return strings.Replace(fmt.Sprintf("No regression after %s: %s.", rounds, ruledOut), ": .", ".", 1)
	}
	text := fmt.Sprintf("No verdict after %s: a regression is not ruled out for %s.", rounds, names(c.Unsettled()))
	if ruledOut != "" {
		text += " " + capitalised(ruledOut) + "."
	}
	return text + c.adviceOnRounds()
}

// allRuledOut reports whether a metric is gated, and a regression of it is ruled out for every load.
func (c comparison) allRuledOut(name string) bool {
	rows := slices.DeleteFunc(slices.Clone(c.Metrics), func(r verdict.Row) bool { return !r.Gated || r.Name != name })
	return len(rows) > 0 && !slices.ContainsFunc(rows, func(r verdict.Row) bool { return !r.RuledOut })
}

// ruledOutInWords lists the metrics for which a regression is ruled out, by their least effect.
func (c comparison) ruledOutInWords() string {
	var effects []string
	metrics := map[string][]string{}
	for _, row := range c.Metrics {
		if row.Gated && row.Name != "lost" && c.allRuledOut(row.Name) {
			effect := fmt.Sprintf("%.4g%%", 100*row.MinEffect)
			if row.MinChange > 0 {
				effect = row.Unit.Format(row.MinChange)
			}
			effects, metrics[effect] = appendNew(effects, effect), appendNew(metrics[effect], row.Name)
		}
	}
	for i, effect := range effects {
		format := "one of %s for %s"
		if i == 0 {
			format = "a regression of %s is ruled out for %s"
		}
		effects[i] = fmt.Sprintf(format, effect, strings.Join(metrics[effect], ", "))
	}
	return strings.Join(effects, "; ")
}

// adviceOnRounds says how a gate that is not settled could be.
func (c comparison) adviceOnRounds() string {
	var needs int
	for _, row := range c.Unsettled() {
		needs = max(needs, row.Needs)
	}
	switch {
	case needs == 0, c.pairs[0].Base.Ending != nil, c.pairs[0].Head.Ending != nil, c.Gate.Rounds < 2:
		return ""
	case needs >= verdict.MaxRepetitions:
		return " Raise --min-effect or --budget, or use a quieter machine."
	case !c.sequential():
		return fmt.Sprintf(" About %d rounds would settle it; without --repeat, the gate runs as many as it needs.", needs)
	}
	reps := c.pairs[0].Base.Repetitions
	perRound := reps[len(reps)-1].Started.Sub(reps[0].Started) / time.Duration(len(reps)-1)
	minutes := math.Ceil(max(2*float64(needs)*perRound.Minutes(), 1.5*c.Gate.BudgetS/60))
	if c.Gate.Rounds < verdict.MinRounds(c.Confidence) {
		return fmt.Sprintf(" No interval has bounds with fewer than %d rounds: try --budget %.0fm, or a shorter --duration.", needs, minutes)
	}
	return fmt.Sprintf(" About %d rounds would settle it: try --budget %.0fm, or a higher --min-effect.", needs, minutes)
}

// boundInWords gives the worst case of a metric for which a gate has not ruled a regression out.
func (c comparison) boundInWords(row verdict.Row) string {
	text := row.Label() + " is not settled"
	if !row.Required {
		text += ", and does not block"
	}
	m := metric.Named(row.Name)
	if row.Note != "" {
		return text + ": " + row.Note + "."
	}
	if row.Unbounded {
		return fmt.Sprintf("%s: it changed by %s.", text, changeCell(row))
	}
	worst := row.WorstCase(m.Better)
	if row.Absolute {
		return fmt.Sprintf("%s: it is at most %s worse.", text, row.Unit.Format(worst))
	}
	return fmt.Sprintf("%s: it is at most %.1f%% worse.", text, 100*worst)
}
