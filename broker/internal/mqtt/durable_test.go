package mqtt

import (
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"mqlab/broker/internal/auth"
	"mqlab/broker/internal/counter"
	"mqlab/broker/internal/store"
	"mqlab/internal/testenv"
	wire "mqlab/internal/wire/mqtt"
)

// A durableServer is a server with a store.
type durableServer struct {
	*testServer
	folder  string
	options []func(*Config)
}

func startDurable(t testing.TB) *durableServer { return startIn(t, t.TempDir()) }

func startIn(t testing.TB, folder string, options ...func(*Config)) *durableServer {
	t.Helper()
	withStore := func(c *Config) {
		var err error
		if c.Store, err = store.Open(store.Config{Folder: folder, Counters: c.Counters, Log: c.Log}); err != nil {
			t.Fatal(err)
		}
	}
	return &durableServer{start(t, append(options[:len(options):len(options)], withStore)...), folder, options}
}

func (r *durableServer) data() []byte {
	r.t.Helper()
	for {
		// The header is read before the rest and is never ahead of it, unless it is being written just then.
		data, err := os.ReadFile(filepath.Join(r.folder, "mqlab.data"))
		again, _ := os.ReadFile(filepath.Join(r.folder, "mqlab.data"))
		equal(r.t, "reading the data file", err, nil)
		if string(again[:32]) == string(data[:32]) {
			return data
		}
	}
}

// crash returns a new server with the data file as it is now. A change that nothing waits for is written only 20 ms later, so it is
// missing if its acknowledgement did not wait.
func (r *durableServer) crash(options ...func(*Config)) *durableServer {
	r.t.Helper()
	data, folder := r.data(), r.t.TempDir()
	r.stop()
	equal(r.t, "writing the data file", os.WriteFile(filepath.Join(folder, "mqlab.data"), data, 0o600), nil)
	return startIn(r.t, folder, append(r.options, options...)...)
}

func (r *durableServer) restart(options ...func(*Config)) *durableServer {
	r.t.Helper()
	r.stop()
	return startIn(r.t, r.folder, append(r.options, options...)...)
}

// resumeKept requires that the session is present.
func (r *durableServer) resumeKept(v wire.Version, id string, properties ...wire.Properties) *testClient {
	r.t.Helper()
	p := r.resume(v, id, properties...)
	equal(r.t, "session present", p.connack.SessionPresent, true)
	return p
}

// expectNoRecords stops the server, and requires that it has deleted all that it stored.
func (r *durableServer) expectNoRecords() {
	r.t.Helper()
	r.stop()
	disk, err := store.Open(store.Config{Folder: r.folder, Counters: new(counter.Set), Log: r.config.Log})
	equal(r.t, "opening the store", err, nil)
	defer disk.Close()
	equal(r.t, "loading", disk.Load(func(left store.Record) error { return fmt.Errorf("a record of kind %d is left", left.Kind) }), nil)
}

func (r *durableServer) clean(id string) {
	r.connect(wire.Connect{Version: wire.V311, ClientID: id, CleanStart: true}).disconnect()
}

func dup(m wire.Publish) wire.Publish {
	m.Dup = true
	return m
}

func TestEachAcknowledgementSurvivesACrash(t *testing.T) {
	t.Parallel()
	r := startDurable(t)
	r.resume(wire.V5, "sub")
	r = r.crash()
	options := wire.Subscription{Filter: "a/#", QoS: 1, RetainAsPublished: true, NoLocal: true}
	r.resumeKept(wire.V5, "sub").subscribe("b", 1).sendSubscribe(number(wire.SubscriptionID, 7), options)
	r = r.crash()
	r.resumeKept(wire.V5, "sub").unsubscribe("b")
	r = r.crash()
	properties := wire.Properties{}.AppendString(wire.ContentType, "text")
	equal(t, "the PUBACK", r.client(wire.V5).publish(msg("b", "", 1)), wire.NoMatchingSubscribers)
	r.client(wire.V5).publish(retain(msg("a/1", "kept", 1, properties)))
	r = r.crash()
	r.client(wire.V5).subscribe("#", 1).expectMessage(retain(msg("a/1", "kept", 1, properties)))
	sub := r.resumeKept(wire.V5, "sub")
	sub.ack(wire.PUBACK, sub.expectMessage(retain(msg("a/1", "kept", 1, properties, number(wire.SubscriptionID, 7)))))
	sub.publish(retain(msg("a/1", "", 1)))
	r = r.crash()
	r.client(wire.V5).subscribe("#", 1).expectNothing()
	r.resumeKept(wire.V5, "sub").expectNothing()
	r.connect(wire.Connect{Version: wire.V311, ClientID: "sub", CleanStart: true})
	r.crash().expectNoRecords()
}

func TestQoS2IsDeliveredOnceWithACrashAfterEachStep(t *testing.T) {
	t.Parallel()
	r, first, second := startDurable(t), msg("a", "first", 2), msg("a", "second", 2)
	r.resume(wire.V311, "sub").subscribe("a", 2).disconnect()
	pub := r.resume(wire.V311, "pub")
	pub.expectAck(wire.PUBREC, pub.sendPublish(first))

	r = r.crash()
	pub = r.resumeKept(wire.V311, "pub")
	pub.expectAck(wire.PUBREC, pub.sendPublish(dup(first)))
	pub.ack(wire.PUBREL, 1)
	pub.expectAck(wire.PUBCOMP, 1)

	r = r.crash()
	id := r.resumeKept(wire.V311, "sub").expectMessage(first)

	r = r.crash()
	sub := r.resumeKept(wire.V311, "sub")
	equal(t, "the packet identifier", sub.expectMessage(dup(first)), id)
	sub.ack(wire.PUBREC, id)
	sub.expectAck(wire.PUBREL, id)

	r = r.crash()
	r.resumeKept(wire.V311, "pub").publish(second) // with the packet identifier of the first
	sub = r.resumeKept(wire.V311, "sub")
	sub.expectAck(wire.PUBREL, id)
	equal(t, "the next packet identifier", sub.expectMessage(second), id+1)
	sub.expectNothing()
	r.clean("sub")
	r.clean("pub")
	r.expectNoRecords()
}

func TestACleanSubscriberSeesQoS2OnlyOnceItCannotBeRoutedAgain(t *testing.T) {
	t.Parallel()
	r, m := startDurable(t), msg("a", "once", 2)
	sub := r.client(wire.V311).subscribe("a", 2)
	pub := r.resume(wire.V311, "pub")
	r.config.Store.Begin() // no commit can start
	pub.sendPublish(m)
	r.waitForCounter(r.count.received, 1)
	sub.check(sub.conn.SetReadDeadline(time.Now().Add(50 * time.Millisecond)))
	_, err := sub.in.Peek(1)
	r.config.Store.End()
	equal(t, "nothing came before the commit", errors.Is(err, os.ErrDeadlineExceeded), true)
	sub.expectMessage(m)
	r = r.crash()
	sub = r.client(wire.V311).subscribe("a", 2)
	r.resumeKept(wire.V311, "pub").publish(dup(m))
	sub.expectNothing()
}

// Each message is in one of its stages at random, and the subscriber must get exactly what is left, in order and with its old identifier.
func TestInFlightStateAgainstModel(t *testing.T) {
	t.Parallel()
	type pending struct {
		message  wire.Publish
		id       uint16
		released bool
	}
	random, r := rand.New(rand.NewPCG(3, 3)), startDurable(t)
	r.resume(wire.V311, "sub").subscribe("a", 2).disconnect()
	var model []pending
	for round := range 30 {
		pub := r.client(wire.V311)
		for i := range random.IntN(6) {
			m := msg("a", fmt.Sprint(round, i), byte(1+random.IntN(2)))
			pub.publish(m)
			model = append(model, pending{message: m})
		}
		if random.IntN(2) == 0 {
			r = r.crash()
		}
		sub := r.resumeKept(wire.V311, "sub")
		for i, p := range model {
			switch {
			case p.released:
				sub.expectAck(wire.PUBREL, p.id)
			case p.id != 0:
				equal(t, "the packet identifier", sub.expectMessage(dup(p.message)), p.id)
			default:
				model[i].id = sub.expectMessage(p.message)
			}
		}
		var left []pending
		for _, p := range model {
			switch {
			case random.IntN(2) == 0:
				left = append(left, p)
			case p.released:
				sub.ack(wire.PUBCOMP, p.id)
			case p.message.QoS == 1:
				sub.ack(wire.PUBACK, p.id)
			default:
				sub.ack(wire.PUBREC, p.id)
				sub.expectAck(wire.PUBREL, p.id)
				left = append(left, pending{p.message, p.id, true})
			}
		}
		sub.expectNothing()
		sub.disconnect()
		if model = left; random.IntN(2) == 0 {
			r = r.restart()
		} else { // a subscriber's acknowledgements may be lost in a crash, unless something later has been synced
			r.client(wire.V311).publish(retain(msg("b", "", 1)))
		}
	}
	r.clean("sub")
	r.expectNoRecords()
}

func TestAFannedOutBodyIsStoredOnce(t *testing.T) {
	t.Parallel()
	r, m := startDurable(t), retain(msg("a", "a body that occurs nowhere else", 1))
	for i := range 5 {
		r.resume(wire.V311, fmt.Sprint(i)).subscribe("a", 1)
	}
	r.client(wire.V311).publish(m)
	r = r.crash()
	r.resume(wire.V311, "late").subscribe("a", 1).expectMessage(m)
	r.resumeKept(wire.V311, "4").expectMessage(dup(msg("a", string(m.Payload), 1)))
	equal(t, "copies of the body", strings.Count(string(r.data()), string(m.Payload)), 1)
}

func TestTransientTrafficStoresNothing(t *testing.T) {
	t.Parallel()
	r := startDurable(t)
	empty, sub := len(r.data()), r.client(wire.V5).subscribe("a", 2)
	for qos := range byte(3) {
		r.client(wire.V5).publish(msg("a", "x", qos))
		sub.expectMessage(msg("a", "x", qos))
	}
	r.stop()
	equal(t, "the file's size", len(r.data()), empty)
}

func TestWillsAcrossARestart(t *testing.T) {
	t.Parallel()
	for name, restart := range map[string]func(*durableServer, ...func(*Config)) *durableServer{"crash": (*durableServer).crash, "stop": (*durableServer).restart} {
		t.Run(name, func(t *testing.T) {
			r := startDurable(t)
			r.resume(wire.V311, "watcher").subscribe("will/#", 2).disconnect()
			connect := func(id string, expiry, delay uint32) *testClient {
				will := msg("will/"+id, "gone", 1, number(wire.WillDelay, delay))
				return r.connect(wire.Connect{Version: wire.V5, ClientID: id, Will: &will, Properties: number(wire.SessionExpiry, expiry)})
			}
			connect("polite", 0, 0).disconnect()
			connect("returns", 1000, 1000)
			connect("is cleaned", 1000, 1000)
			connect("clean", 0, 1000)
			r = restart(r)
			watcher := r.resumeKept(wire.V311, "watcher")
			watcher.ack(wire.PUBACK, watcher.expectMessage(msg("will/clean", "gone", 1)))
			watcher.expectNothing()
			r.resumeKept(wire.V5, "returns").disconnect()
			r.clean("returns")
			r = restart(r)
			watcher = r.resumeKept(wire.V311, "watcher")
			r.clean("is cleaned")
			watcher.expectMessage(msg("will/is cleaned", "gone", 1))
			watcher.expectNothing()
			r.clean("watcher")
			r.expectNoRecords()
		})
	}
}

func TestWhatADisconnectEndsStaysEnded(t *testing.T) {
	t.Parallel()
	r, will := startDurable(t), retain(msg("will", "gone", 1))
	r.connect(wire.Connect{Version: wire.V311, ClientID: "polite", CleanStart: true, Will: &will}).disconnect()
	r = r.crash()
	r.client(wire.V311).subscribe("will", 1).expectNothing()

	leaving := r.resume(wire.V5, "ends")
	leaving.send((&wire.Disconnect{Properties: number(wire.SessionExpiry, 0)}).Append(nil, leaving.v))
	r.waitForCounter(r.count.sessions, 1)
	r.connect(wire.Connect{Version: wire.V5, ClientID: "ends", CleanStart: true})
	r.crash().expectNoRecords()
}

func TestTimePassesWhileTheBrokerIsDown(t *testing.T) {
	t.Parallel()
	r, will := startDurable(t), msg("a", "will", 1, number(wire.WillDelay, 1))
	r.resume(wire.V5, "sub").subscribe("a", 1).disconnect()
	pub := r.client(wire.V5)
	pub.publish(retain(msg("a", "expires", 1, number(wire.MessageExpiry, 1))))
	pub.publish(msg("a", "stays", 1, number(wire.MessageExpiry, 1000)))
	r.connect(wire.Connect{Version: wire.V5, ClientID: "brief", Properties: number(wire.SessionExpiry, 1)})
	r.connect(wire.Connect{Version: wire.V5, ClientID: "delayed", Will: &will, Properties: number(wire.SessionExpiry, 1000)})
	r.stop()
	time.Sleep(1100 * time.Millisecond)
	r = r.restart()
	equal(t, "session present", r.resume(wire.V5, "brief").connack.SessionPresent, false)
	r.client(wire.V5).subscribe("a", 1).expectNothing()
	sub := r.resumeKept(wire.V5, "sub")
	got := sub.receive()
	if left, _ := got.Properties.Uint(wire.MessageExpiry); string(got.Payload) != "stays" || left > 999 || left < 900 {
		t.Errorf("got %q, which expires in %d s", got.Payload, left)
	}
	sub.expectMessage(msg("a", "will", 1))
}

func TestExpiredMessagesLeaveTheDiskUnasked(t *testing.T) {
	t.Parallel()
	r := startDurable(t)
	r.resume(wire.V311, "away").subscribe("a", 1).disconnect()
	pub := r.client(wire.V5)
	pub.publish(msg("a", "stays", 1))
	pub.publish(retain(msg("a", strings.Repeat("x", 10_000), 1, number(wire.MessageExpiry, 1))))
	all := r.config.Counters.All()
	live := all[slices.IndexFunc(all, func(c *counter.Counter) bool { return c.Name == "store_live_bytes" })]
	r.waitForCounter(r.count.expired, 1)
	testenv.Eventually(t, "little is live", func() bool { return live.Load() < 1000 })
}

func TestARestoredMemberPassesItsMessagesOn(t *testing.T) {
	t.Parallel()
	r, m := startDurable(t), msg("a", "x", 1)
	r.client(wire.V5).subscribe("$share/earlier/a2", 1)
	r.resume(wire.V5, "first").subscribe("$share/g/a", 1).disconnect()
	r.client(wire.V5).publish(m)
	r = r.crash()
	other := r.client(wire.V5).subscribe("$share/other/a", 1)
	r.resume(wire.V5, "second").subscribe("$share/g/a", 1).disconnect()
	r.clean("first")
	other.expectNothing()
	r.crash().resumeKept(wire.V5, "second").expectMessage(m)
}

func TestARestartWithLowerLimitsAndAnACLLosesNothing(t *testing.T) {
	t.Parallel()
	r, m := startDurable(t), retain(msg("a", strings.Repeat("x", 1000), 1))
	login := wire.Connect{Version: wire.V311, ClientID: "sub", Username: []byte("ann")}
	r.connect(login).subscribe("secret", 1).subscribe("a", 1).disconnect()
	r.client(wire.V311).publish(m)
	acl := load(t, auth.LoadACL, "topic #\nuser ann\ntopic a\n")
	r = r.restart(func(c *Config) { c.ACL, c.MaxSubscriptions, c.MaxRetainedBytes, c.MaxOfflineBytes = acl, 1, 1, 1 })
	equal(t, "the PUBACK", r.client(wire.V5).publish(msg("secret", "", 1)), wire.NoMatchingSubscribers)
	r.client(wire.V311).subscribe("a", 1).expectMessage(m)
	r.connect(login).expectMessage(msg("a", string(m.Payload), 1))
}

func TestRetainedMessagesGoOnAfterACrashWithoutRepeats(t *testing.T) {
	t.Parallel()
	const count = 3 * firstStepNodes
	r, window := startDurable(t), number(wire.ReceiveMaximum, 1)
	r.retainMany(count, 2)
	sub, live := r.resume(wire.V5, "sub", window).subscribe("dev/#", 2), msg("dev/000000", "live", 1)
	r.client(wire.V5).publish(live)
	for i := range count {
		id := sub.expectMessage(retainedNumber(i, 2))
		if i%50 == 0 {
			r = r.crash()
			sub = r.resumeKept(wire.V5, "sub", window)
			sub.expectMessage(dup(retainedNumber(i, 2)))
		}
		sub.ack(wire.PUBREC, id)
		sub.expectAck(wire.PUBREL, id)
		sub.ack(wire.PUBCOMP, id)
	}
	sub.expectMessage(live)
}

func TestAFailedStoreRefusesOnlyWhatNeedsIt(t *testing.T) {
	t.Parallel()
	r := startDurable(t)
	r.resume(wire.V311, "away").subscribe("stored", 1).disconnect()
	// The compaction that the large messages cause finds the damage.
	file, err := os.OpenFile(filepath.Join(r.folder, "mqlab.data"), os.O_WRONLY, 0)
	equal(t, "opening", err, nil)
	_, err = file.WriteAt([]byte("damage"), 40)
	equal(t, "writing", err, nil)
	file.Close()
	for pub := r.client(wire.V5); !r.config.Store.Failed(); {
		pub.publish(retain(msg("large", strings.Repeat("x", 1<<19), 0)))
	}
	pub, older, sub := r.client(wire.V5), r.client(wire.V311), r.client(wire.V311).subscribe("transient", 1)
	equal(t, "the PUBACK", pub.publish(msg("stored", "", 1)), wire.QuotaExceeded)
	equal(t, "the PUBREC", pub.publish(retain(msg("transient", "x", 2))), wire.QuotaExceeded)
	older.sendPublish(msg("stored", "", 1))
	older.expectClosed()
	r.expectRefused(wire.Connect{Version: wire.V311, ClientID: "away"}, wire.ServerUnavailable)
	equal(t, "the PUBACK", pub.publish(msg("transient", "", 1)), wire.Success)
	sub.expectMessage(msg("transient", "", 1))
	r.waitForCounter(r.count.diskRefused, 4)
}

// FuzzLoader restores any records. The input is a kind, a length and that many bytes, again and again.
func FuzzLoader(f *testing.F) {
	f.Add([]byte("\x03\x02\x01a" + "\x01\x07\x01\x00\x00\x01t\x00x" + "\x04\x04\x01\x00\x05\x00" + "\x05\x08\x01\x01t\x01\x00\x00\x00\x00" + "\x07\x07\x01\x02\x01\x00\x00\x00\x09" +
		"\x06\x06\x01\x02\x01\x00\x00\x00" + "\x02\x02\x02\x01" + "\x08\x02\x01\x0b" + "\x09\x02\x01\x01" + "\x0a\x09\x00\x00\x01\x00\x00\x01t\x00w" + "\x0b\x08\x01\x01#\x01\x00\x01\x00\x01"))
	f.Fuzz(func(t *testing.T, input []byte) {
		config := testConfig()
		disk, err := store.Open(store.Config{Folder: t.TempDir(), Counters: config.Counters, Log: slog.New(slog.DiscardHandler)})
		equal(t, "opening the store", err, nil)
		defer disk.Close()
		config.Store = disk
		s := NewServer(config)
		defer s.Close()
		l := s.NewLoader()
		for len(input) >= 2 && len(input)-2 >= int(input[1]) {
			kind, data := store.Kind(input[0]), input[2:2+int(input[1])]
			if input = input[2+len(data):]; l.Restore(store.Record{Kind: kind, Ref: disk.Add(kind, data), Data: data}) != nil {
				return
			}
		}
		l.Finish()
		s.mu.Lock()
		defer s.mu.Unlock()
		for _, session := range s.sessions {
			s.end(session)
		}
		equal(t, "the bytes of offline sessions", s.count.offlineBytes.Load(), 0)
	})
}
