package mqtt

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"runtime"
	"slices"
	"sync"
	"testing"
	"time"

	"mqlab/internal/testenv"
	wire "mqlab/internal/wire/mqtt"
)

// scaled returns the full size if MQLAB_SOAK is set.
func scaled(small, full int) int {
	if os.Getenv("MQLAB_SOAK") != "" {
		return full
	}
	return small
}

// A reconnectingClient has a persistent session. It drops its connection after a random number of packets, often in the
// middle of writing one, and then reconnects.
type reconnectingClient struct {
	testClient
	addr, id string
	random   *rand.Rand
	out      []byte
	cuts     int
}

var errCut = errors.New("cut")

// run calls begin on each new connection and handle for each packet, until that reports that it is done.
func (s *reconnectingClient) run(begin func(), handle func(wire.Packet) (done bool)) error {
	for {
		if err := s.runOnce(begin, handle); !errors.Is(err, errCut) {
			return err
		}
		s.cuts++
	}
}

func (s *reconnectingClient) runOnce(begin func(), handle func(wire.Packet) bool) (err error) {
	if s.conn, err = net.Dial("tcp", s.addr); err != nil {
		return err
	}
	defer s.conn.Close()
	s.in = bufio.NewReaderSize(s.conn, 1<<14)
	request := wire.Connect{Version: s.v, ClientID: s.id, Properties: join(number(wire.SessionExpiry, neverExpires), number(wire.ReceiveMaximum, 50))}
	if _, err := s.conn.Write(request.Append(nil)); err != nil {
		return err
	}
	if _, err := s.read(); err != nil {
		return err
	}
	s.out = s.out[:0]
	begin()
	for left := s.random.IntN(2000); left > 0; left-- {
		if s.in.Buffered() == 0 {
			if _, err := s.conn.Write(s.out); err != nil {
				return err
			}
			s.out = s.out[:0]
		}
		if packet, err := s.read(); err != nil || handle(packet) {
			return err
		}
	}
	_, _ = s.conn.Write(s.out[:s.random.IntN(len(s.out)+1)]) // it is being cut anyway
	return errCut
}

func (s *reconnectingClient) queueAck(t wire.Type, id uint16) {
	s.out = wire.Ack{Type: t, ID: id}.Append(s.out, s.v)
}

// publishAll sends messages 0 to total-1 of a stream, the even ones at QoS 1 and the odd ones at QoS 2.
func (s *reconnectingClient) publishAll(stream, total int) error {
	type outgoing struct {
		wire.Publish
		released bool
	}
	var inFlight []outgoing
	next := 0
	fill := func() {
		for ; len(inFlight) < 64 && next < total; next++ {
			m := wire.Publish{Topic: fmt.Append(nil, "soak/", stream), QoS: byte(1 + next%2), ID: uint16(next%packetIDs + 1)}
			m.Payload = binary.BigEndian.AppendUint32(nil, uint32(stream*total+next))
			s.out, m.Dup = m.Append(s.out, s.v), true
			inFlight = append(inFlight, outgoing{Publish: m})
		}
	}
	return s.run(func() {
		for _, m := range inFlight {
			if m.released {
				s.queueAck(wire.PUBREL, m.ID)
			} else {
				s.out = m.Append(s.out, s.v)
			}
		}
		fill()
	}, func(packet wire.Packet) bool {
		id := binary.BigEndian.Uint16(packet.Body)
		if i := slices.IndexFunc(inFlight, func(m outgoing) bool { return m.ID == id }); packet.Type() == wire.PUBREC {
			inFlight[i].released = true
			s.queueAck(wire.PUBREL, id)
		} else {
			inFlight = slices.Delete(inFlight, i, i+1)
		}
		fill()
		return len(inFlight) == 0
	})
}

// receiveAll counts the copies of each message, until it has had them all and then one on the topic "end".
func (s *reconnectingClient) receiveAll(copies []int) error {
	unreleased := map[uint16]bool{}
	return s.run(func() {}, func(packet wire.Packet) bool {
		if packet.Type() == wire.PUBREL {
			id := binary.BigEndian.Uint16(packet.Body)
			delete(unreleased, id)
			s.queueAck(wire.PUBCOMP, id)
			return false
		}
		var m wire.Publish
		if err := m.Parse(packet, s.v); err != nil || string(m.Topic) == "soak/end" {
			return true
		}
		if m.QoS == 1 || !unreleased[m.ID] {
			copies[binary.BigEndian.Uint32(m.Payload)]++
		}
		if m.QoS == 1 {
			s.queueAck(wire.PUBACK, m.ID)
		} else {
			unreleased[m.ID] = true
			s.queueAck(wire.PUBREC, m.ID)
		}
		return false
	})
}

func TestSoak(t *testing.T) {
	const streams = 4
	each := scaled(8000, 1_000_000) / streams
	onBothTransports(t, func(t *testing.T, r *testServer) {
		r.fillFirstLoop()
		var all []*reconnectingClient
		newClient := func() *reconnectingClient {
			n := len(all)
			s := &reconnectingClient{testClient: testClient{v: wire.V311 + wire.Version(n%2)}, addr: r.addr, id: fmt.Sprint("soak", n), random: rand.New(rand.NewPCG(4, uint64(n)))}
			all = append(all, s)
			return s
		}
		var publishers, subscribers sync.WaitGroup
		for range 2 {
			s := newClient()
			r.resume(s.v, s.id).subscribe("soak/+", 2).disconnect()
			subscribers.Go(func() {
				copies := make([]int, streams*each)
				err := s.receiveAll(copies)
				for i, n := range copies {
					if err != nil || n == 0 || n > 1 && i%2 == 1 {
						t.Errorf("%s got %d copies of message %d, at QoS %d: %v", s.id, n, i, 1+i%2, err)
						return
					}
				}
			})
		}
		for stream := range streams {
			s := newClient()
			publishers.Go(func() {
				if err := s.publishAll(stream, each); err != nil {
					t.Errorf("%s: %v", s.id, err)
				}
			})
		}
		publishers.Wait()
		r.client(wire.V311).publish(msg("soak/end", "", 1))
		subscribers.Wait()
		cuts := 0
		for _, s := range all {
			cuts += s.cuts
		}
		t.Logf("%d messages, %d cuts, %d waits", streams*each, cuts, r.count.pushedBack.Load())
	}, smallBacklog)
}

// connectAndSubscribe returns the connection of a new subscriber. It may be called from any goroutine.
func connectAndSubscribe(addr string, n int) (net.Conn, error) {
	conn, err := net.Dial("tcp", addr)
	if err != nil {
		return nil, err
	}
	will := msg("will", "gone", 0)
	request := (&wire.Connect{Version: wire.V311, CleanStart: true, KeepAlive: 600, ClientID: fmt.Sprint("n", n), Will: &will}).Append(nil)
	request = (&wire.Subscribe{ID: 1, Subscriptions: []wire.Subscription{{Filter: fmt.Sprint(n, "/+/x")}}}).Append(request, wire.V311)
	var reply [9]byte
	_, writeErr := conn.Write(request)
	deadlineErr := conn.SetDeadline(time.Now().Add(testTimeout))
	if _, err = io.ReadFull(conn, reply[:]); err != nil || string(reply[:]) != "\x20\x02\x00\x00\x90\x03\x00\x01\x00" {
		conn.Close()
		return nil, errors.Join(fmt.Errorf("client %d got % x", n, reply), writeErr, deadlineErr, err)
	}
	return conn, nil
}

func TestThousandConnectsAtOnce(t *testing.T) {
	r, conns, gate := start(t), make([]net.Conn, 1000), make(chan struct{})
	var all sync.WaitGroup
	for i := range conns {
		all.Go(func() {
			<-gate
			var err error
			if conns[i], err = connectAndSubscribe(r.addr, i); err != nil {
				t.Error(err)
			} else {
				t.Cleanup(func() { conns[i].Close() })
			}
		})
	}
	close(gate)
	all.Wait()
	r.waitForCounter(r.count.subscriptions, len(conns))
}

func TestConnectionChurnLeaksNothing(t *testing.T) {
	descriptors := func() int {
		open, _ := os.ReadDir("/dev/fd") // none where there is no such folder
		return len(open)
	}
	for _, portable := range []bool{false, true} {
		r := startOn(t, portable)
		cycle := func(times int) {
			for i := range times {
				conn, err := connectAndSubscribe(r.addr, i)
				if err != nil {
					t.Fatal(err)
				}
				if i%2 == 0 {
					_, _ = conn.Write([]byte{0xe0, 0}) // the client disconnects whether or not this write succeeds
				}
				_ = conn.(*net.TCPConn).SetLinger(0) // a reset leaves no port in TIME_WAIT
				conn.Close()
			}
			r.waitForCounter(r.count.sessions, 0)
		}
		goroutines, files := runtime.NumGoroutine(), descriptors()
		settled := func() int {
			testenv.Eventually(t, "goroutines and descriptors are back", func() bool {
				return runtime.NumGoroutine() <= goroutines && descriptors() <= files
			})
			return liveHeap()
		}
		cycle(100)
		heap := settled()
		cycle(scaled(1000, 100_000))
		grown := settled() - heap
		if t.Logf("the heap grew by %d bytes", grown); grown > 128<<10 {
			t.Error("the heap grew by more than 128 KiB")
		}
	}
}
