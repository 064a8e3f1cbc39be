package mqtt

import (
	"bufio"
	"encoding/hex"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"mqlab/broker/internal/auth"
	"mqlab/broker/internal/counter"
	"mqlab/broker/internal/transport"
	"mqlab/internal/testenv"
	wire "mqlab/internal/wire/mqtt"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// testTimeout only ends a test that has hung.
const testTimeout = 30 * time.Second

// A testServer is a server on a loopback port.
type testServer struct {
	*Server
	t     testing.TB
	addr  string
	names atomic.Int64
	stop  func()
}

func start(t testing.TB, options ...func(*Config)) *testServer { return startOn(t, false, options...) }

func testConfig() Config {
	return Config{
		Counters: new(counter.Set), Log: slog.New(slog.DiscardHandler),
		MaxPacketBytes: 1 << 20, MaxSubscriptions: 1 << 20, MaxTopicLevels: 128, MaxRetainedBytes: 1 << 30, MaxOfflineSessions: 1 << 20,
		MaxOfflineBytes: 1 << 30, MaxQueuedBytes: 1 << 30, MaxPendingBytes: 4 << 20, ConnectTimeout: time.Hour, SlowReaderTimeout: time.Hour,
	}
}

func startOn(t testing.TB, portable bool, options ...func(*Config)) *testServer {
	config := testConfig()
	for _, option := range options {
		option(&config)
	}
	r := &testServer{Server: NewServer(config), t: t}
	if config.Store != nil {
		loader := r.NewLoader()
		equal(t, "loading", config.Store.Load(loader.Restore), nil)
		loader.Finish()
		equal(t, "starting the store", config.Store.Start(), nil)
	}
	sockets := transport.NewServer(transport.Config{Portable: portable})
	addr, err := sockets.Listen(transport.Endpoint{Addr: "127.0.0.1:0", Protocol: r.Accept})
	if err != nil {
		t.Fatal(err)
	}
	r.addr = addr.String()
	sockets.Start()
	r.stop = sync.OnceFunc(func() {
		sockets.Close()
		if r.Close(); config.Store != nil {
			config.Store.Close()
		}
	})
	t.Cleanup(r.stop)
	return r
}

// onBothTransports runs a test on the event loop, where there is one, and on goroutines.
func onBothTransports(t *testing.T, test func(*testing.T, *testServer), options ...func(*Config)) {
	for name, portable := range map[string]bool{"loop": false, "portable": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, startOn(t, portable, options...))
		})
	}
}

func load[T *auth.ACL | *auth.Passwords](t *testing.T, read func(string) (T, error), content string) T {
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	loaded, err := read(path)
	if err != nil {
		t.Fatal(err)
	}
	return loaded
}

// waitForCounter waits for a counter to have a value.
func (r *testServer) waitForCounter(c *counter.Counter, want int) {
	r.t.Helper()
	testenv.Eventually(r.t, fmt.Sprintf("%s goes from %d to %d", c.Name, c.Load(), want), func() bool { return c.Load() == int64(want) })
}

// A testClient sends and expects exactly the packets that a test specifies.
type testClient struct {
	t       testing.TB
	conn    net.Conn
	in      *bufio.Reader
	v       wire.Version
	connack wire.Connack
	lastID  uint16
}

func (r *testServer) dial(v wire.Version) *testClient {
	r.t.Helper()
	conn, err := net.Dial("tcp", r.addr)
	if err != nil {
		r.t.Fatal(err)
	}
	r.t.Cleanup(func() { conn.Close() })
	return &testClient{t: r.t, conn: conn, in: bufio.NewReaderSize(conn, 1<<16), v: v}
}

// tryConnect sends a CONNECT and reads the CONNACK.
func (r *testServer) tryConnect(request wire.Connect) *testClient {
	r.t.Helper()
	p := r.dial(request.Version)
	p.send(request.Append(nil))
	p.check(p.connack.Parse(p.next(wire.CONNACK), p.v))
	return p
}

func (r *testServer) connect(request wire.Connect) *testClient {
	r.t.Helper()
	p := r.tryConnect(request)
	equal(r.t, "the CONNACK", p.connack.Reason, wire.Success)
	return p
}

// client connects with a new identifier and a clean session.
func (r *testServer) client(v wire.Version, properties ...wire.Properties) *testClient {
	r.t.Helper()
	return r.connect(wire.Connect{Version: v, CleanStart: true, ClientID: fmt.Sprint("c", r.names.Add(1)), Properties: join(properties...)})
}

// fillFirstLoop adds idle clients, so that later clients are spread over the event loops.
func (r *testServer) fillFirstLoop() {
	for range 8 {
		r.client(wire.V311)
	}
}

// resume connects with a session that does not expire.
func (r *testServer) resume(v wire.Version, id string, properties ...wire.Properties) *testClient {
	r.t.Helper()
	return r.connect(wire.Connect{Version: v, ClientID: id, Properties: join(append(properties, number(wire.SessionExpiry, neverExpires))...)})
}

func (r *testServer) expectRefused(request wire.Connect, want wire.Reason) {
	r.t.Helper()
	p := r.tryConnect(request)
	equal(r.t, "the CONNACK", p.connack.Reason, want)
	equal(r.t, "session present", p.connack.SessionPresent, false)
	p.expectClosed()
}

func number(id wire.Property, value uint32) wire.Properties {
	return wire.Properties{}.AppendUint(id, value)
}

func join(lists ...wire.Properties) (all wire.Properties) {
	for _, list := range lists {
		all = append(all, list...)
	}
	return all
}

func msg(topic, payload string, qos byte, properties ...wire.Properties) wire.Publish {
	return wire.Publish{Topic: []byte(topic), Payload: []byte(payload), QoS: qos, Properties: join(properties...)}
}

func retain(m wire.Publish) wire.Publish {
	m.Retain = true
	return m
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

func (p *testClient) check(err error) {
	p.t.Helper()
	if err != nil {
		p.t.Fatal(err)
	}
}

func (p *testClient) send(b []byte) {
	p.t.Helper()
	p.check(p.conn.SetWriteDeadline(time.Now().Add(testTimeout)))
	_, err := p.conn.Write(b)
	p.check(err)
	_ = p.conn.SetWriteDeadline(time.Time{}) // some tests write to conn directly
}

func (p *testClient) sendHex(text string) {
	p.t.Helper()
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	p.check(err)
	p.send(b)
}

// read returns a packet that is valid until the next call.
func (p *testClient) read() (wire.Packet, error) {
	for want := 2; ; want = p.in.Buffered() + 1 {
		if want > p.in.Buffered() {
			_ = p.conn.SetReadDeadline(time.Now().Add(testTimeout)) // if the connection is closed, Peek reports it
		}
		if _, err := p.in.Peek(want); err != nil {
			return wire.Packet{}, err
		}
		buffered, _ := p.in.Peek(p.in.Buffered())
		if packet, size, err := wire.Next(buffered, p.in.Size()); size > 0 || err != nil {
			_, _ = p.in.Discard(size)
			return packet, err
		}
	}
}

func (p *testClient) next(want wire.Type) wire.Packet {
	p.t.Helper()
	packet, err := p.read()
	if err != nil || packet.Type() != want {
		p.t.Fatalf("got %v %q, %v; want %v", packet.Type(), packet.Body, err, want)
	}
	packet.Body = append([]byte{}, packet.Body...)
	return packet
}

// expectNothing checks that no packet is on its way. The second PINGRESP follows any output caused by input sent before the first ping.
func (p *testClient) expectNothing() {
	p.t.Helper()
	for range 2 {
		p.send(wire.AppendEmpty(nil, wire.PINGREQ))
		p.check(wire.ParseEmpty(p.next(wire.PINGRESP), p.v))
	}
}

// expectClosed expects the connection to close without another packet.
func (p *testClient) expectClosed() {
	p.t.Helper()
	if packet, err := p.read(); err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
		p.t.Fatalf("got %v, %v; want the connection closed", packet.Type(), err)
	}
}

// expectDisconnect expects the connection to close, in MQTT 5 after a DISCONNECT with the given reason.
func (p *testClient) expectDisconnect(want wire.Reason) {
	p.t.Helper()
	if p.v == wire.V5 {
		var d wire.Disconnect
		p.check(d.Parse(p.next(wire.DISCONNECT), p.v))
		equal(p.t, "the DISCONNECT", d.Reason, want)
	}
	p.expectClosed()
}

// disconnect sends a DISCONNECT, and returns once the server has acted on it.
func (p *testClient) disconnect(properties ...wire.Properties) {
	p.t.Helper()
	p.send((&wire.Disconnect{Properties: join(properties...)}).Append(nil, p.v))
	p.expectClosed()
}

func (p *testClient) ack(t wire.Type, id uint16) {
	p.t.Helper()
	p.send(wire.Ack{Type: t, ID: id}.Append(nil, p.v))
}

func (p *testClient) expectAck(t wire.Type, id uint16) wire.Reason {
	p.t.Helper()
	var ack wire.Ack
	p.check(ack.Parse(p.next(t), p.v))
	equal(p.t, t.String()+"'s identifier", ack.ID, id)
	return ack.Reason
}

// sendPublish sends a message and does not wait for its acknowledgement.
func (p *testClient) sendPublish(m wire.Publish) (id uint16) {
	p.t.Helper()
	p.lastID++
	m.ID = p.lastID
	p.send(m.Append(nil, p.v))
	return m.ID
}

// publish returns once the server has routed the message, which must not come back to p.
func (p *testClient) publish(m wire.Publish) (reason wire.Reason) {
	p.t.Helper()
	switch id := p.sendPublish(m); m.QoS {
	case 0:
		p.expectNothing()
	case 1:
		reason = p.expectAck(wire.PUBACK, id)
	default:
		if reason = p.expectAck(wire.PUBREC, id); !reason.Failed() {
			p.ack(wire.PUBREL, id)
			equal(p.t, "PUBCOMP", p.expectAck(wire.PUBCOMP, id), wire.Success)
		}
	}
	return reason
}

// receive reads a message and does not acknowledge it.
func (p *testClient) receive() (m wire.Publish) {
	p.t.Helper()
	p.check(m.Parse(p.next(wire.PUBLISH), p.v))
	return m
}

// expectMessage expects a message, whatever its packet identifier, and does not acknowledge it.
func (p *testClient) expectMessage(want wire.Publish) (id uint16) {
	p.t.Helper()
	got := p.receive()
	show := func(m wire.Publish) string {
		return fmt.Sprintf("%q %q QoS %d retain %v dup %v [% x]", m.Topic, m.Payload, m.QoS, m.Retain, m.Dup, m.Properties)
	}
	equal(p.t, "the message", show(got), show(want))
	return got.ID
}

func (p *testClient) suback(t wire.Type, request []byte) string {
	p.t.Helper()
	p.send(request)
	var reply wire.Suback
	p.check(reply.Parse(p.next(t), p.v))
	equal(p.t, t.String()+"'s identifier", reply.ID, p.lastID)
	var codes []byte
	for _, reason := range reply.Reasons {
		codes = append(codes, byte(reason))
	}
	return fmt.Sprintf("% x", codes)
}

// sendSubscribe subscribes, and returns the reason codes in hexadecimal.
func (p *testClient) sendSubscribe(properties wire.Properties, subscriptions ...wire.Subscription) string {
	p.t.Helper()
	p.lastID++
	return p.suback(wire.SUBACK, (&wire.Subscribe{ID: p.lastID, Properties: properties, Subscriptions: subscriptions}).Append(nil, p.v))
}

func (p *testClient) subscribe(filter string, qos byte) *testClient {
	p.t.Helper()
	equal(p.t, "the SUBACK", p.sendSubscribe(nil, wire.Subscription{Filter: filter, QoS: qos}), fmt.Sprintf("%02x", qos))
	return p
}

func (p *testClient) unsubscribe(filters ...string) string {
	p.t.Helper()
	p.lastID++
	return p.suback(wire.UNSUBACK, (&wire.Unsubscribe{ID: p.lastID, Filters: filters}).Append(nil, p.v))
}
