package driver

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"slices"

	"mqlab/internal/textfile"
	"mqlab/loadgen/internal/spec"
)

// maxPEM is the size limit of a certificate or key file. A bundle of every public authority is a twentieth of this size.
const maxPEM = 4 << 20

// NewEndpoint joins a broker's URL with the set-up's credentials, TLS files and source addresses.
// A user or password in the URL takes precedence. Package config has validated the URL and the set-up,
// so the only errors are about a file that cannot be read or an address that cannot be used.
func NewEndpoint(u *url.URL, setup spec.Setup) (Endpoint, error) {
	bare := *u
	bare.User = nil
	e := Endpoint{URL: &bare, Username: setup.Username, Password: setup.Password}
	if name := u.User.Username(); name != "" {
		e.Username = name
	}
	if password, set := u.User.Password(); set {
		e.Password = password
	}
	var err error
	if e.TLS, err = readTLS(setup); err != nil {
		return Endpoint{}, err
	}
	if e.Sources, err = parseSources(setup.SourceAddresses); err != nil {
		return Endpoint{}, err
	}
	return e, nil
}

func readTLS(setup spec.Setup) (*tls.Config, error) {
	if setup.CAFile == "" && setup.CertFile == "" && setup.Throwaway == nil && !setup.Insecure && setup.KeyExchange == "" {
		return nil, nil
	}
	config := &tls.Config{InsecureSkipVerify: setup.Insecure, CurvePreferences: setup.KeyExchange.Groups()}
	if t := setup.Throwaway; t != nil {
		config.ServerName, config.RootCAs = spec.ThrowawayName, x509.NewCertPool()
		config.RootCAs.AppendCertsFromPEM(t.Authority)
		if setup.CertFile == "" {
			config.GetClientCertificate = offerIfAccepted(t.Client.TLS())
		}
	} else if setup.CAFile != "" {
		authorities, err := readPEM("--ca-file", setup.CAFile)
		if err != nil {
			return nil, err
		}
		config.RootCAs = x509.NewCertPool()
		if !config.RootCAs.AppendCertsFromPEM(authorities) {
			return nil, fmt.Errorf("--ca-file: %s holds no certificate", setup.CAFile)
		}
	}
	if setup.CertFile != "" {
		pair, err := ReadCertificate(setup.CertFile, setup.KeyFile)
		if err != nil {
			return nil, err
		}
		config.Certificates = []tls.Certificate{*pair.TLS()}
	}
	return config, nil
}

// offerIfAccepted presents a certificate unless the broker asks for another authority's. The certificate is not put in
// Config.Certificates, since advice on a refused handshake takes those to be the user's.
func offerIfAccepted(cert *tls.Certificate) func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
	return func(request *tls.CertificateRequestInfo) (*tls.Certificate, error) {
		if accepted := request.SupportsCertificate(cert) == nil; accepted {
			return cert, nil
		}
		return &tls.Certificate{}, nil
	}
}

// ReadCertificate reads a certificate and its key. If keyFile is empty, the key must be in the certificate's file.
func ReadCertificate(certFile, keyFile string) (*spec.Certificate, error) {
	cert, err := readPEM("--cert-file", certFile)
	if err != nil {
		return nil, err
	}
	key, keyFlag, flags := cert, "--cert-file", "--cert-file"
	if keyFile != "" {
		keyFlag, flags = "--key-file", "--cert-file and --key-file"
		if key, err = readPEM(keyFlag, keyFile); err != nil {
			return nil, err
		}
	} else if !bytes.Contains(cert, []byte("PRIVATE KEY-----")) {
		return nil, fmt.Errorf("--cert-file needs --key-file, as %s holds no key", certFile)
	}
	if bytes.Contains(key, []byte("BEGIN ENCRYPTED")) || bytes.Contains(key, []byte("Proc-Type: 4,ENCRYPTED")) {
		return nil, fmt.Errorf(`%s: the key has a passphrase; remove it with "openssl pkey -in OLD -out NEW", and give that as --key-file`, keyFlag)
	}
	if _, err := tls.X509KeyPair(cert, key); err != nil {
		return nil, fmt.Errorf("%s: %w", flags, err)
	}
	return &spec.Certificate{Cert: cert, Key: key}, nil
}

// readPEM returns a file's text as UTF-8 without a byte-order mark.
func readPEM(flag, path string) ([]byte, error) {
	text, err := textfile.ReadUTF8(path, maxPEM)
	switch {
	case err != nil:
		return nil, fmt.Errorf("%s: %w", flag, err)
	case len(text) > maxPEM:
		return nil, fmt.Errorf("%s: %s is over the limit of %d MiB", flag, path, maxPEM>>20)
	case !bytes.Contains(text, []byte("-----BEGIN ")):
		return nil, fmt.Errorf(`%s: %s is not a PEM file; convert DER or PKCS #12 with "openssl x509" or "openssl pkcs12"`, flag, path)
	}
	return text, nil
}

func parseSources(texts []string) ([]netip.Addr, error) {
	var sources []netip.Addr
	for _, text := range texts {
		addr, err := netip.ParseAddr(text)
		if err != nil {
			return nil, fmt.Errorf("--source-address: %w", err)
		}
		addr = addr.Unmap()
		// Only binding shows whether an address is usable: all of 127.0.0.0/8 is on Linux, though no interface lists it.
		trial, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(addr, 0)))
		if err != nil {
			return nil, fmt.Errorf("--source-address: %s is not an address of this machine (%w)", addr, err)
		}
		trial.Close()
		if !slices.Contains(sources, addr) {
			sources = append(sources, addr)
		}
	}
	return sources, nil
}
