package key

// amqpKeys describe the exchange, the queues and the messages of an AMQP load.
var amqpKeys = []Key{
	{Name: "exchange", Scope: Load, Only: AMQP, Default: "direct", Common: true, Syntax: choice("default", "direct", "fanout fan-out", "topic", "headers"), Help: "the AMQP exchange type", Set: func(f *Fields, v Value) { f.Load.Exchange = v.Text }},
	{Name: "queue-type", Scope: Load, Only: AMQP, Default: "classic", Syntax: choice("classic", "quorum"), Help: "the AMQP queue type", Set: func(f *Fields, v Value) { f.Load.QueueType = v.Text }},
}
