package amqp

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"

	amqp091 "github.com/rabbitmq/amqp091-go"

	wire "mqlab/internal/wire/amqp"
)

// libraryChannel is the channel of amqp091-go.
type libraryChannel struct{ *amqp091.Channel }

func (ch libraryChannel) close() {
	_ = ch.Close() // it fails only with the connection, which the next request shows
}

func (ch libraryChannel) call(m *wire.Method) (status queueStatus, err error) {
	queue, exchange, key, arguments := string(m.Queue), string(m.Exchange), string(m.RoutingKey), libraryTable(m.Arguments)
	switch m.ID {
	case wire.ExchangeDeclare:
		declare := ch.ExchangeDeclare
		if m.Passive {
			declare = ch.ExchangeDeclarePassive
		}
		err = declare(exchange, string(m.Type), m.Durable, m.AutoDelete, m.Internal, false, arguments)
	case wire.ExchangeBind:
		err = ch.ExchangeBind(string(m.Destination), key, exchange, false, arguments)
	case wire.ExchangeDelete:
		err = ch.ExchangeDelete(exchange, m.IfUnused, false)
	case wire.QueueDeclare:
		declare := ch.QueueDeclare
		if m.Passive {
			declare = ch.QueueDeclarePassive
		}
		var q amqp091.Queue
		q, err = declare(queue, m.Durable, m.AutoDelete, m.Exclusive, false, arguments)
		status = queueStatus{q.Name, q.Messages, q.Consumers}
	case wire.QueueBind:
		err = ch.QueueBind(queue, key, exchange, false, arguments)
	case wire.QueueDelete:
		_, err = ch.QueueDelete(queue, m.IfUnused, m.IfEmpty, false)
	case wire.BasicQos:
		err = ch.Qos(int(m.PrefetchCount), int(m.PrefetchSize), m.Global)
	case wire.BasicCancel:
		err = ch.Cancel(string(m.ConsumerTag), false)
	case wire.ConfirmSelect:
		err = ch.Confirm(false)
	default:
		err = fmt.Errorf("the driver amqp091 cannot send the method %v", m.ID)
	}
	return status, asException(err)
}

// asException returns an *exception for an error that the broker sent, and any other error as it is.
func asException(err error) error {
	if reply, ok := errors.AsType[*amqp091.Error](err); ok && reply.Server {
		return &exception{wire.Code(reply.Code), reply.Reason}
	}
	return err
}

// libraryTable decodes a table that has only the kinds of value that fieldValue returns.
func libraryTable(encoded wire.Table) amqp091.Table {
	t := amqp091.Table{}
	for name, v := range encoded.All() {
		switch n, _ := v.Int(); v.Kind {
		case wire.KindInt32:
			t[string(name)] = int32(n)
		case wire.KindInt64:
			t[string(name)] = n
		case wire.KindFloat64:
			t[string(name)] = math.Float64frombits(binary.BigEndian.Uint64(v.Data))
		case wire.KindBool:
			t[string(name)] = v.IsTrue()
		default:
			t[string(name)] = string(v.Data)
		}
	}
	return t
}
