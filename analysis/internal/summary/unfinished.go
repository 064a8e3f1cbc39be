package summary

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"mqlab/internal/metric"
	"mqlab/record"
)

// Unfinished describes a repetition that did not reach its end. It is left out of all statistics.
type Unfinished struct {
	Round   int       `json:"round"`
	Started time.Time `json:"started"`
	// FailedAt is null where no failure was recorded. AtS is then the time of the last sample.
	FailedAt *time.Time `json:"failed_at"`
	AtS      float64    `json:"at_s"`
	// Phase is that of the last sample.
	Phase   record.Phase `json:"phase"`
	Cause   record.Cause `json:"cause"`
	Message string       `json:"message"`
	// Log is the broker's log, as a path from the result folder. It is empty where there is none.
	Log string `json:"log"`

	Samples []record.Sample `json:"-"`
}

// Ending says why an experiment has fewer repetitions than planned.
type Ending struct {
	Cause record.Cause
	// Failed is false where the experiment was interrupted or killed, or is still running.
	Failed bool
	// Reason is the first line of Message, with no full stop. LogLines are the rest: the broker's last output.
	Message, Reason, LogLines string
	// Sentence says what happened, when and why.
	Sentence string
}

const unrecordedEnd = "mqlab was killed, or is still running"

// SplitMessage returns the first line of a failure's message, without its full stop, and the lines after it.
func SplitMessage(message string) (reason, rest string) {
	reason, rest, _ = strings.Cut(strings.TrimSpace(message), "\n")
	return strings.TrimRight(reason, ".: \r"), rest
}

// BrokerLog returns where the broker's log of a round is, if it has one, as a path from the result folder.
func BrokerLog(round int) string { return fmt.Sprintf("logs/broker-%04d.log", round) }

// brokerLogs returns the logs that a result folder holds, as paths from it.
func brokerLogs(dir string) (logs []string) {
	entries, _ := os.ReadDir(filepath.Join(dir, "logs")) // there may be none
	for _, entry := range entries {
		if name := entry.Name(); strings.HasPrefix(name, "broker-") && strings.HasSuffix(name, ".log") {
			logs = append(logs, "logs/"+name)
		}
	}
	return logs
}

func (s *Summary) unfinished() []Unfinished {
	all := []Unfinished{}
	for _, raw := range s.Result.Unfinished {
		u := Unfinished{
			Round: raw.Round, Started: raw.Started, Samples: raw.Samples,
			Cause: causeOf(s.Experiment.Failure), Message: cmp.Or(s.Experiment.Failure, unrecordedEnd),
		}
		if n := len(raw.Samples); n > 0 {
			u.AtS, u.Phase = raw.Samples[n-1].AtS, raw.Samples[n-1].Phase
		}
		log := BrokerLog(raw.Round)
		if f := raw.Failure; f != nil {
			u.FailedAt, u.AtS, u.Cause, u.Message, log = &f.At, cmp.Or(f.AtS, u.AtS), cmp.Or(f.Cause, record.Unknown), f.Message, cmp.Or(f.Log, log)
		}
		if slices.Contains(s.Logs, log) {
			u.Log = log
		}
		all = append(all, u)
	}
	return all
}

// causeOf returns the code for the failure of an experiment or an index, which record only its text.
func causeOf(failure string) record.Cause {
	if failure == string(record.Interrupted) {
		return record.Interrupted
	}
	return record.Unknown
}

// EndingOf describes the recorded failure of an experiment or an index, which may be empty. The sentence starts with subject.
func EndingOf(subject, failure string) Ending {
	e := Ending{Cause: causeOf(failure), Message: cmp.Or(failure, unrecordedEnd)}
	e.Reason, e.LogLines = SplitMessage(e.Message)
	switch {
	case failure == "":
		e.Sentence = subject + " did not reach its end: " + e.Reason + "."
	case e.Cause == record.Interrupted:
		e.Sentence = subject + " was interrupted."
	default:
		e.Failed, e.Sentence = true, subject+" failed: "+e.Reason+"."
	}
	return e
}

// Ending says how the repetition ended.
func (u Unfinished) Ending() Ending {
	e := Ending{Cause: u.Cause, Message: u.Message, Failed: u.Cause != record.Interrupted && u.Message != unrecordedEnd}
	e.Reason, e.LogLines = SplitMessage(u.Message)
	when := "at its start"
	if u.AtS > 0 {
		when = "after " + metric.Seconds.Format(u.AtS)
	}
	switch {
	case u.Cause == record.BuildFailed:
		e.Sentence = fmt.Sprintf("The broker could not be built: %s.", e.Reason)
	case u.Cause == record.BrokerNotStarted:
		e.Sentence = fmt.Sprintf("The broker failed to start for repetition %d: %s.", u.Round, e.Reason)
	case e.Failed:
		e.Sentence = fmt.Sprintf("Repetition %d failed %s: %s.", u.Round, when, e.Reason)
	case u.Cause == record.Interrupted:
		e.Sentence = fmt.Sprintf("Repetition %d was interrupted %s.", u.Round, when)
	default:
		e.Sentence = fmt.Sprintf("The record of repetition %d ends %s: %s.", u.Round, when, e.Reason)
	}
	return e
}

// ending returns nil for an experiment that ran to its end.
func (s *Summary) ending() *Ending {
	switch {
	case len(s.Unfinished) > 0:
		failed := slices.IndexFunc(s.Unfinished, func(u Unfinished) bool { return u.Ending().Failed })
		return new(s.Unfinished[max(failed, 0)].Ending())
	case s.Runs < s.Scenario.Repeat || s.Experiment.Failure != "":
		return new(EndingOf("The experiment", s.Experiment.Failure))
	}
	return nil
}

// Failed reports whether the experiment ended in a failure. An interruption does not count as one.
func (s *Summary) Failed() bool { return s.Ending != nil && s.Ending.Failed }

func incomplete(s *Summary) string {
	if s.Ending == nil {
		return ""
	}
	advice := "Run it again for the rest."
	if s.Failed() {
		advice = "Fix the cause, and run it again."
	}
	planned := max(s.Scenario.Repeat, s.Runs+len(s.Unfinished)) // a gate that was killed has not saved how many rounds it began
	return fmt.Sprintf("The experiment finished %d of %s, and only finished ones count. %s The cause: %s.", s.Runs, metric.Counted(planned, "repetition"), advice, s.Ending.Reason)
}
