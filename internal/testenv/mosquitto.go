package testenv

import (
	"bytes"
	"fmt"
	"maps"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// MosquittoOptions says how a Mosquitto differs from an open one with a plain listener.
type MosquittoOptions struct {
	// Username and Password, if set, are the only login that is accepted.
	Username, Password string
	// Logins are further user names that are accepted beside Username, with their passwords.
	Logins map[string]string
	// CertifiedClients are the names of further client certificates; see NewCertificates.
	CertifiedClients []string
	// MutualTLSSettings are lines of configuration for the MutualTLS listener.
	MutualTLSSettings []string
	// ACL is the text of an ACL file.
	ACL string
	// Settings are lines of configuration. They follow the Plain, IPv6 and TLS listeners, and may be global settings.
	Settings []string
	// WebSocket adds the WebSocket listeners.
	WebSocket bool
}

// Mosquitto is a running Mosquitto, with the URL of each listener.
type Mosquitto struct {
	Certificates
	// MutualTLS requires a client certificate. IPv6 is empty on a machine without IPv6.
	Plain, IPv6, TLS, MutualTLS, WebSocket, SecureWebSocket string

	logPath string
}

// Log returns what Mosquitto has logged so far. It has each client's arrival and departure with the setting "connection_messages true".
func (m *Mosquitto) Log(t testing.TB) string {
	t.Helper()
	log, err := os.ReadFile(m.logPath)
	if err != nil {
		t.Fatal(err)
	}
	return string(log)
}

// StartMosquitto runs Mosquitto on loopback until the test ends. It drops nothing for a slow client.
func StartMosquitto(t testing.TB, options MosquittoOptions) Mosquitto {
	t.Helper()
	program, dir := Program(t, "mosquitto"), t.TempDir()
	save := func(name, text string) string {
		path := filepath.Join(dir, name)
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		return path
	}
	// Started as root, Mosquitto would switch to a user who cannot read the test's files. Other users ignore "user root".
	// With max_queued_messages 0, which means no limit, Mosquitto 2.0.11 closes the connection after each message that it refuses.
	common := []string{"user root", "set_tcp_nodelay true", "max_queued_messages 100000000", "max_inflight_messages 0",
		"log_dest stderr", "connection_messages false", fmt.Sprint("allow_anonymous ", options.Username == "")}
	if options.Username != "" {
		path, logins := save("passwords", ""), map[string]string{options.Username: options.Password}
		maps.Copy(logins, options.Logins)
		for name, password := range logins {
			if out, err := exec.Command(Program(t, "mosquitto_passwd"), "-b", path, name, password).CombinedOutput(); err != nil {
				t.Fatalf("mosquitto_passwd: %v\n%s", err, out)
			}
		}
		common = append(common, "password_file "+path)
	}
	if options.ACL != "" {
		common = append(common, "acl_file "+save("acl", options.ACL))
	}
	m := Mosquitto{Certificates: NewCertificates(t, options.CertifiedClients...)}
	var log []byte
	for range 5 { // Another test may take a port before Mosquitto binds it.
		config := slices.Concat(common, m.chooseListeners(t, options))
		m.logPath = save("log", "")
		exited := startLogged(t, exec.Command(program, "-c", save("mosquitto.conf", strings.Join(config, "\n")+"\n")), m.logPath)
		running := false
		Eventually(t, "Mosquitto starts", func() bool {
			log, _ = os.ReadFile(m.logPath)
			running = bytes.Contains(log, []byte(" running"))
			return running || len(exited) > 0
		})
		if running {
			return m
		}
	}
	t.Fatalf("Mosquitto does not start:\n%s", log)
	return m
}

func (m *Mosquitto) chooseListeners(t testing.TB, options MosquittoOptions) (config []string) {
	var reserved []net.Listener
	listen := func(scheme, host string, settings ...string) string {
		l, err := net.Listen("tcp", net.JoinHostPort(host, "0"))
		if err != nil && host == "::1" {
			return ""
		} else if err != nil {
			t.Fatal(err)
		}
		reserved = append(reserved, l)
		config = append(append(config, fmt.Sprintf("listener %d %s", l.Addr().(*net.TCPAddr).Port, host)), settings...)
		return scheme + "://" + l.Addr().String()
	}
	secure := "cafile " + m.CA + "\ncertfile " + m.ServerCert + "\nkeyfile " + m.ServerKey
	m.Plain = listen("mqtt", "127.0.0.1", options.Settings...)
	m.IPv6 = listen("mqtt", "::1", options.Settings...)
	m.TLS = listen("mqtts", "127.0.0.1", append([]string{secure}, options.Settings...)...)
	m.MutualTLS = listen("mqtts", "127.0.0.1", append([]string{secure, "require_certificate true"}, options.MutualTLSSettings...)...)
	if options.WebSocket {
		m.WebSocket = listen("ws", "127.0.0.1", "protocol websockets", "socket_domain ipv4")
		m.SecureWebSocket = listen("wss", "127.0.0.1", "protocol websockets", "socket_domain ipv4", secure)
	}
	for _, l := range reserved {
		l.Close()
	}
	return config
}

// startLogged returns a channel that holds a value once the process has exited.
func startLogged(t testing.TB, cmd *exec.Cmd, logPath string) <-chan *os.ProcessState {
	log, err := os.Create(logPath)
	if err != nil {
		t.Fatal(err)
	}
	defer log.Close()
	cmd.Stdout, cmd.Stderr = log, log
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	exited := make(chan *os.ProcessState, 1)
	go func() {
		_ = cmd.Wait() // The log has the reason.
		exited <- cmd.ProcessState
	}()
	t.Cleanup(func() {
		_ = cmd.Process.Kill() // It may have exited already.
		<-exited
	})
	return exited
}
