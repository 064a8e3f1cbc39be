package driver

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"mqlab/loadgen/internal/spec"
)

// maxPEM is the size limit of a certificate or key file. A bundle of every public authority is a twentieth of it.
const maxPEM = 4 << 20

// NewEndpoint joins a broker's URL with the set-up's credentials, TLS files and source addresses.
// A user or password in the URL wins.
func NewEndpoint(u *url.URL, setup spec.Setup) (Endpoint, error) {
	bare := *u
	bare.User = nil
	e := Endpoint{URL: &bare, Username: setup.Username, Password: setup.Password}
	if _, known := schemes[u.Scheme]; !known || u.Hostname() == "" {
		return Endpoint{}, fmt.Errorf("--broker: %s needs a host, and the scheme mqtt, mqtts, ws, wss, amqp or amqps", e.URL)
	}
	if port, err := strconv.ParseUint(u.Port(), 10, 16); u.Port() != "" && (err != nil || port == 0) {
		return Endpoint{}, fmt.Errorf("--broker: the port of %s is not between 1 and 65535", e.URL)
	}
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
	if setup.CAFile == "" && setup.CertFile == "" && setup.KeyFile == "" {
		return nil, nil
	}
	config := &tls.Config{}
	if setup.CAFile != "" {
		authorities, err := readPEM("--ca-file", setup.CAFile)
		if err != nil {
			return nil, err
		}
		config.RootCAs = x509.NewCertPool()
		if !config.RootCAs.AppendCertsFromPEM(authorities) {
			return nil, fmt.Errorf("--ca-file: %s holds no certificate", setup.CAFile)
		}
	}
	if setup.CertFile != "" || setup.KeyFile != "" {
		pair, err := readKeyPair(setup.CertFile, setup.KeyFile)
		if err != nil {
			return nil, err
		}
		config.Certificates = []tls.Certificate{pair}
	}
	return config, nil
}

// readKeyPair looks for the key in the certificate's file if it has none of its own.
func readKeyPair(certFile, keyFile string) (tls.Certificate, error) {
	if certFile == "" {
		return tls.Certificate{}, errors.New("--key-file needs --cert-file")
	}
	cert, err := readPEM("--cert-file", certFile)
	if err != nil {
		return tls.Certificate{}, err
	}
	key, keyFlag, flags := cert, "--cert-file", "--cert-file"
	if keyFile != "" {
		keyFlag, flags = "--key-file", "--cert-file and --key-file"
		if key, err = readPEM(keyFlag, keyFile); err != nil {
			return tls.Certificate{}, err
		}
	} else if !bytes.Contains(cert, []byte("PRIVATE KEY-----")) {
		return tls.Certificate{}, fmt.Errorf("--cert-file needs --key-file, as %s holds no key", certFile)
	}
	if bytes.Contains(key, []byte("BEGIN ENCRYPTED")) || bytes.Contains(key, []byte("Proc-Type: 4,ENCRYPTED")) {
		return tls.Certificate{}, fmt.Errorf(`%s: the key has a passphrase; remove it with "openssl pkey -in OLD -out NEW", and give that as --key-file`, keyFlag)
	}
	pair, err := tls.X509KeyPair(cert, key)
	if err != nil {
		return tls.Certificate{}, fmt.Errorf("%s: %w", flags, err)
	}
	return pair, nil
}

// readPEM returns a file's text as UTF-8 without a byte-order mark.
func readPEM(flag, path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", flag, err)
	}
	defer f.Close()
	text, err := io.ReadAll(io.LimitReader(transform.NewReader(f, unicode.BOMOverride(transform.Nop)), maxPEM+1))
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
		addr, err := netip.ParseAddr(strings.Trim(text, " []"))
		if err != nil {
			return nil, fmt.Errorf("--source-address: %q is not an IP address", text)
		}
		addr = addr.Unmap()
		// Only binding tells: all of 127.0.0.0/8 is usable on Linux, though no interface lists it.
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
