package amqp

import (
	"strings"
	"syscall"
	"testing"

	"mqlab/internal/testenv"
	wire "mqlab/internal/wire/amqp"
)

// failedStore returns a server on preparedFolder whose store has met a real write error, from the limit on the size of files.
// The commit that fails has the frames of also too.
func failedStore(t *testing.T, also ...[]byte) *Server {
	const size = 8 << 20 // more than any other file that this process writes
	config := testConfig()
	config.MaxMessageBytes = size
	s, st := openFolder(t, preparedFolder(t), config)
	var limit syscall.Rlimit
	must(t, syscall.Getrlimit(syscall.RLIMIT_FSIZE, &limit))
	must(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: size, Max: limit.Max}))
	defer func() { must(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &limit)) }()
	f := connect(t, s, 0)
	f.call(wire.Method{ID: wire.ConfirmSelect, NoWait: true})
	f.send(encodePersistent("", "q", make([]byte, size)))
	f.send(also...)
	must(t, st.Start())
	testenv.Eventually(t, "the store has failed", st.Failed)
	same(t, "the publisher is disconnected", f.closed, true)
	f.expect()
	return s
}

func TestAFailedStoreRefusesWhatNeedsItAndServesTheRest(t *testing.T) {
	s := failedStore(t)
	requests := map[string]durableRequest{"a publish": {request: encodePersistent("", "q", nil)}}
	for name, r := range durableRequests {
		requests[name] = r
	}
	for name, r := range requests {
		f := connect(t, s, 0)
		f.send(r.before)
		f.read()
		if f.send(r.request); r.reply == wire.BasicAck {
			f.expect(wire.BasicNack)
			continue
		}
		m := f.expect(wire.ChannelClose)
		same(t, name+": "+string(m.Text), m.Code == 406 && strings.Contains(string(m.Text), "cannot store the") && strings.Contains(string(m.Text), "has failed"), true)
	}
	same(t, "refusals counted", s.counters.refusedByStore.Load(), int64(len(requests)))

	f := connect(t, s, 0)
	f.call(wire.Method{ID: wire.QueueDeclare, Queue: []byte("q"), Durable: true})
	same(t, "messages, with none of the refused", f.expect(wire.QueueDeclareOk).MessageCount, 2)
	f.call(wire.Method{ID: wire.ConfirmSelect, NoWait: true})
	f.publish("q", 1, 1)
	f.expect(wire.BasicAck)
	f.consume("q", false)
	f.expect(wire.BasicDeliver, wire.BasicDeliver)
	f.expect(wire.BasicDeliver)
	f.call(wire.Method{ID: wire.BasicAck, Multiple: true})
	same(t, "drained", s.counters.queuedBytes.Load() == 0 && !f.closed, true)
}

func TestAFailedStoreConfirmsOnlyTheDeclarationsThatItSynced(t *testing.T) {
	q, x := []byte("q"), []byte("x")
	lost := wire.Method{ID: wire.QueueDeclare, Queue: []byte("lost"), Durable: true}
	f := connect(t, failedStore(t, encode(1, lost)), 0)
	f.call(wire.Method{ID: wire.QueueDeclare, Queue: q, Durable: true})
	f.call(wire.Method{ID: wire.ExchangeDeclare, Exchange: x, Type: []byte("fanout"), Durable: true})
	f.call(wire.Method{ID: wire.QueueBind, Queue: q, Exchange: x, RoutingKey: q})
	f.call(lost)
	f.expect(wire.QueueDeclareOk, wire.ExchangeDeclareOk, wire.QueueBindOk, wire.ChannelClose)
}

func TestAFailureJustBeforeADeclarationIsRecordedRefusesIt(t *testing.T) {
	s := failedStore(t)
	declare := wire.Method{ID: wire.QueueDeclare, Queue: []byte("late"), Durable: true}
	s.mu.Lock() // this is what ensureQueue does once it has found that the store works
	q, _ := s.newQueue(&declare)
	s.queues[q.name] = q
	s.journal.addQueue(q)
	s.unlock()
	f := connect(t, s, 0)
	f.call(declare)
	f.expect(wire.ChannelClose)
}
