package main

const onlyWhenReconnecting = " It is measured only with faults or `reconnect`."

// metricSections describes every metric of metric.All once, in Markdown.
var metricSections = []metricSection{
	{"Messages", []metricMeaning{
		{"published", "The messages that were sent."},
		{"acknowledged", "The messages that the broker accepted with a PUBACK, a PUBCOMP or a confirm. It is absent where there were none."},
		{"unknown", "The messages that the broker neither acknowledged nor refused. At QoS 0 that is all of them." + onlyWhenReconnecting},
		{"resent", "The times that an unacknowledged message was sent again. They are not part of `published`." + onlyWhenReconnecting},
		{"expected", "The deliveries that the subscriptions call for."},
		{"delivered", "The deliveries that were made. Further copies of a message are not counted."},
		{"lost", "The deliveries that were expected and never made. With faults or `reconnect`, a message counts only if the broker acknowledged it, owed it to a " +
			"subscriber and never delivered it. It then counts once for each such subscriber."},
		{"duplicated", "The further copies of messages that had been delivered. With faults or `reconnect`, only the copies that violate the protocol count."},
		{"repeated", "The further copies that the protocol allows after a reconnect or a fault, as at QoS 1. Copies from overlapping filters and from retained messages are left out." + onlyWhenReconnecting},
		{"out_of_order", "The messages that arrived after a later message of the same publisher. It is absent where no message had a stamp."},
		{"excused", "The messages that [did not arrive and did not have to](method.md#every-message-is-accounted-for), such as those at QoS 0 while the subscriber was away."},
		{"unsent", "The messages that fell due and were never sent. They do not count as lost."},
		{"refused", "The messages that were published and [answered with a nack or a failure code](method.md#refused-messages). They are not part of `lost`. It is absent " +
			"where the broker answered no message."},
		{"foreign", "The messages that arrived and were not this repetition's, or were damaged."},
		{"misrouted", "The messages of this repetition that reached a client with no matching subscription."},
	}},
	{"Retained messages, wills and backlogs", []metricMeaning{
		{"retained_expected", "The [retained messages](method.md#retained-messages) that new subscriptions must receive. It is absent where none was published."},
		{"retained_missing", "The expected retained messages that never came, or came only in an older version. They are not part of `lost`."},
		{"wills_expected", "The [wills](method.md#wills) that were owed, counted once for each subscriber. It is absent where no client had a will."},
		{"wills_missing", "The expected wills that never came."},
		{"wills_unexpected", "The wills that came a second time, or for a client that was connected or had sent DISCONNECT."},
		{"backlog", "The messages that the broker [kept for offline groups](method.md#going-offline) and then delivered. It is absent where no group went offline, and " +
			"where the traffic comes from outside. In a load without publishers, it is [what the queues already " +
			"held](topology.md#messages-that-a-queue-already-held)."},
		{"backlog_drained_per_s", "The `backlog`, divided by the time from the clients' return until the last of it arrived."},
	}},
	{"Rates", []metricMeaning{
		{"published_per_s", "The rate at which messages were sent, including those that the broker refused."},
		{"acknowledged_per_s", "The rate at which the broker acknowledged messages."},
		{"delivered_per_s", "The rate of deliveries."},
		{"received_per_s", "The rate at which all subscribers together received foreign messages, apart from retained ones. It is measured only where there are subscribers and no publishers."},
		{"consumer_evenness", "The number of messages that the idlest consumer received, divided by the number that the busiest received. It is taken from the least even shared " +
			"subscription or queue, and 1 is even."},
	}},
	{"Latency", []metricMeaning{
		{"latency_p50_ms", "The median latency. A message's latency is the time from when it was due to be sent until it was received. For a backlog, that includes the time offline."},
		{"latency_p90_ms", "The 90th percentile of the latency."},
		{"latency_p99_ms", "The 99th percentile of the latency."},
		{"latency_p999_ms", "The 99.9th percentile of the latency."},
		{"latency_max_ms", "The highest latency."},
		{"negative_latencies", "The number of latencies below zero. They come from workers whose clocks disagree."},
		{"send_lag_p50_ms", "The median time from when a message was due until it was sent. This send lag is part of the latency."},
		{"send_lag_p99_ms", "The 99th percentile of the send lag."},
		{"ack_p50_ms", "The median time from when a message was due until [its acknowledgement](method.md#acknowledgements-and-subscriptions). It is absent at QoS 0, and in AMQP without confirms."},
		{"ack_p99_ms", "The 99th percentile of the acknowledgement time."},
	}},
	{"Connections", []metricMeaning{
		{"connect_p50_ms", "The median time from dialling until the broker accepted the client. Reconnections are included."},
		{"connect_p99_ms", "The 99th percentile of the connect time."},
		{"subscribe_p50_ms", "The median time from a client's first SUBSCRIBE until its last SUBACK."},
		{"subscribe_p99_ms", "The 99th percentile of the subscribe time."},
		{"return_s", "The time from an offline group's first attempt to connect until its last client had connected and subscribed. It is taken from the slowest group."},
		{"connections", "The most clients that were connected at once. It is measured only where no message was due."},
		{"connect_failures", "The attempts to connect that failed."},
		{"disconnects", "The connections that ended unexpectedly, or by a fault."},
	}},
	{"Faults and recovery", []metricMeaning{
		{"reconnects", "The times that a client came back after a lost connection." + onlyWhenReconnecting},
		{"never_back", "The clients that gave up reconnecting." + onlyWhenReconnecting},
		{"sessions_lost", "The times that a persistent MQTT client returned, and the broker no longer had its session." + onlyWhenReconnecting},
		{"outage_s", "The longest time in which deliveries were due and none was made. If deliveries never resumed it is a lower bound, which tables mark \"at least\"." + onlyWhenReconnecting},
		{"recovery_s", "The time from a fault's end until all clients were back and the deliveries had caught up. It is taken from the slowest fault. Unless the broker " +
			"recovered in every repetition, the metric is absent from the whole result."},
		{"unrecovered", "The faults from which the broker never recovered. It is absent without faults."},
	}},
	{"The broker's CPU, memory and traffic", []metricMeaning{
		{"broker_cpu_s", "The CPU time of the broker's whole process tree."},
		{"broker_cpu_user_s", "The part of that time in user space. The kernel may count the two parts more coarsely than their sum."},
		{"broker_cpu_system_s", "The part of that time in the kernel."},
		{"broker_cpu_percent", "The broker's use of CPU during publishing, where 100 is one core."},
		{"broker_cpu_per_delivery_ns", "The CPU time in the publish and drain phases, divided by the deliveries."},
		{"broker_cpu_per_publish_ns", "The CPU time in the publish and drain phases, divided by the messages published. It is measured only where no message was for a subscriber."},
		{"broker_cpu_per_connect_ns", "The CPU time in the connect phase, divided by the clients that connected. It includes their subscribing. Where groups go offline, it is absent if " +
			"clients had left by the end of that phase."},
		{"broker_memory_peak_bytes", "The highest sample of the broker's memory."},
		{"broker_memory_per_client_bytes", "The memory gained since the baseline, divided by the clients. It is taken at the first sample that has the most clients connected. Where groups go " +
			"offline, it is taken at the end of the connect phase, and is absent if clients had left by then."},
		{"broker_memory_per_client_at_end_bytes", "The memory gained for each client after its messages. It is taken at the last sample before the first wave disconnects. It is absent if some clients " +
			"had left by then, and after a fault or an outage."},
		{"broker_memory_growth_per_wave_bytes", "How much the memory that is left after a wave grows from one wave to the next. It is the slope over the later half of the waves, and needs three or " +
			"more. It is absent if the broker may have been restarted."},
		{"net_rx_bytes", "The bytes that the broker received."},
		{"net_tx_bytes", "The bytes that the broker sent."},
		{"net_rx_packets", "The packets that the broker received. It is measured only where the broker has a network interface of its own."},
		{"net_tx_packets", "The packets that the broker sent. It is measured only where the broker has a network interface of its own."},
	}},
	{"The load generator", []metricMeaning{
		{"generator_cpu_s", "The CPU time of the load generator, with all its workers together."},
		{"generator_cpu_percent", "The generator's use of CPU during publishing, where 100 is one core."},
		{"deliveries_per_generator_cpu_s", "The deliveries for each second of the generator's CPU time, in the publish and drain phases."},
		{"generator_memory_peak_bytes", "The highest sample of the generator's memory."},
		{"generator_memory_per_client_bytes", "The generator's memory for each client, taken in the same way as the broker's."},
		{"repetition_s", "The time from the repetition's first sample to its last."},
	}},
}
