package spec

// Topology is what an AMQP load says of its exchange and its queues, apart from their types.
type Topology struct {
	// ExchangeName, if set, is the name of the exchange, which may exist already. It takes no prefix.
	ExchangeName string
	// QueueArguments are given to each queue that the clients create.
	QueueArguments []TableField
	// Owner is a random word for one repetition. It marks what the clients create under names without a random part.
	Owner string
}

// MessageProperties are what an AMQP publisher sets on each message. An empty one is not sent.
type MessageProperties struct {
	ContentType, ContentEncoding string
	Type, AppID                  string
	MessageID, CorrelationID     string
	ReplyTo                      string
	// UserID may be OwnUser.
	UserID string
	// Expiration is a number of milliseconds.
	Expiration string
	Priority   uint8
	// Timestamp gives each message the time at which it is sent.
	Timestamp bool
	Headers   []TableField
}

// OwnUser, as a message's UserID, stands for the user that its publisher has logged in as.
const OwnUser = "{username}"

// RoutingHeader carries the routing key for a headers exchange, which then routes as a direct one would.
const RoutingHeader = "key"

// RunHeader has the wave's name in messages without a stamp, if they may share a queue with like messages of an earlier run.
const RunHeader = "mqlab-run"

// TableField is an entry of an AMQP field table: a queue argument or a header.
type TableField struct {
	Name string
	Type FieldType
	// Text is the value. Package strconv can parse it as its Type.
	Text string
}

// FieldType is the type of a TableField's value.
type FieldType uint8

// The types of a value.
const (
	StringField FieldType = iota
	IntegerField
	FloatField
	BooleanField
)

// FillsQueue reports whether the group's clients are publishers with a queue that nobody consumes from.
func (g *Group) FillsQueue() bool { return g.Queue != "" && !g.Subscribes() }

// MayReachOtherQueues reports whether the publishers' keys may lead to queues that the broker already has.
// Only the broker then knows which messages reach no queue.
func (l *Load) MayReachOtherQueues() bool {
	return l.Clients(Publisher) > 0 && (l.Topology.ExchangeName != "" || l.Exchange == "default" && !l.RandomPrefix)
}

// MayConsumeOtherQueues reports whether a consumer's queue may be one that the broker already has.
func (l *Load) MayConsumeOtherQueues() bool {
	return !l.RandomPrefix && l.Has(func(g *Group) bool { return g.Subscribes() && g.Queue != "" })
}
