package loadgen

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"mqlab/internal/atomicfile"
	"mqlab/loadgen/internal/run"
	"mqlab/record"
)

// recorder saves one repetition as it runs. Its writes come in an order that leaves a readable folder wherever they are cut off.
type recorder struct {
	experiment *experiment
	part       *part
	round      int
	// journal is nil until begin, and after finish or fail.
	journal *record.Journal
}

// begin opens the journal, and makes the part's folder if this is its first repetition.
func (r *recorder) begin(broker record.Broker, started time.Time) (err error) {
	p, first := r.part, !r.part.written
	if first {
		if err := p.create(broker); err != nil {
			return err
		}
	}
	if r.journal, err = record.NewJournal(p.dir, r.round, started); err != nil || !first {
		return saveFailed(err)
	}
	return r.experiment.writeIndex()
}

// finish replaces the journal with the whole repetition.
func (r *recorder) finish(o run.Outcome) error {
	p := r.part
	if err := o.Repetition.Write(p.dir); err != nil {
		return saveFailed(err)
	}
	p.finished++
	_, err := r.saveLog(o.Log)
	err, r.journal = errors.Join(err, r.journal.Discard()), nil
	if len(o.Findings) > 0 {
		p.record.Warnings = append(p.record.Warnings, o.Findings...)
		err = errors.Join(err, p.write())
	}
	if p.finished == 1 {
		err = errors.Join(err, r.experiment.writeIndex())
	}
	return saveFailed(err)
}

// fail ends the journal with the failure. A full disk may prevent that; the journal then reads as cut off.
func (r *recorder) fail(o run.Outcome, failure error) {
	if r.journal == nil && r.begin(o.Broker, o.Ended) != nil && r.journal == nil {
		return
	}
	f := record.Failure{Cause: run.CauseOf(failure), Message: failureText(failure), At: o.Ended}
	if len(o.Repetition.Samples) > 0 {
		f.AtS = o.Ended.Sub(o.Repetition.Started).Seconds()
	}
	f.Log, _ = r.saveLog(o.Log)
	_ = r.journal.Fail(f)
	r.journal = nil
	_ = r.part.write() // this saves the part's Failure
}

// saveLog returns the log's path from the part's folder, or "" where it saved none.
func (r *recorder) saveLog(log string) (string, error) {
	if log == "" {
		return "", nil
	}
	name := fmt.Sprintf("logs/broker-%04d.log", r.round)
	if err := atomicfile.Write(filepath.Join(r.part.dir, name), []byte(log)); err != nil {
		return "", fmt.Errorf("saving the broker's log: %w", err)
	}
	return name, nil
}

// create makes the part's folder.
func (p *part) create(broker record.Broker) error {
	p.record.Broker = broker
	err := p.write()
	p.written = err == nil
	return err
}

func (p *part) write() error { return saveFailed(p.record.Write(p.dir, p.load.YAML)) }

// saveFailures completes the records of an experiment that has ended, and reports whether its folder holds anything.
// failure is the reason why it ended early or why parts of it failed, if any.
func (e *experiment) saveFailures(failure error) (kept bool) {
	// A URL at which nothing answered is most likely mistyped, so that failure alone leaves no folder.
	if !slices.ContainsFunc(e.parts, func(p *part) bool { return p.written }) {
		return false
	}
	if failure != nil {
		e.failure = failureText(failure)
	}
	for _, p := range e.parts {
		if p.saveFailure != nil {
			p.saveFailure()
		} else if p.written && p.finished < p.record.Scenario.Repeat {
			p.record.Failure = cmp.Or(p.record.Failure, e.failure)
			_ = p.write() // the disk may be full; the missing repetitions show the gap even so
		}
	}
	_ = e.writeIndex()
	return true
}

// writeIndex lists the parts, unless the only one is the experiment's folder itself.
// Where each broker has several, its folder gets an index of them too.
func (e *experiment) writeIndex() error {
	if e.parts[0].name == "" {
		return nil
	}
	for _, b := range e.brokers {
		folder := b.options.Broker.Label
		if index := e.indexOf(folder + "/"); len(e.brokers) > 1 && len(index.Parts)+len(index.Unfinished) > 0 {
			if err := index.Write(filepath.Join(e.folder.dir, folder)); err != nil {
				return saveFailed(err)
			}
		}
	}
	return saveFailed(e.indexOf("").Write(e.folder.dir))
}

func (e *experiment) indexOf(prefix string) record.Index {
	index := record.Index{Name: e.setup.Name, Parts: []string{}, Capacity: e.capacity}
	for _, p := range e.parts {
		name, within := strings.CutPrefix(p.name, prefix)
		if !within {
			continue
		}
		if prefix == "" || p.finished < p.record.Scenario.Repeat { // another broker's failure is not this one's
			index.Failure = e.failure
		}
		if p.finished > 0 {
			index.Parts = append(index.Parts, name)
			continue
		}
		if p.written {
			index.Unfinished = append(index.Unfinished, name)
		}
		if e.capacity == nil { // a search lists its failed trials itself
			index.Missing = append(index.Missing, name)
		}
	}
	return index
}
