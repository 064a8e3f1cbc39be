package amqp

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	amqp091 "github.com/rabbitmq/amqp091-go"
	"go.uber.org/goleak"

	"mqlab/internal/testenv"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/spec"
)

var mqlab string

func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "mqlab-test")
	if err == nil {
		mqlab, err = testenv.Build("mqlab/cmd/mqlab", dir)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	goleak.VerifyTestMain(m, goleak.Cleanup(func(code int) {
		os.RemoveAll(dir)
		os.Exit(code)
	}))
}

// bundled starts the bundled broker as a process.
func bundled(t testing.TB, flags ...string) (addr string, pid int) {
	addr = testenv.FreeAddr(t)
	return addr, testenv.Serve(t, exec.Command(mqlab, append([]string{"broker", "--mqtt", "", "--amqp", addr}, flags...)...), addr)
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// wantError wants an error with a phrase, which is ErrRefused or ErrBusy only if that is the kind given.
func wantError(t *testing.T, err, kind error, phrase string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), phrase) ||
		errors.Is(err, driver.ErrRefused) != errors.Is(kind, driver.ErrRefused) || errors.Is(err, driver.ErrBusy) != errors.Is(kind, driver.ErrBusy) {
		t.Fatalf("got %v, want an error of the kind %v with %q", err, kind, phrase)
	}
}

func timeoutContext(t testing.TB, d time.Duration) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), d)
	t.Cleanup(cancel)
	return ctx
}

// testContext returns a context whose timeout only ends a test that has hung.
func testContext(t testing.TB) context.Context { return timeoutContext(t, 30*time.Second) }

func configFor(t testing.TB, address string, load spec.Load, setup spec.Setup) driver.Config {
	t.Helper()
	u, err := url.Parse(address)
	must(t, err)
	endpoint, err := driver.NewEndpoint(u, setup)
	must(t, err)
	return driver.Config{Endpoint: endpoint, Load: &load, Name: rand.Text()}
}

// A fixture is an open driver.
type fixture struct {
	driver.Driver
	t       testing.TB
	config  driver.Config
	clients []*driver.Client
}

func open(t testing.TB, config driver.Config) *fixture {
	t.Helper()
	d, err := drivers[config.Load.Driver](config)
	must(t, err)
	t.Cleanup(d.Close)
	return &fixture{Driver: d, t: t, config: config}
}

// A pairing is a broker and the driver that a test uses on it.
type pairing struct{ addr, driver string }

var drivers = map[string]func(driver.Config) (driver.Driver, error){"amqp091": Open, "native": OpenNative}

func eachDriver(t *testing.T, test func(t *testing.T, name string)) {
	for name := range drivers {
		t.Run(name, func(t *testing.T) { test(t, name) })
	}
}

func openOn(t testing.TB, on pairing, load spec.Load) *fixture {
	load.Driver = on.driver
	return open(t, configFor(t, "amqp://"+on.addr, load, spec.Setup{}))
}

// name gives a queue or key a prefix that no other test uses.
func (r *fixture) name(s string) string { return r.config.Name + "." + s }

// admin runs requests on a connection that is not the driver's.
func (r *fixture) admin(requests func(*amqp091.Channel) error) error {
	connection, err := amqp091.Dial("amqp://guest:guest@" + r.config.Endpoint.URL.Host)
	must(r.t, err)
	defer connection.Close()
	channel, err := connection.Channel()
	must(r.t, err)
	return requests(channel)
}

// ready returns how many messages wait in a queue, or -1 if there is no such queue.
func (r *fixture) ready(queue string) (n int) {
	if r.admin(func(channel *amqp091.Channel) error {
		q, err := channel.QueueDeclarePassive(queue, false, false, false, false, nil)
		n = q.Messages
		return err
	}) != nil {
		return -1
	}
	return n
}

type receipt struct {
	key          string
	number, size int
	flags        driver.Flags
}

// A client implements the generator's side of the driver interfaces: an Outbox of numbered messages, an Inbox and an Observer.
type client struct {
	driver.Client
	driver.Conn
	t    testing.TB
	body []byte

	mu sync.Mutex
	state
}

type state struct {
	due, taken, acked int
	refused           []int // the messages' numbers
	receipts          []receipt
	losses            []error
}

func (r *fixture) newClient(g spec.Group, queue string, keys []string) *client {
	c := &client{t: r.t}
	c.Client = driver.Client{ID: fmt.Sprint("c", len(r.clients)), Index: len(r.clients), Group: &g, Observer: c}
	if queue != "" {
		c.Queue = r.name(queue)
	}
	for _, key := range keys {
		c.Topics = append(c.Topics, r.name(key))
	}
	r.clients = append(r.clients, &c.Client)
	return c
}

func (r *fixture) connect(c *client) *client {
	r.t.Helper()
	var err error
	c.Conn, err = r.Connect(testContext(r.t), &c.Client)
	must(r.t, err)
	return c
}

func (r *fixture) publisher(g spec.Group, keys ...string) *client {
	r.t.Helper()
	g.Role, g.MinSize, g.Window = spec.Publisher, max(g.MinSize, 64), 256
	c := r.newClient(g, "", keys)
	c.Outbox, c.body = c, make([]byte, g.MinSize-spec.StampSize)
	return r.connect(c)
}

func (r *fixture) unsubscribed(g spec.Group, queue string, keys ...string) *client {
	r.t.Helper()
	g.Role = spec.Subscriber
	c := r.newClient(g, queue, keys)
	c.Inbox = c
	return r.connect(c)
}

func (r *fixture) subscriber(g spec.Group, queue string, keys ...string) *client {
	r.t.Helper()
	c := r.unsubscribed(g, queue, keys...)
	must(r.t, c.Subscribe(testContext(r.t)))
	return c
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

func (c *client) Refused(position int, _ fmt.Stringer) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.refused = append(c.refused, c.acked+position)
}

func (c *client) Acked(n int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.acked += n
}

func (c *client) Receive(_ int64, batch []driver.Delivery) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, m := range batch {
		c.receipts = append(c.receipts, receipt{string(m.Topic), int(binary.BigEndian.Uint64(m.Payload)), len(m.Payload), m.Flags})
	}
}

func (c *client) Lost(err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.losses = append(c.losses, err)
}

func (c *client) snapshot() state {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.state
}

// await polls until a condition holds. It fails the test if the connection is lost first.
func (c *client) await(what string, holds func(state) bool) {
	c.t.Helper()
	var s state
	testenv.Eventually(c.t, what, func() bool { s = c.snapshot(); return holds(s) || len(s.losses) > 0 })
	if !holds(s) {
		c.t.Fatalf("lost before %s: %v", what, s.losses)
	}
}

func (c *client) awaitReceipts(n int) {
	c.t.Helper()
	c.await(fmt.Sprint(n, " are received"), func(s state) bool { return len(s.receipts) >= n })
}

func (c *client) awaitLoss() error {
	c.t.Helper()
	c.await("the connection is lost", func(s state) bool { return len(s.losses) > 0 })
	closed := c.Close(testContext(c.t))
	if losses := c.snapshot().losses; len(losses) != 1 || !errors.Is(closed, driver.Refusal(losses[0])) {
		c.t.Fatalf("losses: %v, want one; Close returned %v", losses, closed)
	}
	return c.snapshot().losses[0]
}

// disconnect closes the connection, requires that it was not lost, and returns the final state.
func (c *client) disconnect() state {
	c.t.Helper()
	must(c.t, c.Close(testContext(c.t)))
	must(c.t, errors.Join(c.snapshot().losses...))
	return c.snapshot()
}

// publishAndDisconnect publishes n messages and disconnects as soon as the last is taken.
func (c *client) publishAndDisconnect(n int) state {
	c.t.Helper()
	c.publish(n)
	c.await("all are taken", func(s state) bool { return s.taken == s.due })
	return c.disconnect()
}

// wantEachOnce wants the receipts to be the numbers below n, in any order.
func wantEachOnce(t testing.TB, receipts []receipt, n int) {
	t.Helper()
	receipts = slices.SortedFunc(slices.Values(receipts), func(a, b receipt) int { return a.number - b.number })
	for i, r := range receipts {
		if r.number != i {
			t.Fatalf("message %d is at position %d", r.number, i)
		}
	}
	if len(receipts) != n {
		t.Fatalf("%d receipts, want %d", len(receipts), n)
	}
}
