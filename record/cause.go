package record

// Cause is a code for why something went wrong. Scripts can rely on it, whereas the wording of a message may change.
// Later releases may add codes.
type Cause string

// The causes of a repetition that did not finish.
const (
	// Interrupted means that the user ended the experiment.
	Interrupted Cause = "interrupted"
	// BrokerNotStarted means that the broker could not be built, found or launched, or never completed a handshake.
	BrokerNotStarted Cause = "broker_not_started"
	// BuildFailed means that a gate could not export or build one of its two revisions.
	BuildFailed Cause = "build_failed"
	// BrokerExited means that the broker's process or container ended, or that a broker at a URL went away.
	BrokerExited Cause = "broker_exited"
	// BrokerOutOfMemory means that the kernel killed the broker for its use of memory.
	BrokerOutOfMemory Cause = "broker_out_of_memory"
	// BrokerHung means that the broker stopped answering handshakes or acknowledging messages.
	BrokerHung Cause = "broker_hung"
	// BrokerRefused means that the broker refused a login, a subscription, a QoS or a message.
	BrokerRefused Cause = "broker_refused"
	// ConnectionsFailed means that clients could not connect, or lost their connections.
	ConnectionsFailed Cause = "connections_failed"
	// GeneratorExhausted means that the generator ran out of open files, ports, socket memory or tracked connections.
	GeneratorExhausted Cause = "generator_exhausted"
	// WorkerLost means that a worker of a distributed run died or was cut off.
	WorkerLost Cause = "worker_lost"
	// SaveFailed means that the result folder could not be written.
	SaveFailed Cause = "save_failed"
	// Unknown means that the evidence points to no cause.
	Unknown Cause = "unknown"
)

// The causes of a load that was not sent or delivered in time. ConnectionsFailed and Unknown can also be such causes.
const (
	// GeneratorCPU means that the generator used all of its cores.
	GeneratorCPU Cause = "generator_cpu"
	// GeneratorStarved means that the generator waited for cores that other programs held.
	GeneratorStarved Cause = "generator_starved"
	// GeneratorLate means that the generator sent late, with no sign of back-pressure.
	GeneratorLate Cause = "generator_late"
	// SlowConsumers means that the scenario's consume-delay leaves subscribers too little time for their messages.
	SlowConsumers Cause = "slow_consumers"
	// GeneratorThread means that the generator had cores to spare, but that one of its threads may have been saturated.
	GeneratorThread Cause = "generator_thread"
	// BusyMachine means that other programs used much of the machine's CPU.
	BusyMachine Cause = "busy_machine"
	// BrokerCPU means that the broker used all of a core, or of its CPU cap.
	BrokerCPU Cause = "broker_cpu"
	// BrokerBackPressure means that publishers waited for acknowledgements or for room in their sockets.
	BrokerBackPressure Cause = "broker_back_pressure"
	// BrokerBacklog means that the broker accepted messages faster than it delivered them.
	BrokerBacklog Cause = "broker_backlog"
	// BothSaturated means that the broker and the generator both ran out of CPU.
	BothSaturated Cause = "both_saturated"
	// ThresholdFailed means that a capacity trial failed a threshold, and that the generator did not cause it.
	ThresholdFailed Cause = "threshold_failed"
)

// The causes of heavy loss or dropped clients, as found by small probes after a repetition.
const (
	// RandomPrefix means that the broker accepts the scenario's topics, but not with mqlab's random prefix.
	RandomPrefix Cause = "random_prefix"
	// TopicDenied means that the broker refuses the topic, with or without that prefix.
	TopicDenied Cause = "topic_denied"
	// Rewritten means that a message's stamp arrives, but in a changed payload or under another topic.
	Rewritten Cause = "rewritten"
	// PayloadContent means that random bytes arrive where the scenario's payload of the same size does not.
	PayloadContent Cause = "payload_content"
	// PayloadSize means that a small message arrives where one of the scenario's size does not.
	PayloadSize Cause = "payload_size"
	// QoSUnsupported means that a message arrives at a lower QoS than the scenario's, and not at that one.
	QoSUnsupported Cause = "qos_unsupported"
	// RetainUnsupported means that a message arrives only if it is not retained.
	RetainUnsupported Cause = "retain_unsupported"
	// SharedUnsupported means that a message arrives only if the subscription is not shared.
	SharedUnsupported Cause = "shared_unsupported"
	// NotForwarded means that a message arrives on the publisher's own node of the broker, and not on the subscriber's.
	NotForwarded Cause = "not_forwarded"
	// InFlightLimit means that the broker drops messages beyond its limit of unacknowledged ones, which is below the scenario's window.
	InFlightLimit Cause = "in_flight_limit"
	// NothingDelivered means that even a single message does not arrive, whatever the probes changed about it.
	NothingDelivered Cause = "nothing_delivered"
	// FullLoadOnly means that the probes lost nothing, so the loss comes only with the scenario's whole load.
	FullLoadOnly Cause = "full_load_only"
)
