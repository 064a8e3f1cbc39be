package key

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"mqlab/internal/lazy"
	"mqlab/internal/quantity"
	"mqlab/loadgen/internal/spec"
)

// amqpKeys describe the exchange, the queues and the messages of an AMQP load.
var amqpKeys = []Key{
	{Name: "exchange", Scope: Load, Only: AMQP, Default: "direct", Common: true, Syntax: exchangeType, Help: "the AMQP exchange type", Set: func(f *Fields, v Value) { f.Load.Exchange = v.Text }},
	{Name: "exchange-name", Scope: Load, Only: AMQP, Syntax: text("NAME", notEmpty, plainText, shortString), Help: "the AMQP exchange, which is used as it is if it exists (default: a new one)", Set: func(f *Fields, v Value) { f.Load.Topology.ExchangeName = v.Text }},
	{Name: "queue-type", Scope: Load, Only: AMQP, Default: "classic", Syntax: queueType, Help: "the AMQP queue type", Set: func(f *Fields, v Value) { f.Load.QueueType = v.Text }},
	{Name: "queue-arg", Scope: Load, Only: AMQP, List: true, Syntax: assignment("x-max-length=1000", readQueueArgument), Help: "an argument of the AMQP queues that mqlab creates, such as x-max-length=1000", Set: func(f *Fields, v Value) {
		f.Load.Topology.QueueArguments = append(f.Load.Topology.QueueArguments, tableField(v.Text))
	}},
	{Name: "property", Scope: Client, Only: Publishers | AMQP, List: true, Syntax: assignment("content-type=application/json", readProperty), Help: "a property of each AMQP message, such as priority=5 or header.region=eu", Set: func(f *Fields, v Value) {
		setProperty(&f.Group.Properties, v.Text)
	}},
}

const (
	// maxShortString is the longest name or property that AMQP can carry, in bytes.
	maxShortString = 255
	// maxFieldValue bounds one header or argument. All of them must fit in one frame, which RabbitMQ limits to 128 KiB.
	maxFieldValue = 64 << 10
	headerPrefix  = "header."
)

var queueType = choice("classic", "quorum")

var exchangeType = func() Syntax {
	s := choice("default", "direct", "fanout fan-out", "topic", "headers")
	read := s.Read
	s.Read = func(text string) (Value, error) {
		v, err := read(text)
		if err != nil {
			err = fmt.Errorf("%w; this is the type, and the name goes in exchange-name", err)
		}
		return v, err
	}
	return s
}()

func shortString(text string) error {
	if len(text) > maxShortString {
		return fmt.Errorf("%.40q is over AMQP's limit of %d bytes", text, maxShortString)
	}
	return nil
}

// assignment reads NAME=VALUE. The function canonical checks the two, and returns them in their canonical form.
func assignment(example string, canonical func(name, value string) (string, string, error)) Syntax {
	s := text("NAME=VALUE", plainText)
	read := s.Read
	s.jsonTypes, s.pattern = []string{"string"}, "="
	s.Read = func(text string) (Value, error) {
		if _, err := read(text); err != nil {
			return Value{}, err
		}
		name, value, found := strings.Cut(text, "=")
		name, value = strings.TrimSpace(name), strings.TrimSpace(value)
		switch {
		case !found || name == "":
			return Value{}, fmt.Errorf("%.40q is not NAME=VALUE, such as %s", text, example)
		case len(value) > maxFieldValue:
			return Value{}, fmt.Errorf("the value of %.40s is over the limit of %s", name, quantity.FormatSize(maxFieldValue))
		}
		if err := shortString(name); err != nil {
			return Value{}, err
		}
		name, value, err := canonical(name, value)
		return Value{Text: name + "=" + value}, err
	}
	return s
}

// number matches a number as JSON writes it, without an exponent. So 007 and 1e5 stay strings.
var number = lazy.Regexp(`^-?(0|[1-9][0-9]*)(\.[0-9]+)?$`)

// tableField gives the value of NAME=VALUE its type. Quotes make any value a string.
func tableField(assignment string) spec.TableField {
	name, value, _ := strings.Cut(assignment, "=")
	f := spec.TableField{Name: name, Text: unquoted(value)}
	_, notInteger := strconv.ParseInt(value, 10, 64)
	_, notFloat := strconv.ParseFloat(value, 64)
	switch {
	case name == "x-dead-letter-exchange" || name == "x-dead-letter-routing-key": // these are names, whatever they look like
	case value == "true" || value == "false":
		f.Type = spec.BooleanField
	case !number().MatchString(value):
	case notInteger == nil:
		f.Type = spec.IntegerField
	case notFloat == nil && strings.Contains(value, "."):
		f.Type = spec.FloatField
	}
	return f
}

func unquoted(value string) string {
	if last := len(value) - 1; last > 0 && value[0] == value[last] && (value[0] == '"' || value[0] == '\'') {
		return value[1:last]
	}
	return value
}

// wholeNumber reads a value with a numeric syntax, and writes it as plain digits.
func wholeNumber(s Syntax, name, value string) (string, string, error) {
	v, err := s.Read(value)
	if err != nil {
		return "", "", fmt.Errorf("%s: %w", name, err)
	}
	return name, strconv.FormatInt(int64(v.number()), 10), nil
}

// milliseconds reads a number of milliseconds, as AMQP brokers count them, or a duration with its unit.
func milliseconds(name, value string) (string, string, error) {
	const limit = 10 * 365 * 24 * 3600 // RabbitMQ's, in seconds
	if number().MatchString(value) {
		return wholeNumber(count(0, limit*1000), name, value)
	}
	v, err := duration(0, limit).Read(value)
	if err != nil {
		return "", "", fmt.Errorf("%s: %w", name, err)
	}
	ms := v.duration().Milliseconds()
	if ms == 0 && v.number() > 0 {
		return "", "", fmt.Errorf("%s: %.40s is less than a millisecond, which brokers count in", name, value)
	}
	return name, strconv.FormatInt(ms, 10), nil
}

func readQueueArgument(name, value string) (string, string, error) {
	const limit = 1 << 53
	switch name {
	case "x-queue-type":
		if unquoted(value) == "stream" {
			return "", "", errors.New("each consumer of a stream gets every message, which cannot be accounted for as a queue; use classic or quorum")
		}
		v, err := queueType.Read(unquoted(value))
		return name, v.Text, err
	case "x-message-ttl", "x-expires", "x-consumer-timeout":
		return milliseconds(name, value)
	case "x-max-length":
		return wholeNumber(count(0, limit), name, value)
	case "x-max-length-bytes":
		return wholeNumber(size(0, limit), name, value)
	}
	return name, value, nil
}

// stringProperties gives the field of each property that is a string on the wire.
func stringProperties(p *spec.MessageProperties) map[string]*string {
	return map[string]*string{
		"content-type": &p.ContentType, "content-encoding": &p.ContentEncoding, "type": &p.Type, "app-id": &p.AppID, "user-id": &p.UserID,
		"message-id": &p.MessageID, "correlation-id": &p.CorrelationID, "reply-to": &p.ReplyTo, "expiration": &p.Expiration,
	}
}

var propertyNames = append(slices.Sorted(maps.Keys(stringProperties(&spec.MessageProperties{}))), "priority", "timestamp")

// readProperty also takes the spellings of client libraries, such as content_type and contentType.
func readProperty(written, value string) (string, string, error) {
	if prefix, header, _ := strings.Cut(written, "."); header != "" && (prefix == "header" || prefix == "headers") {
		if header == "CC" || header == "BCC" {
			return "", "", fmt.Errorf("the header %s changes where a message is routed, so it could not be accounted for; give more topics instead", header)
		}
		if header == spec.RunHeader {
			return "", "", fmt.Errorf("mqlab sets the header %s itself; give this one another name", header)
		}
		return headerPrefix + header, value, nil
	}
	letters := func(name string) string { return strings.ToLower(strings.NewReplacer("-", "", "_", "").Replace(name)) }
	at := slices.IndexFunc(propertyNames, func(name string) bool { return letters(name) == letters(written) })
	switch {
	case letters(written) == "deliverymode":
		return "", "", errors.New("set the delivery mode with the key persistent")
	case at < 0:
		return "", "", fmt.Errorf("%.40q is not one of %s; for a header, write %s%.40[1]s%[4]s",
			written, strings.Join(propertyNames, ", "), headerPrefix, Suggest(written, propertyNames))
	}
	switch name := propertyNames[at]; {
	case unquoted(value) == "":
		return "", "", fmt.Errorf("the value of %s is empty", name)
	case name == "priority":
		return wholeNumber(count(0, 255), name, value)
	case name == "expiration":
		return milliseconds(name, unquoted(value))
	case name == "timestamp" && value != "now":
		return "", "", errors.New("write timestamp=now, which gives each message the time at which it is sent")
	default:
		return name, value, shortString(unquoted(value))
	}
}

func setProperty(p *spec.MessageProperties, assignment string) {
	switch name, value, _ := strings.Cut(assignment, "="); {
	case strings.HasPrefix(name, headerPrefix):
		p.Headers = append(p.Headers, tableField(assignment[len(headerPrefix):]))
	case name == "priority":
		priority, _ := strconv.ParseUint(value, 10, 8) // readProperty has checked it
		p.Priority = uint8(priority)
	case name == "timestamp":
		p.Timestamp = true
	default:
		*stringProperties(p)[name] = unquoted(value)
	}
}
