package control

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"math/big"
)

// Credentials are all that an agent needs to find its coordinator, recognise it and be admitted. They are secret.
type Credentials struct {
	Address     string
	Coordinator ed25519.PublicKey
	Key         ed25519.PrivateKey
}

// pinnedTLS configures TLS 1.3 in which each side accepts only the other's public key. No authority or validity period is checked,
// so an agent whose clock is wrong by years can connect too.
func pinnedTLS(own ed25519.PrivateKey, other ed25519.PublicKey) (*tls.Config, error) {
	if len(own) != ed25519.PrivateKeySize {
		return nil, errors.New("the credentials hold no key")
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
		InsecureSkipVerify:     true, // this skips the chain and the name; VerifyConnection checks the key
		VerifyConnection: func(state tls.ConnectionState) error {
			if len(state.PeerCertificates) == 0 || !other.Equal(state.PeerCertificates[0].PublicKey) {
				return errors.New("the other side is not part of this experiment")
			}
			return nil
		},
	}, nil
}
