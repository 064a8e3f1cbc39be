package amqp

import "mqlab/broker/internal/counter"

type counters struct {
	published, delivered, unroutable, expired, overflowed, deadLettered *counter.Counter
	queues, queuedBytes, topologyBytes, blockedNow, blocked             *counter.Counter
	channelErrors, connectionErrors, refusedLogins                      *counter.Counter
	refusedTooLarge, refusedConsumers, refusedDeclarations              *counter.Counter
	connectTimeouts, heartbeatTimeouts, slowReaders, deadLettersDropped *counter.Counter
	refusedByStore, overloadDropped, overloadClosed                     *counter.Counter
}

func newCounters(set *counter.Set) counters {
	total := func(name, help string) *counter.Counter { return set.Counter("amqp_"+name+"_total", help) }
	return counters{
		published:    total("published", "Messages received from publishers."),
		delivered:    total("delivered", "Messages sent to consumers, redeliveries and basic.get included."),
		unroutable:   total("unroutable", "Published messages that matched no queue."),
		expired:      total("expired", "Messages that left a queue because their time to live ran out."),
		overflowed:   total("overflowed", "Messages dropped or refused by a queue's length limit."),
		deadLettered: total("dead_lettered", "Messages republished to a dead-letter exchange."),

		queues:        set.Gauge("amqp_queues", "Queues."),
		queuedBytes:   set.Gauge("amqp_queued_bytes", "Memory of ready and unacknowledged messages."),
		topologyBytes: set.Gauge("amqp_topology_bytes", "Estimated memory of queues, exchanges and bindings."),
		blockedNow:    set.Gauge("amqp_blocked_connections", "Publishers that are blocked now."),
		blocked:       total("blocked", "Times that a publisher was blocked by the limit on queued bytes."),

		channelErrors:       total("channel_errors", "Channels closed with an error."),
		connectionErrors:    total("connection_errors", "Connections closed with an error."),
		refusedLogins:       total("logins_refused", "Logins refused."),
		refusedTooLarge:     total("too_large", "Messages and transactions refused for their size."),
		refusedConsumers:    total("consumers_refused", "Consumers refused by the limit on one connection."),
		refusedDeclarations: total("declarations_refused", "Queues, exchanges and bindings refused by the limit on their memory."),
		connectTimeouts:     total("connect_timeouts", "Connections closed for not finishing the handshake in time."),
		heartbeatTimeouts:   total("heartbeat_timeouts", "Connections closed for missed heartbeats."),
		deadLettersDropped:  total("dead_letters_dropped", "Dead letters dropped because queued bytes were far over their limit."),
		slowReaders:         total("slow_readers", "Connections closed for not reading their replies."),

		refusedByStore:  total("store_refusals", "Messages, commits and declarations refused because the data folder is full or has failed."),
		overloadDropped: total("overload_dropped", "Messages dropped from the largest queue at the limit on queued bytes."),
		overloadClosed:  total("overload_closed", "Connections closed for what they left unacknowledged at the limit on queued bytes."),
	}
}

// update publishes the numbers that change with every message, once for a batch.
func (c *counters) update(s *Server) {
	c.published.Add(s.published)
	c.delivered.Add(s.delivered)
	s.published, s.delivered = 0, 0
	set := func(gauge *counter.Counter, value int64) {
		if gauge.Load() != value {
			gauge.Store(value)
		}
	}
	set(c.queues, int64(len(s.queues)))
	set(c.queuedBytes, s.pool.bytes)
	set(c.topologyBytes, s.topologyBytes)
}
