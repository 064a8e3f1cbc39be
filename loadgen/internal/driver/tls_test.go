package driver

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"mqlab/loadgen/internal/spec"
	"mqlab/record"
)

// tlsServer serves a self-signed certificate whose common name is the server's address. It returns a dialer that trusts the certificate.
func tlsServer(t *testing.T, config *tls.Config, cert x509.Certificate, insecure bool) *Dialer {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	check(t, err)
	cert.Subject, cert.NotAfter = pkix.Name{CommonName: "127.0.0.1"}, time.Now().Add(time.Hour)
	der, err := x509.CreateCertificate(rand.Reader, &cert, &cert, key.Public(), key)
	check(t, err)
	config.Certificates = []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: key}}
	server := httptest.NewUnstartedServer(nil)
	server.TLS = config
	server.StartTLS()
	t.Cleanup(server.Close)
	authority := save(t, string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})))
	e, err := endpoint(t, "mqtts://"+server.Listener.Addr().String(), spec.Setup{CAFile: authority, Insecure: insecure})
	check(t, err)
	d := NewDialer(e)
	t.Cleanup(d.Close)
	return d
}

var loopbackCertificate = x509.Certificate{IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}}

func TestHandshakesAreThoseThatTheServerAllows(t *testing.T) {
	d := tlsServer(t, &tls.Config{
		MaxVersion: tls.VersionTLS12, CipherSuites: []uint16{tls.TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384}, CurvePreferences: []tls.CurveID{tls.CurveP384},
	}, loopbackCertificate, false)
	for range 2 {
		_, err := d.Dial(t.Context())
		check(t, err)
	}
	want := []record.TLS{{Version: "TLS 1.2", Cipher: "TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384", KeyExchange: "CurveP384"}}
	if got := d.Handshakes(); !slices.Equal(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestTheAdviceForACertificateOfTheWrongNameWorks(t *testing.T) {
	_, err := tlsServer(t, &tls.Config{}, x509.Certificate{DNSNames: []string{"a.invalid", "b.invalid"}}, false).Dial(t.Context())
	wantError(t, err, ErrRefused, `use one of "a.invalid, b.invalid" in the URL`)
	_, err = tlsServer(t, &tls.Config{}, x509.Certificate{}, false).Dial(t.Context())
	wantError(t, err, ErrRefused, `has only a common name, "127.0.0.1", and no subjectAltName, so it is valid for no host; issue it again with subjectAltName=IP:127.0.0.1`)

	for insecure, cert := range map[bool]x509.Certificate{false: loopbackCertificate, true: {}} {
		d := tlsServer(t, &tls.Config{}, cert, insecure)
		_, err = d.Dial(t.Context())
		if check(t, err); d.Handshakes()[0].Unverified != insecure {
			t.Errorf("with insecure %v, the handshake is %+v", insecure, d.Handshakes())
		}
	}
}

func TestAClientCertificateThatIsRefusedUnderAWebSocketIsTheCause(t *testing.T) {
	d := tlsServer(t, &tls.Config{ClientAuth: tls.RequireAnyClientCert}, loopbackCertificate, false)
	d.url.Scheme = "wss"
	_, err := d.Dial(t.Context())
	if wantError(t, err, ErrRefused, "if it wants a client certificate"); strings.Contains(err.Error(), "WebSocket") {
		t.Errorf("the error blames the WebSocket: %v", err)
	}
}
