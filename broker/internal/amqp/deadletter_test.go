package amqp

import (
	"time"

	amqp091 "github.com/rabbitmq/amqp091-go"
)

// deadLettering returns a queue with those arguments, and the queue where its dead letters go.
func (c *client) deadLettering(arguments table) (q, dead string) {
	dead = c.queue(nil)
	arguments["x-dead-letter-exchange"], arguments["x-dead-letter-routing-key"] = "", dead
	return c.queue(arguments), dead
}

// deaths returns x-death without its times.
func (c *client) deaths(d amqp091.Delivery) (deaths []table) {
	for _, item := range d.Headers["x-death"].([]any) {
		death := item.(table)
		same(c.t, "a recent time", time.Since(death["time"].(time.Time)).Abs() < time.Hour, true)
		delete(death, "time")
		deaths = append(deaths, death)
	}
	return deaths
}

func death(queue, why string, count int64) table {
	return table{"queue": queue, "reason": why, "count": count, "exchange": "", "routing-keys": []any{queue}}
}

var deadLetterTests = map[string]func(*client){
	"a rejected message is dead-lettered": func(c *client) {
		q, dead := c.deadLettering(table{})
		c.publish("", q, with("a", table{"mine": "kept"}))
		c.must(c.get(q, false).Reject(true))
		c.must(c.get(q, false).Reject(false))
		d := c.get(dead, true)
		same(c.t, "message", show(d)+" "+d.RoutingKey, "a "+dead)
		same(c.t, "deaths", c.deaths(d), []table{death(q, "rejected", 1)})
		delete(d.Headers, "x-death")
		same(c.t, "headers", d.Headers, table{"mine": "kept", "x-first-death-queue": q, "x-first-death-reason": "rejected", "x-first-death-exchange": ""})
	},
	"a dead letter keeps its key unless the queue names one": func(c *client) {
		x := c.exchange("direct", nil)
		q := c.queue(table{"x-dead-letter-exchange": x, "x-message-ttl": 0})
		dead := c.bound(x, q, nil)
		c.fill(q, "a")
		d := c.get(dead, true)
		same(c.t, "address", d.Exchange+" "+d.RoutingKey, x+" "+q)
	},
	"the shorter time to live counts": func(c *client) {
		q, dead := c.deadLettering(table{"x-message-ttl": 600000})
		c.publish("", q, amqp091.Publishing{Body: []byte("a"), Expiration: "20"})
		c.fill(q, "b")
		d, want := c.get(dead, true), death(q, "expired", 1)
		want["original-expiration"] = "20"
		same(c.t, "deaths", c.deaths(d), []table{want})
		same(c.t, "expiration", d.Expiration, "")
		c.expectQueued(q, "b")

		q, dead = c.deadLettering(table{"x-message-ttl": 20})
		c.publish("", q, amqp091.Publishing{Body: []byte("a"), Expiration: "600000"})
		c.fill(q, "b")
		c.expectQueued(dead, "a b")
	},
	"a message expires when it reaches the head": func(c *client) {
		q, dead := c.deadLettering(table{})
		c.fill(q, "a")
		c.publish("", q, amqp091.Publishing{Body: []byte("b"), Expiration: "50"})
		c.get(q, true)
		c.expectQueued(dead, "b")
	},
	"a time to live of zero reaches only a waiting consumer": func(c *client) {
		q, dead := c.deadLettering(table{"x-message-ttl": 0})
		c.fill(q, "a")
		c.expectQueued(dead, "a")
		deliveries := c.consume(q, "tag")
		c.fill(q, "b")
		c.expectDeliveries(deliveries, "b")
		c.must(c.Close())
		c.channel().expectQueued(dead, "b")
	},
	"a length limit drops the head": func(c *client) {
		q, dead := c.deadLettering(table{"x-max-length": 2})
		c.fill(q, "a")
		held := c.get(q, false)
		c.fill(q, "b c d")
		same(c.t, "deaths", c.deaths(c.get(dead, true)), []table{death(q, "maxlen", 1)})
		c.must(held.Reject(true))
		c.expectQueued(dead, "a")
		c.expectQueued(q, "c d")
	},
	"a byte limit counts bodies": func(c *client) {
		q := c.queue(table{"x-max-length-bytes": 5})
		c.fill(q, "aa bb ccc")
		c.expectQueued(q, "bb ccc")
		c.fill(q, "a toolong")
		c.expectQueued(q, "")
	},
	"a full queue refuses with a nack": func(c *client) {
		for overflow, deadLetters := range map[string]string{"reject-publish": "", "reject-publish-dlx": "b"} {
			q, dead := c.deadLettering(table{"x-max-length": 1, "x-overflow": overflow})
			c.fill(q, "a")
			same(c.t, "confirm", c.publish("", q, text("b")), false)
			c.expectQueued(q, "a")
			c.fill(q, "c")
			c.expectQueued(dead, deadLetters)
		}
	},
	"a retry loop counts its retries": func(c *client) {
		work := unique()
		wait := c.queue(table{"x-message-ttl": 1, "x-dead-letter-exchange": "", "x-dead-letter-routing-key": work})
		c.must(c.declare(work, table{"x-dead-letter-exchange": "", "x-dead-letter-routing-key": wait}))
		c.fill(work, "a")
		for range 3 {
			c.must(c.get(work, false).Reject(false))
		}
		same(c.t, "deaths", c.deaths(c.get(work, true)), []table{death(wait, "expired", 3), death(work, "rejected", 3)})
	},
	"a loop that no client takes part in ends": func(c *client) {
		x := c.exchange("fanout", nil)
		q, observer := c.queue(table{"x-max-length": 0, "x-dead-letter-exchange": x}), c.bound(x, "", nil)
		c.must(c.QueueBind(q, "", x, false, nil))
		c.fill(q, "a b")
		c.expectQueued(observer, "a b")
		c.expectQueued(q, "")
	},
}
