package amqp

import (
	"fmt"
	"io"
	"net"
	"os"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"mqlab/internal/testenv"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/spec"
)

var plain = spec.Load{Exchange: "default"}

func TestOnTheBundledBroker(t *testing.T) {
	addr, _ := bundled(t)
	onAnyBroker(t, addr)
}

// onAnyBroker also runs against RabbitMQ, with the build tag "peers".
func onAnyBroker(t *testing.T, addr string) {
	for name, test := range map[string]func(*testing.T, pairing){
		"exchanges": testExchanges, "acknowledgements": testAcknowledgements, "disconnecting": testDisconnecting, "slow consumer": testSlowConsumer,
		"clean-up": testCleanUp, "refusals": testRefusals, "lost connections": testLostConnections, "last refusal": testLastRefusal,
		"tolerated nacks": testToleratedNacks, "returns": testReturns,
	} {
		t.Run(name, func(t *testing.T) {
			eachDriver(t, func(t *testing.T, driver string) { test(t, pairing{addr, driver}) })
		})
	}
	t.Run("same frames", func(t *testing.T) { testSameFrames(t, addr) })
}

func testExchanges(t *testing.T, on pairing) {
	for _, c := range []struct {
		exchange, queue, binding string
		step                     int // 1 where the other key matches too
	}{{"default", "a.b", "a.b", 2}, {"direct", "", "a.b", 2}, {"fanout", "", "x", 1}, {"topic", "", "*.b.#", 2}, {"headers", "", "a.b", 2}} {
		r := openOn(t, on, spec.Load{Exchange: c.exchange})
		subscriber := r.subscriber(spec.Group{}, c.queue, c.binding)
		publisher := r.publisher(spec.Group{MinSize: 5000}, "a.b", "a.c")
		publisher.publishAndDisconnect(39)
		var want []receipt
		for i := 0; i < 39; i += c.step {
			want = append(want, receipt{key: publisher.Topics[i%2], number: i, size: 5000})
		}
		subscriber.awaitReceipts(len(want))
		if got := subscriber.disconnect().receipts; !slices.Equal(got, want) {
			t.Errorf("%s: got %v, want %v", c.exchange, got, want)
		}
		if written, read := r.Traffic(); written < 39*5000 || read < uint64(len(want))*5000 {
			t.Errorf("%s: %d bytes written and %d read", c.exchange, written, read)
		}
	}
}

func testAcknowledgements(t *testing.T, on pairing) {
	const n = 303
	for _, queueType := range []string{"classic", "quorum"} {
		for _, g := range []spec.Group{{}, {AckEvery: 1, Prefetch: 1}, {AckEvery: 10, Prefetch: 10}, {AckEvery: 1000}} {
			t.Run(fmt.Sprint(queueType, ",", g.AckEvery), func(t *testing.T) {
				r := openOn(t, on, spec.Load{Exchange: "direct", QueueType: queueType})
				a, b := r.subscriber(g, "q", "k"), r.subscriber(g, "q", "k")
				if s := r.publisher(spec.Group{Confirm: true}, "k").publishAndDisconnect(n); s.acked != n {
					t.Errorf("%d of %d are confirmed when Close returns", s.acked, n)
				}
				a.await("all have come", func(s state) bool { return len(s.receipts)+len(b.snapshot().receipts) >= n })
				wantEachOnce(t, slices.Concat(a.disconnect().receipts, b.disconnect().receipts), n)
				// Anything left unacknowledged would come before this.
				late := r.subscriber(g, "q", "k")
				r.publisher(spec.Group{Confirm: true}, "k").publishAndDisconnect(1)
				late.awaitReceipts(1)
				if got := late.disconnect().receipts; len(got) != 1 || got[0].flags != 0 {
					t.Errorf("a later consumer got %v", got)
				}
			})
		}
	}
}

func testDisconnecting(t *testing.T, on pairing) {
	const n = 2000
	for _, g := range []spec.Group{{}, {AckEvery: 7, Prefetch: 50}, {AckEvery: 1, Prefetch: 50, ConsumeDelay: 5 * time.Millisecond}} {
		r := openOn(t, on, plain)
		r.subscriber(g, "q").disconnect()
		r.publisher(spec.Group{Confirm: true}, "q").publishAndDisconnect(n)
		var receipts []receipt
		for range 3 {
			receipts = append(receipts, r.subscriber(g, "q").disconnect().receipts...)
		}
		last := r.subscriber(spec.Group{}, "q")
		last.awaitReceipts(n - len(receipts))
		wantEachOnce(t, append(receipts, last.disconnect().receipts...), n)
	}
}

func testSlowConsumer(t *testing.T, on pairing) {
	const n, size = 400, 100_000 // more than the sockets hold
	r := openOn(t, on, plain)
	slow := r.subscriber(spec.Group{ConsumeDelay: time.Hour}, "q")
	r.publisher(spec.Group{Confirm: true, MinSize: size}, "q").publishAndDisconnect(n)
	if _, read := r.Traffic(); read > n*size/4 {
		t.Errorf("a consumer that has taken nothing has read %d bytes", read)
	}
	if got := slow.disconnect().receipts; len(got) != 0 {
		t.Errorf("%d messages were received before their delay had passed", len(got))
	}
}

func testCleanUp(t *testing.T, on pairing) {
	r := openOn(t, on, spec.Load{Exchange: "fanout", Groups: []spec.Group{{Persistent: true}}})
	must(t, r.admin(func(channel *amqp091.Channel) error {
		_, err := channel.QueueDeclare(r.name("theirs"), true, false, false, false, nil)
		return err
	}))
	r.subscriber(spec.Group{}, "theirs", "k").disconnect()
	exchange := "mqlab." + r.config.Name
	disconnected := r.subscriber(spec.Group{}, "", "k")
	disconnected.disconnect()
	aborted := r.subscriber(spec.Group{}, "", "k")
	r.subscriber(spec.Group{}, "shared", "k").disconnect()
	r.publisher(spec.Group{Confirm: true, Persistent: true}, "k").publishAndDisconnect(1)
	aborted.awaitReceipts(1)
	must(t, r.admin(func(channel *amqp091.Channel) error {
		d, _, err := channel.Get(r.name("shared"), true)
		if d.DeliveryMode != amqp091.Persistent {
			t.Errorf("delivery mode %d", d.DeliveryMode)
		}
		return err
	}))
	r.Close()
	own := func(c *client) string { return fmt.Sprintf("%s..%d", exchange, c.Index) }
	want := func(when string, counts ...int) {
		got := []int{r.ready(own(disconnected)), r.ready(own(aborted)), r.ready(r.name("shared")), r.ready(r.name("theirs"))}
		if !slices.Equal(got, counts) {
			t.Errorf("%s: the queues hold %v, want %v", when, got, counts)
		}
	}
	want("before", -1, 0, 0, 0)
	must(t, open(t, r.config).CleanUp(testContext(t), r.clients))
	want("after", -1, -1, -1, 0)
	wantError(t, r.admin(func(channel *amqp091.Channel) error {
		return channel.ExchangeDeclarePassive(exchange, "fanout", false, false, false, false, nil)
	}), nil, "NOT_FOUND")
	if losses := aborted.snapshot().losses; len(losses) > 0 {
		t.Errorf("a connection that the driver aborted was reported: %v", losses)
	}
}

func testRefusals(t *testing.T, on pairing) {
	probe := func(address string) error {
		config := configFor(t, address, spec.Load{Exchange: "default", Driver: on.driver}, spec.Setup{})
		r := open(t, config)
		c, err := r.Connect(testContext(t), &r.newClient(spec.Group{Role: spec.Idle}, "", nil).Client)
		if probed := Probe(testContext(t), config); fmt.Sprint(probed) != fmt.Sprint(err) {
			t.Errorf("a probe gets %v, and a client %v", probed, err)
		}
		if err != nil {
			return err
		}
		return c.Close(testContext(t))
	}
	must(t, probe("amqp://"+on.addr+"/"))
	must(t, probe("amqp://guest:guest@"+on.addr+"/%2F"))
	wantError(t, probe("amqp://guest:wrong@"+on.addr), driver.ErrRefused, `the login of "guest"`)
	wantError(t, probe("amqp://"+on.addr+"/other"), driver.ErrRefused, "vhost other not found")
}

func testLostConnections(t *testing.T, on pairing) {
	r := openOn(t, on, spec.Load{Exchange: "fanout"})
	subscriber, nacked, unconfirmed := r.subscriber(spec.Group{}, "q", "k"), r.publisher(spec.Group{Confirm: true}, "k"), r.publisher(spec.Group{}, "k")
	exchange := "mqlab." + r.config.Name
	must(t, r.admin(func(channel *amqp091.Channel) error {
		_, _ = channel.QueueDelete(r.name("q"), false, false, false)
		_, _ = channel.QueueDeclare(r.name("full"), true, false, false, false, amqp091.Table{"x-max-length": 2, "x-overflow": "reject-publish"})
		return channel.QueueBind(r.name("full"), "", exchange, false, nil)
	}))
	wantError(t, subscriber.awaitLoss(), nil, "cancelled the consumer")
	nacked.publish(2)
	nacked.await("two are confirmed", func(s state) bool { return s.acked == 2 })
	nacked.publish(1)
	wantError(t, nacked.awaitLoss(), driver.ErrRefused, "basic.nack")
	if acked := nacked.snapshot().acked; acked != 2 {
		t.Errorf("%d are confirmed, want 2", acked)
	}
	must(t, r.admin(func(channel *amqp091.Channel) error { return channel.ExchangeDelete(exchange, false, false) }))
	unconfirmed.publish(1)
	wantError(t, unconfirmed.awaitLoss(), driver.ErrRefused, "404 NOT_FOUND")
}

// A publisher without confirms can start to close before the broker has processed its last message.
func testLastRefusal(t *testing.T, on pairing) {
	r := openOn(t, on, spec.Load{Exchange: "fanout"})
	var publishers []*client
	for i := range 20 {
		publishers = append(publishers, r.publisher(spec.Group{Confirm: i%2 == 0}, "k"))
	}
	must(t, r.admin(func(channel *amqp091.Channel) error {
		return channel.ExchangeDelete("mqlab."+r.config.Name, false, false)
	}))
	for _, publisher := range publishers {
		publisher.publish(1)
		for publisher.snapshot().taken == 0 {
			runtime.Gosched()
		}
		wantError(t, publisher.Close(testContext(t)), driver.ErrRefused, "404 NOT_FOUND")
	}
}

func testToleratedNacks(t *testing.T, on pairing) {
	limit := []spec.TableField{{Name: "x-max-length", Type: spec.IntegerField, Text: "2"}, {Name: "x-overflow", Text: "reject-publish"}}
	r := openOn(t, on, spec.Load{Exchange: "default", TolerateRefusals: true, Topology: spec.Topology{QueueArguments: limit}})
	r.subscriber(spec.Group{}, "q").disconnect()
	s := r.publisher(spec.Group{Confirm: true}, "q", "nowhere").publishAndDisconnect(10)
	if slices.Sort(s.refused); s.acked != 10 || !slices.Equal(s.refused, []int{4, 6, 8}) {
		t.Errorf("%d are answered, and %v refused", s.acked, s.refused)
	}
}

func testReturns(t *testing.T, on pairing) {
	for _, confirm := range []bool{false, true} {
		r := openOn(t, on, spec.Load{Exchange: "default", Groups: []spec.Group{{Role: spec.Publisher, Count: 1}}})
		r.subscriber(spec.Group{}, "q").disconnect()
		r.publisher(spec.Group{Confirm: confirm, MinSize: 300_000}, "q", "nowhere").publishAndDisconnect(14)
		if returned := r.Driver.(driver.Inspector).Returned(); returned != 7 {
			t.Errorf("confirm %v: %d are returned, want 7", confirm, returned)
		}
	}
}

func TestOnlyARefusalIsClassedAsOne(t *testing.T) {
	wantError(t, (&exception{406, "PRECONDITION_FAILED - delivery acknowledgement on channel 1 timed out"}).classify(), nil, "slow consumer")
	wantError(t, (&exception{406, "PRECONDITION_FAILED - message size 9 is larger than configured max size 8"}).classify(), driver.ErrRefused, "size")
	wantError(t, (&exception{506, "RESOURCE_ERROR"}).classify(), driver.ErrBusy, "506")
}

func TestBlockedPublisherIsCountedAndCanBeAborted(t *testing.T) {
	eachDriver(t, testBlockedPublisherIsCountedAndCanBeAborted)
}

func testBlockedPublisherIsCountedAndCanBeAborted(t *testing.T, name string) {
	addr, _ := bundled(t, "--max-queued-bytes", "10000")
	r := openOn(t, pairing{addr, name}, plain)
	r.subscriber(spec.Group{}, "q").disconnect()
	publisher := r.publisher(spec.Group{Confirm: true}, "q")
	publisher.publish(100)
	testenv.Eventually(t, "the publisher is blocked", func() bool { return r.Blocked() > 0 })
	wantError(t, publisher.Close(timeoutContext(t, 50*time.Millisecond)), nil, "did not answer the request to close")
	if s := publisher.snapshot(); s.acked >= 100 || len(s.losses) > 0 {
		t.Errorf("%d confirmed, losses %v", s.acked, s.losses)
	}
}

func TestBrokerExitIsALostConnection(t *testing.T) { eachDriver(t, testBrokerExitIsALostConnection) }

func testBrokerExitIsALostConnection(t *testing.T, name string) {
	addr, pid := bundled(t)
	subscriber := openOn(t, pairing{addr, name}, plain).subscriber(spec.Group{}, "q")
	process, err := os.FindProcess(pid)
	must(t, err)
	must(t, process.Kill())
	wantError(t, subscriber.awaitLoss(), nil, "the broker closed the connection")
}

func TestBrokerLimitIsErrBusy(t *testing.T) { eachDriver(t, testBrokerLimitIsErrBusy) }

func testBrokerLimitIsErrBusy(t *testing.T, name string) {
	addr, _ := bundled(t, "--max-topology-bytes", "1")
	wantError(t, openOn(t, pairing{addr, name}, plain).unsubscribed(spec.Group{}, "q").Subscribe(testContext(t)), driver.ErrBusy, "limit of 1 bytes")
}

func TestTLS(t *testing.T) { eachDriver(t, testTLS) }

func testTLS(t *testing.T, name string) {
	certificates, secure := testenv.NewCertificates(t), testenv.FreeAddr(t)
	bundled(t, "--amqps", secure, "--tls-cert", certificates.ServerCert, "--tls-key", certificates.ServerKey)
	trusting := configFor(t, "amqps://"+secure, plain, spec.Setup{CAFile: certificates.CA})
	testenv.Eventually(t, "the TLS port answers", func() bool { return Probe(testContext(t), trusting) == nil })
	trusting.Load.Driver = name
	r := open(t, trusting)
	subscriber := r.subscriber(spec.Group{AckEvery: 1}, "q")
	r.publisher(spec.Group{Confirm: true, MinSize: 200_000}, "q").publishAndDisconnect(10)
	subscriber.awaitReceipts(10)
	wantEachOnce(t, subscriber.disconnect().receipts, 10)
	wantError(t, Probe(testContext(t), configFor(t, "amqps://"+secure, plain, spec.Setup{})), driver.ErrRefused, "--ca-file")
	wantError(t, Probe(testContext(t), configFor(t, "amqp://"+secure, plain, spec.Setup{})), driver.ErrRefused, "use amqps://")
}

func TestPortsThatDoNotAnswer(t *testing.T) {
	wantError(t, Probe(testContext(t), configFor(t, "amqp://"+testenv.FreeAddr(t), plain, spec.Setup{})), nil, "nothing listens")
	silent, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer silent.Close()
	wantError(t, Probe(timeoutContext(t, 300*time.Millisecond), configFor(t, "amqp://"+silent.Addr().String(), plain, spec.Setup{})), nil, "did not")
}

func TestMissedHeartbeatsAreALostConnection(t *testing.T) {
	eachDriver(t, testMissedHeartbeatsAreALostConnection)
}

func testMissedHeartbeatsAreALostConnection(t *testing.T, name string) {
	addr, _ := bundled(t)
	relay, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer relay.Close()
	upstream, err := net.Dial("tcp", addr)
	must(t, err)
	go func() {
		if downstream, err := relay.Accept(); err == nil {
			defer downstream.Close()
			go io.Copy(upstream, downstream) //nolint:errcheck // it ends with either connection
			_, _ = io.Copy(downstream, upstream)
			<-t.Context().Done()
		}
	}()
	subscriber := openOn(t, pairing{relay.Addr().String(), name}, plain).subscriber(spec.Group{KeepAlive: time.Second}, "q")
	upstream.Close()
	wantError(t, subscriber.awaitLoss(), nil, "nothing for 2s")
}

func TestHeartbeatsKeepQuietClientsConnected(t *testing.T) {
	addr, _ := bundled(t)
	var quiet []*client
	for name := range drivers {
		r := openOn(t, pairing{addr, name}, plain)
		quiet = append(quiet, r.subscriber(spec.Group{KeepAlive: time.Second}, "idle"), r.subscriber(spec.Group{KeepAlive: time.Second, ConsumeDelay: 2500 * time.Millisecond}, "slow"))
		r.publisher(spec.Group{Confirm: true}, "slow").publishAndDisconnect(1)
	}
	for _, c := range quiet {
		if c.Group.ConsumeDelay > 0 {
			c.awaitReceipts(1)
		}
	}
	for _, c := range quiet {
		if c.disconnect(); c.Negotiated().KeepAlive != time.Second {
			t.Errorf("the heartbeat is %v", c.Negotiated().KeepAlive)
		}
	}
}

func TestNamesThatAreTooLongAreErrors(t *testing.T) {
	addr, _ := bundled(t)
	eachDriver(t, func(t *testing.T, name string) {
		c := openOn(t, pairing{addr, name}, plain).unsubscribed(spec.Group{}, strings.Repeat("q", 256))
		if err := c.Subscribe(testContext(t)); err == nil {
			t.Error("the subscription succeeded")
		}
	})
}
