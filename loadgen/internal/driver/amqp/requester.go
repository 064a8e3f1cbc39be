package amqp

import (
	"errors"

	amqp091 "github.com/rabbitmq/amqp091-go"
)

// requester makes requests that the broker may refuse. A refusal closes the channel, so the requester has one of its own,
// which it opens only when a request needs it.
type requester struct {
	connection *amqp091.Connection
	channel    *amqp091.Channel
}

func (r *requester) do(request func(*amqp091.Channel) error) (err error) {
	if r.channel == nil {
		if r.channel, err = r.connection.Channel(); err != nil {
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
		_ = r.channel.Close() // it fails only with the connection, which the next request shows
		r.channel = nil
	}
}

// replyCode returns the code with which the broker refused a request, or 0 for any other outcome.
func replyCode(err error) int {
	if reply, ok := errors.AsType[*amqp091.Error](err); ok && reply.Server {
		return reply.Code
	}
	return 0
}

// replyReason returns the text of a refusal that has a replyCode.
func replyReason(err error) string {
	reply, _ := errors.AsType[*amqp091.Error](err)
	return reply.Reason
}

// advise adds advice to the broker's reason, if the broker refused with that code.
func advise(err error, code int, advice string) error {
	reply, ok := errors.AsType[*amqp091.Error](err)
	if !ok || !reply.Server || reply.Code != code {
		return err
	}
	advised := *reply
	advised.Reason += "; " + advice
	return &advised
}
