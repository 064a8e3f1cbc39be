package record

import (
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"
)

// journalOf writes a result folder whose second round has a journal of three samples.
func journalOf(t *testing.T) (dir, path string, j *Journal) {
	t.Helper()
	dir = t.TempDir()
	if err := (Experiment{ID: "x", Broker: Broker{Kind: Process}}).Write(dir, nil); err != nil {
		t.Fatal(err)
	}
	j, err := NewJournal(dir, 2, time.Unix(100, 0))
	for at := 0.0; at < 3 && err == nil; at++ {
		err = j.Add(Sample{AtS: at, Published: int64(10 * at)})
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { j.file.Close() })
	return dir, j.file.Name(), j
}

func unfinishedIn(t *testing.T, dir string) []Unfinished {
	t.Helper()
	results, _, err := Read(dir)
	if err != nil {
		t.Fatal(err)
	}
	return results[0].Unfinished
}

func TestAJournalReadsBackWithItsFailure(t *testing.T) {
	dir, _, j := journalOf(t)
	failure := Failure{Cause: BrokerExited, Message: "two\nlines", At: time.Unix(103, 0).UTC(), AtS: 2.5}
	if err := j.Fail(failure); err != nil {
		t.Fatal(err)
	}
	u := unfinishedIn(t, dir)[0]
	if u.Round != 2 || u.Started.Unix() != 100 || len(u.Samples) != 3 || u.Samples[2].Published != 20 || !reflect.DeepEqual(u.Failure, &failure) {
		t.Errorf("%+v", u)
	}
}

func TestTruncatedJournalKeepsItsCompleteLines(t *testing.T) {
	dir, path, _ := journalOf(t)
	whole, _ := os.ReadFile(path)
	for size := strings.Index(string(whole), "\n") + 1; size <= len(whole); size++ {
		if err := os.WriteFile(path, whole[:size], 0o644); err != nil {
			t.Fatal(err)
		}
		// A line that lacks only its newline counts as complete.
		want := strings.Count(string(whole[:min(size+1, len(whole))]), "\n") - 1
		if u := unfinishedIn(t, dir)[0]; len(u.Samples) != want || u.Failure != nil {
			t.Fatalf("cut at %d bytes: %d samples, want %d", size, len(u.Samples), want)
		}
	}
}

func TestAJournalBesideItsFinishedRepetitionIsIgnored(t *testing.T) {
	dir, _, _ := journalOf(t)
	if err := (Repetition{Round: 2, Samples: []Sample{{}, {AtS: 1}}}).Write(dir); err != nil {
		t.Fatal(err)
	}
	if u := unfinishedIn(t, dir); len(u) != 0 {
		t.Errorf("%+v", u)
	}
}

func TestErrorForDamagedJournalNamesTheFile(t *testing.T) {
	for text, want := range map[string]string{
		"":                              "names no round",
		`{"format":2,"round":2}` + "\n": "use a newer mqlab",
		`{"format":1,"round":2}` + "\nnonsense\n{}\n":                                     "line 2 is not an mqlab record",
		`{"format":1,"round":2}` + "\n" + strings.Repeat(`{"sample":{"at_s":1}}`+"\n", 2): "line 3 is out of order",
	} {
		dir, path, _ := journalOf(t)
		if err := os.WriteFile(path, []byte(text), 0o644); err != nil {
			t.Fatal(err)
		}
		if _, _, err := Read(dir); err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), filepath.Base(path)) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}
