package drivers

import (
	"crypto/tls"
	"net"
	"testing"
	"time"

	"mqlab/internal/testenv"
	wire "mqlab/internal/wire/mqtt"
	"mqlab/loadgen/internal/spec"
)

// A fakeBroker is a listener on whose connections the test acts as the broker, packet by packet.
type fakeBroker struct {
	t        testing.TB
	listener net.Listener
}

func (k kind) onFake(t testing.TB) (*fixture, *fakeBroker) {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	t.Cleanup(func() { listener.Close() })
	if !k.secure {
		return k.open(t, "mqtt://"+listener.Addr().String(), spec.Setup{}), &fakeBroker{t, listener}
	}
	certs := testenv.NewCertificates(t)
	pair, err := tls.LoadX509KeyPair(certs.ServerCert, certs.ServerKey)
	check(t, err)
	secure := tls.NewListener(listener, &tls.Config{Certificates: []tls.Certificate{pair}})
	return k.open(t, "mqtts://"+listener.Addr().String(), spec.Setup{CAFile: certs.CA}), &fakeBroker{t, secure}
}

// A peer is the broker's end of one connection.
type peer struct {
	net.Conn
	t             testing.TB
	client        *client
	connect       wire.Connect
	in            []byte
	read, written uint64
}

func inBackground(call func() error) <-chan error {
	outcome := make(chan error, 1)
	go func() { outcome <- call() }()
	return outcome
}

// acceptConnect has the client connect, and reads its CONNECT.
func (f *fakeBroker) acceptConnect(c *client) (*peer, <-chan error) {
	f.t.Helper()
	ctx := testContext(f.t)
	outcome := inBackground(func() error { return c.tryConnect(ctx) })
	conn, err := f.listener.Accept()
	check(f.t, err)
	f.t.Cleanup(func() { conn.Close() })
	check(f.t, conn.SetDeadline(time.Now().Add(30*time.Second)))
	p := &peer{Conn: conn, t: f.t, client: c}
	check(f.t, p.connect.Parse(p.expect(wire.CONNECT)))
	return p, outcome
}

func (f *fakeBroker) connected(c *client, ack wire.Connack) *peer {
	f.t.Helper()
	p, outcome := f.acceptConnect(c)
	p.send(ack.Append(nil, p.connect.Version))
	check(f.t, <-outcome)
	return p
}

// answerSubscribe has the client subscribe, answers with the reason codes, and returns the result of Subscribe.
func (p *peer) answerSubscribe(reasons ...wire.Reason) error {
	p.t.Helper()
	ctx := testContext(p.t)
	outcome := inBackground(func() error { return p.client.Subscribe(ctx) })
	var request wire.Subscribe
	check(p.t, request.Parse(p.expect(wire.SUBSCRIBE), p.connect.Version))
	p.send((&wire.Suback{Type: wire.SUBACK, ID: request.ID, Reasons: reasons}).Append(nil, p.connect.Version))
	return <-outcome
}

func (f *fakeBroker) subscribed(c *client) *peer {
	f.t.Helper()
	p := f.connected(c, wire.Connack{})
	var granted []wire.Reason
	for range c.Topics {
		granted = append(granted, wire.Reason(c.Group.QoS))
	}
	check(f.t, p.answerSubscribe(granted...))
	return p
}

func (p *peer) next() (wire.Packet, error) {
	for {
		packet, size, err := wire.Next(p.in, wire.MaxPacketSize)
		if p.in = p.in[size:]; size > 0 || err != nil {
			return packet, err
		}
		chunk := make([]byte, 16<<10)
		n, err := p.Read(chunk)
		if p.in, p.read = append(p.in, chunk[:n]...), p.read+uint64(n); n == 0 {
			return packet, err
		}
	}
}

func (p *peer) expect(t wire.Type) wire.Packet {
	p.t.Helper()
	packet, err := p.next()
	if err != nil || packet.Type() != t {
		p.t.Fatalf("the client sent %v (%v), want %v", packet.Type(), err, t)
	}
	return packet
}

func (p *peer) expectPublish() (m wire.Publish) {
	p.t.Helper()
	check(p.t, m.Parse(p.expect(wire.PUBLISH), p.connect.Version))
	return m
}

func (p *peer) expectAck(t wire.Type, id uint16) {
	p.t.Helper()
	var ack wire.Ack
	if check(p.t, ack.Parse(p.expect(t), p.connect.Version)); ack.ID != id || ack.Reason.Failed() {
		p.t.Fatalf("the client sent %+v, want success for %d", ack, id)
	}
}

func (p *peer) send(bytes []byte) {
	p.t.Helper()
	_, err := p.Write(bytes)
	check(p.t, err)
	p.written += uint64(len(bytes))
}

func (p *peer) ack(t wire.Type, id uint16) {
	p.t.Helper()
	p.send(wire.Ack{Type: t, ID: id}.Append(nil, p.connect.Version))
}

func (p *peer) message(m wire.Publish, text string) []byte {
	m.Topic, m.Payload = []byte(p.client.fixture.prefix+"a"), []byte(text)
	return m.Append(nil, p.connect.Version)
}

func (p *peer) deliver(qos byte, id uint16, text string) {
	p.t.Helper()
	p.send(p.message(wire.Publish{QoS: qos, ID: id}, text))
}

// disconnectClient closes the client, and requires its next packet to be DISCONNECT.
func (p *peer) disconnectClient() {
	p.t.Helper()
	ctx := testContext(p.t)
	outcome := inBackground(func() error { return p.client.Close(ctx) })
	p.expect(wire.DISCONNECT)
	p.Close()
	check(p.t, <-outcome)
}

func connackWith(id wire.Property, value uint32) wire.Connack {
	return wire.Connack{Properties: wire.Properties(nil).AppendUint(id, value)}
}
