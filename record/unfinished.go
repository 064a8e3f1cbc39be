package record

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"
)

// Unfinished is a repetition that did not reach its end. It has no message counts, and is left out of all statistics.
type Unfinished struct {
	Round   int
	Started time.Time
	// Samples holds the samples taken before the repetition ended. There may be fewer than two.
	Samples []Sample
	// Failure is nil if mqlab could not record one, because mqlab was killed or is still running.
	Failure *Failure
}

// Failure says when and why a repetition ended early.
type Failure struct {
	Cause   Cause     `json:"cause"`
	Message string    `json:"message"`
	At      time.Time `json:"at"`
	// AtS is the time since the first sample, on the samples' clock. It is zero where there is no sample.
	AtS float64 `json:"at_s"`
	// Log is the broker's log, as a path from the result folder with forward slashes. It is empty where there is none.
	Log string `json:"log,omitempty"`
}

// journalLine is one line of an unfinished repetition's file. The first line has the format, round and start time. Each later line has a
// sample, except that the last may have a failure instead.
type journalLine struct {
	Format  int       `json:"format,omitempty"`
	Round   int       `json:"round,omitempty"`
	Started time.Time `json:"started,omitzero"`
	Sample  *Sample   `json:"sample,omitempty"`
	Failure *Failure  `json:"failure,omitempty"`
}

const journalSuffix = ".unfinished.jsonl"

// Journal saves a running repetition line by line, so that it can be read as Unfinished even if the writing process is killed. Only one
// goroutine may use it at a time, and the last call must be either Fail or Discard.
type Journal struct {
	file *os.File
	// size is the number of bytes in the lines that were written completely.
	size int64
}

// NewJournal begins the journal of a round in the result folder dir.
func NewJournal(dir string, round int, started time.Time) (*Journal, error) {
	path := filepath.Join(dir, repetitionsDir, fmt.Sprintf("%04d%s", round, journalSuffix))
	head, err := json.Marshal(journalLine{Format: Format, Round: round, Started: started})
	if err != nil {
		return nil, fmt.Errorf("encoding %s: %w", path, err)
	}
	if err := write(path, append(head, '\n')); err != nil {
		return nil, err
	}
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return nil, fmt.Errorf("saving %s: %w", path, err)
	}
	return &Journal{file: file, size: int64(len(head) + 1)}, nil
}

// Add saves a sample. It does not wait for the disk, which would delay the next sample.
func (j *Journal) Add(s Sample) error { return j.append(journalLine{Sample: &s}) }

// Fail saves the failure and closes the journal.
func (j *Journal) Fail(f Failure) error {
	return errors.Join(j.append(journalLine{Failure: &f}), j.file.Sync(), j.file.Close())
}

// Discard closes and removes the journal, once the Repetition has been written.
func (j *Journal) Discard() error { return errors.Join(j.file.Close(), os.Remove(j.file.Name())) }

func (j *Journal) append(line journalLine) error {
	data, err := json.Marshal(line)
	if err == nil {
		_, err = j.file.WriteAt(append(data, '\n'), j.size) // this overwrites a line that a full disk cut short
	}
	if err != nil {
		return fmt.Errorf("saving %s: %w", j.file.Name(), err)
	}
	j.size += int64(len(data) + 1)
	return nil
}

// readJournal reads a journal up to its last whole line.
func readJournal(path string) (Unfinished, error) {
	data, err := readFile(path)
	if err != nil {
		return Unfinished{}, err
	}
	damaged := func(number int, what string) error {
		return fmt.Errorf("%s is damaged: line %d %s; remove it to report on the other repetitions", path, number, what)
	}
	var u Unfinished
	number := 0
	for text := range bytes.Lines(data) {
		number++
		var line journalLine
		err := json.Unmarshal(text, &line)
		switch {
		case err != nil && number > 1 && !bytes.HasSuffix(text, []byte("\n")):
			return u, nil // the writer stopped in the middle of its last line
		case err != nil:
			return u, damaged(number, "is not an mqlab record")
		case number == 1:
			if err := checkFormat(path, line.Format); err != nil {
				return u, err
			}
			u.Round, u.Started = line.Round, line.Started
		case line.Sample != nil && len(u.Samples) > 0 && line.Sample.AtS <= u.Samples[len(u.Samples)-1].AtS:
			return u, damaged(number, "is out of order")
		case line.Sample != nil:
			u.Samples = append(u.Samples, *line.Sample)
		case line.Failure != nil:
			u.Failure = line.Failure
			return u, nil
		}
	}
	if u.Round < 1 {
		return u, damaged(1, "names no round")
	}
	return u, nil
}
