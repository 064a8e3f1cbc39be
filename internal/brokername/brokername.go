// Package brokername gives brokers the names that people read. Folders, JSON, CSV and live metrics keep the labels, since scripts depend on them.
package brokername

import (
	"slices"
	"strings"
)

// Bundled is the name of the bundled broker.
const Bundled = "mqlab"

// Broker is a broker's label, and the target that it was started from.
type Broker struct{ Label, Target string }

// Shown returns the name of b on a page or a terminal that may also show the others. That is its label, unless the label only says how
// the bundled broker was started. The name then is "mqlab", with that label in brackets if it is needed to tell two brokers apart.
func Shown(b Broker, others ...Broker) string {
	if !b.labelledByTarget() {
		return b.Label
	}
	if slices.ContainsFunc(others, func(o Broker) bool {
		return o.Label != b.Label && (o.labelledByTarget() || strings.EqualFold(o.Label, Bundled))
	}) {
		return Bundled + " (" + b.Label + ")"
	}
	return Bundled
}

// labelledByTarget reports whether b is the bundled broker with a label that mqlab chose: "process", or "process-2" for a second one.
func (b Broker) labelledByTarget() bool {
	suffix, ok := strings.CutPrefix(b.Label, b.Target)
	number, numbered := strings.CutPrefix(suffix, "-")
	return (b.Target == "process" || b.Target == "container") && ok && (suffix == "" || numbered && number != "" && strings.Trim(number, "0123456789") == "")
}
