package drivers

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"flag"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"mqlab/internal/testenv"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/spec"
)

// These tests check every MQTT driver against the contract in package driver.
func TestMain(m *testing.M) {
	_ = flag.Set("test.parallel", "24") // they mostly wait
	goleak.VerifyTestMain(m)
}

// A kind is a driver, a protocol version and whether to use TLS, for which the native driver has another transport.
type kind struct {
	driver   string
	protocol spec.Protocol
	secure   bool
}

var kinds = []kind{
	{"paho", spec.MQTT311, false}, {"paho", spec.MQTT5, false},
	{"native", spec.MQTT311, false}, {"native", spec.MQTT5, false},
	{"native", spec.MQTT311, true}, {"native", spec.MQTT5, true},
}

func (k kind) String() string {
	if k.secure {
		return fmt.Sprintf("%s,%s,tls", k.driver, k.protocol)
	}
	return fmt.Sprintf("%s,%s", k.driver, k.protocol)
}

func (k kind) v5() bool { return k.protocol == spec.MQTT5 }

func eachKind(t *testing.T, test func(*testing.T, kind)) {
	eachKindThat(t, func(kind) bool { return true }, test)
}

func eachKindThat(t *testing.T, chosen func(kind) bool, test func(*testing.T, kind)) {
	for _, k := range kinds {
		if chosen(k) {
			t.Run(k.String(), func(t *testing.T) {
				t.Parallel()
				test(t, k)
			})
		}
	}
}

// A fixture is an open driver.
type fixture struct {
	driver.Driver
	t      testing.TB
	config driver.Config
	// prefix separates the fixture's topics and client identifiers from those of other fixtures.
	prefix  string
	clients int
}

var fixtures atomic.Int32

func (k kind) config(t testing.TB, address string, setup spec.Setup) driver.Config {
	t.Helper()
	u, err := url.Parse(address)
	check(t, err)
	endpoint, err := driver.NewEndpoint(u, setup)
	check(t, err)
	return driver.Config{Endpoint: endpoint, Load: &spec.Load{Driver: k.driver, Protocol: k.protocol}}
}

func (k kind) open(t testing.TB, address string, setup spec.Setup) *fixture {
	t.Helper()
	r := &fixture{t: t, config: k.config(t, address, setup), prefix: fmt.Sprintf("test%d/", fixtures.Add(1))}
	var err error
	r.Driver, err = Open(r.config)
	check(t, err)
	t.Cleanup(r.Close)
	return r
}

func (k kind) onMosquitto(t testing.TB, m testenv.Mosquitto) *fixture {
	t.Helper()
	if k.secure {
		return k.open(t, m.TLS, spec.Setup{CAFile: m.CA})
	}
	return k.open(t, m.Plain, spec.Setup{})
}

// testContext returns a context whose timeout only ends a test that has hung.
func testContext(t testing.TB) context.Context { return timeoutContext(t, 30*time.Second) }

func timeoutContext(t testing.TB, d time.Duration) context.Context {
	ctx, cancel := context.WithTimeout(context.Background(), d)
	t.Cleanup(cancel)
	return ctx
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// wantError wants an error of one kind or, if that is nil, of none, with each of the phrases in its text.
func wantError(t testing.TB, err, kind error, phrases ...string) {
	t.Helper()
	if err == nil {
		t.Fatalf("no error, want one with %q", phrases)
	}
	for _, k := range []error{driver.ErrRefused, driver.ErrBusy, driver.ErrExhausted} {
		if errors.Is(err, k) != errors.Is(kind, k) {
			t.Errorf("error %q, want the kind %v", err, kind)
		}
	}
	for _, phrase := range phrases {
		if !strings.Contains(err.Error(), phrase) {
			t.Errorf("error %q lacks %q", err, phrase)
		}
	}
}

type receipt struct {
	at      int64
	topic   string
	payload []byte
	flags   driver.Flags
}

// A client implements the generator's side of the driver interfaces: an Outbox of numbered messages, an Inbox and an Observer.
type client struct {
	driver.Client
	driver.Conn
	fixture *fixture
	body    []byte
	// onReceive and onAcked are called outside the lock.
	onReceive, onAcked func()

	mu                sync.Mutex
	due, taken, acked int
	receipts          []receipt
	losses            []error
}

func (r *fixture) client(g spec.Group, topics []string) *client {
	r.clients++
	c := &client{fixture: r}
	c.Client = driver.Client{ID: fmt.Sprintf("%sc%d", strings.TrimSuffix(r.prefix, "/"), r.clients), Group: &g, Observer: c}
	for _, topic := range topics {
		if shared, ok := strings.CutPrefix(topic, "$share/g/"); ok {
			c.Topics = append(c.Topics, "$share/g/"+r.prefix+shared)
		} else {
			c.Topics = append(c.Topics, r.prefix+topic)
		}
	}
	return c
}

func (r *fixture) publisher(g spec.Group, topics ...string) *client {
	g.Role = spec.Publisher
	if g.MaxSize == 0 && g.Text == "" {
		g.MaxSize = 64
	}
	g.MinSize = g.MaxSize
	c := r.client(g, topics)
	if c.Outbox, c.body = c, []byte(g.Text); g.Stamped() {
		c.body = bytes.Repeat([]byte("payload"), g.MaxSize/7+1)[:g.MaxSize-spec.StampSize]
	}
	return c
}

func (r *fixture) subscriber(g spec.Group, filters ...string) *client {
	g.Role = spec.Subscriber
	c := r.client(g, filters)
	c.Inbox = c
	return c
}

func (c *client) tryConnect(ctx context.Context) (err error) {
	c.Conn, err = c.fixture.Connect(ctx, &c.Client)
	return err
}

func (c *client) connect() *client {
	c.fixture.t.Helper()
	check(c.fixture.t, c.tryConnect(testContext(c.fixture.t)))
	return c
}

func (c *client) subscribe() *client {
	c.fixture.t.Helper()
	check(c.fixture.t, c.connect().Subscribe(testContext(c.fixture.t)))
	return c
}

// disconnect closes the connection, and requires that it was not lost.
func (c *client) disconnect() {
	c.fixture.t.Helper()
	check(c.fixture.t, c.Close(testContext(c.fixture.t)))
	if losses := c.state().losses; len(losses) > 0 {
		c.fixture.t.Fatalf("%s was lost: %v", c.ID, losses)
	}
}

func (c *client) publish(n int) {
	c.mu.Lock()
	c.due += n
	c.mu.Unlock()
	c.Wake()
}

func (c *client) Take(_ int64, batch []driver.Message) (n int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for ; n < len(batch) && c.taken < c.due; n++ {
		m := &batch[n]
		m.Topic, m.Body = c.taken%len(c.Topics), c.body
		binary.BigEndian.PutUint64(m.Stamp[:], uint64(c.taken))
		c.taken++
	}
	return n
}

func (c *client) Refused(int, fmt.Stringer) {}

func (c *client) Acked(n int) {
	c.mu.Lock()
	c.acked += n
	c.mu.Unlock()
	if c.onAcked != nil {
		c.onAcked()
	}
}

func (c *client) Receive(now int64, batch []driver.Delivery) {
	for _, m := range batch {
		c.mu.Lock()
		c.receipts = append(c.receipts, receipt{now, string(m.Topic), slices.Clone(m.Payload), m.Flags})
		c.mu.Unlock()
		if c.onReceive != nil {
			c.onReceive()
		}
	}
}

func (c *client) Lost(err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.losses = append(c.losses, err)
}

type state struct {
	taken, acked int
	receipts     []receipt
	losses       []error
}

func (c *client) state() state {
	c.mu.Lock()
	defer c.mu.Unlock()
	return state{c.taken, c.acked, c.receipts, c.losses}
}

// await polls until a condition holds. It fails the test if the connection is lost first.
func (c *client) await(what string, holds func(state) bool) state {
	c.fixture.t.Helper()
	var s state
	testenv.Eventually(c.fixture.t, what, func() bool {
		s = c.state()
		return holds(s) || len(s.losses) > 0
	})
	if !holds(s) {
		c.fixture.t.Fatalf("%s was lost before %s: %v", c.ID, what, s.losses)
	}
	return s
}

func (c *client) awaitTaken(n int) {
	c.fixture.t.Helper()
	c.await(fmt.Sprint(n, " are taken"), func(s state) bool { return s.taken >= n })
}

func (c *client) awaitAcked(n int) {
	c.fixture.t.Helper()
	if s := c.await(fmt.Sprint(n, " are acknowledged"), func(s state) bool { return s.acked >= n }); s.acked != n {
		c.fixture.t.Fatalf("%d are acknowledged, want %d", s.acked, n)
	}
}

func (c *client) awaitReceipts(n int) []receipt {
	c.fixture.t.Helper()
	return c.await(fmt.Sprint(n, " are received"), func(s state) bool { return len(s.receipts) >= n }).receipts
}

// awaitLoss also wants the loss to be reported once, and Close to be harmless after it.
func (c *client) awaitLoss() error {
	c.fixture.t.Helper()
	c.await("the connection is lost", func(s state) bool { return len(s.losses) > 0 })
	c.Wake()
	closed := c.Close(testContext(c.fixture.t))
	losses := c.state().losses
	if len(losses) != 1 || !errors.Is(closed, driver.Refusal(losses[0])) {
		c.fixture.t.Fatalf("losses: %v, want one; Close returned %v", losses, closed)
	}
	return losses[0]
}

// wantAll wants a subscriber to have exactly the first n messages of a publisher, whole and in order.
func (c *client) wantAll(from *client, n int) {
	c.fixture.t.Helper()
	receipts := c.state().receipts
	if len(receipts) != n {
		c.fixture.t.Fatalf("%d receipts, want %d", len(receipts), n)
	}
	for i, r := range receipts {
		number := binary.BigEndian.Uint64(r.payload)
		if number != uint64(i) || r.topic != from.Topics[i%len(from.Topics)] || !bytes.Equal(r.payload[spec.StampSize:], from.body) {
			c.fixture.t.Fatalf("receipt %d is message %d on %s with %d bytes", i, number, r.topic, len(r.payload))
		}
	}
}
