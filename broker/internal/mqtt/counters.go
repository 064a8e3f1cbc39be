package mqtt

import "mqlab/broker/internal/counter"

type counters struct {
	sessions, offlineSessions, subscriptions, retainedBytes, offlineBytes *counter.Counter

	received, routed, expired, discarded, inputDiscarded, tooLargeToSend, dropped *counter.Counter

	protocolErrors, keepAliveTimeouts, loginsRefused, denied *counter.Counter

	packetsTooLarge, connectTimeouts, subscriptionsRefused, topicsTooDeep                  *counter.Counter
	retainedRefused, sessionsRefused, offlineRefused, pushedBack, slowReaders, diskRefused *counter.Counter
}

func newCounters(set *counter.Set) counters {
	return counters{
		sessions:        set.Gauge("mqtt_sessions", "Sessions, online or not."),
		offlineSessions: set.Gauge("mqtt_offline_sessions", "Sessions that wait for their client."),
		subscriptions:   set.Gauge("mqtt_subscriptions", "Subscriptions."),
		retainedBytes:   set.Gauge("mqtt_retained_bytes", "Memory charged to retained messages."),
		offlineBytes:    set.Gauge("mqtt_offline_bytes", "Memory charged to the messages of offline sessions."),

		received:       set.Counter("mqtt_messages_received_total", "Messages accepted from publishers."),
		routed:         set.Counter("mqtt_messages_routed_total", "Copies of those messages handed to sessions."),
		expired:        set.Counter("mqtt_messages_expired_total", "Queued messages whose expiry interval ran out."),
		discarded:      set.Counter("mqtt_messages_discarded_total", "QoS 1 and 2 messages not yet acknowledged by a session when it ended, and not handed to another."),
		dropped:        set.Counter("mqtt_messages_dropped_total", "Messages that a full session did not get, with --overload isolate."),
		inputDiscarded: set.Counter("mqtt_input_discarded_total", "Connections closed while messages that they had sent still waited, as for a slow subscriber."),
		tooLargeToSend: set.Counter("mqtt_messages_too_large_total", "Messages not sent because of a subscriber's maximum packet size."),

		protocolErrors:    set.Counter("mqtt_protocol_errors_total", "Connections closed for a malformed or out-of-place packet."),
		keepAliveTimeouts: set.Counter("mqtt_keepalive_timeouts_total", "Connections closed for silence."),
		loginsRefused:     set.Counter("mqtt_logins_refused_total", "Connections refused for their credentials."),
		denied:            set.Counter("mqtt_acl_denied_total", "Messages, wills and subscriptions that the ACL denied."),

		packetsTooLarge:      set.Counter("mqtt_packets_too_large_total", "Connections closed for a packet over the size limit."),
		connectTimeouts:      set.Counter("mqtt_connect_timeouts_total", "Connections closed for not completing CONNECT in time."),
		subscriptionsRefused: set.Counter("mqtt_subscriptions_refused_total", "Subscriptions refused because the session had too many."),
		topicsTooDeep:        set.Counter("mqtt_topics_too_deep_total", "Topics and filters refused for their number of levels."),
		retainedRefused:      set.Counter("mqtt_retained_refused_total", "Messages not retained because the store was full."),
		sessionsRefused:      set.Counter("mqtt_sessions_refused_total", "Persistent sessions refused because too many were offline."),
		offlineRefused:       set.Counter("mqtt_offline_refused_total", "Messages refused because an offline session's queue was full, and wills that a full session missed."),
		diskRefused:          set.Counter("mqtt_disk_refused_total", "Messages and connections refused because the data folder was full or had failed."),
		pushedBack:           set.Counter("mqtt_pushed_back_total", "Times that a publisher was made to wait for a subscriber."),
		slowReaders:          set.Counter("mqtt_slow_readers_total", "Clients disconnected for taking nothing from a full backlog."),
	}
}
