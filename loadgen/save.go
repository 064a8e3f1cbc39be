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
		p.record.Broker = broker
		if err := p.write(); err != nil {
			return err
		}
		p.written = true
	}
	if r.journal, err = record.NewJournal(p.dir, r.round, started); err != nil || !first {
		return withCause(record.SaveFailed, err)
	}
	return r.experiment.writeIndex()
}

func (r *recorder) sample(s record.Sample) error {
	return withCause(record.SaveFailed, r.journal.Add(s))
}

// finish replaces the journal with the whole repetition.
func (r *recorder) finish(o outcome) error {
	p := r.part
	if err := o.repetition.Write(p.dir); err != nil {
		return withCause(record.SaveFailed, err)
	}
	p.finished++
	_, err := r.saveLog(o.log)
	err, r.journal = errors.Join(err, r.journal.Discard()), nil
	if len(o.warnings) > 0 {
		p.record.Warnings = append(p.record.Warnings, o.warnings...)
		err = errors.Join(err, p.write())
	}
	if p.finished == 1 {
		err = errors.Join(err, r.experiment.writeIndex())
	}
	return withCause(record.SaveFailed, err)
}

// fail ends the journal with the failure. A full disk may prevent that; the journal then reads as cut off.
func (r *recorder) fail(o outcome, failure error) {
	if r.journal == nil && r.begin(o.broker, o.ended) != nil && r.journal == nil {
		return
	}
	f := record.Failure{Cause: causeOf(failure), Message: failureText(failure), At: o.ended}
	if len(o.repetition.Samples) > 0 {
		f.AtS = o.ended.Sub(o.repetition.Started).Seconds()
	}
	f.Log, _ = r.saveLog(o.log)
	_ = r.journal.Fail(f)
	r.journal = nil
	_ = r.part.write() // for its Failure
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

func (p *part) write() error { return withCause(record.SaveFailed, p.record.Write(p.dir, p.load.YAML)) }

// saveFailures completes the records of an experiment that has ended, and reports whether its folder holds anything.
// failure is the reason why it ended early or why parts of it failed, if any.
func (e *experiment) saveFailures(failure error) (kept bool) {
	// A URL at which nothing answered is most likely mistyped, and leaves no folder by itself.
	if !slices.ContainsFunc(e.parts, func(p *part) bool { return p.written }) {
		return false
	}
	if failure != nil {
		e.failure = failureText(failure)
	}
	for _, p := range e.parts {
		if p.unsaved != nil {
			p.unsaved()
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
	for _, a := range e.arms {
		folder := a.options.Broker.Label
		if index := e.indexOf(folder + "/"); len(e.arms) > 1 && len(index.Parts)+len(index.Unfinished) > 0 {
			if err := index.Write(filepath.Join(e.folder.dir, folder)); err != nil {
				return withCause(record.SaveFailed, err)
			}
		}
	}
	return withCause(record.SaveFailed, e.indexOf("").Write(e.folder.dir))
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
		if e.capacity == nil { // a search lists the trials that broke
			index.Missing = append(index.Missing, name)
		}
	}
	return index
}
