package amqp

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"mqlab/broker/internal/store"
	wire "mqlab/internal/wire/amqp"
)

// A model is what a broker should hold. All its queues are durable, and those that are bound take what amq.fanout gets.
type model struct {
	*durableBroker
	random  *rand.Rand
	ready   map[string][]modelMessage
	bound   map[string]bool
	unacked []modelDelivery
	count   int
}

type modelMessage struct {
	number                  int
	persistent, redelivered bool
}

type modelDelivery struct {
	modelMessage
	queue string // empty once it is deleted
	tag   uint64
}

func (m *model) requeue(d modelDelivery) {
	if d.queue != "" {
		d.redelivered = true
		m.ready[d.queue] = append(m.ready[d.queue], d.modelMessage)
		slices.SortFunc(m.ready[d.queue], func(a, b modelMessage) int { return a.number - b.number })
	}
}

func (m *model) take(q string, autoAck bool) {
	d, ok, err := m.Get(q, autoAck)
	m.must(err)
	if same(m.t, "there is a message", ok, len(m.ready[q]) > 0); !ok {
		return
	}
	want := m.ready[q][0]
	m.ready[q] = m.ready[q][1:]
	same(m.t, "message", fmt.Sprint(string(d.Body), " ", d.Redelivered), fmt.Sprint(want.number, " ", want.redelivered))
	if !autoAck {
		m.unacked = append(m.unacked, modelDelivery{want, q, d.DeliveryTag})
	}
}

func (m *model) publishTo(q string) {
	m.count++
	added, p := modelMessage{number: m.count, persistent: m.random.IntN(4) > 0}, text(strconv.Itoa(m.count))
	if added.persistent {
		p.DeliveryMode = amqp091.Persistent
	}
	exchange, queues := "", []string{q}
	if m.random.IntN(2) == 0 {
		exchange, queues = "amq.fanout", slices.Collect(maps.Keys(m.bound))
	}
	same(m.t, "confirm", m.publish(exchange, q, p), true)
	for _, q := range queues {
		m.ready[q] = append(m.ready[q], added)
	}
}

func (m *model) restartOrCrash() {
	crash := m.random.IntN(2) == 0
	if m.roundTrip(); crash {
		m.durableQueue(nil) // acknowledgements have no reply, so this waits for their sync
		m.crash()
	} else {
		m.restart()
	}
	for _, d := range m.unacked {
		m.requeue(d)
	}
	m.unacked = nil
	for q, messages := range m.ready {
		m.ready[q] = slices.DeleteFunc(messages, func(m modelMessage) bool { return !m.persistent })
		for i := range m.ready[q] {
			m.ready[q][i].redelivered = m.ready[q][i].redelivered || crash
		}
	}
}

func (m *model) step() {
	q := "abc"[m.random.IntN(3):][:1]
	if _, exists := m.ready[q]; !exists {
		same(m.t, "a deleted queue exists", m.hasQueue(q), false)
		_, err := m.QueueDeclare(q, true, false, false, false, nil)
		m.must(err)
		m.ready[q] = nil
	}
	switch choice := m.random.IntN(40); {
	case choice < 16:
		m.publishTo(q)
	case choice < 25:
		m.take(q, choice < 18)
	case choice < 31 && len(m.unacked) > 0:
		i := m.random.IntN(len(m.unacked))
		if d := m.unacked[i]; choice < 28 {
			m.must(m.Ack(d.tag, false))
		} else {
			m.must(m.Reject(d.tag, true))
			m.requeue(d)
		}
		m.unacked = slices.Delete(m.unacked, i, i+1)
	case choice < 34:
		m.must(m.QueueBind(q, "", "amq.fanout", false, nil))
		m.bound[q] = true
	case choice == 34:
		m.must(m.QueueUnbind(q, "", "amq.fanout", nil))
		delete(m.bound, q)
	case choice == 35:
		n, err := m.QueuePurge(q, false)
		m.must(err)
		same(m.t, "purged", n, len(m.ready[q]))
		m.ready[q] = nil
	case choice == 36:
		n, err := m.QueueDelete(q, false, false, false)
		m.must(err)
		same(m.t, "deleted", n, len(m.ready[q]))
		delete(m.ready, q)
		delete(m.bound, q)
		for i := range m.unacked {
			if m.unacked[i].queue == q {
				m.unacked[i].queue = ""
			}
		}
	default:
		m.restartOrCrash()
	}
}

func TestRandomOperationsAndRestartsMatchAModel(t *testing.T) {
	for seed := range uint64(4) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			m := &model{durableBroker: startDurable(t), random: rand.New(rand.NewPCG(seed, 0)), ready: map[string][]modelMessage{}, bound: map[string]bool{}}
			for range 200 {
				m.step()
			}
			m.restartOrCrash()
			for q := range m.ready {
				for range len(m.ready[q]) + 1 {
					m.take(q, true)
				}
			}
			m.stop()
			kinds := storedKinds(t, m.folder)
			same(t, "messages, entries and bindings", []int{kinds[kindMessage], kinds[kindEntry], kinds[kindBinding]}, []int{0, 0, len(m.bound)})
		})
	}
}

const frameHeaderSize = 20 // in the data file

// cuts returns the data file as it was after each commit. The header of the empty file stands for one that has not been updated.
func cuts(empty, data []byte) (files [][]byte) {
	const lengthAt = 8
	for end := len(empty); end < len(data); {
		end += frameHeaderSize + int(binary.LittleEndian.Uint64(data[end+lengthAt:]))
		files = append(files, slices.Concat(empty, data[len(empty):end]))
	}
	return files
}

// describe lists a folder's queues, with their messages and how many bindings they have.
func describe(t *testing.T, folder string) string {
	s, st := load(t, folder, testConfig())
	var parts []string
	for name, q := range s.queues {
		part := fmt.Sprint(name, len(q.bindings), ":")
		for i := range q.ready.len() {
			part += string(q.ready.fresh.at(i).message.body())
		}
		parts = append(parts, part)
	}
	closeAndCheckLeaks(t, s)
	must(t, st.Close())
	slices.Sort(parts)
	return strings.Join(parts, " ")
}

func TestACrashAfterAnyCommitLeavesEachOperationWholeOrUndone(t *testing.T) {
	folder := t.TempDir()
	s, st := load(t, folder, testConfig())
	empty := readData(t, folder)
	must(t, st.Start())
	// Another user of the store keeps it committing, so that a commit would fall within an operation if it could.
	const unusedRef store.Ref = 1 << 62 // no record has this ID, and its size is 0
	stop, stopped := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(stopped)
		var watch commitWatch
		for {
			select {
			case <-stop:
				return
			default:
				if !watch.pending() {
					st.Delete(unusedRef)
					st.Await(&watch)
				}
			}
		}
	}()
	f, in, out, x := connect(t, s, 0), []byte("in"), []byte("out"), []byte("x")
	const many = 2000
	var want []string
	step := func(state string, methods ...wire.Method) {
		var frames []byte
		for _, m := range methods {
			frames = m.Append(frames, 1)
		}
		f.send(frames)
		f.waitForSync()
		want = append(want, state)
	}
	toOut := wire.Table{}.Add("x-dead-letter-exchange", wire.String("")).Add("x-dead-letter-routing-key", wire.String("out"))
	commit, a, b := wire.Method{ID: wire.TxCommit}, strings.Repeat("a", many), strings.Repeat("b", many)
	step("in1: out1:",
		wire.Method{ID: wire.ExchangeDeclare, Exchange: x, Type: []byte("fanout"), Durable: true},
		wire.Method{ID: wire.QueueDeclare, Queue: in, Durable: true, Arguments: toOut}, wire.Method{ID: wire.QueueBind, Exchange: x},
		wire.Method{ID: wire.QueueDeclare, Queue: out, Durable: true}, wire.Method{ID: wire.QueueBind, Exchange: x}, wire.Method{ID: wire.TxSelect})
	f.send(bytes.Repeat(encodePersistent("x", "", []byte("a")), many))
	step("in1:"+a+" out1:"+a, commit)
	f.call(wire.Method{ID: wire.BasicConsume, Queue: out})
	f.call(wire.Method{ID: wire.BasicAck, Multiple: true})
	f.send(bytes.Repeat(encodePersistent("", "in", []byte("b")), many))
	step("in1:"+a+b+" out1:", commit)
	f.send(bytes.Repeat(encode(1, wire.Method{ID: wire.BasicGet, Queue: in}), many/2))
	step("in1:"+a[many/2:]+b+" out1:"+a[many/2:], wire.Method{ID: wire.BasicNack, Multiple: true}, commit)
	step("in1:"+a[many/2:]+b, wire.Method{ID: wire.QueueDelete, Queue: out}) // its consumer has unacknowledged deliveries
	step("in1:"+a[many/2:]+b+" out0:", wire.Method{ID: wire.QueueDeclare, Queue: out, Durable: true})
	step("in0:"+a[many/2:]+b+" out0:", wire.Method{ID: wire.ExchangeDelete, Exchange: x})
	step("out0:", wire.Method{ID: wire.QueueDelete, Queue: in})
	close(stop)
	<-stopped
	s.Close() // without closing the connection, which would drop its deliveries
	must(t, st.Close())

	got, previous := []string{""}, len(empty)
	for _, file := range cuts(empty, readData(t, folder)) {
		// The many commits that have only the other user's deletion are not worth loading.
		if !bytes.Equal(file[previous+frameHeaderSize:], store.Fields{0}.ID(unusedRef.ID())) {
			got = append(got, describe(t, folderWith(t, file)))
		}
		previous = len(file)
	}
	if got = slices.Compact(got)[1:]; !slices.Equal(got, want) {
		t.Errorf("got the states %.30q, want %.30q", got, want)
	}
}

func TestLoadingDeletesWhatRefersToSomethingThatIsGone(t *testing.T) {
	folder, config := t.TempDir(), testConfig()
	st, err := store.Open(store.Config{Folder: folder, Counters: config.Counters, Log: config.Log})
	must(t, err)
	must(t, st.Start())
	var refs []store.Ref
	for _, r := range sampleRecords {
		refs = append(refs, st.Add(r.Kind, r.Data))
	}
	st.Delete(refs[0])
	st.Delete(refs[1])
	st.Add(kindExchange, sampleRecords[0].Data) // the same names again
	st.Add(kindQueue, sampleRecords[1].Data)
	must(t, st.Close())

	s, st := load(t, folder, testConfig())
	must(t, st.Start())
	closeAndCheckLeaks(t, s)
	must(t, st.Close())
	same(t, "records", storedKinds(t, folder), map[store.Kind]int{kindExchange: 1, kindQueue: 1})
}
