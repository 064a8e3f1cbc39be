//go:build linux && peers

package main

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"syscall"
	"testing"
)

// This test has the tag peers because it downloads and compiles nfpm.
func TestPeersDpkgReadsAReproduciblePackage(t *testing.T) {
	r := &release{version: "1.2.0-rc1-3-gabc", date: date, completions: files{
		"completions/mqlab.bash": {content: []byte("b")}, "completions/mqlab.zsh": {content: []byte("zz")}, "completions/mqlab.fish": {content: []byte("fff")},
	}}
	program := file{content: []byte("program"), executable: true}
	manual := files{"LICENSE": {content: []byte("terms")}, "README.md": {content: []byte("readme")}, "docs/a.md": {content: []byte("text")}}
	deb, firstErr := r.debianPackage("arm64", program, manual)
	defer syscall.Umask(syscall.Umask(0o077))
	again, secondErr := r.debianPackage("arm64", program, manual)
	dir := t.TempDir()
	if err := errors.Join(firstErr, secondErr, write(dir, map[string][]byte{"mqlab.deb": deb})); err != nil {
		t.Fatal(err)
	}
	if !bytes.Equal(deb, again) {
		t.Error("a second build, with another umask, gave a different package")
	}

	const fields = "Package: mqlab\nVersion: 1.2.0~rc1+3+gabc\nArchitecture: arm64\n"
	if got := runIn(t, dir, "dpkg-deb", "--field", "mqlab.deb", "Package", "Version", "Architecture"); got != fields {
		t.Errorf("the fields are %q, want %q", got, fields)
	}
	got := slices.DeleteFunc(columns(runIn(t, dir, "dpkg-deb", "--contents", "mqlab.deb")), func(line string) bool {
		return strings.HasPrefix(line, "drwxr-xr-x root/root 0 2023-11-14 22:13 ")
	})
	want := []string{
		"-rwxr-xr-x root/root 7 2023-11-14 22:13 ./usr/bin/mqlab",
		"-rw-r--r-- root/root 1 2023-11-14 22:13 ./usr/share/bash-completion/completions/mqlab",
		"-rw-r--r-- root/root 5 2023-11-14 22:13 ./usr/share/doc/mqlab/LICENSE",
		"-rw-r--r-- root/root 6 2023-11-14 22:13 ./usr/share/doc/mqlab/README.md",
		"-rw-r--r-- root/root 5 2023-11-14 22:13 ./usr/share/doc/mqlab/copyright",
		"-rw-r--r-- root/root 4 2023-11-14 22:13 ./usr/share/doc/mqlab/docs/a.md",
		"-rw-r--r-- root/root 3 2023-11-14 22:13 ./usr/share/fish/vendor_completions.d/mqlab.fish",
		"-rw-r--r-- root/root 2 2023-11-14 22:13 ./usr/share/zsh/vendor-completions/_mqlab",
	}
	if !slices.Equal(got, want) {
		t.Errorf("the package holds:\n%s\nwant:\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}
