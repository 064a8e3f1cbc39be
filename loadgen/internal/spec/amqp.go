package spec

// Topology is what an AMQP load says of its exchange and its queues, apart from their types.
type Topology struct{}

// MessageProperties are what an AMQP publisher sets on each message.
type MessageProperties struct{}
