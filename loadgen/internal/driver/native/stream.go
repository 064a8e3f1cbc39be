package native

import (
	"context"
	"sync/atomic"

	"mqlab/internal/wire/mqtt"
	"mqlab/loadgen/internal/clock"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/driver/mqttclient"
)

// idleReadSize is the initial size of a stream's read buffer. The buffer grows when a read fills it.
const idleReadSize = 512

// stream is the transport that uses one goroutine to read and one to write.
type stream struct {
	conn           *conn
	socket         driver.Stream
	signal         chan struct{}
	disconnectSent atomic.Bool // also set when a write has failed

	open            context.Context
	close           context.CancelFunc
	consuming       context.Context
	cancelConsuming context.CancelFunc
	delay           driver.Delay
}

func startStream(c *conn, socket driver.Stream) {
	s := &stream{conn: c, socket: socket, signal: make(chan struct{}, 1), delay: driver.Delay{PerMessage: c.client.Group.ConsumeDelay}}
	s.open, s.close = context.WithCancel(c.driver.Open)
	s.consuming, s.cancelConsuming = context.WithCancel(s.open)
	c.transport = s
	c.driver.Running.Go(s.write)
	c.driver.Running.Go(func() {
		err := s.read()
		s.close()
		socket.Close()
		c.end(err)
	})
}

func (s *stream) flush() {
	select {
	case s.signal <- struct{}{}:
	default:
	}
}

func (s *stream) flushSoon()     { s.flush() }
func (s *stream) stopConsuming() { s.cancelConsuming() }

func (s *stream) closeWrite() {
	if s.disconnectSent.Load() {
		_ = s.socket.CloseWrite() // it fails only if the connection is over
	}
}

func (s *stream) abort() {
	s.close()
	s.socket.Close()
}

// write returns on an error without reporting it. The reader will fail too, after it has read any reason that the broker sent.
func (s *stream) write() {
	large := s.conn.client.Group.MaxSize >= s.conn.driver.LargeSize
	for {
		select {
		case <-s.signal:
		case <-s.open.Done():
			return
		}
		for next := stepProduce; next == stepProduce; {
			if large && !s.conn.driver.AwaitTurn(s.open) {
				return
			}
			var out *buffer
			var err error
			if out, next = s.conn.produce(); out != nil {
				_, err = s.socket.Write(out.bytes)
				out.release()
			}
			if err != nil || next == stepStop {
				s.disconnectSent.Store(true)
				return
			}
		}
	}
}

func (s *stream) read() error {
	in := &buffer{}
	for want := idleReadSize; ; {
		space := in.space(want)
		n, err := s.socket.Read(space)
		if n > 0 {
			in.extend(n)
			used, err := s.consume(in.bytes)
			if err != nil {
				return err
			}
			in.drop(used)
		}
		if err != nil {
			return err
		}
		// A slow consumer leaves its backlog with the broker.
		if n == len(space) && s.delay.PerMessage == 0 {
			want = min(2*want, readSize)
		}
	}
}

func (s *stream) consume(in []byte) (used int, err error) {
	if s.delay.PerMessage == 0 || !s.conn.gotConnack && mqtt.Type(in[0]>>4) != mqtt.CONNACK {
		return s.conn.receive(clock.Now(), in)
	}
	for {
		packet, size, err := mqtt.Next(in[used:], mqtt.MaxPacketSize)
		if size == 0 {
			return used, mqttclient.ProtocolViolation(err)
		}
		if packet.Type() != mqtt.PUBLISH || s.delay.Wait(s.consuming) {
			if _, err := s.conn.receive(clock.Now(), in[used:used+size]); err != nil {
				return used, err
			}
		}
		used += size
	}
}
