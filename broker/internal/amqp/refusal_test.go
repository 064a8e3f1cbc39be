package amqp

import (
	"strings"
	"testing"

	amqp091 "github.com/rabbitmq/amqp091-go"

	wire "mqlab/internal/wire/amqp"
)

func declaring(arguments table) func(*client) {
	return func(c *client) { _, _ = c.QueueDeclare(unique(), true, false, false, false, arguments) }
}

func redeclaring(first, second table) func(*client) {
	return func(c *client) { _ = c.declare(c.queue(first), second) }
}

func publishing(m amqp091.Publishing) func(*client) {
	return func(c *client) { _ = c.Publish("", "nowhere", false, false, m) }
}

func consuming(c *client, queue string, exclusive bool, arguments table) {
	_, _ = c.Consume(queue, "", false, exclusive, false, false, arguments)
}

func redeclaringExchange(kind string, durable, autoDelete, internal bool, arguments table) func(*client) {
	return func(c *client) {
		_ = c.ExchangeDeclare(c.exchange("direct", nil), kind, durable, autoDelete, internal, false, arguments)
	}
}

func declaringQuorum(name string, durable, autoDelete, exclusive bool) func(*client) {
	return func(c *client) {
		_, _ = c.QueueDeclare(name, durable, autoDelete, exclusive, false, table{"x-queue-type": "quorum"})
	}
}

var refusals = map[string]struct {
	code   wire.Code
	action func(*client)
}{
	"consuming from a missing queue": {404, func(c *client) { consuming(c, unique(), false, nil) }},
	"a missing queue's long name":    {404, func(c *client) { consuming(c, strings.Repeat("n", 255), false, nil) }},
	"getting from a missing queue":   {404, func(c *client) { _, _, _ = c.Get(unique(), true) }},
	"purging a missing queue":        {404, func(c *client) { _, _ = c.QueuePurge(unique(), false) }},
	"an empty name before a declare": {404, func(c *client) { _, _ = c.QueuePurge("", false) }},
	"a passive missing queue":        {404, func(c *client) { _, _ = c.QueueDeclarePassive(unique(), false, false, false, false, nil) }},
	"a passive missing exchange":     {404, func(c *client) { _ = c.ExchangeDeclarePassive(unique(), "", false, false, false, false, nil) }},
	"binding a missing queue":        {404, func(c *client) { _ = c.QueueBind(unique(), "", "amq.direct", false, nil) }},
	"binding to a missing exchange":  {404, func(c *client) { _ = c.QueueBind(c.queue(nil), "", unique(), false, nil) }},
	"binding a missing exchange":     {404, func(c *client) { _ = c.ExchangeBind(unique(), "", "amq.direct", false, nil) }},
	"publishing to a missing one":    {404, func(c *client) { _ = c.Publish(unique(), "", false, false, text("x")) }},

	"a reserved queue name":          {403, func(c *client) { _ = c.declare("amq.mine", nil) }},
	"a reserved exchange name":       {403, func(c *client) { _ = c.ExchangeDeclare("amq.mine", "direct", true, false, false, false, nil) }},
	"declaring the default exchange": {403, func(c *client) { _ = c.ExchangeDeclare("", "direct", true, false, false, false, nil) }},
	"deleting the default exchange":  {403, func(c *client) { _ = c.ExchangeDelete("", false, false) }},
	"deleting a standard exchange":   {403, func(c *client) { _ = c.ExchangeDelete("amq.topic", false, false) }},
	"binding to the default":         {403, func(c *client) { _ = c.QueueBind(c.queue(nil), "k", "", false, nil) }},
	"unbinding from the default":     {403, func(c *client) { _ = c.QueueUnbind(c.queue(nil), "k", "", nil) }},
	"binding the default":            {403, func(c *client) { _ = c.ExchangeBind("", "k", "amq.direct", false, nil) }},
	"publishing to an internal exchange": {403, func(c *client) {
		x := unique()
		c.must(c.ExchangeDeclare(x, "fanout", false, false, true, false, nil))
		_ = c.Publish(x, "", false, false, text("x"))
	}},
	"an exclusive consumer after another": {403, func(c *client) { q := c.queue(nil); c.consume(q, ""); consuming(c, q, true, nil) }},
	"a consumer after an exclusive one":   {403, func(c *client) { q := c.queue(nil); consuming(c.other(), q, true, nil); consuming(c, q, false, nil) }},

	"declaring another's queue": {405, func(c *client) { _, _ = c.QueueDeclare(c.other().exclusiveQueue(), false, false, true, false, nil) }},
	"inspecting another's queue": {405, func(c *client) {
		_, _ = c.QueueDeclarePassive(c.other().exclusiveQueue(), false, false, false, false, nil)
	}},
	"consuming another's queue": {405, func(c *client) { consuming(c, c.other().exclusiveQueue(), false, nil) }},
	"getting another's queue":   {405, func(c *client) { _, _, _ = c.Get(c.other().exclusiveQueue(), true) }},
	"binding another's queue":   {405, func(c *client) { _ = c.QueueBind(c.other().exclusiveQueue(), "", "amq.direct", false, nil) }},
	"purging another's queue":   {405, func(c *client) { _, _ = c.QueuePurge(c.other().exclusiveQueue(), false) }},
	"deleting another's queue":  {405, func(c *client) { _, _ = c.QueueDelete(c.other().exclusiveQueue(), false, false, false) }},
	"making a queue exclusive":  {405, func(c *client) { _, _ = c.QueueDeclare(c.queue(nil), false, false, true, false, nil) }},
	"making a queue shared":     {405, func(c *client) { _ = c.declare(c.exclusiveQueue(), nil) }},

	"making a queue durable":                 {406, func(c *client) { _, _ = c.QueueDeclare(c.queue(nil), true, false, false, false, nil) }},
	"making a queue auto-delete":             {406, func(c *client) { _, _ = c.QueueDeclare(c.queue(nil), false, true, false, false, nil) }},
	"adding an argument":                     {406, redeclaring(nil, table{"x-max-length": 1})},
	"dropping an argument":                   {406, redeclaring(table{"x-dead-letter-exchange": ""}, nil)},
	"changing an argument":                   {406, redeclaring(table{"x-message-ttl": 1}, table{"x-message-ttl": 2})},
	"changing an exchange's type":            {406, redeclaringExchange("topic", false, false, false, nil)},
	"making an exchange durable":             {406, redeclaringExchange("direct", true, false, false, nil)},
	"making an exchange auto-delete":         {406, redeclaringExchange("direct", false, true, false, nil)},
	"making an exchange internal":            {406, redeclaringExchange("direct", false, false, true, nil)},
	"adding an alternate exchange":           {406, redeclaringExchange("direct", false, false, false, table{"alternate-exchange": "x"})},
	"a negative time to live":                {406, declaring(table{"x-message-ttl": -1})},
	"a time to live in words":                {406, declaring(table{"x-message-ttl": "1"})},
	"an endless time to live":                {406, declaring(table{"x-message-ttl": int64(1 << 62)})},
	"an expiry of zero":                      {406, declaring(table{"x-expires": 0})},
	"a negative length":                      {406, declaring(table{"x-max-length": -1})},
	"an unknown overflow":                    {406, declaring(table{"x-overflow": "spill"})},
	"an unknown queue type":                  {406, declaring(table{"x-queue-type": "pile"})},
	"a dead-letter key alone":                {406, declaring(table{"x-dead-letter-routing-key": "k"})},
	"a classic queue's dead-letter strategy": {406, declaring(table{"x-dead-letter-strategy": "at-most-once"})},
	"a transient quorum queue":               {406, declaringQuorum(unique(), false, false, false)},
	"an auto-delete quorum queue":            {406, declaringQuorum(unique(), true, true, false)},
	"an exclusive quorum queue":              {406, declaringQuorum(unique(), true, false, true)},
	"an unnamed quorum queue":                {406, declaringQuorum("", true, false, false)},
	"an unknown x-match":                     {406, func(c *client) { _ = c.QueueBind(c.queue(nil), "", "amq.match", false, table{"x-match": "most"}) }},
	"deleting a queue in use":                {406, func(c *client) { q := c.queue(nil); c.consume(q, ""); _, _ = c.QueueDelete(q, true, false, false) }},
	"deleting a queue with messages":         {406, func(c *client) { q := c.queue(nil); c.fill(q, "a"); _, _ = c.QueueDelete(q, false, true, false) }},
	"deleting an exchange in use": {406, func(c *client) {
		x := c.exchange("fanout", nil)
		c.bound(x, "", nil)
		_ = c.ExchangeDelete(x, true, false)
	}},
	"an unknown delivery tag":   {406, func(c *client) { _ = c.Ack(1, false) }},
	"an unknown tag for many":   {406, func(c *client) { q := c.queue(nil); c.fill(q, "a"); c.get(q, false); _ = c.Ack(2, true) }},
	"acknowledging an auto-ack": {406, func(c *client) { q := c.queue(nil); c.fill(q, "a"); _ = c.get(q, true).Ack(false) }},
	"acknowledging twice": {406, func(c *client) {
		q := c.queue(nil)
		c.fill(q, "a b")
		d := c.expectDeliveries(c.consume(q, ""), "a b")
		_, _ = d.Ack(false), d.Ack(false)
	}},
	"a commit with no transaction":   {406, func(c *client) { _ = c.TxCommit() }},
	"a rollback with no transaction": {406, func(c *client) { _ = c.TxRollback() }},
	"a transaction after confirms":   {406, func(c *client) { c.must(c.Confirm(false)); _ = c.Tx() }},
	"confirms after a transaction":   {406, func(c *client) { c.must(c.Tx()); _ = c.Confirm(false) }},
	"a commit to a full queue": {406, func(c *client) {
		q := c.queue(table{"x-max-length": 0, "x-overflow": "reject-publish"})
		c.must(c.Tx())
		_, _ = c.Publish("", q, false, false, text("a")), c.TxCommit()
	}},
	"another user's id":      {406, publishing(amqp091.Publishing{UserId: "admin"})},
	"an expiration in words": {406, publishing(amqp091.Publishing{Expiration: "soon"})},
	"a negative expiration":  {406, publishing(amqp091.Publishing{Expiration: "-1"})},
	"a CC that is no array":  {406, publishing(amqp091.Publishing{Headers: table{"CC": "q"}})},

	"a consumer tag in use": {530, func(c *client) {
		q := c.queue(nil)
		c.consume(q, "a")
		_, _ = c.Consume(q, "a", false, false, false, false, nil)
	}},
	"immediate":               {540, func(c *client) { _ = c.Publish("", "", false, true, text("x")) }},
	"recover with no requeue": {540, func(c *client) { _ = c.Recover(false) }}, //nolint:staticcheck // clients still send it
	"stopping the flow":       {540, func(c *client) { _ = c.Flow(false) }},
}

// RabbitMQ 3.10 closes the connection with 503 instead, so this is not among the shared tests.
func TestAnUnknownExchangeTypeClosesOnlyItsChannel(t *testing.T) {
	reason := dial(t, start(t, NewServer(testConfig()))).failsWith(406, func(c *client) {
		_ = c.ExchangeDeclare(unique(), "x-none", false, false, false, false, nil)
	})
	same(t, reason, strings.Contains(reason, "unknown exchange type 'x-none'"), true)
}

func TestMissingFeaturesAreRefusedByName(t *testing.T) {
	addr := start(t, NewServer(testConfig()))
	for _, c := range []struct {
		feature string
		action  func(*client)
	}{
		{"priority queues (x-max-priority)", declaring(table{"x-max-priority": 5})},
		{"streams", declaring(table{"x-queue-type": "stream"})},
		{"streams (x-max-age)", declaring(table{"x-max-age": "1D"})},
		{"lazy queues", declaring(table{"x-queue-mode": "lazy"})},
		{"single active consumers", declaring(table{"x-single-active-consumer": true})},
		{"delivery limits", declaring(table{"x-queue-type": "quorum", "x-delivery-limit": 3})},
		{"at-least-once dead-lettering", declaring(table{"x-dead-letter-strategy": "at-least-once"})},
		{"consumer priorities", func(c *client) { consuming(c, c.queue(nil), false, table{"x-priority": 1}) }},
		{"streams (x-stream-offset)", func(c *client) { consuming(c, c.queue(nil), false, table{"x-stream-offset": "first"}) }},
		{"direct reply-to", func(c *client) { consuming(c, directReplyTo, false, nil) }},
		{"direct reply-to", publishing(amqp091.Publishing{ReplyTo: directReplyTo})},
	} {
		if reason := dial(t, addr).failsWith(406, c.action); !strings.Contains(reason, "does not support "+c.feature) {
			t.Errorf("%q does not name %s", reason, c.feature)
		}
	}
}
