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

// patience only ends a test that has hung.
const patience = 30 * time.Second

// A rig is a server on a loopback port.
type rig struct {
	*Server
	t     testing.TB
	addr  string
	names atomic.Int64
}

func start(t testing.TB, options ...func(*Config)) *rig { return startOn(t, false, options...) }

func startOn(t testing.TB, portable bool, options ...func(*Config)) *rig {
	config := Config{
		Counters: new(counter.Set), Log: slog.New(slog.DiscardHandler),
		MaxPacketBytes: 1 << 20, MaxSubscriptions: 1 << 20, MaxTopicLevels: 128, MaxRetainedBytes: 1 << 30, MaxOfflineSessions: 1 << 20,
		MaxOfflineBytes: 1 << 30, MaxQueuedBytes: 1 << 30, MaxPendingBytes: 4 << 20, ConnectTimeout: time.Hour, SlowReaderTimeout: time.Hour,
	}
	for _, option := range options {
		option(&config)
	}
	r := &rig{Server: NewServer(config), t: t}
	sockets := transport.NewServer(transport.Config{Portable: portable})
	addr, err := sockets.Listen(transport.Endpoint{Addr: "127.0.0.1:0", Protocol: r.Accept})
	if err != nil {
		t.Fatal(err)
	}
	r.addr = addr.String()
	sockets.Start()
	t.Cleanup(func() { sockets.Close(); r.Close() })
	return r
}

// onBothTransports runs a test on the event loop, where there is one, and on goroutines.
func onBothTransports(t *testing.T, test func(*testing.T, *rig), options ...func(*Config)) {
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

// reaches waits for a counter to have a value.
func (r *rig) reaches(c *counter.Counter, want int) {
	r.t.Helper()
	testenv.Eventually(r.t, fmt.Sprintf("%s goes from %d to %d", c.Name, c.Load(), want), func() bool { return c.Load() == int64(want) })
}

// A peer is a client that says and expects exactly what a test tells it to.
type peer struct {
	t       testing.TB
	conn    net.Conn
	in      *bufio.Reader
	v       wire.Version
	connack wire.Connack
	lastID  uint16
}

func (r *rig) dial(v wire.Version) *peer {
	r.t.Helper()
	conn, err := net.Dial("tcp", r.addr)
	if err != nil {
		r.t.Fatal(err)
	}
	r.t.Cleanup(func() { conn.Close() })
	return &peer{t: r.t, conn: conn, in: bufio.NewReaderSize(conn, 1<<16), v: v}
}

// try sends a CONNECT and reads the CONNACK.
func (r *rig) try(request wire.Connect) *peer {
	r.t.Helper()
	p := r.dial(request.Version)
	p.send(request.Append(nil))
	p.check(p.connack.Parse(p.next(wire.CONNACK), p.v))
	return p
}

func (r *rig) connect(request wire.Connect) *peer {
	r.t.Helper()
	p := r.try(request)
	equal(r.t, "the CONNACK", p.connack.Reason, wire.Success)
	return p
}

// client connects with a new identifier and a clean session.
func (r *rig) client(v wire.Version, properties ...wire.Properties) *peer {
	r.t.Helper()
	return r.connect(wire.Connect{Version: v, CleanStart: true, ClientID: fmt.Sprint("c", r.names.Add(1)), Properties: join(properties...)})
}

// crowd adds idle clients, so that those who come next are spread over the loops.
func (r *rig) crowd() {
	for range 8 {
		r.client(wire.V311)
	}
}

// resume connects with a session that does not expire.
func (r *rig) resume(v wire.Version, id string, properties ...wire.Properties) *peer {
	r.t.Helper()
	return r.connect(wire.Connect{Version: v, ClientID: id, Properties: join(append(properties, number(wire.SessionExpiry, never))...)})
}

func (r *rig) refuses(request wire.Connect, want wire.Reason) {
	r.t.Helper()
	p := r.try(request)
	equal(r.t, "the CONNACK", p.connack.Reason, want)
	equal(r.t, "session present", p.connack.SessionPresent, false)
	p.ends()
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

func (p *peer) check(err error) {
	p.t.Helper()
	if err != nil {
		p.t.Fatal(err)
	}
}

func (p *peer) send(b []byte) {
	p.t.Helper()
	p.check(p.conn.SetWriteDeadline(time.Now().Add(patience)))
	_, err := p.conn.Write(b)
	p.check(err)
	_ = p.conn.SetWriteDeadline(time.Time{}) // for those who write to conn directly
}

func (p *peer) sendHex(text string) {
	p.t.Helper()
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	p.check(err)
	p.send(b)
}

// read returns a packet that is valid until the next call.
func (p *peer) read() (wire.Packet, error) {
	for want := 2; ; want = p.in.Buffered() + 1 {
		if want > p.in.Buffered() {
			_ = p.conn.SetReadDeadline(time.Now().Add(patience)) // if it is closed, Peek says so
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

func (p *peer) next(want wire.Type) wire.Packet {
	p.t.Helper()
	packet, err := p.read()
	if err != nil || packet.Type() != want {
		p.t.Fatalf("got %v %q, %v; want %v", packet.Type(), packet.Body, err, want)
	}
	packet.Body = append([]byte{}, packet.Body...)
	return packet
}

// quiet proves that nothing is on its way. The second ping follows whatever the input before the first let out.
func (p *peer) quiet() {
	p.t.Helper()
	for range 2 {
		p.send(wire.AppendEmpty(nil, wire.PINGREQ))
		p.check(wire.ParseEmpty(p.next(wire.PINGRESP), p.v))
	}
}

// ends expects the connection to close with nothing more said.
func (p *peer) ends() {
	p.t.Helper()
	if packet, err := p.read(); err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
		p.t.Fatalf("got %v, %v; want the connection closed", packet.Type(), err)
	}
}

// dismissed expects the connection to close, in MQTT 5 with a reason.
func (p *peer) dismissed(want wire.Reason) {
	p.t.Helper()
	if p.v == wire.V5 {
		var d wire.Disconnect
		p.check(d.Parse(p.next(wire.DISCONNECT), p.v))
		equal(p.t, "the DISCONNECT", d.Reason, want)
	}
	p.ends()
}

// disconnect returns once the server has acted on it.
func (p *peer) disconnect(properties ...wire.Properties) {
	p.t.Helper()
	p.send((&wire.Disconnect{Properties: join(properties...)}).Append(nil, p.v))
	p.ends()
}

func (p *peer) ack(t wire.Type, id uint16) {
	p.t.Helper()
	p.send(wire.Ack{Type: t, ID: id}.Append(nil, p.v))
}

func (p *peer) acked(t wire.Type, id uint16) wire.Reason {
	p.t.Helper()
	var ack wire.Ack
	p.check(ack.Parse(p.next(t), p.v))
	equal(p.t, t.String()+"'s identifier", ack.ID, id)
	return ack.Reason
}

// post sends a message and does not wait.
func (p *peer) post(m wire.Publish) (id uint16) {
	p.t.Helper()
	p.lastID++
	m.ID = p.lastID
	p.send(m.Append(nil, p.v))
	return m.ID
}

// publish returns once the server has routed the message, which must not come back to p.
func (p *peer) publish(m wire.Publish) (reason wire.Reason) {
	p.t.Helper()
	switch id := p.post(m); m.QoS {
	case 0:
		p.quiet()
	case 1:
		reason = p.acked(wire.PUBACK, id)
	default:
		if reason = p.acked(wire.PUBREC, id); !reason.Failed() {
			p.ack(wire.PUBREL, id)
			equal(p.t, "PUBCOMP", p.acked(wire.PUBCOMP, id), wire.Success)
		}
	}
	return reason
}

// receive reads a message and does not acknowledge it.
func (p *peer) receive() (m wire.Publish) {
	p.t.Helper()
	p.check(m.Parse(p.next(wire.PUBLISH), p.v))
	return m
}

// gets expects a message, whatever its packet identifier, and does not acknowledge it.
func (p *peer) gets(want wire.Publish) (id uint16) {
	p.t.Helper()
	got := p.receive()
	show := func(m wire.Publish) string {
		return fmt.Sprintf("%q %q QoS %d retain %v dup %v [% x]", m.Topic, m.Payload, m.QoS, m.Retain, m.Dup, m.Properties)
	}
	equal(p.t, "the message", show(got), show(want))
	return got.ID
}

func (p *peer) suback(t wire.Type, request []byte) string {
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

// request subscribes, and returns the reason codes in hexadecimal.
func (p *peer) request(properties wire.Properties, subscriptions ...wire.Subscription) string {
	p.t.Helper()
	p.lastID++
	return p.suback(wire.SUBACK, (&wire.Subscribe{ID: p.lastID, Properties: properties, Subscriptions: subscriptions}).Append(nil, p.v))
}

func (p *peer) subscribe(filter string, qos byte) *peer {
	p.t.Helper()
	equal(p.t, "the SUBACK", p.request(nil, wire.Subscription{Filter: filter, QoS: qos}), fmt.Sprintf("%02x", qos))
	return p
}

func (p *peer) unsubscribe(filters ...string) string {
	p.t.Helper()
	p.lastID++
	return p.suback(wire.UNSUBACK, (&wire.Unsubscribe{ID: p.lastID, Filters: filters}).Append(nil, p.v))
}
