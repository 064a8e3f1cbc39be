package amqp

import "encoding/binary"

// Method is the payload of a method frame. ID says which of the other fields it has; see layout.
// One struct for all methods lets a connection decode into the same value again and again.
type Method struct {
	ID MethodID

	Queue, Exchange, RoutingKey, ConsumerTag []byte
	// Destination is the receiving exchange of exchange.bind and exchange.unbind, whose source is Exchange.
	Destination []byte
	Type        []byte // of an exchange
	// Arguments also holds the peer's properties in connection.start and start-ok.
	Arguments Table

	DeliveryTag                 uint64
	MessageCount, ConsumerCount uint32
	PrefetchSize                uint32
	PrefetchCount               uint16

	Passive, Durable, Exclusive, AutoDelete, Internal, NoWait bool
	IfUnused, IfEmpty, Global, NoLocal, NoAck, Active         bool
	Mandatory, Immediate, Redelivered, Multiple, Requeue      bool

	Code  Code
	Text  []byte   // a reply text or a reason
	Cause MethodID // the method that caused a close

	Mechanism, Response, Locale, VirtualHost []byte
	ChannelMax, Heartbeat                    uint16
	FrameMax                                 uint32
}

// Parse replaces m with the method in a frame's payload.
func (m *Method) Parse(payload []byte) *Error {
	*m = Method{}
	c := cursor{buf: payload}
	c.long((*uint32)(&m.ID))
	if !m.layout(&c) {
		return Errorf(FrameError, "unknown method %v", m.ID)
	}
	if !c.complete() {
		return Errorf(FrameError, "cannot decode method %v", m.ID)
	}
	return nil
}

// Append appends m as a frame.
func (m *Method) Append(out []byte, channel uint16) []byte {
	c := cursor{buf: beginFrame(out, FrameMethod, channel, 0), writing: true}
	start := len(c.buf)
	c.long((*uint32)(&m.ID))
	m.layout(&c)
	binary.BigEndian.PutUint32(c.buf[start-4:], uint32(len(c.buf)-start))
	return append(c.buf, frameEnd)
}

// AppendDeliver appends a basic.deliver frame. It is a fast path for the method that a broker sends most often.
func AppendDeliver(out []byte, channel uint16, consumerTag string, tag uint64, redelivered bool, exchange, key []byte) []byte {
	out = beginFrame(out, FrameMethod, channel, 16+len(consumerTag)+len(exchange)+len(key))
	out = binary.BigEndian.AppendUint32(out, uint32(BasicDeliver))
	out = binary.BigEndian.AppendUint64(appendShortString(out, consumerTag), tag)
	out = appendShortString(append(out, bit(redelivered)), exchange)
	return append(appendShortString(out, key), frameEnd)
}

// layout visits the method's fields in wire order, and reports whether it knows the method.
func (m *Method) layout(c *cursor) bool {
	switch m.ID >> 16 {
	case classBasic:
		return m.basicLayout(c)
	case classConnection, classChannel:
		return m.sessionLayout(c)
	default:
		return m.topologyLayout(c)
	}
}

func (m *Method) sessionLayout(c *cursor) bool {
	switch m.ID {
	case ConnectionStart:
		version := uint16(9) // major 0, minor 9
		c.short(&version)
		c.table(&m.Arguments)
		c.longstr(&m.Mechanism)
		c.longstr(&m.Locale)
	case ConnectionStartOk:
		c.table(&m.Arguments)
		c.shortstr(&m.Mechanism)
		c.longstr(&m.Response)
		c.shortstr(&m.Locale)
	case ConnectionTune, ConnectionTuneOk:
		c.short(&m.ChannelMax)
		c.long(&m.FrameMax)
		c.short(&m.Heartbeat)
	case ConnectionOpen:
		c.shortstr(&m.VirtualHost)
		c.reservedString()
		c.bits()
	case ConnectionOpenOk, ChannelOpen:
		c.reservedString()
	case ConnectionClose, ChannelClose:
		c.short((*uint16)(&m.Code))
		c.shortstr(&m.Text)
		c.long((*uint32)(&m.Cause))
	case ConnectionBlocked:
		c.shortstr(&m.Text)
	case ConnectionUpdateSecret:
		c.longstr(&m.Response)
		c.shortstr(&m.Text)
	case ChannelOpenOk:
		c.longstr(new([]byte))
	case ChannelFlow, ChannelFlowOk:
		c.bits(&m.Active)
	case ConnectionCloseOk, ConnectionUnblocked, ConnectionUpdateSecretOk, ChannelCloseOk:
	default:
		return false
	}
	return true
}

func (m *Method) topologyLayout(c *cursor) bool {
	switch m.ID {
	case ExchangeDeclare:
		c.reservedShort()
		c.shortstr(&m.Exchange)
		c.shortstr(&m.Type)
		c.bits(&m.Passive, &m.Durable, &m.AutoDelete, &m.Internal, &m.NoWait)
		c.table(&m.Arguments)
	case ExchangeDelete:
		c.reservedShort()
		c.shortstr(&m.Exchange)
		c.bits(&m.IfUnused, &m.NoWait)
	case ExchangeBind, ExchangeUnbind:
		c.reservedShort()
		c.shortstr(&m.Destination)
		c.shortstr(&m.Exchange)
		c.shortstr(&m.RoutingKey)
		c.bits(&m.NoWait)
		c.table(&m.Arguments)
	case QueueDeclare:
		c.reservedShort()
		c.shortstr(&m.Queue)
		c.bits(&m.Passive, &m.Durable, &m.Exclusive, &m.AutoDelete, &m.NoWait)
		c.table(&m.Arguments)
	case QueueDeclareOk:
		c.shortstr(&m.Queue)
		c.long(&m.MessageCount)
		c.long(&m.ConsumerCount)
	case QueueBind, QueueUnbind:
		c.reservedShort()
		c.shortstr(&m.Queue)
		c.shortstr(&m.Exchange)
		c.shortstr(&m.RoutingKey)
		if m.ID == QueueBind {
			c.bits(&m.NoWait)
		}
		c.table(&m.Arguments)
	case QueuePurge:
		c.reservedShort()
		c.shortstr(&m.Queue)
		c.bits(&m.NoWait)
	case QueueDelete:
		c.reservedShort()
		c.shortstr(&m.Queue)
		c.bits(&m.IfUnused, &m.IfEmpty, &m.NoWait)
	case QueuePurgeOk, QueueDeleteOk:
		c.long(&m.MessageCount)
	case ConfirmSelect:
		c.bits(&m.NoWait)
	case ExchangeDeclareOk, ExchangeDeleteOk, ExchangeBindOk, ExchangeUnbindOk, QueueBindOk, QueueUnbindOk,
		ConfirmSelectOk, TxSelect, TxSelectOk, TxCommit, TxCommitOk, TxRollback, TxRollbackOk:
	default:
		return false
	}
	return true
}

func (m *Method) basicLayout(c *cursor) bool {
	switch m.ID {
	case BasicPublish:
		c.reservedShort()
		c.shortstr(&m.Exchange)
		c.shortstr(&m.RoutingKey)
		c.bits(&m.Mandatory, &m.Immediate)
	case BasicAck:
		c.longlong(&m.DeliveryTag)
		c.bits(&m.Multiple)
	case BasicNack:
		c.longlong(&m.DeliveryTag)
		c.bits(&m.Multiple, &m.Requeue)
	case BasicReject:
		c.longlong(&m.DeliveryTag)
		c.bits(&m.Requeue)
	case BasicQos:
		c.long(&m.PrefetchSize)
		c.short(&m.PrefetchCount)
		c.bits(&m.Global)
	case BasicConsume:
		c.reservedShort()
		c.shortstr(&m.Queue)
		c.shortstr(&m.ConsumerTag)
		c.bits(&m.NoLocal, &m.NoAck, &m.Exclusive, &m.NoWait)
		c.table(&m.Arguments)
	case BasicConsumeOk, BasicCancelOk:
		c.shortstr(&m.ConsumerTag)
	case BasicCancel:
		c.shortstr(&m.ConsumerTag)
		c.bits(&m.NoWait)
	case BasicReturn:
		c.short((*uint16)(&m.Code))
		c.shortstr(&m.Text)
		c.shortstr(&m.Exchange)
		c.shortstr(&m.RoutingKey)
	case BasicDeliver:
		c.shortstr(&m.ConsumerTag)
		c.longlong(&m.DeliveryTag)
		c.bits(&m.Redelivered)
		c.shortstr(&m.Exchange)
		c.shortstr(&m.RoutingKey)
	case BasicGet:
		c.reservedShort()
		c.shortstr(&m.Queue)
		c.bits(&m.NoAck)
	case BasicGetOk:
		c.longlong(&m.DeliveryTag)
		c.bits(&m.Redelivered)
		c.shortstr(&m.Exchange)
		c.shortstr(&m.RoutingKey)
		c.long(&m.MessageCount)
	case BasicGetEmpty:
		c.reservedString()
	case BasicRecover, BasicRecoverAsync:
		c.bits(&m.Requeue)
	case BasicQosOk, BasicRecoverOk:
	default:
		return false
	}
	return true
}
