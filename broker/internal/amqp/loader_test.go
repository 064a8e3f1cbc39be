package amqp

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"mqlab/broker/internal/store"
	wire "mqlab/internal/wire/amqp"
)

// sampleRecords has one record of each kind, with the IDs 1 to 6. They are spelled out because the format is released.
var sampleRecords = []store.Record{
	{Kind: 64, Data: []byte("\x01x" + "\x05topic" + "\x01" + "\x00" + "\x19\x12alternate-exchangeS\x00\x00\x00\x01y")},
	{Kind: 65, Data: []byte("\x01q" + "\x00" + "\x27" + "\x0cx-queue-typeS\x00\x00\x00\x06quorum\x0cx-max-lengthb\x07")},
	{Kind: 66, Data: []byte("\x01x" + "\x01" + "\x01q" + "\x01#" + "\x04\x01kt\x01")},
	{Kind: 67, Data: []byte("\x01x" + "\x03key" + "\x01\x02cc" + "\x03\x10\x00\x02" + "body")},
	{Kind: 68, Data: []byte("\x02" + "\x04" + "\x80\x80\x80\x80\x80\x80\x01")}, // it expires in 2109
	{Kind: 69, Data: []byte("\x02" + "\x05")},
}

// restoreAll numbers the records from 1, and gives them to a loader until it refuses one.
func restoreAll(st *store.Store, records []store.Record) (*Server, error) {
	s := serverWith(func(c *Config) { c.Store = st })
	loader := s.NewLoader()
	for i, r := range records {
		r.Ref = store.Ref(i+1) << 8
		if err := loader.Restore(r); err != nil {
			return s, err
		}
	}
	loader.Finish()
	return s, nil
}

// closedStore returns a store that takes changes and keeps none.
func closedStore(t testing.TB) *store.Store {
	_, st := load(t, t.TempDir(), testConfig())
	must(t, st.Close())
	return st
}

func TestTheRecordsHaveTheReleasedLayouts(t *testing.T) {
	s, err := restoreAll(closedStore(t), sampleRecords)
	must(t, err)
	defer closeAndCheckLeaks(t, s)
	x, q := s.exchanges["x"], s.queues["q"]
	e, b := q.ready.first(), q.bindings[bindingID{x, "#", "\x01kt\x01"}]
	same(t, "exchange", fmt.Sprintln(x.kind == topic, x.autoDelete, x.internal, string(x.alternate.Data)), "true true false y\n")
	same(t, "queue", fmt.Sprintln(q.autoDelete, q.quorum, q.maxLength), "false true 7\n")
	same(t, "message", fmt.Sprintf("%s %s %s %s %v", e.message.exchange(), e.message.key(), e.message.otherKeys, e.message.body(), e.message.persistent), "x key [cc] body true")
	same(t, "entry", e.expires > time.Hour && !q.redelivers(*e), true)
	for i, got := range []store.Fields{
		encodeExchange(nil, x), encodeQueue(nil, q), encodeBinding(nil, b), append(encodeMessage(nil, e.message), "body"...),
		entryRecord{queue: 2, message: 4, expires: 1 << 42}.encode(nil), undeliveredRecord{queue: 2, entry: 5}.encode(nil),
	} {
		same(t, fmt.Sprint("encoding of kind ", sampleRecords[i].Kind), string(got), string(sampleRecords[i].Data))
	}
}

func TestMalformedRecordsAreRefused(t *testing.T) {
	st, long := closedStore(t), string(store.Fields{}.Bytes(make([]byte, 256)))
	bad := slices.Clone(sampleRecords[:3]) // each a second time
	for kind, all := range map[store.Kind][]string{
		kindExchange: {"\x01z\x04none\x00\x00\x00", "\x05amq.z\x05topic\x00\x00\x00", "\x00\x05topic\x00\x00\x00"},
		kindQueue:    {"\x00\x00\x00", long + "\x00\x00", "\x01z\x02\x00", "\x01z\x00\x02\x01k", "\x01z\x00\x0c\x09x-expiresb\x00", "\x01z\x00\x00!"},
		kindBinding:  {"\x00\x01\x01q\x00\x00", "\x09amq.match\x01\x01q\x00\x0a\x07x-matchb\x00"},
		kindMessage:  {"\x00" + long + "\x00\x02\x00\x00", "\x00\x00\x00\x02\x10\x00"},
		255:          {""},
	} {
		for _, data := range all {
			bad = append(bad, store.Record{Kind: kind, Data: []byte(data)})
		}
	}
	for _, r := range sampleRecords {
		bad = append(bad, store.Record{Kind: r.Kind, Data: r.Data[:1]})
	}
	for _, r := range bad {
		s, err := restoreAll(st, append(slices.Clone(sampleRecords), r))
		if closeAndCheckLeaks(t, s); !errors.Is(err, store.ErrMalformed) {
			t.Errorf("kind %d, %q: got %v", r.Kind, r.Data, err)
		}
	}
}

func TestTimesAcrossARestart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		folder := t.TempDir()
		s, st := load(t, folder, testConfig())
		must(t, st.Start())
		f := connect(t, s, 0)
		f.declareDurable("q", wire.Table{}.Add("x-message-ttl", wire.Int64(60_000)).Add("x-expires", wire.Int64(100_000)))
		f.send(encodePersistent("", "q", nil))
		time.Sleep(10 * time.Second)
		s.Close()
		must(t, st.Close())
		time.Sleep(30 * time.Second)

		s, _ = openFolder(t, folder, testConfig())
		for _, want := range []struct {
			after           time.Duration
			expired, queues int64
		}{{19, 0, 1}, {2, 1, 1}, {78, 1, 1}, {2, 1, 0}} {
			time.Sleep(want.after * time.Second)
			same(t, "expired messages, and queues", []int64{s.counters.expired.Load(), s.counters.queues.Load()}, []int64{want.expired, want.queues})
		}
	})
}

// FuzzLoader reads its input as records, each a kind and a length before its data. What loads must then be fit to deliver.
func FuzzLoader(f *testing.F) {
	var sample []byte
	for _, r := range sampleRecords {
		sample = store.Fields(sample).Uint(uint64(r.Kind - store.FirstAMQPKind)).Bytes(r.Data)
	}
	f.Add(sample)
	st := closedStore(f)
	f.Fuzz(func(t *testing.T, in []byte) {
		var records []store.Record
		for d := (store.Record{Data: in}).Decode(); d.Err() != nil && len(records) < 20; {
			records = append(records, store.Record{Kind: store.FirstAMQPKind + store.Kind(d.Uint(6)), Data: d.Bytes()})
		}
		s, err := restoreAll(st, records)
		defer closeAndCheckLeaks(t, s)
		if err != nil {
			same(t, err.Error(), errors.Is(err, store.ErrMalformed), true)
			return
		}
		c := connect(t, s, 0)
		c.call(wire.Method{ID: wire.BasicGet, Queue: []byte("q")})
		c.call(wire.Method{ID: wire.BasicNack, Multiple: true})
		c.publish("q", 1, 1)
		c.conn.Closed()
	})
}

func BenchmarkLoad(b *testing.B) {
	for _, count := range []int{100_000, 1_000_000} {
		b.Run(fmt.Sprint(count), func(b *testing.B) {
			folder := b.TempDir()
			s, st := load(b, folder, testConfig())
			must(b, st.Start())
			f := connect(b, s, 0)
			f.declareDurable("q", nil)
			f.sendAll(bytes.Repeat(encodePersistent("", "q", make([]byte, 100)), count))
			for b.Loop() {
				b.StopTimer()
				s.Close()
				must(b, st.Close())
				b.StartTimer()
				s, st = load(b, folder, testConfig())
				same(b, "messages", s.queues["q"].ready.len(), count)
			}
			must(b, st.Close())
		})
	}
}

func TestTheBrokerStartsOnWhatOddRequestsHaveStored(t *testing.T) {
	q := []byte("q")
	for name, request := range map[string]func(*fakeTransport){
		"a source that is only a line break": func(f *fakeTransport) {
			f.call(wire.Method{ID: wire.QueueBind, Queue: q, Exchange: []byte("\n")})
		},
		"a destination that is only a line break": func(f *fakeTransport) {
			f.call(wire.Method{ID: wire.ExchangeBind, Destination: []byte("\r"), Exchange: []byte("amq.topic")})
		},
		"a dead letter whose CC header is nested to the limit": func(f *fakeTransport) {
			cc := wire.Array()
			for range wire.MaxNesting - 1 {
				cc = wire.Array(cc)
			}
			p := wire.Properties{Present: wire.DeliveryMode | wire.Headers, DeliveryMode: 2, Headers: wire.Table{}.Add("CC", cc)}
			f.declareDurable("full", deadLetterTo("q").Add("x-max-length", wire.Int64(0)))
			f.send(wire.AppendContent(encode(1, wire.Method{ID: wire.BasicPublish, RoutingKey: []byte("full")}), 1, p.Append(nil), nil, wire.MinFrameMax))
			same(f.t, "dead letters", f.conn.server.queues["q"].ready.len(), 1)
		},
	} {
		t.Run(name, func(t *testing.T) {
			folder := t.TempDir()
			s, st := load(t, folder, testConfig())
			must(t, st.Start())
			f := connect(t, s, 0)
			f.declareDurable("q", nil)
			request(f)
			s.Close()
			must(t, st.Close())
			openFolder(t, folder, testConfig())
		})
	}
}

func TestARepeatedArgumentMeansTheSameAfterARestart(t *testing.T) {
	s := NewServer(testConfig())
	q, _ := s.newQueue(&wire.Method{Arguments: wire.Table{}.Add("x-max-length", wire.Int64(1)).Add("x-max-length", wire.Int64(9))})
	d := decoder{Decoder: store.Record{Data: encodeQueue(nil, q)}.Decode()}
	restored, _ := s.newQueue(d.queue())
	same(t, "length limit", restored.maxLength, q.maxLength)
}
