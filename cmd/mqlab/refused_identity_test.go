package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"mqlab/internal/testenv"
)

func TestTheErrorForARefusedRowNamesNoFlag(t *testing.T) {
	t.Parallel()
	m, untrusted := fleetMosquitto(t), testenv.NewCertificates(t)
	for rows, c := range map[string]struct {
		flags []string
		want  string
	}{
		"username,password\nuser-1,wrong\n":                                              {[]string{"--broker", m.Plain}, "check the user name"},
		"cert-file,key-file\n" + untrusted.ClientCert + "," + untrusted.ClientKey + "\n": {[]string{"--broker", m.MutualTLS, "--ca-file", m.CA}, "certificate"},
	} {
		file := filepath.Join(t.TempDir(), "devices.csv")
		if err := os.WriteFile(file, []byte(rows), 0o600); err != nil {
			t.Fatal(err)
		}
		in := startBrief(t, scenarioFile(t, "groups: [{role: idle, count: 1}]"), append(c.flags, "--identities", file)...).exits(exitFailed, c.want)
		if got := in.stderr.String(); strings.Contains(got, "--cert-file") || strings.Contains(got, "--username") {
			t.Errorf("the error names a flag that was not given:\n%s", got)
		}
	}
}
