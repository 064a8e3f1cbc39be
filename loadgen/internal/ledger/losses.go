package ledger

import (
	"maps"
	"slices"
	"time"

	"mqlab/loadgen/internal/plan"
	"mqlab/record"
)

// Lost messages are counted by the period in which they were published. A period is a multiple of minLossPeriod,
// and publishing has at most maxLossPeriods if its length is set.
const (
	minLossPeriod  = 100 * time.Millisecond
	maxLossPeriods = 128
)

func lossPeriod(p *plan.Plan) int64 {
	if p.Load.Duration == 0 {
		return int64(minLossPeriod)
	}
	return int64((p.End-1)/(maxLossPeriods*minLossPeriod)+1) * int64(minLossPeriod)
}

// History says when the messages of a stream were first published. It is kept only where the load is disrupted.
type History struct {
	// Marks has an entry for each period in which the publisher sent. It is shared with the publisher, who only appends.
	Marks []Mark
	// The stream's topic is the one at the index Topic among the publisher's Topics.
	Topic, Topics int64
}

// Mark is the number, among all of a publisher's messages, of the first that it sent in a period.
type Mark struct{ Period, First int64 }

// among returns how many of the publisher's first n messages went to the stream.
func (h *History) among(n int64) int64 { return (n + h.Topics - 1 - h.Topic) / h.Topics }

// mark notes that the publisher's next message is sent at now.
func (p *Publisher) mark(now int64) {
	n, period := p.ensureNotes(), max(now, 0)/p.ledger.lossPeriod
	if last := len(n.marks) - 1; last < 0 || n.marks[last].Period < period {
		n.marks = append(n.marks, Mark{period, p.Published})
	}
}

// addLosses adds the lost messages of one tracker to the counts of their periods. Those without a stamp have no known time.
func addLosses(byPeriod map[int64]int64, lost int64, t *tracker, sent Sent) {
	h := sent.History
	for i := 0; h != nil && i < len(h.Marks) && lost > 0; i++ {
		during := Range{h.among(h.Marks[i].First), sent.Published}
		if i+1 < len(h.Marks) {
			during.To = h.among(h.Marks[i+1].First)
		}
		missing, _ := t.absentAmong([]Range{during}, sent.Owed)
		waived, _ := t.absentAmong(within(sent.Waived, during), sent.Owed)
		if n := min(missing-waived, lost); n > 0 {
			byPeriod[h.Marks[i].Period] += n
			lost -= n
		}
	}
}

// Losses returns when the lost messages were published, if the load is disrupted. Call it as Settle is called.
func (l *Ledger) Losses(elsewhere []Sent) (losses []record.Loss) {
	if l.lossPeriod == 0 {
		return nil
	}
	byPeriod := map[int64]int64{}
	l.eachFinal(elsewhere, func(b balance, t *tracker, stream *plan.Stream, sent Sent) {
		if stream.Stamped && !stream.Will {
			addLosses(byPeriod, b.missing, t, sent)
		}
	})
	for _, period := range slices.Sorted(maps.Keys(byPeriod)) {
		losses = append(losses, record.Loss{FromS: seconds(period * l.lossPeriod), ToS: seconds((period + 1) * l.lossPeriod), Messages: byPeriod[period]})
	}
	return losses
}

func seconds(ns int64) float64 { return time.Duration(ns).Seconds() }
