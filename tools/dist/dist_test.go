//go:build linux

package main

import (
	"archive/zip"
	"bytes"
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"mqlab/internal/manual"
	"mqlab/internal/testenv"
)

var date = time.Unix(1_700_000_000, 0).UTC()

// runIn runs a program in a folder and returns its output.
func runIn(t *testing.T, dir, program string, args ...string) string {
	t.Helper()
	cmd := exec.Command(testenv.Program(t, program), args...)
	cmd.Dir, cmd.Env = dir, append(os.Environ(), "LC_ALL=C", "TZ=UTC")
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, out)
	}
	return string(out)
}

// columns joins the columns of each line with one space.
func columns(listing string) (lines []string) {
	for line := range strings.Lines(listing) {
		lines = append(lines, strings.Join(strings.Fields(line), " "))
	}
	return lines
}

func TestTarAndSha256sumReadWhatIsWritten(t *testing.T) {
	packed, err := files{"mqlab": {content: []byte("odd"), executable: true}, "docs/a.md": {content: []byte("text")}}.tarGz(date)
	dir := t.TempDir()
	const old, name = "mqlab_1.1.0_arm64.deb", "mqlab_1.2.0_linux_arm64.tar.gz"
	if err := errors.Join(err, write(dir, map[string][]byte{old: nil}), write(dir, map[string][]byte{name: packed})); err != nil {
		t.Fatal(err)
	}
	if _, err := os.Stat(filepath.Join(dir, old)); err == nil {
		t.Error("the earlier release was not removed")
	}
	want := []string{"-rw-r--r-- root/root 4 2023-11-14 22:13 docs/a.md", "-rwxr-xr-x root/root 3 2023-11-14 22:13 mqlab"}
	if got := columns(runIn(t, dir, "tar", "-tvf", name)); !slices.Equal(got, want) {
		t.Errorf("tar lists %q, want %q", got, want)
	}
	if got := runIn(t, dir, "sha256sum", "-c", "SHA256SUMS"); got != name+": OK\n" {
		t.Errorf("sha256sum says %q", got)
	}
}

func TestAZipHoldsItsFiles(t *testing.T) {
	packed, err := files{"docs/a.md": {content: []byte("text")}}.zip(date)
	if err != nil {
		t.Fatal(err)
	}
	archive, err := zip.NewReader(bytes.NewReader(packed), int64(len(packed)))
	if err != nil {
		t.Fatal(err)
	}
	if text, err := fs.ReadFile(archive, "docs/a.md"); string(text) != "text" {
		t.Errorf("it holds %q: %v", text, err)
	}
}

func TestTheManualHasTheGuidesAndAllThatItLinksTo(t *testing.T) {
	shipped, err := readManual("../..")
	if err != nil {
		t.Fatal(err)
	}
	for _, path := range []string{"docs/guides/first-run.md", "results/reference/first-run/cpu.png", "docker/mosquitto.conf", "docs/scenario.schema.json"} {
		if len(shipped[path].content) == 0 {
			t.Errorf("it lacks %s", path)
		}
	}
	for path, f := range shipped {
		if filepath.Ext(path) != ".md" {
			continue
		}
		for _, link := range (manual.Page{Path: path, Text: string(f.content)}).Links() {
			if _, ok := shipped[link.Path]; !ok {
				t.Errorf("%s links to %s, which is not shipped", path, link.Path)
			}
		}
	}
}

func TestBadInputIsRefusedBeforeAnythingIsBuilt(t *testing.T) {
	for want, err := range map[string]error{
		"is not a version": run(t.TempDir(), "../1", nil),
		"is not one of":    run(t.TempDir(), "v1.0.0", []string{"linux"}),
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
