package docker

import (
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"log"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/moby/moby/client"

	"mqlab/internal/testenv"
)

func writeFile(t *testing.T, path string, content []byte) {
	t.Helper()
	err := os.MkdirAll(filepath.Dir(path), 0o700)
	if err == nil {
		err = os.WriteFile(path, content, 0o600)
	}
	if err != nil {
		t.Fatal(err)
	}
}

func readFile(t *testing.T, path string) []byte {
	t.Helper()
	content, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return content
}

// ownConfig gives the test an empty Docker configuration and environment.
func ownConfig(t *testing.T) (dir string) {
	dir = t.TempDir()
	t.Setenv("DOCKER_CONFIG", dir)
	for _, name := range []string{"DOCKER_HOST", "DOCKER_CONTEXT", "DOCKER_TLS", "DOCKER_TLS_VERIFY", "DOCKER_CERT_PATH"} {
		t.Setenv(name, "")
	}
	return dir
}

// useContext saves a context as the docker command does, and returns the folder for its certificates.
func useContext(t *testing.T, dir, host string, skipVerify bool) (certificates string) {
	id := fmt.Sprintf("%x", sha256.Sum256([]byte("work")))
	writeFile(t, filepath.Join(dir, "config.json"), []byte(`{"currentContext": "work"}`))
	writeFile(t, filepath.Join(dir, "contexts", "meta", id, "meta.json"),
		fmt.Appendf(nil, `{"Name": "work", "Endpoints": {"docker": {"Host": %q, "SkipTLSVerify": %v}}}`, host, skipVerify))
	return filepath.Join(dir, "contexts", "tls", id, "docker")
}

func TestTheCurrentContextNamesTheEngine(t *testing.T) {
	useContext(t, ownConfig(t), "unix:///desktop.sock", false)
	usual := defaultHost(client.DefaultDockerHost, podmanSockets())
	for _, c := range [][3]string{{"", "", "unix:///desktop.sock"}, {"", "default", usual}, {"unix:///own.sock", "", "unix:///own.sock"}, {"127.0.0.1:1", "", "tcp://127.0.0.1:1"}} {
		t.Setenv("DOCKER_HOST", c[0])
		t.Setenv("DOCKER_CONTEXT", c[1])
		if got, err := findEndpoint(); got.host != c[2] || got.tls {
			t.Errorf("with %q: %+v, %v", c[:2], got, err)
		}
	}
	t.Setenv("DOCKER_HOST", "")
	t.Setenv("DOCKER_CONTEXT", "absent")
	if got, err := findEndpoint(); err == nil || !strings.Contains(err.Error(), `context "absent"`) {
		t.Errorf("a missing context gives %+v, %v", got, err)
	}
}

func TestPodmansSocketIsTakenOnlyWithoutDockers(t *testing.T) {
	dir := t.TempDir()
	docker, podman := filepath.Join(dir, "docker.sock"), filepath.Join(dir, "podman.sock")
	for _, c := range [][2]string{{filepath.Join(dir, "other"), docker}, {podman, podman}, {docker, docker}} {
		writeFile(t, c[0], nil)
		if got := defaultHost("unix://"+docker, []string{podman}); got != "unix://"+c[1] {
			t.Errorf("once %s is there: %s", c[0], got)
		}
	}
}

func TestAnEngineBehindTLS(t *testing.T) {
	ours, others := testenv.NewCertificates(t), testenv.NewCertificates(t)
	pair, err := tls.LoadX509KeyPair(ours.ServerCert, ours.ServerKey)
	if err != nil {
		t.Fatal(err)
	}
	server := httptest.NewUnstartedServer(replies{"info": `{"OSType": "linux"}`})
	server.TLS = &tls.Config{Certificates: []tls.Certificate{pair}, ClientAuth: tls.RequireAndVerifyClientCert, ClientCAs: x509.NewCertPool()}
	server.TLS.ClientCAs.AppendCertsFromPEM(readFile(t, ours.CA))
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	t.Cleanup(server.Close)
	host := "tcp://" + server.Listener.Addr().String()

	for name, c := range map[string]struct {
		ca, cert, key           string
		skipVerify, environment bool
		want                    string
	}{
		"a context":             {ca: ours.CA, cert: ours.ClientCert, key: ours.ClientKey},
		"that skips verifying":  {cert: ours.ClientCert, key: ours.ClientKey, skipVerify: true},
		"DOCKER_TLS_VERIFY":     {ca: ours.CA, cert: ours.ClientCert, key: ours.ClientKey, environment: true},
		"another authority":     {ca: others.CA, cert: ours.ClientCert, key: ours.ClientKey, want: "unknown authority"},
		"no client certificate": {ca: ours.CA, want: "TLS to the Docker engine"},
		"a key that is missing": {ca: ours.CA, cert: ours.ClientCert, want: "key.pem"},
		"a key as authority":    {ca: ours.ClientKey, want: "ca.pem holds no certificate"},
		"plain text":            {want: "expects TLS"},
	} {
		t.Run(name, func(t *testing.T) {
			dir := ownConfig(t)
			if c.environment {
				t.Setenv("DOCKER_HOST", host)
				t.Setenv("DOCKER_TLS_VERIFY", "1")
			} else {
				dir = useContext(t, dir, host, c.skipVerify)
			}
			for name, source := range map[string]string{"ca.pem": c.ca, "cert.pem": c.cert, "key.pem": c.key} {
				if source != "" {
					writeFile(t, filepath.Join(dir, name), readFile(t, source))
				}
			}
			e, err := Connect(t.Context())
			if err == nil {
				e.Close()
			}
			if (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) {
				t.Errorf("got %v, want %q", err, c.want)
			}
		})
	}
}

func TestAClosedPortIsNoEngine(t *testing.T) {
	useContext(t, ownConfig(t), "tcp://"+testenv.FreeAddr(t), true)
	if _, err := Connect(t.Context()); err == nil || !strings.Contains(err.Error(), "no Docker engine is running") {
		t.Errorf("got %v", err)
	}
}
