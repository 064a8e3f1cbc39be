package main

import (
	"context"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"mqlab/internal/testenv"
)

func TestAQueueTypeWithNoQueueIsRefusedButItsSavedScenarioRuns(t *testing.T) {
	t.Parallel()
	start(t, nil, strings.Fields("run amqp-queue --subscribers 0 --publishers 1 --queue-type quorum --persistent --rate max --broker rabbitmq --dry-run")...).
		exits(2, "--queue-type", "discard every message")
	saved := scenarioFile(t, `
protocol: amqp
exchange: default
queue-type: quorum
publishers: 1
subscribers: 0
confirm: true
persistent: true
groups:
  - {name: consumers, role: subscriber, share: 30%, queue: "work-{pair%10}"}
  - {name: producers, role: publisher, share: 70%, topics: "work-{pair%10}"}
`)
	runBrief(t, saved, "--broker", "process").has(map[string]float64{"published": 5, "delivered": 0})
}

func TestSubscribersAloneMayUseAWildcard(t *testing.T) {
	t.Parallel()
	runBrief(t, "bench-100", "--broker", "process", "--publishers", "0", "--subscribers", "2", "--topics", "ext/#", "--random-prefix=false").
		has(map[string]float64{"connect_failures": 0, "published": 0})
}

func TestTheKeyMayBeInTheCertificateFile(t *testing.T) {
	t.Parallel()
	m := testenv.StartMosquitto(t, testenv.MosquittoOptions{})
	var both []byte
	for _, path := range []string{m.ClientCert, m.ClientKey} {
		data, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		both = append(both, data...)
	}
	path := filepath.Join(t.TempDir(), "client.pem")
	if err := os.WriteFile(path, both, 0o600); err != nil {
		t.Fatal(err)
	}
	runBrief(t, "bench-100", "--clients", "2", "--broker", m.MutualTLS, "--ca-file", m.CA, "--cert-file", path).exact(5, 5)
	startBrief(t, "bench-100", "--broker", m.MutualTLS, "--cert-file", m.ClientCert).exits(2, "holds no key", "--key-file")
}

func TestMQTT5SendsAPasswordWithoutAUser(t *testing.T) {
	t.Parallel()
	const password = "a-token-with-no-user"
	m := testenv.StartMosquitto(t, testenv.MosquittoOptions{})
	for _, driver := range []string{"paho", "native"} {
		url, sent := recordingRelay(t, strings.TrimPrefix(m.Plain, "mqtt://"))
		runBrief(t, "bench-100", "--clients", "2", "--driver", driver, "--protocol", "mqtt-5", "--password", password, "--broker", url).exact(5, 5)
		if n, connects := strings.Count(sent.String(), password), strings.Count(sent.String(), "\x00\x04MQTT\x05"); n != connects || connects < 2 {
			t.Errorf("%s sent the password %d times in %d CONNECT packets", driver, n, connects)
		}
	}
}

// recordingRelay relays connections to a broker, and keeps what the clients send.
func recordingRelay(t *testing.T, broker string) (url string, sent *lockedBuffer) {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	sent = &lockedBuffer{}
	pass := func(client net.Conn) {
		defer client.Close()
		server, err := net.Dial("tcp", broker)
		if err != nil {
			return
		}
		go func() {
			defer server.Close()
			_, _ = io.Copy(server, io.TeeReader(client, sent))
		}()
		_, _ = io.Copy(client, server)
	}
	go func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			go pass(client)
		}
	}()
	return "mqtt://" + listener.Addr().String(), sent
}

func TestBrokerChecksItsACLFile(t *testing.T) {
	stopped, stop := context.WithCancel(t.Context())
	stop() // A broker that starts then ends at once.
	path := filepath.Join(t.TempDir(), "acl")
	run := func(acl string) (log string, err error) {
		if err := os.WriteFile(path, []byte(acl), 0o600); err != nil {
			t.Fatal(err)
		}
		var out lockedBuffer
		err = runBrokerCommand(stopped, &out, "--mqtt", "127.0.0.1:0", "--amqp", "127.0.0.1:0", "--acl-file", path)
		return out.String(), err
	}
	if _, err := run("topic #\ntopic deny billing/a  ; finance\n"); exitCode(t.Context(), err) != exitBadInput || !strings.Contains(err.Error(), "acl:2: ") {
		t.Errorf("a comment after a deny line: %v", err)
	}
	if log, err := run("topic #\ntopic deny billing/a pay/a\n"); err != nil || !strings.Contains(log, "acl:2: ") || !strings.Contains(log, "for MQTT only") {
		t.Errorf("a filter with a space: %v\n%s", err, log)
	}
}
