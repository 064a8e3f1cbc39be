package analysis

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"testing"
)

func write(t *testing.T, text, dir, name string) {
	t.Helper()
	must(0, errors.Join(os.MkdirAll(dir, 0o755), os.WriteFile(filepath.Join(dir, name), []byte(text), 0o644)))(t)
}

func TestAReportReplacesOnlyAnEarlierOneOfItsKind(t *testing.T) {
	withoutDrawing(t)
	a, b := saved(t, simulated("a", 10, 1, 3)), saved(t, simulated("b", 10, 1, 3))
	report := func(out string) error { return Report(t.Context(), io.Discard, out, a, b) }
	compare := func(out string) error { return Compare(t.Context(), io.Discard, a, b, CompareOptions{Out: out}) }
	for _, c := range []struct {
		file        string
		save, other func(string) error
	}{{"summary.md", report, compare}, {"report.html", report, compare}, {"bencher.json", report, compare}, {"junit.xml", compare, report}, {"cpu.png", compare, report}} {
		out := t.TempDir()
		write(t, "mine", out, c.file)
		if err := c.save(out); !errors.Is(err, ErrBadInput) || string(read(t, out, c.file)) != "mine" || len(must(os.ReadDir(out))(t)) != 1 {
			t.Errorf("over the user's %s: got %v", c.file, err)
		}
		write(t, "", out, c.file)
		write(t, "mine", out, "notes.md")
		must(0, errors.Join(c.save(out), c.save(out)))(t)
		if err := c.other(out); !errors.Is(err, ErrBadInput) {
			t.Errorf("over a report of the other kind: got %v", err)
		}
	}
}

func TestStudyReportDoesNotOverwriteAResultBelowOut(t *testing.T) {
	withoutDrawing(t)
	study, index := sweep(t, "second")
	out := t.TempDir()
	other := saved(t, simulated("other", 10, 1, 2), out, index.Parts[3])
	if err := Report(t.Context(), io.Discard, out, study); !errors.Is(err, ErrBadInput) || hasFile(other, "summary.json") {
		t.Errorf("got %v", err)
	}
}

func TestOnlyAnEarlierReportsOwnChartsAreRemoved(t *testing.T) {
	withoutDrawing(t)
	a, out := saved(t, simulated("a", 10, 1, 3)), t.TempDir()
	must(0, Report(t.Context(), io.Discard, "", a))(t)
	write(t, string(read(t, a, "summary.md"))+"\n![Our set-up](rack.png)\n", a, "summary.md")
	write(t, "mine", a, "rack.png")
	must(0, Report(t.Context(), io.Discard, "", a))(t)
	read(t, a, "rack.png")

	must(0, Compare(t.Context(), io.Discard, a, saved(t, simulated("b", 10, 1, 3)), CompareOptions{Out: out}))(t)
	read(t, out, "cpu.png")
	if Compare(t.Context(), io.Discard, a, saved(t, simulated("c", 100, 1, 3)), CompareOptions{Out: out}) == nil || hasFile(out, "cpu.png") {
		t.Error("a chart of the earlier comparison is still there")
	}
}

func TestReportSkipsAnEarlierOverviewMatchedByAPattern(t *testing.T) {
	withoutDrawing(t)
	root := t.TempDir()
	saved(t, simulated("a", 10, 1, 2), root, "1")
	saved(t, simulated("b", 10, 1, 2), root, "2")
	for range 2 {
		must(0, Report(t.Context(), io.Discard, "", must(filepath.Glob(filepath.Join(root, "*")))(t)...))(t)
	}
	if err := Report(t.Context(), io.Discard, "", filepath.Join(root, "overview")); !errors.Is(err, ErrBadInput) {
		t.Errorf("an overview has no records, but got %v", err)
	}
}

func TestNothingIsSavedOnceTheContextHasEnded(t *testing.T) {
	a, out := saved(t, simulated("a", 10, 1, 3)), t.TempDir()
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	for _, err := range []error{Report(ended, io.Discard, out, a), Compare(ended, io.Discard, a, a, CompareOptions{Out: out})} {
		if !errors.Is(err, context.Canceled) || len(must(os.ReadDir(out))(t)) > 0 {
			t.Errorf("got %v", err)
		}
	}
}
