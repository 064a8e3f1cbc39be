package verdict

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"mqlab/analysis/internal/summary"
	"mqlab/internal/metric"
	"mqlab/internal/warning"
	"mqlab/record"
)

const (
	// falseAlarmRate is the probability that any gated interval misses the true value. It is divided among the gated metrics (Bonferroni
	// correction). Half of it is on the side of "worse". In a sequential gate all of it is.
	falseAlarmRate = 0.01
	// MinRepetitions is how many repetitions a verdict needs on each side.
	MinRepetitions = 3
	// DefaultEffect is the smallest change that matters, as a share.
	DefaultEffect = 0.05
)

// Rules say what a comparison gates on.
type Rules struct {
	// Gate names the gated metrics; if it is empty, the default metrics are gated.
	Gate []string
	// MinEffect is the smallest change that matters, by metric name; the key "" is for all others.
	MinEffect map[string]float64
	// Strict makes every gated metric one that a gate must settle.
	Strict bool
	// GatedOnly leaves out the rows of the other metrics, which saves time.
	GatedOnly bool
}

// None is the verdict of a comparison that could not be made.
const None Verdict = "none"

// Comparison is comparison.json. Scripts depend on its field names.
type Comparison struct {
	Format int `json:"format"`
	// Finding is the outcome in words, with the most serious problem first. The caller of Compare sets it.
	Finding string `json:"finding"`
	// Verdict is the worst verdict among the gated metrics, or None for the Reasons given. For a gate, it is Inconclusive only if a
	// required metric is not ruled out.
	Verdict    Verdict          `json:"verdict"`
	Reasons    []string         `json:"reasons,omitempty"`
	Base       Side             `json:"base"`
	Head       Side             `json:"head"`
	Paired     bool             `json:"paired"`
	Confidence float64          `json:"confidence"`
	Warnings   []record.Warning `json:"warnings"`
	Gate       *Gate            `json:"gate,omitempty"`
	// Cases is set where several loads were compared.
	Cases   []Case `json:"cases,omitempty"`
	Metrics []Row  `json:"metrics"`

	// blind means that a gate's load or readings are of no use, however many rounds it runs.
	blind bool
}

// Side names one of the two results.
type Side struct {
	Dir   string `json:"dir"`
	Label string `json:"label"`
	Runs  int    `json:"runs"`
}

// Row is the verdict on one metric.
type Row struct {
	// Case is set where several loads were compared.
	Case    string      `json:"case,omitempty"`
	Name    string      `json:"name"`
	Unit    metric.Unit `json:"unit"`
	Gated   bool        `json:"gated"`
	Verdict Verdict     `json:"verdict"`
	// Base and Head are the means over the repetitions that Change covers; they are geometric if Change is their ratio.
	Base float64 `json:"base"`
	Head float64 `json:"head"`
	Change
	MinEffect float64 `json:"min_effect"`
	// MinChange is set for an outage or a recovery. It is the smallest change that matters, in the metric's unit, and replaces MinEffect.
	MinChange float64 `json:"min_change,omitempty"`
	// RuledOut means that a regression of MinEffect is excluded. A gate passes if that is so for every Required metric, and none is worse.
	RuledOut bool `json:"ruled_out"`
	Required bool `json:"required,omitempty"`
	// Needs is about how many repetitions would settle an inconclusive metric.
	Needs int    `json:"repetitions_needed,omitempty"`
	Note  string `json:"note,omitempty"`

	// beyondChance means that an error count rose in too many rounds for builds that are alike.
	beyondChance bool
}

// Label returns the metric's name, after its case if it has one.
func (r Row) Label() string { return inCase(r.Case, r.Name) }

// Check refuses rules that name a metric which cannot be judged.
func (r Rules) Check() error {
	for name, effect := range r.MinEffect {
		if !(effect >= 0 && effect <= 100) {
			return fmt.Errorf("a least effect of %v%% is not from 0%% to 10000%%", 100*effect)
		}
		if name != "" {
			r.Gate = append(slices.Clip(r.Gate), name)
		}
	}
	for _, name := range r.Gate {
		m, err := metric.Find(name)
		if err != nil {
			return err
		}
		if m.Better == metric.Neutral {
			return fmt.Errorf("%s describes the load or the generator, and is never better or worse; name a metric of the broker", name)
		}
	}
	return nil
}

func confidenceFor(gated int) float64 { return 1 - falseAlarmRate/float64(max(gated, 1)) }

// Compare judges head against base, by rules that have passed their Check.
func Compare(base, head *summary.Summary, rules Rules) *Comparison {
	return comparePair(base, head, rules, 1)
}

// comparePair judges one of a number of loads, which share the probability of a false alarm equally.
func comparePair(base, head *summary.Summary, rules Rules, loads int) *Comparison {
	c := &Comparison{
		Format: record.Format, Verdict: None, Paired: Paired(base, head), Gate: gateOf(base, head), Warnings: []record.Warning{}, Metrics: []Row{},
		Base: Side{base.Dir, base.Broker.Label, base.Runs}, Head: Side{head.Dir, head.Broker.Label, head.Runs},
	}
	gated := c.gate(rules, base, head)
	if c.Confidence = confidenceFor(len(gated) * loads); Sequential(base, head) {
		c.Confidence -= falsePassRate
	}
	c.warnOfIneffectiveRules(rules, gated, base)
	if min(base.Runs, head.Runs) > 0 { // little is known of a broker that never ran
		baseName, headName := SideNames(base, head)
		c.Warnings = append(c.Warnings, SetupWarnings(base, head, baseName, headName)...)
	}
	c.inheritWarnings(base.Warnings, head.Warnings)
	if c.Gate != nil && min(base.Runs, head.Runs) > 0 {
		if c.Reasons = reasonsBlind(base, head, rules); len(c.Reasons) > 0 {
			c.blind = true
			return c
		}
	}
	if reasons := reasonsNotComparable(base, head); len(reasons) > 0 {
		c.Reasons = slices.Concat(failure("head", head), failure("base", base), reasons)
		return c
	}
	var undelivered []string
	var unended []metric.Metric
	for _, m := range metric.All {
		if !slices.Contains(gated, m.Name) && (!Judged(m, base, head) || rules.GatedOnly && m.Kind != metric.ErrorCount) {
			continue
		}
		switch row, ok := c.row(m, base, head, rules); {
		case ok:
			row.Gated = slices.Contains(gated, m.Name)
			row.Required = row.Gated && c.Gate != nil && rules.required(m.Name)
			c.Metrics = append(c.Metrics, row)
		case !slices.Contains(gated, m.Name):
		case missingForLackOfDeliveries(m, base, head):
			undelivered = append(undelivered, m.Name)
		case describeUnended(m, base, head) != "":
			unended = append(unended, m)
		default:
			c.Reasons = append(c.Reasons, fmt.Sprintf("%s is gated, but was measured in %d of the base's %d repetitions and %d of the head's %d. Measure both alike, or leave it out of --gate.",
				m.Name, len(m.Values(base.Repetitions)), base.Runs, len(m.Values(head.Repetitions)), head.Runs))
		}
	}
	if len(undelivered) > 0 {
		c.gateOnLossInstead(undelivered, base, head)
	}
	for _, m := range unended {
		c.gateOnRecoveryInstead(m, base, head)
	}
	// The repetitions before the head failed can show that it is worse, but cannot make it pass. A base that failed does not prevent a
	// verdict, because the head may be the fix for that failure.
	if len(c.Reasons) > 0 || len(c.Gated(Worse)) == 0 {
		c.Reasons = append(failure("head", head), c.Reasons...)
	}
	if len(c.Reasons) == 0 {
		c.Verdict = c.overall()
	}
	return c
}

func (c *Comparison) overall() Verdict {
	switch {
	case len(c.Gated(Worse)) > 0:
		return Worse
	case c.Gate == nil && len(c.Gated(Inconclusive)) > 0, len(c.Unsettled()) > 0:
		return Inconclusive
	case len(c.Gated(Better)) > 0:
		return Better
	}
	return Same
}

func (c *Comparison) row(m metric.Metric, base, head *summary.Summary, rules Rules) (Row, bool) {
	measured, ok := Measure(m, base, head, c.Confidence)
	if !ok {
		return Row{}, false
	}
	// Errors count even in a round that the other side never finished, so the row must then be computed from all repetitions.
	a, b := m.Values(base.Repetitions), m.Values(head.Repetitions)
	moreErrors := m.Kind == metric.ErrorCount && errorCountRose(a, b)
	if Sequential(base, head) && moreErrors {
		moreErrors = errorCountFarHigher(a, b) // the rank test does not hold under repeated looks
	}
	if moreErrors {
		measured = absoluteChange(a, b, c.Paired && max(len(a), len(b)) == measured.Repetitions, c.Confidence)
	}
	row := Row{Name: m.Name, Unit: m.Unit, Base: measured.base, Head: measured.head, Change: measured, MinEffect: DefaultEffect}
	for _, key := range []string{"", m.Name} {
		if effect, set := rules.MinEffect[key]; set {
			row.MinEffect = effect
		}
	}
	if measured.negligible > 0 {
		row.MinChange = measured.least(row.MinEffect)
	}
	row.Verdict = measured.judge(m.Better, row.MinEffect)
	switch {
	case moreErrors:
		row.Verdict, row.Note, row.beyondChance = Worse, describeErrorCounts(a, b), rankTestP(a, b) <= falseAlarmRate
	case !Comparable(m, base, head):
		row.Verdict, row.Note = Inconclusive, "read from different sources"
	default:
		if row.ruleOut(m, a, b, c.Confidence); c.Gate != nil && !row.RuledOut && row.Verdict != Worse {
			row.Verdict = Inconclusive
		}
	}
	switch {
	case row.Verdict != Inconclusive, row.Note != "":
	case measured.estimate.Margin(c.Confidence) < measured.minMargin:
		row.Note = "CPU time is counted too coarsely; run for longer"
	case m.Kind == metric.ErrorCount && c.Gate != nil:
		row.Note = describeErrorCounts(a, b)
	case measured.differences == nil:
		row.Needs = measured.repetitionsNeeded(row.MinEffect, c.Confidence)
	case !row.RuledOut:
		row.Needs = measured.roundsNeeded(m.Better, row.MinEffect, c.Confidence)
	}
	return row, true
}

// Gated returns the gated metrics whose verdict is v.
func (c *Comparison) Gated(v Verdict) []Row {
	return slices.DeleteFunc(slices.Clone(c.Metrics), func(r Row) bool { return !r.Gated || r.Verdict != v })
}

// inheritWarnings copies both sides' warnings, except those about intervals, because a comparison has its own intervals.
func (c *Comparison) inheritWarnings(base, head []record.Warning) {
	for i, w := range slices.Concat(base, head) {
		switch shared := slices.Contains(base, w) && slices.Contains(head, w); {
		case w.Code == warning.WideInterval, w.Code == warning.OneRepetition, shared && i >= len(base):
			continue
		case !shared && i < len(base):
			w.Message = "Base: " + w.Message
		case !shared:
			w.Message = "Head: " + w.Message
		}
		c.Warnings = append(c.Warnings, w)
	}
}

func (c *Comparison) warn(code, message string) {
	c.Warnings = append(c.Warnings, record.Warning{Code: code, Message: message})
}

// failure returns the reason why there is no verdict if that side failed, and otherwise nil.
func failure(side string, s *summary.Summary) []string {
	if !s.Failed() {
		return nil
	}
	if len(s.Unfinished) == 0 {
		side += "'s experiment" // the failure may have been another broker's
	}
	return []string{fmt.Sprintf("The %s failed after %s: %s. Fix the cause, and run it again.", side, metric.Counted(s.Runs, "finished repetition"), s.Ending.Reason)}
}

// reasonsNotComparable returns the reasons why two results cannot be compared at all.
func reasonsNotComparable(base, head *summary.Summary) (reasons []string) {
	var differences []string
	for _, key := range LoadDifferences(base, head) {
		differences = append(differences, fmt.Sprintf("%s is %s in the base and %s in the head", key, cmp.Or(base.Scenario.Load[key], "unset"), cmp.Or(head.Scenario.Load[key], "unset")))
	}
	if len(differences) > 6 {
		differences = append(differences[:5], fmt.Sprintf("and %d more settings differ", len(differences)-5))
	}
	if len(differences) > 0 {
		reasons = append(reasons, "The scenarios are different: "+strings.Join(differences, "; ")+". Run both with the same load.")
	}
	if a, b := rounds(base, head); min(len(a), len(b)) < MinRepetitions && !showsNewLoss(base, head) {
		shared := ""
		if len(a) < min(base.Runs, head.Runs) {
			shared = fmt.Sprintf(" (%d in the same rounds)", len(a))
		}
		reason := fmt.Sprintf("Too few repetitions finished: the base has %d and the head %d%s, and a verdict needs %d of each.", base.Runs, head.Runs, shared, MinRepetitions)
		switch {
		case base.Failed() || head.Failed(): // asking for more would not help
		case Sequential(base, head) && base.Ending == nil && head.Ending == nil:
			reason += " Raise --budget, or shorten --duration."
		case min(base.Scenario.Repeat, head.Scenario.Repeat) < MinRepetitions:
			reason += " Use --repeat 10."
		default:
			reason += " Let the experiment run to its end."
		}
		reasons = append(reasons, reason)
	}
	return reasons
}

// LoadDifferences returns the settings in which the loads of some results differ.
func LoadDifferences(all ...*summary.Summary) []string {
	keys := map[string]bool{}
	for _, s := range all {
		for _, pair := range [][2]map[string]string{{s.Scenario.Load, all[0].Scenario.Load}, {all[0].Scenario.Load, s.Scenario.Load}} {
			for key, value := range pair[0] {
				if pair[1][key] != value {
					keys[key] = true
				}
			}
		}
	}
	return slices.Sorted(maps.Keys(keys))
}
