package amqp

import (
	"bytes"
	"testing"
	"testing/synctest"
	"time"

	wire "mqlab/internal/wire/amqp"
)

// These tests make something else happen between two steps of a long operation.

// deadLettersInBatches is a number of dead letters that takes several batches.
const deadLettersInBatches = 5 * 2 * workPerBatch / deadLetterWork

func deadLetterTo(queue string) wire.Table {
	return wire.Table{}.Add("x-dead-letter-exchange", wire.String("")).Add("x-dead-letter-routing-key", wire.String(queue))
}

func TestAHangUpDoesNotUndoAMultipleAck(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := NewServer(testConfig())
		f := connect(t, s, 0)
		holdQueue(nil)(f, moreThanABatch)
		f.call(wire.Method{ID: wire.BasicAck, DeliveryTag: moreThanABatch - 1, Multiple: true})
		f.conn.Closed()
		finishTasks(s)
		same(t, "requeued", s.queues["q"].ready.len(), 1)
		closeAndCheckLeaks(t, s)
	})
}

func TestAConnectionsCloseIsAnsweredAfterTheLastStep(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := NewServer(testConfig())
		f := connect(t, s, 2)
		holdQueue(nil)(f, moreThanABatch)
		f.send(encode(0, wire.Method{ID: wire.ConnectionClose}))
		f.expect()
		same(t, "closed, or about to time out", f.closed || f.timer != 0, false)
		finishTasks(s)
		f.expect(wire.ConnectionCloseOk)
		same(t, "closed", f.closed, true)
	})
}

func TestALongRequeueKeepsTheOrder(t *testing.T) {
	for _, request := range []wire.MethodID{wire.BasicGet, wire.BasicConsume} {
		synctest.Test(t, func(t *testing.T) {
			s := NewServer(testConfig())
			f, other := connect(t, s, 0), connect(t, s, 0)
			holdQueue(nil)(f, moreThanABatch)
			f.call(wire.Method{ID: wire.BasicReject, DeliveryTag: 1, Requeue: true})
			f.call(wire.Method{ID: wire.BasicGet}) // the first message now has the last tag
			f.conn.Closed()
			other.call(wire.Method{ID: request, Queue: []byte("q")})
			finishTasks(s)
			same(t, "the first position delivered", other.conn.channels[1].unacked.at(0).position, 1)
		})
	}
}

func TestRepliesLeaveOutAMassExpiry(t *testing.T) {
	for reply, request := range map[wire.MethodID]wire.Method{
		wire.QueueDeclareOk: {ID: wire.QueueDeclare, Queue: []byte("q"), Passive: true},
		wire.QueuePurgeOk:   {ID: wire.QueuePurge},
		wire.QueueDeleteOk:  {ID: wire.QueueDelete, IfEmpty: true},
	} {
		t.Run(request.ID.String(), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				s := NewServer(testConfig())
				f := connect(t, s, 0)
				f.declare("dead")
				fillQueue(deadLetterTo("dead").Add("x-message-ttl", wire.Int64(1000)))(f, deadLettersInBatches)
				time.Sleep(time.Second)
				synctest.Wait()
				f.call(request)
				finishTasks(s)
				f.send()
				same(t, "count", f.expect(reply).MessageCount, 0)
				same(t, "dead letters", s.queues["dead"].ready.len(), deadLettersInBatches)
			})
		})
	}
}

func TestAnUnusedQueueDeadLettersWhatExpiredBeforeIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := NewServer(testConfig())
		f := connect(t, s, 0)
		f.declare("dead")
		fillQueue(deadLetterTo("dead").Add("x-message-ttl", wire.Int64(499)).Add("x-expires", wire.Int64(500)))(f, deadLettersInBatches)
		finishTasks(s)
		same(t, "queues and dead letters", []int{len(s.queues), s.queues["dead"].ready.len()}, []int{1, deadLettersInBatches})
	})
}

func TestADeletionDoesNotWaitForOneExpiredMessage(t *testing.T) {
	s, _ := openStore(t)
	f := connect(t, s, 0)
	f.declare("dead")
	fillQueue(deadLetterTo("dead"))(f, 1)
	s.queues["q"].ready.first().expires = 1
	f.call(wire.Method{ID: wire.QueueDelete})
	same(t, "queues and dead letters", []int{len(s.queues), s.queues["dead"].ready.len()}, []int{1, 1})
}

// readyAfterStart returns how many messages each queue has when a broker starts on a data file.
func readyAfterStart(t *testing.T, data []byte) map[string]int {
	s, _ := openFolder(t, folderWith(t, data), testConfig())
	s.mu.Lock()
	defer s.mu.Unlock()
	counts := map[string]int{}
	for name, q := range s.queues {
		counts[name] = q.ready.len()
	}
	return counts
}

// The clock stands still while the test runs, so the crash or shutdown comes exactly between two steps.
func TestRejectedMessagesSurviveACrashOrShutdown(t *testing.T) {
	const n = 2 * workPerBatch / (deadLetterWork + 2) // one batch can reject them, but not republish them too
	nack := wire.Method{ID: wire.BasicNack, Multiple: true}
	for name, c := range map[string]struct {
		requests   []wire.Method
		autoDelete bool
		shutdown   bool
		want       map[string]int
	}{
		"a commit":       {requests: []wire.Method{{ID: wire.TxSelect}, nack, {ID: wire.TxCommit}}, want: map[string]int{"q": 0, "dead": n}},
		"a deletion":     {requests: []wire.Method{nack, {ID: wire.QueueDelete}}, want: map[string]int{"dead": n}},
		"an auto-delete": {requests: []wire.Method{nack, {ID: wire.BasicCancel, ConsumerTag: []byte("q")}}, autoDelete: true, want: map[string]int{"dead": n}},
		"a shutdown":     {requests: []wire.Method{nack}, shutdown: true, want: map[string]int{"q": 0, "dead": n}},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				folder := t.TempDir()
				s, st := load(t, folder, testConfig())
				must(t, st.Start())
				f := connect(t, s, 0)
				f.declareDurable("dead", nil)
				f.call(wire.Method{ID: wire.QueueDeclare, Queue: []byte("q"), Durable: true, AutoDelete: c.autoDelete, Arguments: deadLetterTo("dead")})
				f.sendAll(bytes.Repeat(encodePersistent("", "q", nil), n))
				for f.consume("q", false); len(f.unread) > 0; f.conn.Drained() {
					f.unread = nil
				}
				for _, m := range c.requests {
					if c.shutdown {
						f.call(m)
					} else {
						f.sendAll(encode(1, m))
					}
				}
				st.Await(new(commitWatch))
				synctest.Wait()
				data := readData(t, folder)
				f.conn.Stopping()
				f.conn.Closed()
				closeAndCheckLeaks(t, s)
				must(t, st.Close())
				if c.shutdown {
					data = readData(t, folder)
				}
				same(t, "messages", readyAfterStart(t, data), c.want)
			})
		})
	}
}
