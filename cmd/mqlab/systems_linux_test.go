package main

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"mqlab/internal/testenv"
)

// The folder's name has backslashes, as every path on Windows does.
func TestNATSTakesAnyTemporaryFolder(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "nats-server")
	dir := filepath.Join(t.TempDir(), `C:\Users\O'Brien "x" $y\Temp`)
	if err := os.Mkdir(dir, 0o700); err != nil {
		t.Fatal(err)
	}
	args := slices.Concat([]string{"run", "bench-100", "--out", "out", "--broker", "nats", "--clients", "4", "--qos", "1"}, brief)
	start(t, []string{"TMPDIR=" + dir}, args...).exits(0).summary("out").exact(10, 10)
}

// confinedMosquitto returns an environment in which mosquitto fails as it does when AppArmor denies it its configuration file.
func confinedMosquitto(t *testing.T, quote string) []string {
	t.Helper()
	dir := t.TempDir()
	script := fmt.Sprintf("#!/bin/sh\necho \"1766600000: Error: Unable to open config file %s$2%[1]s.\" >&2\nexit 3\n", quote)
	if err := os.WriteFile(filepath.Join(dir, "mosquitto"), []byte(script), 0o700); err != nil {
		t.Fatal(err)
	}
	return []string{"PATH=" + dir + ":" + os.Getenv("PATH")}
}

// This test is not parallel, since a script cannot be run while a fork elsewhere still holds it open for writing.
func TestAConfinedMosquittoGetsItsCauseAndRemedy(t *testing.T) {
	own := scenarioFile(t, "")
	for _, c := range []struct{ quote, broker, rule string }{
		{"", "mosquitto", `/mqlab-*/**" rwk,`},
		{"'", "mosquitto", `/mqlab-*/**" rwk,`},
		{"'", "exec:mosquitto -c " + own + " -p {port}", own + `" r,`},
		{"'", "exec:mosquitto -c /no/such/file -p {port}", ""},
	} {
		run := start(t, confinedMosquitto(t, c.quote), "run", "bench-100", "--repeat", "1", "--broker", c.broker).exits(exitFailed, "Unable to open", c.rule)
		if named := strings.Contains(run.stderr.String(), "sudo apparmor_parser -r"); named != (c.rule != "") {
			t.Errorf("%+v:\n%s", c, &run.stderr)
		}
	}
}
