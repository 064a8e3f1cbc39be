package swarm

import (
	"fmt"
	"os"
	"slices"

	"mqlab/internal/textfile"
	"mqlab/loadgen/internal/spec"
)

// systemAuthorities are where systems keep the certificates that they trust.
var systemAuthorities = []string{"/etc/ssl/certs/ca-certificates.crt", "/etc/pki/tls/certs/ca-bundle.crt", "/etc/ssl/ca-bundle.pem", "/etc/ssl/cert.pem"}

// secretsFolder is where a container finds its secrets.
const secretsFolder = "/run/secrets/"

// readTLSFiles reads the TLS files that the workers need, and notes their paths in the containers. Each is named after its flag.
func (s *Swarm) readTLSFiles(setup spec.Setup) error {
	secureURL := func(b spec.Target) bool { return b.URL != nil && setup.Secure(b) }
	if slices.ContainsFunc(setup.Brokers, secureURL) && setup.CAFile == "" && !setup.Insecure { // the workers' image has no trusted certificates
		for _, path := range append([]string{os.Getenv("SSL_CERT_FILE")}, systemAuthorities...) {
			if _, err := os.Stat(path); err == nil {
				setup.CAFile = path
				break
			}
		}
	}
	s.tlsFiles = map[string][]byte{}
	for _, f := range []struct {
		flag, path  string
		inContainer *string
	}{{"ca-file", setup.CAFile, &s.caFile}, {"cert-file", setup.CertFile, &s.certFile}, {"key-file", setup.KeyFile, &s.keyFile}} {
		if f.path == "" {
			continue
		}
		data, err := textfile.ReadAtMost(f.path, spec.MaxSecret)
		if err != nil {
			return fmt.Errorf("--%s: %w", f.flag, err)
		}
		if len(data) > spec.MaxSecret {
			return fmt.Errorf("--%s: %s is larger than the 500 KiB that a Swarm secret holds; give a file with only what this broker needs", f.flag, f.path)
		}
		*f.inContainer = secretsFolder + f.flag
		s.tlsFiles[*f.inContainer] = data
	}
	return nil
}
