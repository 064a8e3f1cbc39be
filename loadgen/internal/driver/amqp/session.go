package amqp

import (
	"context"
	"fmt"

	wire "mqlab/internal/wire/amqp"
	"mqlab/loadgen/internal/driver"
)

// session is a connection that has logged in.
type session interface {
	openChannel() (channel, error)
	isClosed() bool
	// abort closes the socket, which makes every request return.
	abort()
	// explain turns the error of a request into one for the user.
	explain(err error) error
}

// channel is a channel of a session.
type channel interface {
	// call sends a request and waits for the answer, of which only that to queue.declare has anything to return.
	// A refusal is an *exception.
	call(request *wire.Method) (queueStatus, error)
	close()
}

// queueStatus is the answer to queue.declare.
type queueStatus struct {
	name                string
	messages, consumers int
}

// ask is call for a request whose answer is not needed.
func ask(ch channel, request *wire.Method) error {
	_, err := ch.call(request)
	return err
}

// within runs requests, which cannot be cancelled, and aborts the connection if ctx ends first.
func within(ctx context.Context, s session, what string, requests func() error) error {
	stopAbort := context.AfterFunc(ctx, s.abort)
	err := requests()
	if !stopAbort() {
		return fmt.Errorf("the broker did not answer %s in time (%w)", what, context.Cause(ctx))
	}
	if err != nil {
		return driver.ExplainLoss(s.explain(err))
	}
	return nil
}

// requester makes requests that the broker may refuse. A refusal closes the channel, so the requester has one of its own,
// which it opens only when a request needs it.
type requester struct {
	session session
	channel channel
}

func (r *requester) do(request func(channel) error) (err error) {
	if r.channel == nil {
		if r.channel, err = r.session.openChannel(); err != nil {
			return err
		}
	}
	if err = request(r.channel); err != nil {
		r.close()
	}
	return err
}

func (r *requester) close() {
	if r.channel != nil {
		r.channel.close()
		r.channel = nil
	}
}
