package main

import (
	"bufio"
	"context"
	"errors"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spf13/pflag"

	"mqlab/broker"
	"mqlab/internal/testenv"
)

func runBrokerCommand(ctx context.Context, log io.Writer, args ...string) error {
	root := rootCommand()
	root.SetArgs(append([]string{"broker", "--mqtt", "127.0.0.1:0"}, args...))
	root.SetErr(log)
	return root.ExecuteContext(ctx)
}

func TestBrokerRefusesBadFlags(t *testing.T) {
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer taken.Close()
	stopped, stop := context.WithCancel(t.Context())
	stop() // A broker that wrongly starts then ends at once, and does not hang the test.
	damaged, inUse := t.TempDir(), t.TempDir()
	other, err := broker.New(broker.Config{MQTT: "127.0.0.1:0", DataDir: inUse})
	if err = errors.Join(err, os.WriteFile(filepath.Join(damaged, "mqlab.data"), []byte("MQLABDAT"), 0o600)); err != nil {
		t.Fatal(err)
	}
	defer func() { _ = other.Serve(stopped) }() // releases the folder
	for _, c := range []struct {
		args, want string
		code       int
	}{
		{"--mqtt 1883", `"--mqtt" flag: want HOST:PORT`, exitBadInput},
		{"--ws 127.0.0.1:70000", `"--ws" flag: want HOST:PORT`, exitBadInput},
		{"--max-packet-bytes 1TB", `"--max-packet-bytes" flag: "1TB" is not a size`, exitBadInput},
		{"--max-packet-bytes 1M", `"--max-packet-bytes" flag: "1M" is ambiguous`, exitBadInput},
		{"--max-packet-bytes 0kB", `"--max-packet-bytes" flag: want a size above 0`, exitBadInput},
		{"--max-queued-bytes 99999999999GiB", `"--max-queued-bytes" flag: want a size`, exitBadInput},
		{"--max-connections 0", `"--max-connections" flag: want a whole number`, exitBadInput},
		{"--connect-timeout -1", `"--connect-timeout" flag: want a time`, exitBadInput},
		{"--mqtts 127.0.0.1:0", "--tls-cert and --tls-key", exitBadInput},
		{"--tls-cert a --tls-key b", "--mqtts, --wss or --amqps", exitBadInput},
		{"--password-file=", "--password-file is empty", exitBadInput},
		{"--data-dir=", "--data-dir is empty", exitBadInput},
		{"--data-dir broker_test.go", "cannot use the data folder broker_test.go", exitBadInput},
		{"--data-dir " + damaged, "mqlab.data, and left it unchanged: it is damaged", exitBadInput},
		{"--data-dir " + inUse, "another broker is using the data folder " + inUse, exitFailed},
		{"--overload drop", `the overload policy is "drop"; it must be wait or isolate`, exitBadInput},
		{"--overload=", "--overload is empty", exitBadInput},
		{"--acl-file=", "--acl-file is empty", exitBadInput},
		{"--tls-client-ca=", "--tls-client-ca is empty", exitBadInput},
		{"--password-file missing", "password file: open missing", exitBadInput},
		{"--mqtt " + taken.Addr().String(), "mqtt listener: listen tcp " + taken.Addr().String(), exitFailed},
	} {
		err := runBrokerCommand(stopped, io.Discard, strings.Fields(c.args)...)
		if code := exitCode(t.Context(), err); code != c.code || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: exit %d, %v", c.args, code, err)
		}
	}
}

func TestBrokerWhoseFolderHasFailedExitsWith3WhenItIsStopped(t *testing.T) {
	ctx, stop := context.WithCancel(t.Context())
	folder, done := t.TempDir(), make(chan error, 1)
	log, logWriter := io.Pipe()
	go func() {
		done <- runBrokerCommand(ctx, logWriter, "--data-dir", folder)
		logWriter.Close()
	}()
	for lines := bufio.NewScanner(log); lines.Scan(); {
		if strings.Contains(lines.Text(), "serving") && os.RemoveAll(folder) != nil || strings.Contains(lines.Text(), "has failed") {
			stop()
		}
	}
	stop()
	if err := <-done; exitCode(ctx, err) != exitFailed || !strings.Contains(err.Error(), "mqlab.data was removed or replaced") {
		t.Errorf("got %v, with exit code %d", err, exitCode(ctx, err))
	}
}

func TestBrokerServesTLSUntilStopped(t *testing.T) {
	publish, certs := testenv.Program(t, "mosquitto_pub"), testenv.NewCertificates(t)
	ctx, stop := context.WithCancel(t.Context())
	log, logWriter := io.Pipe()
	done := make(chan error, 1)
	go func() {
		done <- runBrokerCommand(ctx, logWriter, "--mqtt", "", "--mqtts", "127.0.0.1:0", "--max-packet-bytes", "1KiB", "--max-keepalive", "60",
			"--tls-cert", certs.ServerCert, "--tls-key", certs.ServerKey, "--tls-client-ca", certs.CA)
		logWriter.Close()
	}()
	first, _ := bufio.NewReader(log).ReadString('\n')
	go func() { _, _ = io.Copy(io.Discard, log) }()
	_, port, _ := strings.Cut(strings.TrimSpace(first), "protocol=mqtts address=127.0.0.1:")
	identity := []string{"--cert", certs.ClientCert, "--key", certs.ClientKey}
	for _, c := range []struct {
		size     int
		identity []string
		accepted bool
	}{{1000, identity, true}, {1024, identity, false}, {1000, nil, false}} {
		args := append([]string{"-h", "127.0.0.1", "-p", port, "--cafile", certs.CA, "-q", "1", "-t", "a", "-m", strings.Repeat("x", c.size)}, c.identity...)
		if out, err := exec.CommandContext(ctx, publish, args...).CombinedOutput(); (err == nil) != c.accepted {
			t.Errorf("%+v: %v: %s", c, err, out)
		}
	}
	stop()
	if err := <-done; err != nil {
		t.Errorf("stopping gave %v", err)
	}
}

func TestBrokerManualListsEveryFlagAndDefault(t *testing.T) {
	manual, err := os.ReadFile("../../docs/broker.md")
	if err != nil {
		t.Fatal(err)
	}
	brokerCommand().Flags().VisitAll(func(f *pflag.Flag) {
		_, row, found := strings.Cut(string(manual), "\n| `--"+f.Name+"` |")
		if row, _, _ = strings.Cut(row, "\n"); !found || f.DefValue != "0" && !strings.Contains(row, f.DefValue) {
			t.Errorf("no row gives --%s and its default %q", f.Name, f.DefValue)
		}
	})
}
