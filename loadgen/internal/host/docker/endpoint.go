package docker

import (
	"cmp"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"runtime"
	"strings"

	"github.com/moby/moby/client"
)

// endpoint is an engine's address and its TLS settings.
type endpoint struct {
	host string
	// tls means that the connection is encrypted. It uses ca.pem, cert.pem and key.pem from the folder certificates, where they exist.
	tls, skipVerify bool
	certificates    string
}

// findEndpoint looks as the docker command does: at DOCKER_HOST, and then at the current context.
// Where neither is set and Docker's socket is absent, it takes Podman's. Unlike that command, and like Docker's library,
// it takes DOCKER_CERT_PATH alone to mean TLS.
func findEndpoint() (endpoint, error) {
	home, _ := os.UserHomeDir()
	dir := cmp.Or(os.Getenv("DOCKER_CONFIG"), filepath.Join(home, ".docker"))
	var config struct{ CurrentContext string }
	text, _ := os.ReadFile(filepath.Join(dir, "config.json"))
	_ = json.Unmarshal(text, &config) // if the file is missing or invalid, the default context applies
	host, name := os.Getenv(client.EnvOverrideHost), cmp.Or(os.Getenv("DOCKER_CONTEXT"), config.CurrentContext, "default")
	if host == "" && name != "default" {
		return contextEndpoint(filepath.Join(dir, "contexts"), name)
	}
	if host != "" && !strings.Contains(host, "://") {
		host = "tcp://" + host
	}
	certificates, verify := os.Getenv(client.EnvOverrideCertPath), os.Getenv(client.EnvTLSVerify) != ""
	return endpoint{
		host: cmp.Or(host, defaultHost(client.DefaultDockerHost, podmanSockets())),
		tls:  verify || certificates != "" || os.Getenv("DOCKER_TLS") != "", skipVerify: !verify, certificates: cmp.Or(certificates, dir),
	}, nil
}

func contextEndpoint(store, name string) (endpoint, error) {
	id := fmt.Sprintf("%x", sha256.Sum256([]byte(name)))
	var meta struct {
		Endpoints struct {
			Docker struct {
				Host          string
				SkipTLSVerify bool
			}
		}
	}
	text, err := os.ReadFile(filepath.Join(store, "meta", id, "meta.json"))
	if err == nil {
		err = json.Unmarshal(text, &meta)
	}
	if err != nil {
		return endpoint{}, fmt.Errorf(`the Docker context %q cannot be read (%w); choose another with "docker context use"`, name, err)
	}
	found := meta.Endpoints.Docker
	certificates := filepath.Join(store, "tls", id, "docker")
	files, _ := os.ReadDir(certificates)
	return endpoint{
		host: cmp.Or(found.Host, client.DefaultDockerHost),
		tls:  len(files) > 0 || found.SkipTLSVerify, skipVerify: found.SkipTLSVerify, certificates: certificates,
	}, nil
}

// podmanSockets lists where Podman's service listens on Linux. The user's own socket is first.
func podmanSockets() (paths []string) {
	if dir := os.Getenv("XDG_RUNTIME_DIR"); dir != "" {
		paths = append(paths, filepath.Join(dir, "podman", "podman.sock"))
	}
	return append(paths, "/run/podman/podman.sock")
}

// defaultHost returns the address docker, unless that is a missing socket and one of the other sockets exists.
func defaultHost(docker string, others []string) string {
	path, isSocket := strings.CutPrefix(docker, "unix://")
	if _, err := os.Stat(path); !isSocket || !errors.Is(err, fs.ErrNotExist) {
		return docker
	}
	for _, other := range others {
		if _, err := os.Stat(other); err == nil {
			return "unix://" + other
		}
	}
	return docker
}

// client makes a client, without connecting.
func (e endpoint) client() (*client.Client, error) {
	options := []client.Opt{client.WithAPIVersionFromEnv()}
	if e.tls && strings.HasPrefix(e.host, "tcp:") {
		config, err := e.tlsConfig()
		if err != nil {
			return nil, fmt.Errorf("its TLS files in %s: %w", e.certificates, err)
		}
		options = append(options, client.WithHTTPClient(&http.Client{Transport: &http.Transport{TLSClientConfig: config}, CheckRedirect: client.CheckRedirect}))
	}
	return client.New(append(options, client.WithHost(e.host))...)
}

func (e endpoint) tlsConfig() (*tls.Config, error) {
	config := &tls.Config{InsecureSkipVerify: e.skipVerify}
	if _, err := os.Stat(e.certificates); err != nil && e.certificates == os.Getenv(client.EnvOverrideCertPath) {
		return nil, fmt.Errorf("%s: %w", client.EnvOverrideCertPath, err)
	}
	in := func(name string) string { return filepath.Join(e.certificates, name) }
	switch authority, err := os.ReadFile(in("ca.pem")); {
	case errors.Is(err, fs.ErrNotExist): // the system's authorities apply
	case err != nil:
		return nil, err
	default:
		if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM(authority) {
			return nil, errors.New("ca.pem holds no certificate")
		}
	}
	if _, err := os.Stat(in("cert.pem")); errors.Is(err, fs.ErrNotExist) {
		return config, nil
	}
	pair, err := tls.LoadX509KeyPair(in("cert.pem"), in("key.pem"))
	config.Certificates = []tls.Certificate{pair}
	return config, err
}

// remoteHost names the engine's machine, and is empty where that is reached by a socket or on loopback.
func (e endpoint) remoteHost() string {
	u, err := url.Parse(e.host)
	if err != nil || u.Scheme == "unix" || u.Scheme == "npipe" || u.Hostname() == "localhost" || net.ParseIP(u.Hostname()).IsLoopback() {
		return ""
	}
	return u.Hostname()
}

// MayBeLocal reports, without asking the engine, whether its containers may share this machine's cores.
func MayBeLocal() bool {
	e, _ := findEndpoint() // without an engine, the default broker is a process here
	return e.mayBeLocal()
}

func (e endpoint) mayBeLocal() bool { return runtime.GOOS == "linux" && e.remoteHost() == "" }
