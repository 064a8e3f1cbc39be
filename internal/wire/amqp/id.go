package amqp

import "fmt"

// MethodID is a class number in its upper half and a method number in its lower half.
type MethodID uint32

const (
	classConnection = 10
	classChannel    = 20
	classExchange   = 40
	classQueue      = 50
	classBasic      = 60
	classConfirm    = 85
	classTx         = 90
)

// The methods, with RabbitMQ's extensions.
const (
	ConnectionStart          MethodID = classConnection<<16 | 10
	ConnectionStartOk        MethodID = classConnection<<16 | 11
	ConnectionTune           MethodID = classConnection<<16 | 30
	ConnectionTuneOk         MethodID = classConnection<<16 | 31
	ConnectionOpen           MethodID = classConnection<<16 | 40
	ConnectionOpenOk         MethodID = classConnection<<16 | 41
	ConnectionClose          MethodID = classConnection<<16 | 50
	ConnectionCloseOk        MethodID = classConnection<<16 | 51
	ConnectionBlocked        MethodID = classConnection<<16 | 60
	ConnectionUnblocked      MethodID = classConnection<<16 | 61
	ConnectionUpdateSecret   MethodID = classConnection<<16 | 70
	ConnectionUpdateSecretOk MethodID = classConnection<<16 | 71

	ChannelOpen    MethodID = classChannel<<16 | 10
	ChannelOpenOk  MethodID = classChannel<<16 | 11
	ChannelFlow    MethodID = classChannel<<16 | 20
	ChannelFlowOk  MethodID = classChannel<<16 | 21
	ChannelClose   MethodID = classChannel<<16 | 40
	ChannelCloseOk MethodID = classChannel<<16 | 41

	ExchangeDeclare   MethodID = classExchange<<16 | 10
	ExchangeDeclareOk MethodID = classExchange<<16 | 11
	ExchangeDelete    MethodID = classExchange<<16 | 20
	ExchangeDeleteOk  MethodID = classExchange<<16 | 21
	ExchangeBind      MethodID = classExchange<<16 | 30
	ExchangeBindOk    MethodID = classExchange<<16 | 31
	ExchangeUnbind    MethodID = classExchange<<16 | 40
	ExchangeUnbindOk  MethodID = classExchange<<16 | 51

	QueueDeclare   MethodID = classQueue<<16 | 10
	QueueDeclareOk MethodID = classQueue<<16 | 11
	QueueBind      MethodID = classQueue<<16 | 20
	QueueBindOk    MethodID = classQueue<<16 | 21
	QueuePurge     MethodID = classQueue<<16 | 30
	QueuePurgeOk   MethodID = classQueue<<16 | 31
	QueueDelete    MethodID = classQueue<<16 | 40
	QueueDeleteOk  MethodID = classQueue<<16 | 41
	QueueUnbind    MethodID = classQueue<<16 | 50
	QueueUnbindOk  MethodID = classQueue<<16 | 51

	BasicQos          MethodID = classBasic<<16 | 10
	BasicQosOk        MethodID = classBasic<<16 | 11
	BasicConsume      MethodID = classBasic<<16 | 20
	BasicConsumeOk    MethodID = classBasic<<16 | 21
	BasicCancel       MethodID = classBasic<<16 | 30
	BasicCancelOk     MethodID = classBasic<<16 | 31
	BasicPublish      MethodID = classBasic<<16 | 40
	BasicReturn       MethodID = classBasic<<16 | 50
	BasicDeliver      MethodID = classBasic<<16 | 60
	BasicGet          MethodID = classBasic<<16 | 70
	BasicGetOk        MethodID = classBasic<<16 | 71
	BasicGetEmpty     MethodID = classBasic<<16 | 72
	BasicAck          MethodID = classBasic<<16 | 80
	BasicReject       MethodID = classBasic<<16 | 90
	BasicRecoverAsync MethodID = classBasic<<16 | 100
	BasicRecover      MethodID = classBasic<<16 | 110
	BasicRecoverOk    MethodID = classBasic<<16 | 111
	BasicNack         MethodID = classBasic<<16 | 120

	ConfirmSelect   MethodID = classConfirm<<16 | 10
	ConfirmSelectOk MethodID = classConfirm<<16 | 11

	TxSelect     MethodID = classTx<<16 | 10
	TxSelectOk   MethodID = classTx<<16 | 11
	TxCommit     MethodID = classTx<<16 | 20
	TxCommitOk   MethodID = classTx<<16 | 21
	TxRollback   MethodID = classTx<<16 | 30
	TxRollbackOk MethodID = classTx<<16 | 31
)

// OfConnection reports whether the method belongs on channel 0.
func (id MethodID) OfConnection() bool { return id>>16 == classConnection }

// String returns the two numbers, as in "60.40".
func (id MethodID) String() string { return fmt.Sprintf("%d.%d", uint16(id>>16), uint16(id)) }
