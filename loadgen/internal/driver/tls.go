package driver

import (
	"crypto/tls"
	"slices"

	"mqlab/record"
)

func (d *Dialer) noteHandshake(state tls.ConnectionState) {
	outcome := record.TLS{
		Version: tls.VersionName(state.Version), Cipher: tls.CipherSuiteName(state.CipherSuite),
		KeyExchange: state.CurveID.String(), Unverified: d.tls.InsecureSkipVerify,
	}
	if state.CurveID == 0 { // the only key exchange of crypto/tls that has no group
		outcome.KeyExchange = "RSA"
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if !slices.Contains(d.handshakes, outcome) {
		d.handshakes = append(d.handshakes, outcome)
	}
}

// Handshakes returns each different outcome of the TLS handshakes so far.
func (d *Dialer) Handshakes() []record.TLS {
	d.mu.Lock()
	defer d.mu.Unlock()
	return slices.Clone(d.handshakes)
}
