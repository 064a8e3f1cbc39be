package amqp

import (
	"bytes"
	"math"
	"slices"

	wire "mqlab/internal/wire/amqp"
)

const (
	maxName = 255
	// maxTTL is RabbitMQ's bound on every time to live: ten years, in milliseconds.
	maxTTL = 10 * 365 * 24 * 60 * 60 * 1000
)

// overflow is what a queue at its length limit does with one more message.
type overflow uint8

const (
	dropHead overflow = iota
	rejectPublish
	rejectPublishDLX
)

// queueOptions are the arguments of queue.declare.
type queueOptions struct {
	arguments                         wire.Table // those of comparedArguments that were given
	quorum                            bool
	messageTTL, expires               int64 // milliseconds, or noTTL
	maxLength, maxBytes               int64
	overflow                          overflow
	deadLetterExchange, deadLetterKey wire.Value
}

// comparedArguments must be the same in every declaration of a queue. So must the queue's type.
var comparedArguments = []string{
	"x-message-ttl", "x-expires", "x-max-length", "x-max-length-bytes", "x-overflow",
	"x-dead-letter-exchange", "x-dead-letter-routing-key",
}

// unsupportedArguments maps a queue argument to the RabbitMQ feature that it asks for. Arguments that RabbitMQ does not
// know either are ignored, and so are those that only choose among a cluster's nodes.
var unsupportedArguments = map[string]string{
	"x-max-priority":                  "priority queues",
	"x-delivery-limit":                "delivery limits",
	"x-consumer-timeout":              "consumer timeouts",
	"x-queue-version":                 "queue storage options",
	"x-max-in-memory-length":          "queue storage options",
	"x-max-in-memory-bytes":           "queue storage options",
	"x-max-age":                       "streams",
	"x-stream-max-segment-size-bytes": "streams",
	"x-stream-filter-size-bytes":      "streams",
	"x-initial-cluster-size":          "streams",
}

func unsupported(feature, asked string) *wire.Error {
	return wire.Errorf(wire.PreconditionFailed, "mqlab does not support %s (%s)", feature, asked)
}

func invalidArgument(name, want string) *wire.Error {
	return wire.Errorf(wire.PreconditionFailed, "invalid arg '%s': want %s", name, want)
}

func parseQueueOptions(arguments wire.Table) (queueOptions, *wire.Error) {
	o := queueOptions{messageTTL: noTTL, expires: noTTL, maxLength: math.MaxInt64, maxBytes: math.MaxInt64}
	for _, name := range comparedArguments {
		if v := arguments.Get(name); v.Present() {
			o.arguments = o.arguments.Add(name, v)
		}
	}
	for name, v := range arguments.All() {
		if err := o.set(string(name), v); err != nil {
			return o, err
		}
	}
	for name, v := range o.arguments.All() { // of a repeated argument the first counts, since that one is compared and stored
		_ = o.set(string(name), v) // it has just been checked
	}
	if !o.quorum && arguments.Get("x-dead-letter-strategy").Present() {
		return o, invalidArgument("x-dead-letter-strategy", "a quorum queue with it")
	}
	o.deadLetterExchange = o.arguments.Get("x-dead-letter-exchange")
	o.deadLetterKey = o.arguments.Get("x-dead-letter-routing-key")
	if o.deadLetterKey.Present() && !o.deadLetterExchange.Present() {
		return o, invalidArgument("x-dead-letter-routing-key", "x-dead-letter-exchange with it")
	}
	return o, nil
}

func (o *queueOptions) set(name string, v wire.Value) (err *wire.Error) {
	var choice int
	switch name {
	case "x-message-ttl":
		o.messageTTL, err = integer(name, v, 0, maxTTL)
	case "x-expires":
		o.expires, err = integer(name, v, 1, maxTTL)
	case "x-max-length":
		o.maxLength, err = integer(name, v, 0, math.MaxInt64)
	case "x-max-length-bytes":
		o.maxBytes, err = integer(name, v, 0, math.MaxInt64)
	case "x-dead-letter-exchange", "x-dead-letter-routing-key":
		err = checkName(name, v)
	case "x-overflow":
		choice, err = oneOf(name, v, "drop-head", "reject-publish", "reject-publish-dlx")
		o.overflow = overflow(choice)
	case "x-queue-type":
		if choice, err = oneOf(name, v, "classic", "quorum", "stream"); choice == 2 {
			err = unsupported("streams", "x-queue-type=stream")
		}
		o.quorum = choice == 1
	case "x-queue-mode":
		if choice, err = oneOf(name, v, "default", "lazy"); choice == 1 {
			err = unsupported("lazy queues", "x-queue-mode=lazy")
		}
	case "x-dead-letter-strategy":
		if choice, err = oneOf(name, v, "at-most-once", "at-least-once"); choice == 1 {
			err = unsupported("at-least-once dead-lettering", name)
		}
	case "x-single-active-consumer":
		if v.Kind != wire.KindBool || v.IsTrue() {
			err = unsupported("single active consumers", name)
		}
	default:
		if feature, ok := unsupportedArguments[name]; ok {
			err = unsupported(feature, name)
		}
	}
	return err
}

func integer(name string, v wire.Value, least, most int64) (int64, *wire.Error) {
	n, ok := v.Int()
	if !ok || n < least || n > most {
		return 0, wire.Errorf(wire.PreconditionFailed, "invalid arg '%s': want an integer from %d to %d", name, least, most)
	}
	return n, nil
}

func oneOf(name string, v wire.Value, choices ...string) (int, *wire.Error) {
	i := slices.Index(choices, string(v.Data))
	if v.Kind != wire.KindString || i < 0 {
		return 0, wire.Errorf(wire.PreconditionFailed, "invalid arg '%s': want one of %q", name, choices)
	}
	return i, nil
}

func checkName(argument string, v wire.Value) *wire.Error {
	if v.Kind != wire.KindString || len(v.Data) > maxName {
		return invalidArgument(argument, "a string of at most 255 bytes")
	}
	return nil
}

func checkConsumerArguments(arguments wire.Table) *wire.Error {
	for name, v := range arguments.All() {
		switch string(name) {
		case "x-priority":
			if n, ok := v.Int(); !ok || n != 0 {
				return unsupported("consumer priorities", "x-priority")
			}
		case "x-credit":
			return unsupported("consumer credit", "x-credit")
		case "x-stream-offset", "x-stream-filter", "x-stream-match-unfiltered":
			return unsupported("streams", string(name))
		}
	}
	return nil
}

// sorted returns a copy with the fields in order of name, since clients send a table in any order.
func sorted(table wire.Table) wire.Table {
	type field struct {
		name  []byte
		value wire.Value
	}
	var fields []field
	for name, v := range table.All() {
		fields = append(fields, field{name, v})
	}
	slices.SortStableFunc(fields, func(a, b field) int { return bytes.Compare(a.name, b.name) })
	var out wire.Table
	for _, f := range fields {
		out = out.Add(string(f.name), f.value)
	}
	return out
}
