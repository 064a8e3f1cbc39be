package swarm

import (
	"fmt"
	"os"

	"mqlab/loadgen/internal/swarm/crew"
	"mqlab/loadgen/internal/workload"
)

// MaxSecret is the most that Swarm keeps in one.
const MaxSecret = 500<<10 - 1

// systemAuthorities are where systems keep the certificates that they trust.
var systemAuthorities = []string{"/etc/ssl/certs/ca-certificates.crt", "/etc/pki/tls/certs/ca-bundle.crt", "/etc/ssl/ca-bundle.pem", "/etc/ssl/cert.pem"}

// access returns how workers get in to the brokers, and the secrets that tell them, by path.
func (s *Swarm) access(o Options) (crew.Access, map[string][]byte, error) {
	setup := o.Setup
	a := crew.Access{Passwords: append([]string{setup.Password, s.Password}, o.Brokers.Passwords...), SourceAddresses: setup.SourceAddresses}
	if o.Brokers.Secure && setup.CAFile == "" { // the workers' image trusts nobody
		for _, path := range append([]string{os.Getenv("SSL_CERT_FILE")}, systemAuthorities...) {
			if _, err := os.Stat(path); err == nil {
				setup.CAFile = path
				break
			}
		}
	}
	files := map[string][]byte{}
	for _, f := range []struct {
		flag, here string
		there      *string
	}{{"ca-file", setup.CAFile, &a.CAFile}, {"cert-file", setup.CertFile, &a.CertFile}, {"key-file", setup.KeyFile, &a.KeyFile}} {
		if f.here == "" {
			continue
		}
		data, err := workload.ReadAtMost(f.here, MaxSecret)
		if err != nil {
			return a, nil, fmt.Errorf("--%s: %w", f.flag, err)
		}
		if len(data) > MaxSecret {
			return a, nil, fmt.Errorf("--%s: %s is larger than the 500 KiB that a Swarm secret holds; give a file with only what this broker needs", f.flag, f.here)
		}
		*f.there = "/run/secrets/" + f.flag
		files[*f.there] = data
	}
	files[accessFile] = encodeSecret(a)
	return a, files, nil
}
