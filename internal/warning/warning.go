// Package warning declares the code of every warning that mqlab gives. A code is part of the JSON formats, so it never changes.
//
// The comments in this package are the source of docs/warnings.md, and are written in Markdown. The comment of a block of constants is
// the heading of a group. The comment of a constant has two paragraphs: "NAME is given when" with the condition, and then what to do.
package warning

// Failures and faults.
const (
	// Incomplete is given when the experiment ended before all its repetitions had run. Its `cause` is that of the unfinished repetition.
	//
	// Read the reason in the warning, and run the experiment again. The figures cover only the repetitions that finished.
	Incomplete = "incomplete"
	// Unrecovered is given when the broker never recovered from a fault. The warning gives the reason.
	//
	// See the broker's log. What the broker had promised and not delivered counts as lost, although it may still have it.
	Unrecovered = "unrecovered"
	// NeverBack is given when clients gave up reconnecting. If the broker never recovered from a fault, `unrecovered` takes its place.
	//
	// See the broker's log.
	NeverBack = "never_back"
	// SessionsLost is given when a persistent MQTT client returned, and the broker no longer had its session.
	//
	// Look at whether the broker keeps sessions on disk, and for how long.
	SessionsLost = "sessions_lost"
	// RecoveredWithoutLoad is given when latency was still raised by a fault as publishing ended, so `recovery_s` is a lower bound.
	//
	// Raise `--duration`, so that the broker recovers under load.
	RecoveredWithoutLoad = "recovered_without_load"
)

// The scenario.
const (
	// NoEffect is given when a key [has no effect](scenarios.md#keys-without-effect) on the load or the broker.
	//
	// Remove the key, or set what it depends on. The warning says what that is.
	NoEffect = "no_effect"
	// ProbableMistake is given when a value is legal but looks like an attempt at something else, such as a topic that
	// [looks like another tool's syntax](scenarios.md#topic-templates).
	//
	// Change the value as the warning suggests, unless you meant it.
	ProbableMistake = "probable_mistake"
	// NoMatch is given when there are publishers and subscribers, and no subscription matches any topic.
	//
	// Compare the groups' topics. Nothing was delivered, so nothing could be lost.
	NoMatch = "no_match"
	// NotAsAsked is given when a group's clients [did not do what the scenario asked](method.md#what-did-not-happen-as-asked).
	// There is one warning for each kind of deviation.
	//
	// Change the key or the broker's limit that the warning names.
	NotAsAsked = "not_as_asked"
	// SlowConsumers is given when a group's `consume-delay` takes over 90% of its time.
	//
	// Lower the delay or the rate, unless you want a backlog. The backlog and the latency come from the scenario and not from the broker.
	SlowConsumers = "slow_consumers"
	// Untimed is given when messages had no stamp, because their payloads were too short for one, were fixed text, or came from a
	// template without `{stamp}`.
	//
	// To measure their latency and order, use a `size` of at least 16, or put `{stamp}` in the `payload`.
	Untimed = "untimed"
	// ClosedLoop is given when the rate was `max`. A stall then lowers the rate, and barely shows in the latency.
	//
	// To measure the latency that clients would see, set a fixed `--rate`.
	ClosedLoop = "closed_loop"
	// Insecure is given when the broker's certificate was not verified.
	//
	// Leave out `--insecure`, and name any private authority with `--ca-file`.
	Insecure = "insecure"
)

// Overload.
const (
	// RateNotReached is given when over 2% of the messages that were due in the publishing phase were not sent in it. The warning names
	// the rates asked for and sent, and its `cause` says [what the bottleneck was](method.md#finding-the-bottleneck).
	//
	// Follow the warning's advice for that bottleneck, or lower `--rate`.
	RateNotReached = "rate_not_reached"
	// BacklogGrowing is given when the rate was reached, but [deliveries fell further and further behind](method.md#a-growing-backlog).
	// Its `cause` says what the bottleneck was.
	//
	// Follow the warning's advice for that bottleneck, or lower `--rate`. The latency of such a run depends on its length.
	BacklogGrowing = "backlog_growing"
	// GeneratorSaturated is given when the generator ran out of CPU or waited for its cores, and
	// [cannot be ruled out as the bottleneck](method.md#finding-the-bottleneck).
	//
	// Give the generator more cores, or lower the load. Rates and latencies may show its limit and not the broker's.
	GeneratorSaturated = "generator_saturated"
	// GeneratorLate is given when the send lag at p99 is over 5 ms and over half the latency at p99, and the broker does not seem to be the
	// cause: there is no sign of back-pressure, or the generator waited for a core for longer than it ran. Without subscribers, the
	// acknowledgement time takes the place of the latency.
	//
	// Stop other work on the machine, or lower `--rate`.
	GeneratorLate = "generator_late"
	// GeneratorGC is given when the generator spent over 0.5% of the publishing time collecting garbage.
	//
	// Set `GOGC=2000` in the environment if there is memory to spare, or use the driver `native`.
	GeneratorGC = "generator_gc"
)

// Messages.
const (
	// Unsent is given when messages fell due and were never sent. If the rate was not reached, `rate_not_reached` takes its place.
	//
	// Look for publishers that were disconnected or held up, or lower `--rate`.
	Unsent = "unsent"
	// Loss is given when the metric `lost` is above zero.
	//
	// Look at the broker's log, its access rules, and its limits on queued and in-flight messages. After a fault, look at when it writes
	// messages to disk.
	Loss = "loss"
	// LossCause is given when probes [looked into heavy loss or dropped clients](method.md#finding-the-cause-of-loss). Its `cause` is what
	// they found.
	//
	// Follow the warning's advice, which depends on what the probes found.
	LossCause = "loss_cause"
	// Excused is given when messages were excused, so `lost` is a lower bound. It is not given where
	// [offline groups explain them all](method.md#going-offline), or [under faults](results.md#under-faults).
	//
	// To require the delivery of every message, use persistent sessions at QoS 1, or a named queue with acknowledgements.
	Excused = "excused"
	// Refused is given when the broker refused messages.
	//
	// Look at the broker's access rules, quotas and limits on queues.
	Refused = "refused"
	// RefusalCause is given when the broker refused a message and gave a reason. The warning quotes the first one.
	//
	// Look up that reason in the broker's manual.
	RefusalCause = "refusal_cause"
	// Duplicates is given when the metric `duplicated` is above zero.
	//
	// QoS 1 allows a duplicate after a resend. At QoS 0 or 2, look for a bug in the broker.
	Duplicates = "duplicates"
	// OutOfOrder is given when messages arrived after a later one from the same publisher.
	//
	// Look for resends, or for parallel delivery in the broker.
	OutOfOrder = "out_of_order"
	// Misrouted is given when messages reached a client that had no matching subscription.
	//
	// Look at the broker's routing. If a bridge or a rule moves messages to other topics, give the subscribers `expect-topics`.
	Misrouted = "misrouted"
	// ForeignMessages is given when messages came from outside the repetition or arrived damaged. It is not given for a load with only
	// subscribers, or for what a queue already held.
	//
	// Use a broker or topics that nobody else does. If a bridge or a rule changes the messages, use `--tolerate-rewrites`.
	ForeignMessages = "foreign_messages"
	// Unclassified is given when messages came too late to be told from duplicates.
	//
	// Lower `--rate`. The counts of lost and duplicated messages may be off by as many.
	Unclassified = "unclassified"
	// RetainedMissing is given when retained messages that new subscriptions were owed never came, or came only in an older version.
	//
	// Look at the broker's limits on retained messages, and on messages queued for one client.
	RetainedMissing = "retained_missing"
	// WillsMissing is given when wills that subscribers were owed never came.
	//
	// Check that the broker's access rules let each client publish to its will's topic, and look at its limit on queued messages.
	WillsMissing = "wills_missing"
	// WillsUnexpected is given when a will came a second time, or for a client that was connected or had sent DISCONNECT.
	//
	// See the broker's log.
	WillsUnexpected = "wills_unexpected"
)

// Connections.
const (
	// ConnectFailures is given when attempts to connect failed, so the load was less than asked for.
	//
	// Lower `--connect-rate`, or raise the broker's limits on clients and open files.
	ConnectFailures = "connect_failures"
	// ConnectFailureCause is given when a client failed to connect. The warning quotes the first such error.
	//
	// Remove the cause that the error names.
	ConnectFailureCause = "connect_failure_cause"
	// Disconnects is given when connections ended unexpectedly. Under faults, `disconnect_cause` takes its place.
	//
	// See the broker's log, and its limits on slow clients and keep-alive.
	Disconnects = "disconnects"
	// DisconnectCause is given when a connection ended unexpectedly, and no fault explains it. The warning quotes the first such error.
	//
	// See the broker's log, which should say why the client was dropped.
	DisconnectCause = "disconnect_cause"
	// ReconnectFailureCause is given when a client gave up reconnecting. The warning quotes the error of the last attempt.
	//
	// Remove the cause that the error names.
	ReconnectFailureCause = "reconnect_failure_cause"
)

// AMQP queues and exchanges.
const (
	// NoQueue is given when AMQP messages reached no queue, so the broker discarded them. The warning gives their number.
	//
	// Add subscribers, name a queue with `--queue`, or check that every routing key is bound to a queue.
	NoQueue = "no_queue"
	// DropsByDesign is given when a [queue argument or message property](topology.md#queue-arguments) lets the broker drop or reorder messages.
	//
	// Do not take that loss or reordering for a fault of the broker.
	DropsByDesign = "drops_by_design"
	// QueueNotEmpty is given when a queue already held messages. This warning and the six below mean that the load does not have
	// [its queues or its exchange](topology.md#warnings) to itself.
	//
	// Empty the queue first, unless you want to measure how it drains.
	QueueNotEmpty = "queue_not_empty"
	// OtherConsumers is given when a queue has consumers that are not the run's. The messages that they take count as lost.
	//
	// Stop those consumers, or use a queue of your own.
	OtherConsumers = "other_consumers"
	// SettingsHidden is given when the user may not configure a queue or an exchange, so mqlab could not check that it is not auto-delete.
	//
	// Check that it still exists. If it was auto-delete and the run was its only user, the broker has deleted it.
	SettingsHidden = "settings_hidden"
	// ExchangeType is given when the exchange exists with another type than the scenario's, so `lost` and `misrouted` may be wrong.
	//
	// Set `exchange` to its type.
	ExchangeType = "exchange_type"
	// ExistingBindings is given when messages were lost or misrouted, and mqlab had not bound a queue because it and the exchange both existed.
	//
	// Make the subscribers' topics the same as the bindings that the queue has.
	ExistingBindings = "existing_bindings"
	// ExistingLimits is given when messages were lost or misrouted, and a queue existed whose arguments and policies AMQP does not show.
	//
	// Look at whether the queue has a length limit or a time to live.
	ExistingLimits = "existing_limits"
	// LeftOnBroker is given when mqlab created a queue or an exchange and will not delete it, because the user may not mark it for the clean-up.
	//
	// Delete it yourself, or widen the user's permissions.
	LeftOnBroker = "left_on_broker"
)

// The machine and the measurement.
const (
	// BusyMachine is given when other programs used over a quarter of a core and over a tenth of the machine.
	//
	// Stop them, or use a quieter machine.
	BusyMachine = "busy_machine"
	// CPUSteal is given when the hypervisor took over 3% of the machine's CPU time.
	//
	// Use a machine with dedicated cores.
	CPUSteal = "cpu_steal"
	// BrokerThrottled is given when a CPU cap throttled the broker for over 0.5% of the time under load.
	//
	// Raise `--cpus`, unless the cap is what you are measuring.
	BrokerThrottled = "broker_throttled"
	// CoarseClock is given when the step of the generator's clock is over a tenth of the median latency. The step is recorded as `clock_step_ns`.
	//
	// Run the generator on a machine with a finer clock source.
	CoarseClock = "coarse_clock"
	// CoarseCPU is given when the broker's CPU time is counted in steps of over 5% of what it used.
	//
	// Raise `--duration` or the load, or run the broker in a container.
	CoarseCPU = "coarse_cpu"
	// StaleCPU is given when the readings came from a container engine that refreshes them only once a second.
	//
	// Use a newer engine, or one on this machine.
	StaleCPU = "stale_cpu"
	// MemorySource is given when the container engine reports the broker's memory only together with its page cache, or not at all.
	//
	// Run mqlab on the engine's own machine, or run the broker as a child process.
	MemorySource = "memory_source"
	// OtherListener is given when another process than that of `--pid` listens at the broker's port on loopback.
	//
	// Check that `--pid` names the broker.
	OtherListener = "other_listener"
	// NoProfile is given when `--profile` gave [no profile](profiling.md#where-there-is-no-profile).
	//
	// Remove the cause that the warning names. The measured figures are not affected.
	NoProfile = "no_profile"
	// PartialProfile is given when `--profile` gave a profile of fewer rounds than planned.
	//
	// Remove the cause that the warning names. The measured figures are not affected.
	PartialProfile = "partial_profile"
	// OneRepetition is given when the experiment had one repetition, so there is no interval.
	//
	// Use `--repeat 5` or more.
	OneRepetition = "one_repetition"
	// WideInterval is given when half the width of a shown interval is too large a share of its value. The limit is 10% for the
	// [leading amount](results.md#what-a-report-leads-with), 20% for CPU time or memory, 25% for the drain rate or the median latency, and
	// 50% for the latency at p99. Without subscribers, the acknowledgement time takes the place of the latency. A half-width never counts if
	// it is under 5 ms of CPU time, 20 µs at the median, or 1 ms at p99.
	//
	// Raise `--repeat` or `--duration`, or use a quieter machine.
	WideInterval = "wide_interval"
)

// Distributed runs.
const (
	// WeakWorker is given when some workers, but not all, are saturated or have a send lag at p99 of over 5 ms and over five times that of
	// the best workers.
	//
	// Free or replace their nodes, or add workers.
	WeakWorker = "weak_worker"
	// SilentWorker is given when nothing was heard of a worker for 2 s or more. If messages or connections were lost too, the repetition
	// fails instead.
	//
	// Check the worker's node and network. Late messages may be due to the worker and not to the broker.
	SilentWorker = "silent_worker"
	// UnevenSplit is given when some workers have no clients, or one has far more than its share because those clients must stay together.
	//
	// Use fewer workers, a set rate, or more topics that are independent of each other.
	UnevenSplit = "uneven_split"
	// SharedNode is given when the swarm has one node, so the broker and the workers competed for the same cores.
	//
	// Add a node, or use `--engine local`.
	SharedNode = "shared_node"
	// ClockUncertainty is given when a worker's clock is uncertain, drift included, by over a tenth of the median latency.
	//
	// Use a faster or quieter network to the nodes, shorter repetitions if the clocks drift, or one worker.
	ClockUncertainty = "clock_uncertainty"
	// NegativeLatency is given when messages arrived before their time of sending, because the workers' clocks disagree.
	//
	// See the clock errors in the report's table of workers, or use one worker.
	NegativeLatency = "negative_latency"
)

// Comparisons and gates.
const (
	// SameBuild is given when the two sides of [a gate](gate.md) are one revision, or seem to run one program.
	//
	// Name another revision with `--base`, or write the broker's path in `--run` from the top of the tree.
	SameBuild = "same_build"
	// SameResult is given when the two folders of a comparison hold the same result.
	//
	// Name two different folders.
	SameResult = "same_result"
	// Unpaired is given when the results come from separate experiments, so any drift of the machine between them looks like a change.
	//
	// Give one `mqlab run` two `--broker` flags, which interleaves their repetitions.
	Unpaired = "unpaired"
	// DifferentMachines is given when the results come from different machines.
	//
	// Run both on one machine.
	DifferentMachines = "different_machines"
	// DifferentSeeds is given when the results have different seeds, so whatever the load draws at random differs too.
	//
	// Give both the same `--seed`.
	DifferentSeeds = "different_seeds"
	// DifferentGenerators is given when the load came from different numbers of workers, or from workers on only one side.
	//
	// Give both the same `--engine` and `--workers`.
	DifferentGenerators = "different_generators"
	// DifferentSources is given when the brokers' CPU time, memory or traffic was read from different sources.
	//
	// Run both as containers or both as processes.
	DifferentSources = "different_sources"
	// DifferentPaths is given when the clients reached the brokers by different network paths, such as loopback and a container's address.
	//
	// Run both as containers or both as processes.
	DifferentPaths = "different_paths"
	// DifferentTransports is given when the clients reached the brokers over different transports.
	//
	// Give both the same transport, unless that is what you are measuring.
	DifferentTransports = "different_transports"
	// DifferentTLS is given when the clients negotiated different TLS versions, ciphers or key exchanges with the brokers.
	//
	// Allow both brokers the same versions and ciphers, and give `--key-exchange` one that both have.
	DifferentTLS = "different_tls"
	// DifferentLimits is given when the brokers had different numbers of cores, or different caps on CPU or memory.
	//
	// Give both the same, unless that is what you are measuring.
	DifferentLimits = "different_limits"
	// NotGated is given when a metric that would be gated cannot be compared, because it was not measured in every repetition or a broker
	// never recovered.
	//
	// See each side's report. CPU and memory need a broker that mqlab starts, or `--pid` or `--container`, and latency needs stamped messages.
	NotGated = "not_gated"
	// NothingDelivered is given when gated metrics cannot be compared because the head delivered nothing in some repetitions. The metric
	// `lost` then counts as worse.
	//
	// See the broker's log.
	NothingDelivered = "nothing_delivered"
	// ClosedLoopCPU is given when the rate was `max`, and a CPU metric is gated but not the CPU time for each message. A slower broker may
	// then use the same CPU time and deliver less.
	//
	// Gate on the metric that the warning names.
	ClosedLoopCPU = "closed_loop_cpu"
	// EffectNotGated is given when `--min-effect` names a metric that is not gated, so it cannot change the outcome.
	//
	// Set it for a gated metric, or name the metric in `--gate`.
	EffectNotGated = "effect_not_gated"
)
