package main

import (
	"archive/zip"
	"bytes"
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"mqlab/internal/testenv"
)

var date = time.Unix(1_700_000_000, 0).UTC()

func TestDpkgAndSha256sumReadWhatIsWritten(t *testing.T) {
	dpkg, sums := testenv.Program(t, "dpkg-deb"), testenv.Program(t, "sha256sum")
	r := &release{version: "1.2.0-rc1-3-gabc", date: date}
	deb, err := r.debianPackage("arm64", file{content: []byte("odd"), executable: true}, files{"LICENSE": {content: []byte("MIT")}})
	dir := t.TempDir()
	const old, name = "mqlab_1.1.0_arm64.deb", "mqlab_1.2.0_arm64.deb"
	if err := errors.Join(err, write(dir, map[string][]byte{old: deb}), write(dir, map[string][]byte{name: deb})); err != nil {
		t.Fatal(err)
	}
	if _, err := os.Stat(filepath.Join(dir, old)); err == nil {
		t.Error("the earlier release is left")
	}
	for want, argv := range map[string][]string{
		"1.2.0~rc1+3+gabc\n":                {dpkg, "--field", name, "Version"},
		"-rwxr-xr-x root/root         3":    {dpkg, "--contents", name},
		"./usr/share/doc/mqlab/copyright\n": {dpkg, "--contents", name},
		name + ": OK\n":                     {sums, "-c", "SHA256SUMS"},
	} {
		cmd := exec.Command(argv[0], argv[1:]...)
		cmd.Dir, cmd.Env = dir, append(os.Environ(), "LC_ALL=C")
		if out, err := cmd.CombinedOutput(); err != nil || !strings.Contains(string(out), want) {
			t.Errorf("%s: %v\n%s\nwant %q", argv[1], err, out, want)
		}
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

func TestBadInputIsRefusedBeforeAnythingIsBuilt(t *testing.T) {
	for want, err := range map[string]error{
		"is no version": run(t.TempDir(), "../1", nil),
		"is not one of": run(t.TempDir(), "v1.0.0", []string{"linux"}),
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
