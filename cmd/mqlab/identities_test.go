package main

import (
	"fmt"
	"io/fs"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"mqlab/internal/testenv"
)

// deviceACL lets each device publish under its id and receive under its user name, and the backend do everything.
const deviceACL = `
user backend
topic readwrite #
pattern write up/%c
pattern read down/%u
`

// devicesAndBackend has three two-way devices with persistent sessions and retained messages, which the clean-up must remove.
const devicesAndBackend = `
qos: 1
rate: 10
random-prefix: false
groups:
  - {name: backend, role: publisher, count: 1, rate: 30, topics: 'down/user-{1..3}', subscribe: up/+, %s}
  - {name: devices, role: publisher, count: 3, topics: 'up/{client-id}', subscribe: 'down/{username}', retain: true, persistent: true, %s}
`

var devicePasswords = map[string]string{"user-1": "first;Secret", "user-2": "sécond-Secret", "user-3": "third Secret"}

// checkFleetRun runs devicesAndBackend twice on one Mosquitto, and checks it from the broker's side.
func checkFleetRun(t *testing.T, m testenv.Mosquitto, scenario string, ids []string, flags ...string) *invocation {
	t.Helper()
	backend := strings.Replace(m.Plain, "://", "://backend:backend-Secret@", 1)
	observer := testenv.Observe(t, backend, "up/#", "dev-")
	args := slices.Concat([]string{"run", scenarioFile(t, scenario), "--out", "out"}, brief, flags, []string{"--repeat", "2"})
	in := start(t, []string{"BACKEND=backend-Secret"}, args...)
	s := in.exits(0).summary("out")
	s.exact(30, 30)
	s.has(map[string]float64{"foreign": 0}) // a message that the first repetition left would be foreign in the second
	want := map[string]int{}
	for _, id := range ids {
		want["up/"+id] = 2 * (5 + 1) // the clean-up clears the retained message with an empty one
	}
	if got := observer.Topics(); !maps.Equal(got, want) {
		t.Errorf("mosquitto_sub has received %v, want %v", got, want)
	}
	if left := testenv.Observe(t, backend, "up/#", "dev-late-").Messages(); len(left) > 0 {
		t.Errorf("retained messages were left: %v", left)
	}
	log := m.Log(t)
	for i, id := range ids {
		if !regexp.MustCompile(fmt.Sprintf(`as %s \(p\d, c0, k60, u'user-%d'\)`, id, i+1)).MatchString(log) {
			t.Errorf("Mosquitto has not seen %s log in as user-%d:\n%s", id, i+1, log)
		}
	}
	return in
}

// fleetMosquitto takes global settings, and those of the listener that requires a certificate.
func fleetMosquitto(t *testing.T, settings ...string) testenv.Mosquitto {
	return testenv.StartMosquitto(t, testenv.MosquittoOptions{
		Username: "backend", Password: "backend-Secret", Logins: devicePasswords, ACL: deviceACL,
		CertifiedClients:  []string{"backend", "user-1", "user-2", "user-3"},
		MutualTLSSettings: append(settings, "connection_messages true"),
	})
}

func TestIdentitiesFromASpreadsheetPassPrefixesAndPatterns(t *testing.T) {
	t.Parallel()
	// Windows-1252, semicolons, another case in the header and an empty row.
	file := filepath.Join(t.TempDir(), "devices.csv")
	rows := "Client-ID;USERNAME;Password\r\ndev-a;user-1;\"first;Secret\"\r\n;;\r\ndev-b;user-2;s\xe9cond-Secret\r\ndev-c;user-3;third Secret\r\n"
	if err := os.WriteFile(file, []byte(rows), 0o600); err != nil {
		t.Fatal(err)
	}
	scenario := fmt.Sprintf(devicesAndBackend, "client-id: dev-backend, username: backend, password-env: BACKEND", "identities: '"+file+"'")
	for driver, protocol := range map[string]string{"paho": "mqtt-3.1.1", "native": "mqtt-5"} {
		t.Run(driver, func(t *testing.T) {
			t.Parallel()
			m := fleetMosquitto(t, "clientid_prefixes dev-")
			in := checkFleetRun(t, m, scenario, []string{"dev-a", "dev-b", "dev-c"}, "--broker", m.Plain, "--driver", driver, "--protocol", protocol)
			if log := m.Log(t); strings.Contains(log, "already connected") {
				t.Errorf("one connection has taken over from another:\n%s", log)
			}
			requireNowhere(t, in, "Secret")
		})
	}
}

// requireNowhere checks an invocation's output and every file that it has written.
func requireNowhere(t *testing.T, in *invocation, text string) {
	t.Helper()
	if strings.Contains(in.stdout.String()+in.stderr.String(), text) {
		t.Errorf("the output has %q:\n%s\n%s", text, &in.stdout, &in.stderr)
	}
	folder := os.DirFS(in.dir)
	err := fs.WalkDir(folder, ".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		data, err := fs.ReadFile(folder, path)
		if strings.Contains(string(data), text) {
			t.Errorf("%s has %q", path, text)
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
}

func TestACertificateForEachClientIsItsIdentity(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		driver, setting, id string
		ids                 []string
	}{
		"with prefixes": {"paho", "clientid_prefixes dev-", "dev-{i+1:03}", []string{"dev-001", "dev-002", "dev-003"}},
		// Any second connection with a device's certificate would take over from the device.
		"as its id too": {"native", "use_username_as_clientid true", "user-{i+1}", []string{"user-1", "user-2", "user-3"}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			m := fleetMosquitto(t, "use_identity_as_username true", c.setting)
			files := func(name string) string {
				return fmt.Sprintf("cert-file: '%[1]s.pem', key-file: '%[1]s.key'", filepath.Join(filepath.Dir(m.CA), name))
			}
			scenario := fmt.Sprintf(devicesAndBackend, "client-id: dev-backend, "+files("backend"),
				"client-id: '"+c.id+"', username: 'user-{i+1}', "+files("{username}"))
			checkFleetRun(t, m, scenario, c.ids, "--broker", m.MutualTLS, "--ca-file", m.CA, "--driver", c.driver)
		})
	}
}

// While idle clients are silent, a run checks that the broker still answers. That must not cost one of them its connection.
func TestTheProbeOfASilentBrokerEvictsNoClient(t *testing.T) {
	t.Parallel()
	m := fleetMosquitto(t, "use_identity_as_username true", "use_username_as_clientid true")
	name := filepath.Join(filepath.Dir(m.CA), "user-{i+1}")
	scenario := fmt.Sprintf("groups: [{role: idle, count: 3, cert-file: '%[1]s.pem', key-file: '%[1]s.key'}]", name)
	runBrief(t, scenarioFile(t, scenario), "--broker", m.MutualTLS, "--ca-file", m.CA, "--duration", "7s").has(map[string]float64{"disconnects": 0})
	log := m.Log(t)
	_, running, _ := strings.Cut(log, "as user-3 ")
	running, _, _ = strings.Cut(running, "Client user-3 disconnected")
	if !strings.Contains(running, "Invalid protocol version") || strings.Contains(running, "already connected") {
		t.Errorf("want a probe beside the running clients, and no takeover:\n%s", log)
	}
}

func TestAWrongPasswordInOneRowNamesItsClient(t *testing.T) {
	t.Parallel()
	m := fleetMosquitto(t)
	file := filepath.Join(t.TempDir(), "devices.csv")
	if err := os.WriteFile(file, []byte("username,password\nuser-1,first;Secret\nuser-3,wrong-Secret\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	scenario := scenarioFile(t, "identities: '"+file+"'\ngroups: [{role: subscriber, count: 1}, {name: devices, role: publisher, count: 1}]")
	in := startBrief(t, scenario, "--broker", m.Plain).exits(exitFailed, `client 0 of group "devices"`, "user-3")
	if requireNowhere(t, in, "Secret"); strings.Contains(in.stderr.String(), "probe") {
		t.Errorf("a refused login is put down to the topics:\n%s", &in.stderr)
	}
	// The readiness probe logs in as the first client.
	scenario = scenarioFile(t, "groups: [{name: devices, role: idle, count: 2, username: 'nobody-{i}'}]")
	startBrief(t, scenario, "--broker", m.Plain).exits(exitFailed, `client 0 of group "devices"`, "nobody-0")
}

func TestASessionThatTheBrokerAlreadyHasIsNotResumed(t *testing.T) {
	t.Parallel()
	m := testenv.StartMosquitto(t, testenv.MosquittoOptions{})
	for _, cmd := range []*exec.Cmd{
		testenv.MosquittoClient(t, "mosquitto_sub", m.Plain, "-i", "subscribers-0", "-c", "-q", "1", "-t", "#", "-E"),
		testenv.MosquittoClient(t, "mosquitto_pub", m.Plain, "-q", "1", "-t", "pair/0", "-m", "hello"),
	} {
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("%v: %v\n%s", cmd, err, out)
		}
	}
	s := runBrief(t, "bench-100", "--broker", m.Plain, "--clients", "4", "--client-id", "{group}-{i}", "--persistent", "--qos", "1",
		"--text", "hello", "--random-prefix=false", "--waves", "2")
	s.exact(20, 20)
	s.has(map[string]float64{"misrouted": 0, "foreign": 0})
}
