package docker

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

func TestAnotherArchitectureNeedsItsBuildBesideTheProgram(t *testing.T) {
	var e Engine
	e.System.Architecture = "s390x"
	dir := t.TempDir()
	program, beside := filepath.Join(dir, "mqlab"), filepath.Join(dir, "mqlab-linux-s390x")
	if _, err := e.linuxProgram(program); err == nil || !strings.Contains(err.Error(), "GOOS=linux GOARCH=s390x go build -o '"+beside+"'") {
		t.Errorf("without one: %v", err)
	}
	writeFile(t, beside, readFile(t, stubProgram))
	if _, err := e.linuxProgram(program); err == nil || !strings.Contains(err.Error(), "but that file is for linux/") {
		t.Errorf("with one for this machine: %v", err)
	}
	writeFile(t, beside, nil)
	if got, err := e.linuxProgram(program); got != beside {
		t.Errorf("with one of which nothing is known: %s, %v", got, err)
	}
}

func TestABuildOfAnotherCommitIsRefused(t *testing.T) {
	dir := t.TempDir()
	writeFile(t, filepath.Join(dir, "go.mod"), []byte("module a\n"))
	writeFile(t, filepath.Join(dir, "main.go"), []byte("package main\nfunc main() {}\n"))
	build := exec.CommandContext(t.Context(), "sh", "-ec", `git init -q; git add .
		for name in old new; do git -c user.name=a -c user.email=a@example.com commit -q --allow-empty -m $name; go build -buildvcs=true -o $name; done`)
	build.Dir, build.Env = dir, append(os.Environ(), "GIT_CONFIG_GLOBAL=/dev/null", "GOWORK=off")
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	older, newer := filepath.Join(dir, "old"), filepath.Join(dir, "new")
	arch := buildSettings(newer)["GOARCH"]
	if stale, same := checkBuild(older, arch, newer), checkBuild(newer, arch, newer); !strings.Contains(stale, "is of commit") || same != "" {
		t.Errorf("an older build: %q; the same: %q", stale, same)
	}
}

// A dry run of make still asks the engine for its architecture.
func TestMakeBuildsWhatTheEngineNeeds(t *testing.T) {
	for _, c := range []struct{ system, arch, engine, want, unwanted string }{
		{"darwin", "arm64", "aarch64", "GOOS=linux GOARCH=arm64 go build", "amd64"},
		{"darwin", "amd64", "aarch64", "-o bin/mqlab-linux-arm64 ", "linux-amd64"},
		{"linux", "amd64", "arm64", "-o bin/mqlab-linux-arm64 ", "linux-amd64"},
		{"linux", "arm64", "aarch64", "\nbin/mqlab run ", "mqlab-linux"},
		{"windows", "amd64", "x86_64", "-o bin/mqlab-linux-amd64 ./cmd/mqlab\nbin/mqlab.exe run ", "-o bin/mqlab "},
	} {
		replies{"info": `{"OSType": "linux", "Architecture": "` + c.engine + `"}`}.connect(t)
		dryRun := exec.CommandContext(t.Context(), "make", "--dry-run", "-C", "../../../..", "bench-100", "GO=go", "GOOS="+c.system)
		dryRun.Env = append(os.Environ(), "GOARCH="+c.arch, "MAKEFLAGS=")
		if out, err := dryRun.CombinedOutput(); err != nil || !strings.Contains(string(out), c.want) || strings.Contains(string(out), c.unwanted) {
			t.Errorf("%+v: %v\n%s", c, err, out)
		}
	}
}
