// Package transport does the I/O of the native driver's connections. It knows no protocol: a Handler parses the input
// and produces the output.
//
// On Linux a connection runs on an event loop, where an idle client has no goroutine or buffer, with or without TLS and
// WebSocket. Otherwise it has a pair of goroutines.
package transport

import (
	"context"
	"net"

	"mqlab/internal/wire/layers"
	"mqlab/loadgen/internal/driver"
)

// Handler is the protocol's side of a connection. One goroutine calls Receive and finally End. One goroutine at a time
// calls Produce, which may be while Receive runs, from inside Conn.Flush, or after End.
type Handler interface {
	// Client returns the client that the connection belongs to.
	Client() *driver.Client
	// Attach is the first call. It gives the handler its connection.
	Attach(c Conn)
	// Receive handles the start of the input, which was read just before now, and returns how much it has used. The rest
	// is offered again when more has arrived. An error ends the connection. Receive keeps no part of in, and does not block
	// unless the group has a ConsumeDelay.
	Receive(now int64, in []byte) (used int, err error)
	// Produce returns the bytes for one write, or nil if there are none. The transport releases the buffer.
	Produce() (out *Buffer, next Step)
	// End says that the socket is closed, and why.
	End(err error)
}

// Step says what the transport does after it has written a batch.
type Step uint8

// The steps.
const (
	Idle Step = iota // wait for the next flush
	More             // the batch is full, so produce again
	Stop             // the batch is the last, so write nothing more
)

// Conn is the transport's side of a connection. Only AwaitDelay blocks.
type Conn interface {
	// Flush writes the output, at once where that is possible.
	Flush()
	// FlushSoon writes the output after the current input has been handled, because that input may add to the output.
	FlushSoon()
	// AwaitDelay waits for the group's ConsumeDelay. A slow consumer calls it before each delivery, on one goroutine at a time,
	// and drops the delivery if it reports false.
	AwaitDelay() bool
	// StopConsuming makes AwaitDelay report false without waiting.
	StopConsuming()
	// CloseWrite closes the writing half of the socket, if the last batch has been written or a write has failed.
	CloseWrite()
	// Abort ends the connection at once.
	Abort()
}

// Dialer opens the connections of one driver. They end when the driver closes.
type Dialer struct {
	base  *driver.Base
	loops *loops // nil on systems other than Linux
}

// NewDialer returns a dialer with nothing connected.
func NewDialer(base *driver.Base) (*Dialer, error) {
	loops, err := startLoops(base)
	if err != nil {
		return nil, driver.Exhausted(err)
	}
	context.AfterFunc(base.Open, loops.stop)
	return &Dialer{base, loops}, nil
}

// Dial connects the handler's client. The handler's End is called only if Dial succeeds.
//
// A slow consumer sleeps, and a connection that is cut waits, so neither can share an event loop.
func (d *Dialer) Dial(ctx context.Context, h Handler) error {
	client := h.Client()
	if link := client.Link; d.loops != nil && client.Group.ConsumeDelay == 0 && (link == nil || !link.MayBeCut) {
		awaitTurn := func() { d.loops.awaitTurn(ctx) }
		return d.base.Dialer.HandOver(ctx, link, client.Login().Certificate, awaitTurn, func(tcp *net.TCPConn, stack *layers.Stack) error {
			return d.base.WhileOpen(func() error { return driver.Exhausted(d.loops.register(h, tcp, stack)) })
		})
	}
	stream, err := d.base.Dialer.DialOver(ctx, client.Link, client.Login().Certificate)
	if err != nil {
		return err
	}
	// If the driver has closed, its dialer closes the stream.
	return d.base.WhileOpen(func() error {
		startStream(d.base, h, stream)
		return nil
	})
}
