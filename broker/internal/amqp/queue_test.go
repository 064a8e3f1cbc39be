package amqp

import (
	"bytes"
	"strings"
	"time"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"mqlab/internal/testenv"
)

var queueTests = map[string]func(*client){
	"an identical redeclare succeeds": func(c *client) {
		q := c.queue(table{"x-message-ttl": int32(60000), "x-max-length": int16(5), "mine": 1})
		c.fill(q, "a b")
		again, err := c.other().QueueDeclare(q, false, false, false, false, table{"x-message-ttl": int64(60000), "x-max-length": int8(5), "mine": 2})
		c.must(err)
		same(c.t, "queue", again, amqp091.Queue{Name: q, Messages: 2})
		x := c.exchange("topic", table{"alternate-exchange": "other"})
		c.must(c.ExchangeDeclare(x, "topic", false, false, false, false, table{"alternate-exchange": "other"}))
		c.must(c.ExchangeDeclare("amq.topic", "topic", true, false, false, false, nil))
		_, err = c.QueueDeclare(c.exclusiveQueue(), false, false, true, false, nil)
		c.must(err)
	},
	"classic and quorum queues are accepted": func(c *client) {
		for _, kind := range []string{"classic", "quorum"} {
			q := unique()
			for range 2 {
				_, err := c.QueueDeclare(q, true, false, false, false, table{"x-queue-type": kind})
				c.must(err)
			}
			c.fill(q, "a")
			c.expectDeliveries(c.consume(q, ""), "a")
		}
	},
	"an empty name is generated, and then means the last queue": func(c *client) {
		first, err := c.QueueDeclare("", false, false, true, false, nil)
		c.must(err)
		second, err := c.QueueDeclare("", false, false, true, false, nil)
		c.must(err)
		same(c.t, second.Name, strings.HasPrefix(second.Name, "amq.gen-") && first.Name != second.Name, true)
		c.must(c.QueueBind("", "", "amq.direct", false, nil))
		c.publish("amq.direct", second.Name, text("a"))
		same(c.t, "message", show(c.get("", true)), "a")
	},
	"line breaks are dropped from names": func(c *client) {
		q := unique()
		c.must(c.declare(q+"\r\n", nil))
		c.fill(q, "a")
		n, err := c.QueueDelete(q+"\n", false, false, false)
		c.must(err)
		same(c.t, "deleted", n, 1)
	},
	"a dropped connection frees its exclusive queue": func(c *client) {
		owner := c.other()
		q := owner.exclusiveQueue()
		c.fill(q, "anyone-may-publish")
		c.must(owner.Close())
		same(c.t, "the queue outlives its channel", c.hasQueue(q), true)
		owner.socket.Close()
		testenv.Eventually(c.t, "the queue is gone", func() bool { return !c.hasQueue(q) })
		c.must(c.declare(q, nil))
		c.expectQueued(q, "")
	},
	"an auto-delete queue is deleted with its last consumer": func(c *client) {
		q, err := c.QueueDeclare(unique(), false, true, false, false, nil)
		c.must(err)
		c.fill(q.Name, "a")
		c.expectQueued(q.Name, "a")
		other := c.other()
		c.consume(q.Name, "a")
		other.consume(q.Name, "b")
		c.must(c.Cancel("a", false))
		same(c.t, "consumers", c.inspect(q.Name).Consumers, 1)
		other.socket.Close()
		testenv.Eventually(c.t, "the queue is gone", func() bool { return !c.hasQueue(q.Name) })
	},
	"an unused queue expires": func(c *client) {
		used := c.queue(table{"x-expires": 400})
		c.consume(used, "a")
		unused := c.queue(table{"x-expires": 400})
		expired := func(q string) func() bool {
			returns := c.NotifyReturn(make(chan amqp091.Return, 10000))
			return func() bool { // asking for the queue would count as use
				c.must(c.Publish("", q, true, false, text("")))
				return len(returns) > 0 && (<-returns).RoutingKey == q
			}
		}
		testenv.Eventually(c.t, "the unused queue is gone", expired(unused))
		same(c.t, "consumers", c.inspect(used).Consumers, 1)
		c.must(c.Cancel("a", false))
		testenv.Eventually(c.t, "the abandoned queue is gone", expired(used))
	},
	"purge leaves what is unacknowledged": func(c *client) {
		q := c.queue(nil)
		c.fill(q, "a b c")
		d := c.get(q, false)
		same(c.t, "messages left", d.MessageCount, 2)
		n, err := c.QueuePurge(q, false)
		c.must(err)
		same(c.t, "purged", n, 2)
		c.must(d.Reject(true))
		c.expectQueued(q, "a!")
	},
	"deleting a queue tells its consumers, who may still acknowledge": func(c *client) {
		q := c.queue(nil)
		c.fill(q, "a b c")
		cancels := c.NotifyCancel(make(chan string, 1))
		c.must(c.Qos(2, 0, false))
		c.expectDeliveries(c.consume(q, "tag"), "a b")
		n, err := c.other().QueueDelete(q, false, false, false)
		c.must(err)
		same(c.t, "deleted", n, 1)
		same(c.t, "cancelled", next(c.t, cancels), "tag")
		c.must(c.declare(q, nil))
		c.must(c.Ack(1, false))
		c.must(c.Reject(2, true))
		c.expectQueued(q, "")
	},
	"removing what is not there succeeds": func(c *client) {
		_, err := c.QueueDelete(unique(), false, false, false)
		c.must(err)
		c.must(c.ExchangeDelete(unique(), false, false))
		c.must(c.QueueUnbind(c.queue(nil), "k", "amq.direct", nil))
		c.must(c.QueueUnbind(unique(), "k", unique(), nil))
		c.must(c.ExchangeUnbind(unique(), "k", unique(), false, nil))
		c.must(c.Cancel("nobody", false))
	},
	"no-wait has no answer": func(c *client) {
		q, x := unique(), unique()
		_, err := c.QueueDeclare(q, false, false, false, true, nil)
		c.must(err)
		c.must(c.ExchangeDeclare(x, "fanout", false, false, false, true, nil))
		c.must(c.QueueBind(q, "", x, true, nil))
		_, err = c.QueuePurge(q, true)
		c.must(err)
		c.must(c.Publish(x, "", false, false, text("a")))
		c.expectQueued(q, "a")
	},
	"every property and field type comes through": func(c *client) {
		q := c.queue(nil)
		sent := amqp091.Publishing{
			ContentType: "a", ContentEncoding: "b", DeliveryMode: 2, Priority: 3, CorrelationId: "c", ReplyTo: "d", Expiration: "60000",
			MessageId: "e", Timestamp: time.Unix(1e9, 0), Type: "f", UserId: "guest", AppId: "g",
			Body: bytes.Repeat([]byte("several frames "), 30000),
			Headers: table{
				"t": true, "b": int8(-1), "B": byte(2), "s": int16(-3), "u": uint16(4), "I": int32(-5), "i": uint32(6), "l": int64(-7),
				"f": float32(8.5), "d": 9.5, "D": amqp091.Decimal{Scale: 1, Value: 2}, "S": "é", "x": []byte{0}, "T": time.Unix(1, 0),
				"V": nil, "F": table{"A": []any{"a", int32(1), table{}}},
			},
		}
		c.publish("", q, sent)
		d := c.get(q, true)
		same(c.t, "message", amqp091.Publishing{
			ContentType: d.ContentType, ContentEncoding: d.ContentEncoding, DeliveryMode: d.DeliveryMode, Priority: d.Priority,
			CorrelationId: d.CorrelationId, ReplyTo: d.ReplyTo, Expiration: d.Expiration, MessageId: d.MessageId, Timestamp: d.Timestamp,
			Type: d.Type, UserId: d.UserId, AppId: d.AppId, Body: d.Body, Headers: d.Headers,
		}, sent)
	},
}

var deliveryTests = map[string]func(*client){
	"a first delivery is not marked redelivered": func(c *client) {
		x := c.exchange("fanout", nil)
		one, two := c.bound(x, "", nil), c.bound(x, "", nil)
		c.publish(x, "", text("early"))
		deliveries := c.consume(one, "")
		c.publish(x, "", text("late"))
		c.must(c.expectDeliveries(deliveries, "early late").Nack(true, true))
		c.expectDeliveries(deliveries, "early! late!")
		c.expectQueued(two, "early late")
	},
	"round robin, with a new consumer at the end": func(c *client) {
		q := c.queue(nil)
		a, b := c.consume(q, "a"), c.other().consume(q, "b")
		c.fill(q, "1 2 3")
		late := c.consume(q, "late")
		c.fill(q, "4 5 6 7")
		c.expectDeliveries(a, "1 3 5")
		c.expectDeliveries(b, "2 4 7")
		c.expectDeliveries(late, "6")
	},
	"cancelling a consumer does not requeue what it holds": func(c *client) {
		q := c.queue(nil)
		c.fill(q, "a b")
		c.expectDeliveries(c.consume(q, "tag"), "a b")
		c.must(c.Cancel("tag", false))
		c.fill(q, "c")
		c.expectQueued(q, "c")
		c.must(c.Ack(1, false))
		c.must(c.Close())
		c.channel().expectQueued(q, "b!")
	},
	"messages are requeued in order however their channel closes": func(c *client) {
		for _, end := range []func(*client){
			func(o *client) { o.must(o.Close()) },
			func(o *client) { o.must(o.conn.Close()) },
			func(o *client) { o.socket.Close() },
			func(o *client) { _ = o.Ack(99, false) },
			func(o *client) { o.must(o.Recover(true)) }, //nolint:staticcheck // clients still send it
		} {
			q, other := c.queue(nil), c.other()
			c.fill(q, "a b c d")
			other.get(q, false)
			other.get(q, true)
			other.get(q, false)
			end(other)
			c.expectQueued(q, "a! c! d")
		}
	},
	"a requeued message returns to its place": func(c *client) {
		q := c.queue(nil)
		c.fill(q, "a b c d e f")
		for range 5 {
			c.get(q, false)
		}
		for _, tag := range []uint64{4, 1, 5} {
			c.must(c.Reject(tag, true))
		}
		c.must(c.Reject(2, false))
		c.must(c.Nack(0, true, true))
		c.expectQueued(q, "a! c! d! e! f")
	},
	"prefetch is for each later consumer": func(c *client) {
		q := c.queue(nil)
		c.fill(q, "1 2 3 4 5 6 7 8")
		c.must(c.Qos(2, 0, false))
		a := c.consume(q, "a")
		c.expectDeliveries(a, "1 2")
		c.must(c.Qos(1, 0, false))
		c.expectDeliveries(c.consume(q, "b"), "3")
		c.must(c.Ack(2, true))
		c.expectDeliveries(a, "4 5")
		c.expectQueued(q, "6 7 8")
	},
	"global prefetch is for the channel": func(c *client) {
		one, two := c.queue(nil), c.queue(nil)
		c.fill(one, "1 2")
		c.fill(two, "3 4 5 6")
		c.must(c.Qos(3, 0, true))
		c.expectDeliveries(c.consume(one, ""), "1 2")
		b := c.consume(two, "")
		c.expectDeliveries(b, "3")
		c.waitForCount(two, 3)
		c.must(c.Ack(1, false))
		c.expectDeliveries(b, "4")
		c.must(c.Qos(4, 0, true))
		c.expectDeliveries(b, "5")
		c.expectQueued(two, "6")
	},
	"prefetch for consumers removes the channel's": func(c *client) {
		q := c.queue(nil)
		c.fill(q, "1 2 3 4")
		c.must(c.Qos(1, 0, true))
		c.must(c.Qos(3, 0, false))
		c.expectDeliveries(c.consume(q, ""), "1 2 3")
		c.expectQueued(q, "4")
	},
	"prefetch does not hold up auto-ack": func(c *client) {
		q := c.queue(nil)
		c.fill(q, "a b c")
		c.must(c.Qos(1, 0, false))
		deliveries, err := c.Consume(q, "", true, false, false, false, nil)
		c.must(err)
		c.expectDeliveries(deliveries, "a b c")
	},
	"an unroutable message is returned, then confirmed": func(c *client) {
		c.must(c.Confirm(false))
		returns, confirms := c.NotifyReturn(make(chan amqp091.Return, 2)), c.NotifyPublish(make(chan amqp091.Confirmation, 2))
		c.must(c.Publish("amq.direct", "nobody", false, false, text("dropped")))
		c.must(c.Publish("amq.direct", "nobody", true, false, text("returned")))
		same(c.t, "confirm", next(c.t, confirms), amqp091.Confirmation{DeliveryTag: 1, Ack: true})
		same(c.t, "confirm", next(c.t, confirms), amqp091.Confirmation{DeliveryTag: 2, Ack: true})
		same(c.t, "returns", len(returns), 1)
		same(c.t, "return", <-returns, amqp091.Return{ReplyCode: 312, ReplyText: "NO_ROUTE", Exchange: "amq.direct", RoutingKey: "nobody", Body: []byte("returned")})
	},
	"a transaction publishes at the commit": func(c *client) {
		q := c.queue(nil)
		c.must(c.Tx())
		c.must(c.Publish("", q, false, false, text("undone")))
		c.must(c.TxRollback())
		c.must(c.Publish("", q, false, false, text("done")))
		c.expectQueued(q, "")
		c.must(c.TxCommit())
		c.must(c.Publish("", q, false, false, text("abandoned")))
		c.must(c.Close())
		c.channel().expectQueued(q, "done")
	},
	"a transaction routes at the publish": func(c *client) {
		x := c.exchange("fanout", nil)
		unbound, kept, deleted, remade := c.bound(x, "", nil), c.bound(x, "", nil), c.bound(x, "", nil), c.bound(x, "", nil)
		c.must(c.Tx())
		c.must(c.Publish("", deleted, false, false, text("undone")))
		c.must(c.TxRollback())
		c.must(c.Publish(x, "", false, false, text("a")))
		c.must(c.QueueUnbind(unbound, "", x, nil))
		late := c.bound(x, "", nil)
		c.must(c.Publish(x, "", false, false, text("b")))
		c.must(c.ExchangeDelete(x, false, false))
		for _, q := range []string{deleted, remade} {
			_, err := c.QueueDelete(q, false, false, false)
			c.must(err)
		}
		c.must(c.declare(remade, nil))
		c.must(c.TxCommit())
		for q, words := range map[string]string{unbound: "a", kept: "a b", remade: "a b", late: "b"} {
			c.expectQueued(q, words)
		}
	},
	"a mandatory message whose queue is deleted before the commit is returned": func(c *client) {
		q, returns := c.queue(nil), c.NotifyReturn(make(chan amqp091.Return, 1))
		c.must(c.Tx())
		c.must(c.Publish("", q, true, false, text("a")))
		_, err := c.QueueDelete(q, false, false, false)
		c.must(err)
		c.must(c.TxCommit())
		same(c.t, "returned", string(next(c.t, returns).Body), "a")
	},
	"a transaction acknowledges at the commit": func(c *client) {
		q := c.queue(nil)
		c.fill(q, "a b c")
		c.must(c.Tx())
		for range 3 {
			c.get(q, false)
		}
		c.must(c.Ack(3, true))
		c.must(c.TxRollback())
		c.must(c.Ack(1, false))
		c.must(c.Reject(2, true))
		c.expectQueued(q, "")
		c.must(c.TxCommit())
		c.expectQueued(q, "b!")
		c.must(c.Ack(3, false))
		c.must(c.Close())
		c.channel().expectQueued(q, "c!")
	},
}
