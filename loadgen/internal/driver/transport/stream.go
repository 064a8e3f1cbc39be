package transport

import (
	"context"
	"sync/atomic"

	"mqlab/loadgen/internal/clock"
	"mqlab/loadgen/internal/driver"
)

// idleReadSize is the initial size of a stream's read buffer. The buffer grows when a read fills it.
const idleReadSize = 512

// stream is the Conn that uses one goroutine to read and one to write.
type stream struct {
	base          *driver.Base
	handler       Handler
	socket        driver.Stream
	signal        chan struct{}
	writesStopped atomic.Bool // the last batch is written, or a write has failed

	open            context.Context
	close           context.CancelFunc
	consuming       context.Context
	cancelConsuming context.CancelFunc
	delay           driver.Delay
}

func startStream(base *driver.Base, h Handler, socket driver.Stream) {
	s := &stream{base: base, handler: h, socket: socket, signal: make(chan struct{}, 1), delay: driver.Delay{PerMessage: h.Client().Group.ConsumeDelay}}
	s.open, s.close = context.WithCancel(base.Open)
	s.consuming, s.cancelConsuming = context.WithCancel(s.open)
	large := h.Client().Group.MaxSize >= base.LargeSize
	h.Attach(s)
	base.Running.Go(func() { s.write(large) })
	base.Running.Go(func() {
		err := s.read()
		s.close()
		socket.Close()
		h.End(err)
	})
}

func (s *stream) Flush() {
	select {
	case s.signal <- struct{}{}:
	default:
	}
}

func (s *stream) FlushSoon()       { s.Flush() }
func (s *stream) StopConsuming()   { s.cancelConsuming() }
func (s *stream) AwaitDelay() bool { return s.delay.Wait(s.consuming) }

func (s *stream) CloseWrite() {
	if s.writesStopped.Load() {
		_ = s.socket.CloseWrite() // it fails only if the connection is over
	}
}

func (s *stream) Abort() {
	s.close()
	s.socket.Close()
}

// write returns on an error without reporting it. The reader will fail too, after it has read any reason that the broker sent.
func (s *stream) write(large bool) {
	for {
		select {
		case <-s.signal:
		case <-s.open.Done():
			return
		}
		for next := More; next == More; {
			if large && !s.base.AwaitTurn(s.open) {
				return
			}
			var out *Buffer
			var err error
			if out, next = s.handler.Produce(); out != nil {
				_, err = s.socket.Write(out.Bytes)
				out.Release()
			}
			if err != nil || next == Stop {
				s.writesStopped.Store(true)
				return
			}
		}
	}
}

func (s *stream) read() error {
	in := &Buffer{}
	for want := idleReadSize; ; {
		space := in.space(want)
		n, err := s.socket.Read(space)
		if n > 0 {
			in.extend(n)
			used, err := s.handler.Receive(clock.Now(), in.Bytes)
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
