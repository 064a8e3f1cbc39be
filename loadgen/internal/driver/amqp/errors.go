package amqp

import (
	"errors"
	"fmt"
	"strings"
	"time"

	wire "mqlab/internal/wire/amqp"
	"mqlab/loadgen/internal/driver"
)

// exception is the broker's reason for closing a channel or the connection.
type exception struct {
	code   wire.Code
	reason string
}

func (e *exception) Error() string { return fmt.Sprintf("%d %s", e.code, e.reason) }

// internalError is the reply code for a failure of the broker itself.
const internalError wire.Code = 541

// classify returns the error for the user.
func (e *exception) classify() error {
	text := e.Error()
	// RabbitMQ reports its limits on connections and queues under the codes for what is forbidden.
	quota := strings.Contains(e.reason, " limit ") && strings.Contains(e.reason, "reached")
	switch {
	case strings.Contains(e.reason, "delivery acknowledgement on channel"): // RabbitMQ's consumer_timeout is not a refusal
		return fmt.Errorf("the broker dropped a slow consumer: %s", text)
	case e.code == wire.ResourceError || quota:
		return fmt.Errorf("%w: %s", driver.ErrBusy, text)
	case e.code == wire.ConnectionForced || e.code == internalError:
		return fmt.Errorf("the broker closed the connection: %s", text)
	}
	return fmt.Errorf("%w: %s", driver.ErrRefused, text)
}

// replyCode returns the code with which the broker refused a request, or 0 for any other outcome.
func replyCode(err error) wire.Code {
	if e, ok := errors.AsType[*exception](err); ok {
		return e.code
	}
	return 0
}

// replyReason returns the text of a refusal that has a replyCode.
func replyReason(err error) string {
	e, _ := errors.AsType[*exception](err)
	return e.reason
}

// advise adds advice to the broker's reason, if the broker refused with that code.
func advise(err error, code wire.Code, advice string) error {
	if replyCode(err) != code {
		return err
	}
	return &exception{code, replyReason(err) + "; " + advice}
}

// nack is the reason for a refusal. The broker itself gives none.
type nack struct{}

func (nack) String() string { return "basic.nack; a queue may be at its length limit, or have failed" }

var (
	errNacked    = fmt.Errorf("%w a message with %v; to count refusals and go on, use --tolerate-refusals", driver.ErrRefused, nack{})
	errCancelled = errors.New("the broker cancelled the consumer; its queue was deleted or has failed")
)

func silenceError(timeout time.Duration) error {
	return fmt.Errorf("the broker sent nothing for %v, which is two heartbeats", timeout)
}

// whileBlocked adds the reason in connection.blocked to the cause of a lost connection.
func whileBlocked(cause error, reason string) error {
	return fmt.Errorf("%w, while the broker had blocked publishing (%s)", cause, reason)
}
