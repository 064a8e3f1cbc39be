package control

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"math/big"
)

// Ticket is all that an agent needs to find its coordinator, recognise it and be admitted. It is a secret.
type Ticket struct {
	Address     string
	Coordinator ed25519.PublicKey
	Key         ed25519.PrivateKey
}

// pinned is TLS 1.3 between two keys that know each other. No authority or date comes into it,
// so an agent whose clock is years off gets in too.
func pinned(own ed25519.PrivateKey, other ed25519.PublicKey) (*tls.Config, error) {
	if len(own) != ed25519.PrivateKeySize {
		return nil, errors.New("the ticket holds no key")
	}
	template := &x509.Certificate{SerialNumber: big.NewInt(1)}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, own.Public(), own)
	if err != nil {
		return nil, err
	}
	return &tls.Config{
		MinVersion:             tls.VersionTLS13,
		Certificates:           []tls.Certificate{{Certificate: [][]byte{certificate}, PrivateKey: own}},
		ClientAuth:             tls.RequireAnyClientCert,
		SessionTicketsDisabled: true,
		InsecureSkipVerify:     true, // of the chain and the name; the key is checked here
		VerifyConnection: func(state tls.ConnectionState) error {
			if len(state.PeerCertificates) == 0 || !other.Equal(state.PeerCertificates[0].PublicKey) {
				return errors.New("the other side is not part of this experiment")
			}
			return nil
		},
	}, nil
}
