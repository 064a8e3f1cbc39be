package driver

import (
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"mqlab/internal/testenv"
	"mqlab/loadgen/internal/spec"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func endpoint(t *testing.T, address string, setup spec.Setup) (Endpoint, error) {
	t.Helper()
	u, err := url.Parse(address)
	check(t, err)
	return NewEndpoint(u, setup)
}

func save(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file.pem")
	check(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func load(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	check(t, err)
	return string(text)
}

func TestCredentialsInTheURLTakePrecedence(t *testing.T) {
	for address, want := range map[string]string{
		"mqtt://host":            "flag secret",
		"mqtt://ann@host":        "ann secret",
		"mqtt://ann:p%40ss@host": "ann p@ss",
		"mqtt://ann:@host":       "ann ",
		"mqtt://:token@host":     "flag token",
	} {
		e, err := endpoint(t, address, spec.Setup{Username: "flag", Password: "secret"})
		if check(t, err); e.Username+" "+e.Password != want || e.URL.String() != "mqtt://host" {
			t.Errorf("%s gives %q and %q at %s, want %q", address, e.Username, e.Password, e.URL, want)
		}
	}
}

func TestDefaultPorts(t *testing.T) {
	for address, want := range map[string]string{
		"mqtt://h": "h:1883", "mqtts://h": "h:8883", "ws://h": "h:80", "wss://h/x": "h:443",
		"amqp://h": "h:5672", "amqps://h": "h:5671", "mqtt://[::1]": "[::1]:1883", "MQTTS://h:1": "h:1",
	} {
		e, err := endpoint(t, address, spec.Setup{})
		if check(t, err); NewDialer(e).address != want {
			t.Errorf("%s is at %s, want %s", address, NewDialer(e).address, want)
		}
	}
}

func TestTLSFilesAsPeopleSaveThem(t *testing.T) {
	certs := testenv.NewCertificates(t)
	for name, encode := range map[string]func(string) string{
		"BOM and CRLF": func(text string) string { return "\ufeff" + strings.ReplaceAll(text, "\n", "\r\n") },
		"with notes":   func(text string) string { return "Bag Attributes: caf\xe9\n" + text },
		"UTF-16": func(text string) string {
			wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
			check(t, err)
			return wide
		},
	} {
		both := load(t, certs.ClientKey) + load(t, certs.ClientCert)
		e, err := endpoint(t, "mqtts://host", spec.Setup{CAFile: save(t, encode(load(t, certs.CA))), CertFile: save(t, encode(both))})
		if err != nil || e.TLS.RootCAs == nil || len(e.TLS.Certificates) != 1 {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestAnUnusableFileOrAddressNamesItsFlag(t *testing.T) {
	certs := testenv.NewCertificates(t)
	for _, c := range []struct {
		setup spec.Setup
		want  string
	}{
		{spec.Setup{CAFile: filepath.Join(t.TempDir(), "missing")}, "--ca-file: open"},
		{spec.Setup{CAFile: t.TempDir()}, "--ca-file: read"},
		{spec.Setup{CAFile: certs.ClientKey}, "holds no certificate"},
		{spec.Setup{CAFile: save(t, "\x30\x82\x01")}, "not a PEM file"},
		{spec.Setup{CAFile: save(t, strings.Repeat("x", maxPEM+1))}, "limit of 4 MiB"},
		{spec.Setup{CertFile: certs.ClientCert}, "--cert-file needs --key-file"},
		{spec.Setup{CertFile: certs.ClientCert, KeyFile: certs.ServerKey}, "does not match"},
		{spec.Setup{CertFile: certs.ClientCert, KeyFile: save(t, "-----BEGIN ENCRYPTED PRIVATE KEY-----")}, "passphrase"},
		{spec.Setup{SourceAddresses: []string{"eth0"}}, `--source-address: ParseAddr("eth0")`},
		{spec.Setup{SourceAddresses: []string{"192.0.2.1"}}, "not an address of this machine"},
	} {
		if _, err := endpoint(t, "mqtts://ann:hunter2@host", c.setup); err == nil || !strings.Contains(err.Error(), c.want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("error %v, want %q and no password", err, c.want)
		}
	}
}
