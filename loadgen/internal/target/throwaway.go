package target

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"time"

	"mqlab/loadgen/internal/host/child"
	"mqlab/loadgen/internal/spec"
)

// The names of the files that {cert}, {key} and {ca} stand for.
const (
	certFile = "mqlab-cert.pem"
	keyFile  = "mqlab-key.pem"
	caFile   = "mqlab-ca.pem"
)

// NewThrowaway makes an authority and its two certificates, all with P-256 keys. The authority's key is not kept.
func NewThrowaway() (*spec.Throwaway, error) {
	authorityKey, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	// They are valid from well before now, since the clock of a worker or of a container engine may be behind.
	template := func(name string) *x509.Certificate {
		return &x509.Certificate{
			Subject: pkix.Name{CommonName: name}, NotBefore: time.Now().AddDate(0, 0, -7), NotAfter: time.Now().AddDate(1, 0, 0),
			KeyUsage: x509.KeyUsageDigitalSignature, BasicConstraintsValid: true,
		}
	}
	authority := template("mqlab throwaway authority")
	authority.IsCA, authority.KeyUsage = true, x509.KeyUsageCertSign
	der, err := x509.CreateCertificate(rand.Reader, authority, authority, authorityKey.Public(), authorityKey)
	if err != nil {
		return nil, err
	}
	if authority, err = x509.ParseCertificate(der); err != nil { // this gives it the key identifier that its certificates refer to
		return nil, err
	}
	broker, client := template(spec.ThrowawayName), template("mqlab")
	broker.DNSNames, broker.IPAddresses = []string{spec.ThrowawayName}, []net.IP{net.ParseIP(loopback), net.IPv6loopback}
	broker.ExtKeyUsage, client.ExtKeyUsage = []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth}, []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth}
	t := &spec.Throwaway{Authority: encodePEM("CERTIFICATE", der)}
	if t.Broker, err = issue(broker, authority, authorityKey); err != nil {
		return nil, err
	}
	t.Client, err = issue(client, authority, authorityKey)
	return t, err
}

// issue makes a key, and a certificate for it from the template.
func issue(template, authority *x509.Certificate, authorityKey *ecdsa.PrivateKey) (*spec.Certificate, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	cert, err := x509.CreateCertificate(rand.Reader, template, authority, key.Public(), authorityKey)
	if err != nil {
		return nil, err
	}
	der, err := x509.MarshalPKCS8PrivateKey(key)
	return &spec.Certificate{Cert: encodePEM("CERTIFICATE", cert), Key: encodePEM("PRIVATE KEY", der)}, err
}

func encodePEM(kind string, der []byte) []byte {
	return pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der})
}

// UsesThrowaway reports whether a broker presents the throwaway certificate, and not one of the user's. The set-up must be that broker's.
func UsesThrowaway(b spec.Target, s spec.Setup) bool {
	configuredByMqlab := b.Kind.Bundled || b.Kind.Config == spec.ConfigReplacesOwn && s.Config == ""
	return b.URL == nil && s.Transport.Secure() && (configuredByMqlab || IsGiven("{cert}", b, s))
}

// throwawayFiles returns the contents of {cert}, {key} and {ca} by their names. There are none for a transport without TLS.
func (o Options) throwawayFiles() map[string][]byte {
	if !o.Setup.Transport.Secure() {
		return nil
	}
	t := o.Setup.Throwaway
	return map[string][]byte{certFile: t.Broker.Cert, keyFile: t.Broker.Key, caFile: t.Authority}
}

// writeThrowaway saves the throwaway files, if there are any, in a new folder. Any user may read them,
// because a broker that root starts may change its user first, as Mosquitto does.
func (o Options) writeThrowaway() (folder string, err error) {
	files := o.throwawayFiles()
	if files == nil {
		return "", nil
	}
	if folder, err = child.NewFolder(); err != nil {
		return "", err
	}
	err = os.Chmod(folder, 0o711)
	for name, data := range files {
		path := filepath.Join(folder, name)
		err = errors.Join(err, os.WriteFile(path, data, 0o644), os.Chmod(path, 0o644)) // Chmod overrides the umask
	}
	if err != nil {
		return "", errors.Join(fmt.Errorf("save the broker's certificate: %w", err), os.RemoveAll(folder))
	}
	return folder, nil
}
