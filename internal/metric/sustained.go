package metric

import (
	"fmt"

	"mqlab/record"
)

// MaxLossShare is the share of the deliveries that a sustained load may lose, or of its messages that may be refused.
const MaxLossShare = 0.02

// WhyNotSustained says why a repetition's load could not have continued, regardless of the thresholds, or returns "".
func WhyNotSustained(exp record.Experiment, rep record.Repetition) string {
	c := rep.Counts
	rep.Outages = nil // the load may have caused them, so they excuse no late message
	if !RateReached(rep) {
		return fmt.Sprintf("only %s of %s messages could be sent in time", Number(float64(c.PublishedInTime)), Number(float64(c.DueInTime)))
	}
	if delay, growing := Backlog(exp, rep); growing {
		return delay.String()
	}
	if float64(c.Refused) > MaxLossShare*float64(c.Published) {
		return fmt.Sprintf("the broker refused %s of %s messages", Number(float64(c.Refused)), Number(float64(c.Published)))
	}
	if float64(c.Lost) > MaxLossShare*float64(c.Expected) {
		return fmt.Sprintf("only %s of %s deliveries were made", Number(float64(c.Delivered)), Number(float64(c.Expected)))
	}
	return ""
}
