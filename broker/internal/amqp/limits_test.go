package amqp

import (
	"crypto/sha512"
	"encoding/base64"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"mqlab/broker/internal/auth"
	wire "mqlab/internal/wire/amqp"
)

func serverWith(change func(*Config)) *Server {
	config := testConfig()
	change(&config)
	return NewServer(config)
}

func passwordFile(t *testing.T, users ...string) *auth.Passwords {
	var lines string
	for _, user := range users {
		sum := sha512.Sum512([]byte("secret" + "salt"))
		lines += fmt.Sprintf("%s:$6$c2FsdA==$%s\n", user, base64.StdEncoding.EncodeToString(sum[:]))
	}
	path := filepath.Join(t.TempDir(), "passwords")
	must(t, os.WriteFile(path, []byte(lines), 0o600))
	passwords, err := auth.LoadPasswords(path)
	must(t, err)
	return passwords
}

func TestWhoMayLogIn(t *testing.T) {
	const local, remote = "::1", "192.0.2.1" // the fake transport only reports these addresses; nothing is dialled
	ann, withGuest := passwordFile(t, "ann"), passwordFile(t, "guest")
	for _, c := range []struct {
		passwords            *auth.Passwords
		from, user, password string
		admitted             bool
	}{
		{nil, local, "guest", "guest", true},
		{nil, "::ffff:127.0.0.2", "guest", "guest", true},
		{nil, remote, "guest", "guest", false},
		{nil, local, "ann", "secret", false},
		{nil, local, "", "", false},
		{ann, local, "guest", "guest", true},
		{ann, remote, "guest", "guest", false},
		{ann, remote, "ann", "secret", true},
		{ann, local, "ann", "guest", false},
		{ann, local, "bob", "secret", false},
		{withGuest, local, "guest", "guest", false},
		{withGuest, local, "guest", "secret", true},
		{withGuest, remote, "guest", "secret", false},
	} {
		f := accept(t, serverWith(func(config *Config) { config.Passwords = c.passwords }), c.from)
		f.send([]byte(wire.ProtocolHeader), startOk(c.user, c.password), tuneAndOpen("/", 0))
		if f.paused {
			f.expect(wire.ConnectionStart)
			next(t, f.tasks)()
			f.send()
		}
		methods := f.read()
		last := methods[len(methods)-1]
		if admitted := last.ID == wire.ConnectionOpenOk; admitted != c.admitted || (!admitted && (last.Code != 403 || !f.closed)) {
			t.Errorf("%+v: got %v %s", c, last.ID, last.Text)
		}
	}
}

func TestTuningBeyondWhatWasOfferedIsRefused(t *testing.T) {
	for _, m := range []wire.Method{{ChannelMax: 1, FrameMax: 8}, {ChannelMax: 1}, {ChannelMax: 1, FrameMax: frameMax + 1}, {FrameMax: frameMax}} {
		f := accept(t, NewServer(testConfig()), "::1")
		m.ID = wire.ConnectionTuneOk
		f.send([]byte(wire.ProtocolHeader), startOk("guest", "guest"), encode(0, m))
		same(t, "code", f.expect(wire.ConnectionStart, wire.ConnectionTune, wire.ConnectionClose).Code, 530)
	}
}

func TestTimeouts(t *testing.T) {
	s := NewServer(testConfig())
	f := accept(t, s, "::1")
	f.send([]byte(wire.ProtocolHeader))
	same(t, "time to connect", f.timer, testTimeout)
	f.conn.Timeout()
	same(t, "closed and counted", f.closed && s.counters.connectTimeouts.Load() == 1, true)

	same(t, "timer with no heartbeat", connect(t, s, 0).timer, 0)
	f = connect(t, s, 10)
	for range 10 {
		f.send(heartbeatFrame)
		f.conn.Timeout()
	}
	var silence time.Duration
	for ; !f.closed; f.conn.Timeout() {
		silence += f.timer
	}
	same(t, "silence", silence, 20*time.Second)
	same(t, "counted", s.counters.heartbeatTimeouts.Load(), 1)
}

func TestStoppingSaysWhy(t *testing.T) {
	f := connect(t, NewServer(testConfig()), 0)
	f.conn.Stopping()
	same(t, "code", f.expect(wire.ConnectionClose).Code, 320)
}

func TestAFullStoreBlocksPublishersAndLosesNothing(t *testing.T) {
	const limit, count = 100_000, 1000
	s := serverWith(func(c *Config) { c.MaxQueuedBytes = limit })
	publisher, consumer := connect(t, s, 2), connect(t, s, 0)
	publisher.declare("q")
	publisher.publish("q", count, 1000)
	publisher.expect(wire.ConnectionBlocked)
	const cost = 1024 + messageOverhead + entryOverhead // of one message, whose size class is 1024 bytes
	same(t, "paused", publisher.paused, true)
	same(t, "queued bytes at the pause", s.pool.bytes, (limit/cost+1)*cost)
	for range 2 * maxSilentTicks {
		publisher.conn.Timeout()
	}
	same(t, "a blocked client is probed, and not timed out", string(publisher.unread) == string(heartbeatFrame) && !publisher.closed, true)

	// What is delivered but unacknowledged still counts.
	consumer.consume("q", false)
	publisher.expect()
	for received := 0; received < count; {
		got := consumer.read()
		received += len(got)
		consumer.call(wire.Method{ID: wire.BasicAck, DeliveryTag: got[len(got)-1].DeliveryTag, Multiple: true})
		if len(publisher.unconsumed) > 0 {
			publisher.send()
			same(t, "notice", publisher.read()[0].ID, wire.ConnectionUnblocked)
		}
	}
	consumer.expect()
	same(t, "queued bytes", s.counters.queuedBytes.Load(), 0)
}

func TestABlockedClientThatHangsUpFreesItsQueue(t *testing.T) {
	s := serverWith(func(c *Config) { c.MaxQueuedBytes = 1000 })
	addr := start(t, s)
	r := dialRaw(t, addr)
	r.open(0)
	r.write(encode(1, wire.Method{ID: wire.QueueDeclare, Queue: []byte("q"), Exclusive: true, NoWait: true}),
		encodePublish(1, "q", make([]byte, 1000)), encodePublish(1, "q", nil))
	r.expect(wire.ConnectionBlocked)
	r.socket.Close()
	c := dial(t, addr)
	c.fill(c.queue(nil), "unblocked")
	same(t, "the queue is there", c.hasQueue("q"), false)
}

func TestAConsumerThatDoesNotReadIsSkipped(t *testing.T) {
	s := serverWith(func(c *Config) { c.MaxPendingBytes = 10_000 })
	publisher, stuck, other := connect(t, s, 0), connect(t, s, 0), connect(t, s, 0)
	publisher.declare("q")
	stuck.consume("q", true)
	other.consume("q", true)
	received := 0
	for range 200 {
		publisher.publish("q", 1, 1000)
		received += len(other.read())
	}
	same(t, "messages for the reader", received, 190)
	same(t, "messages for the other", len(stuck.read()), 10)
	publisher.publish("q", 2, 1)
	stuck.expect(wire.BasicDeliver)
}

func TestALongQueueDoesNotStarveAnother(t *testing.T) {
	f := connect(t, serverWith(func(c *Config) { c.MaxPendingBytes = 1000 }), 0)
	for _, q := range []string{"a", "b"} {
		f.declare(q)
		f.publish(q, 3, 1000)
		f.consume(q, true)
	}
	var order string
	for range 6 {
		order += string(f.expect(wire.BasicDeliver).ConsumerTag)
	}
	same(t, "order", order, "aababb")
}

func TestAClientThatIgnoresItsRepliesIsPausedThenDropped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := serverWith(func(c *Config) { c.MaxPendingBytes, c.MaxMessageBytes = 1000, 1000 })
		f := connect(t, s, 0)
		requests := []byte(strings.Repeat(string(encode(1, wire.Method{ID: wire.BasicQos})), 30_000))
		stale := f.conn.pending // the handshake's output, which counts until the next flush
		f.send(requests)
		const limit, replySize = 1000 + 2*1000 + frameMax, 12
		same(t, "paused", f.paused, true)
		same(t, "unread replies", len(f.unread), ((limit-stale)/replySize+1)*replySize)
		f.read()
		same(t, "paused after reading", f.paused, false)
		f.send()
		for range 3 { // a little progress is enough
			time.Sleep(testTimeout)
			f.unread = f.unread[replySize:]
			f.conn.Timeout()
		}
		same(t, "closed while reading", f.closed, false)
		time.Sleep(testTimeout)
		f.conn.Timeout()
		same(t, "closed and counted", f.closed && s.counters.slowReaders.Load() == 1, true)
	})
}

func TestADeclaredSizeAllocatesNothing(t *testing.T) {
	f := connect(t, NewServer(testConfig()), 0)
	f.send(encodePublish(1, "q", make([]byte, 1<<20))[:100])
	_, want := sizeClass(len("q") + 2 + initialBodyBytes) // the routing key, the property flags and the start of the body
	same(t, "bytes allocated", cap(f.conn.channels[1].incoming.message.data), want)
}

func TestLimitsCloseTheChannel(t *testing.T) {
	for phrase, action := range map[string]func(*fakeTransport){
		"larger than configured max size 1048576": func(f *fakeTransport) { f.publish("q", 1, 1<<20+1) },
		"uncommitted": func(f *fakeTransport) {
			f.call(wire.Method{ID: wire.TxSelect})
			f.publish("q", 100, 1000)
		},
		"limit of 1 consumers": func(f *fakeTransport) { f.declare("a"); f.declare("b"); f.consume("a", true); f.consume("b", true) },
		"limit of 5000 bytes":  func(f *fakeTransport) { f.declare("a"); f.declare("b"); f.declare("c") },
	} {
		s := serverWith(func(c *Config) { c.MaxConsumers, c.MaxTopologyBytes = 1, 5000 })
		s.maxUnfinishedBytes = 100_000
		f := connect(t, s, 0)
		action(f)
		methods := f.read()
		last, c := methods[len(methods)-1], s.counters
		counted := c.refusedTooLarge.Load() + c.refusedConsumers.Load() + c.refusedDeclarations.Load()
		if last.ID != wire.ChannelClose || last.Code != 406 || !strings.Contains(string(last.Text), phrase) || counted != 1 || f.conn.unfinishedBytes != 0 {
			t.Errorf("%s: got %v %s, counted %d", phrase, last.ID, last.Text, counted)
		}
	}
}

func TestSettledDeliveriesBehindAnUnacknowledgedOneAreFreed(t *testing.T) {
	f := connect(t, NewServer(testConfig()), 0)
	f.declare("q")
	f.consume("q", false)
	f.publish("q", 1, 1)
	for tag := range uint64(1000) {
		f.publish("q", 1, 1)
		f.call(wire.Method{ID: wire.BasicAck, DeliveryTag: tag + 2})
	}
	same(t, "deliveries remembered", f.conn.channels[1].unacked.n, 1+1000%33) // every 33rd hole causes a compaction
	f.call(wire.Method{ID: wire.BasicAck, DeliveryTag: 1})
	same(t, "deliveries", len(f.read()), 1001)
}

func TestRepeatedBlockingDoesNotDelayHeartbeats(t *testing.T) {
	s := serverWith(func(c *Config) { c.MaxQueuedBytes = 1 })
	publisher, other := connect(t, s, 2), connect(t, s, 0)
	publisher.declare("q")
	publisher.publish("q", 3, 1)
	publisher.timer = time.Nanosecond // nearly due
	other.call(wire.Method{ID: wire.QueuePurge, Queue: []byte("q")})
	publisher.send()
	publisher.expect(wire.ConnectionBlocked, wire.ConnectionUnblocked, wire.ConnectionBlocked)
	same(t, "time to the tick", publisher.timer, time.Nanosecond)
}

func TestManyDeadLettersAllArrive(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const count = 6 * workPerBatch / deadLetterWork
		s := NewServer(testConfig())
		f := connect(t, s, 0)
		f.declare("dead")
		f.call(wire.Method{ID: wire.QueueDeclare, Queue: []byte("q"), Arguments: wire.Table{}.Add("x-message-ttl", wire.Int64(1000)).
			Add("x-dead-letter-exchange", wire.String("")).Add("x-dead-letter-routing-key", wire.String("dead"))})
		f.publish("q", count, 1)
		time.Sleep(999 * time.Millisecond)
		same(t, "dead letters before their time", s.counters.deadLettered.Load(), 0)
		time.Sleep(time.Second)
		f.call(wire.Method{ID: wire.QueuePurge, Queue: []byte("dead")})
		same(t, "dead letters", f.expect(wire.QueueDeclareOk, wire.QueuePurgeOk).MessageCount, count)
	})
}

// Twenty queues that all dead-letter to each other would make 20! copies.
func TestDeadLettersThatMultiplyAreBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const limit = 20_000
		s := serverWith(func(c *Config) { c.MaxQueuedBytes = limit })
		f := connect(t, s, 0)
		for i := range byte(20) {
			f.call(wire.Method{ID: wire.QueueDeclare, Queue: []byte{'a' + i}, NoWait: true,
				Arguments: wire.Table{}.Add("x-max-length", wire.Int64(0)).Add("x-dead-letter-exchange", wire.String("amq.fanout"))})
			f.call(wire.Method{ID: wire.QueueBind, Exchange: []byte("amq.fanout"), NoWait: true})
		}
		f.publish("a", 1, 1)
		for s.counters.queuedBytes.Load() > 0 {
			same(t, "within bounds", s.counters.queuedBytes.Load() < (deadLetterHeadroom+1)*limit, true)
			time.Sleep(time.Millisecond)
		}
		same(t, "drops are counted", s.counters.deadLettersDropped.Load() > 0, true)
	})
}
