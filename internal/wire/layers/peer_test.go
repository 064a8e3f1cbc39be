package layers

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/sha256"
	"crypto/tls"
	"encoding/binary"
	"encoding/hex"
	"net"
	"strings"
	"testing"

	"mqlab/internal/testenv"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func serverConfig(t testing.TB) *tls.Config {
	files := testenv.NewCertificates(t)
	pair, err := tls.LoadX509KeyPair(files.ServerCert, files.ServerKey)
	check(t, err)
	return &tls.Config{Certificates: []tls.Certificate{pair}, SessionTicketsDisabled: true}
}

// A peer is a client that uses crypto/tls through its public API alone. After the handshake it reads and writes memory.
type peer struct {
	*tls.Conn
	wire pipe
	keys bytes.Buffer
}

func connect(t testing.TB, server, client *tls.Config) (*Stack, *peer) {
	near, far := net.Pipe()
	defer near.Close()
	p, stack, done := &peer{wire: pipe{socket: far}}, new(Stack), make(chan error)
	client = client.Clone()
	client.InsecureSkipVerify, client.KeyLogWriter = true, &p.keys
	p.Conn = tls.Client(&p.wire, client)
	go func() { done <- p.Handshake() }()
	check(t, stack.AcceptTLS(near, server))
	check(t, <-done)
	p.wire.socket = nil
	return stack, p
}

func (p *peer) records(t testing.TB, plain []byte) []byte {
	_, err := p.Write(plain)
	check(t, err)
	return p.wire.takeOutput()
}

// A sealer writes the records of TLS 1.3 (RFC 8446, section 5.2) that crypto/tls has no method for, with TLS_AES_128_GCM_SHA256.
type sealer struct {
	testing.TB
	secret []byte
	seq    uint64
}

const alertType, handshakeType, dataType = 21, 22, 23

func (p *peer) sealer(t testing.TB) *sealer {
	if p.ConnectionState().CipherSuite != tls.TLS_AES_128_GCM_SHA256 {
		t.Skip("this processor prefers another cipher")
	}
	_, line, _ := strings.Cut(p.keys.String(), "CLIENT_TRAFFIC_SECRET_0 ")
	secret, err := hex.DecodeString(strings.Fields(line)[1])
	check(t, err)
	return &sealer{TB: t, secret: secret}
}

func (s *sealer) expand(label string, size int) []byte {
	label = "tls13 " + label
	key, err := hkdf.Expand(sha256.New, s.secret, string([]byte{0, byte(size), byte(len(label))})+label+"\x00", size)
	check(s, err)
	return key
}

func (s *sealer) record(contentType byte, content string) []byte {
	block, err := aes.NewCipher(s.expand("key", 16))
	check(s, err)
	gcm, err := cipher.NewGCM(block)
	check(s, err)
	nonce := s.expand("iv", gcm.NonceSize())
	binary.BigEndian.PutUint64(nonce[4:], binary.BigEndian.Uint64(nonce[4:])^s.seq)
	s.seq++
	header := binary.BigEndian.AppendUint16([]byte{dataType, 3, 3}, uint16(len(content)+1+gcm.Overhead()))
	return gcm.Seal(bytes.Clone(header), nonce, append([]byte(content), contentType), header)
}

// keyUpdate returns a KeyUpdate that asks for an answer, spread over two records.
func (s *sealer) keyUpdate() []byte {
	records := append(s.record(handshakeType, "\x18\x00"), s.record(handshakeType, "\x00\x01\x01")...)
	s.secret, s.seq = s.expand("traffic upd", sha256.Size), 0
	return records
}
