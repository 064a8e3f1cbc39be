package record

import (
	"slices"
	"time"
)

// Repetition is one finished run of the load against a fresh broker. The statistics treat it as one observation.
type Repetition struct {
	Format int `json:"format"`
	// Round counts from 1. Repetitions of interleaved brokers that ran in the same round have the same number.
	Round   int       `json:"round"`
	Started time.Time `json:"started"`
	// Samples[0] is taken as the repetition begins; each later one ends an interval.
	Samples []Sample `json:"samples"`
	// PublishingS is the time that Counts.PublishedInTime and Counts.DeliveredInTime span.
	PublishingS float64 `json:"publishing_s"`
	Tally
	// Workers is set where the load came from several machines. Tally is then their sum.
	Workers []Worker `json:"workers,omitempty"`
	// Returns has an entry for each group that went offline, in each wave.
	Returns []Return `json:"returns,omitempty"`
	// Faults has an entry for each fault that began, in each wave.
	Faults []Fault `json:"faults,omitempty"`
	// Outages and Losses are kept where the load has faults or clients that reconnect, in the order of their times. Outages has each wave's
	// 100 longest. It is empty if no delivery was due, and otherwise has at least one entry, which may have no length.
	Outages  []Outage  `json:"outages,omitempty"`
	Losses   []Loss    `json:"losses,omitempty"`
	Warnings []Warning `json:"warnings,omitempty"`
}

// Phase is a part of a repetition.
type Phase string

// The phases, in order. A phase of zero length has no samples. A scenario with waves goes from Connect to Cooldown once for each wave.
const (
	Baseline   Phase = "baseline"
	Connect    Phase = "connect"
	Warmup     Phase = "warmup"
	Publish    Phase = "publish"
	Drain      Phase = "drain"
	Disconnect Phase = "disconnect"
	Cooldown   Phase = "cooldown"
)

// Sample is a reading of cumulative counters. Only the differences between samples are meaningful.
type Sample struct {
	// AtS is the time since Samples[0], on a monotonic clock.
	AtS float64 `json:"at_s"`
	// Phase and Wave (from 1) are those of the interval that ends here. Samples[0] has neither.
	// No interval spans two phases, so the last one of a phase may be short.
	Phase  Phase `json:"phase,omitempty"`
	Wave   int   `json:"wave,omitempty"`
	Broker Usage `json:"broker"`
	// Nodes has the usage of each node of a broker that has several, in the order of Broker.Nodes. Broker is their sum.
	// It is a pointer so that samples can be compared with ==; read it with ByNode.
	Nodes *[]Usage `json:"nodes,omitempty"`
	// GeneratorCPUS is the CPU time of the generator, all workers together.
	GeneratorCPUS float64 `json:"generator_cpu_s"`
	// GeneratorWaitS is the time that other programs or a CPU quota kept the generator's threads from running. Only Linux reports it.
	GeneratorWaitS       float64 `json:"generator_wait_s,omitempty"`
	GeneratorMemoryBytes uint64  `json:"generator_memory_bytes,omitempty"`
	Host                 *Host   `json:"host,omitempty"`
	Connected            int64   `json:"connected"`
	Published            int64   `json:"published"`
	Delivered            int64   `json:"delivered"`
	// Foreign counts the messages received that are not this repetition's own.
	Foreign int64 `json:"foreign,omitempty"`
	// Latency covers the deliveries of this interval alone.
	Latency *Percentiles `json:"latency,omitempty"`
}

// ByNode returns the usage of each node, or nil if the sample has none.
func (s Sample) ByNode() []Usage {
	if s.Nodes == nil {
		return nil
	}
	return *s.Nodes
}

// Usage is what a broker's whole process tree has used.
type Usage struct {
	CPU *CPU `json:"cpu,omitempty"`
	// MemoryBytes is the memory in use at this moment; it is not cumulative.
	MemoryBytes *uint64  `json:"memory_bytes,omitempty"`
	Network     *Network `json:"network,omitempty"`
}

// CPU is cumulative processor time. TotalS may have a finer resolution than UserS and SystemS, and so differ from their sum.
type CPU struct {
	TotalS  float64 `json:"total_s"`
	UserS   float64 `json:"user_s"`
	SystemS float64 `json:"system_s"`
	// ThrottledS is the time for which the broker was throttled by its CPU limit.
	ThrottledS float64 `json:"throttled_s,omitempty"`
	// ResolutionS is the resolution of TotalS, if that is coarser than a microsecond.
	ResolutionS float64 `json:"resolution_s,omitempty"`
}

// Network is cumulative traffic as the broker sees it. The packet counts are nil if the traffic was read from sockets.
type Network struct {
	RxBytes   uint64  `json:"rx_bytes"`
	TxBytes   uint64  `json:"tx_bytes"`
	RxPackets *uint64 `json:"rx_packets,omitempty"`
	TxPackets *uint64 `json:"tx_packets,omitempty"`
}

// Host is the cumulative processor time of the whole machine: the time in use, and the time stolen by a hypervisor.
type Host struct {
	BusyS  float64 `json:"busy_s"`
	StealS float64 `json:"steal_s"`
}

// Percentiles summarises the latencies of one interval.
type Percentiles struct {
	P50Ns int64 `json:"p50_ns"`
	P99Ns int64 `json:"p99_ns"`
	MaxNs int64 `json:"max_ns"`
}

// Tally holds what the clients counted and timed.
type Tally struct {
	Counts Counts `json:"counts"`
	// Latency runs from a message's due time to its first receipt, SendLag from its due time
	// to its being handed to the client. Both leave out the warm-up.
	Latency Histogram `json:"latency"`
	SendLag Histogram `json:"send_lag"`
	// Connect runs from the start of dialling until the broker accepts the connection.
	Connect Histogram `json:"connect"`
	// Ack runs from a message's due time to its PUBACK, PUBCOMP or confirm. It leaves out the warm-up, and messages that were refused.
	Ack Histogram `json:"ack,omitzero"`
	// Subscribe runs from a client's first SUBSCRIBE to its last SUBACK. In AMQP it covers declaring, binding and starting to consume.
	Subscribe Histogram `json:"subscribe,omitzero"`
	// TLS has an entry for each different outcome of the clients' TLS handshakes.
	TLS []TLS `json:"tls,omitempty"`
	// Shares has an entry for each shared subscription or queue with several consumers.
	Shares []Share `json:"shares,omitempty"`
	// Deviations has an entry for each way in which a group's clients did not do what the scenario asked.
	Deviations []Deviation `json:"deviations,omitempty"`
}

// Counts accounts for every message. Expected is Delivered plus Lost.
type Counts struct {
	// Due is the number of messages that the scenario asked for. One that was due and never published counts as unsent, not as lost.
	Due       int64 `json:"due"`
	Published int64 `json:"published"`
	Expected  int64 `json:"expected"`
	// Delivered counts a message once for each subscriber, shared subscription or queue that got it.
	Delivered  int64 `json:"delivered"`
	Lost       int64 `json:"lost"`
	Duplicated int64 `json:"duplicated"`
	OutOfOrder int64 `json:"out_of_order"`
	// These three cover the publishing phase alone.
	DueInTime       int64 `json:"due_in_time"`
	PublishedInTime int64 `json:"published_in_time"`
	DeliveredInTime int64 `json:"delivered_in_time"`
	// Untimed is how many of Expected had no stamp (the payload header with a sequence number and a time). They are counted by topic, so their
	// order is unknown, and a loss and a duplicate can cancel each other out.
	Untimed int64 `json:"untimed"`
	// Excused messages did not arrive and did not have to, such as QoS 0 while the subscriber was away.
	Excused int64 `json:"excused"`
	// Repeated counts extra copies that the protocol allows: from overlapping filters, retained messages, or, below QoS 2, a reconnect or a fault.
	Repeated int64 `json:"repeated"`
	// Foreign messages are damaged or not from this repetition. Misrouted ones are from it, but match no subscription of the receiver.
	Foreign   int64 `json:"foreign"`
	Misrouted int64 `json:"misrouted"`
	// Unclassified messages arrived so late that the generator could no longer tell a first delivery from a duplicate.
	Unclassified int64 `json:"unclassified"`
	// WindowWaits counts the times that a message was due and had to wait for the broker:
	// for its acknowledgements, or for room in a socket.
	WindowWaits     int64 `json:"window_waits"`
	Connects        int64 `json:"connects"`
	ConnectFailures int64 `json:"connect_failures"`
	// Disconnects counts connections that ended unexpectedly.
	Disconnects int64 `json:"disconnects"`
	// RetainedExpected counts the retained messages that new subscriptions should have received: one for each matching topic that certainly
	// had one. RetainedMissing is how many of them never arrived. Neither is part of Expected or Lost.
	RetainedExpected int64 `json:"retained_expected,omitempty"`
	RetainedMissing  int64 `json:"retained_missing,omitempty"`
	// RetainedPublished is how many of Published had the retain flag. Where it is zero, the two above were not measured.
	RetainedPublished int64 `json:"retained_published,omitempty"`
	// Unrouted is how many of Published, in AMQP, reached no queue, or only a consumer's own queue while it was being deleted.
	Unrouted int64 `json:"unrouted,omitempty"`
	// Refused is how many of Published the broker answered with a nack or an MQTT 5 failure code. They are not part of Lost.
	Refused int64 `json:"refused,omitempty"`
	// ForeignInTime is the part of Foreign that arrived in the publishing phase, apart from retained messages.
	ForeignInTime int64 `json:"foreign_in_time,omitempty"`
	// Held is the part of Foreign that AMQP queues already held; with several workers or nodes it is an upper bound.
	// HeldNs is the time from the start of consuming until the last of them arrived. It is zero where that is unknown.
	Held   int64 `json:"held,omitempty"`
	HeldNs int64 `json:"held_ns,omitempty"`
	// WillsSet counts the connections that had a last will. Where it is zero, the three that follow were not measured.
	WillsSet int64 `json:"wills_set,omitempty"`
	// WillsExpected counts a will once for each subscriber that had to get it, because a connection ended without DISCONNECT.
	// WillsMissing is how many of those never arrived. WillsUnexpected arrived although the client had disconnected cleanly or was still connected.
	// None of them is part of Published, Expected or Lost.
	WillsExpected   int64 `json:"wills_expected,omitempty"`
	WillsMissing    int64 `json:"wills_missing,omitempty"`
	WillsUnexpected int64 `json:"wills_unexpected,omitempty"`
	// Acknowledged is how many of Published the broker accepted with a PUBACK, a PUBCOMP or a confirm, and AcknowledgedInTime the part of that
	// in the publishing phase. What is neither acknowledged nor Refused was left unknown. Both are zero in a record that is older than they are.
	Acknowledged       int64 `json:"acknowledged,omitempty"`
	AcknowledgedInTime int64 `json:"acknowledged_in_time,omitempty"`
	// Redelivered is the part of Repeated that is not from overlapping filters or retained messages. It is counted only with faults or reconnects.
	Redelivered int64 `json:"redelivered,omitempty"`
	// Reconnecting counts the clients that would come back after a lost connection. Where it is zero, the four that follow were not measured.
	Reconnecting int64 `json:"reconnecting,omitempty"`
	// Reconnects counts the times that a client came back, and NeverBack the clients that gave up.
	Reconnects int64 `json:"reconnects,omitempty"`
	NeverBack  int64 `json:"never_back,omitempty"`
	// Resent counts the times that an unacknowledged message was sent again. They are not part of Published.
	Resent int64 `json:"resent,omitempty"`
	// SessionsLost counts the times that a persistent MQTT client returned, and the broker no longer had its session.
	SessionsLost int64 `json:"sessions_lost,omitempty"`
}

// TLS is what a handshake negotiated, in the names of crypto/tls.
type TLS struct {
	Version     string `json:"version"`
	Cipher      string `json:"cipher"`
	KeyExchange string `json:"key_exchange"`
	// Unverified says that the broker's certificate was not checked.
	Unverified bool `json:"unverified,omitempty"`
}

// Return describes how a group came back from being offline. Its times are in seconds from the start of publishing.
type Return struct {
	Group string `json:"group"`
	Wave  int    `json:"wave"`
	// AtS is when the first client began to connect. Clients is how many came back, and ConnectedAtS is when the last had connected and subscribed.
	AtS          float64 `json:"at_s"`
	Clients      int64   `json:"clients"`
	ConnectedAtS float64 `json:"connected_at_s"`
	// Backlog counts the messages that the broker had kept for the group and then delivered. DrainedAtS is when the last of them arrived.
	Backlog    int64   `json:"backlog,omitempty"`
	DrainedAtS float64 `json:"drained_at_s,omitempty"`
}

// Share says how evenly a shared subscription or queue spread its messages.
type Share struct {
	Name string `json:"name"`
	// Received has an entry for each consumer.
	Received []int64 `json:"received"`
}

// Worker describes what one machine of a distributed run did in a repetition.
type Worker struct {
	Name    string `json:"name"`
	Clients int    `json:"clients"`
	Cores   int    `json:"cores"`
	// CPUPercent spans the publishing phase; 100 is one core.
	CPUPercent float64 `json:"cpu_percent"`
	// WaitPercent is the time in that phase that its threads were kept from running, on the same scale.
	WaitPercent  float64 `json:"wait_percent,omitempty"`
	SendLagP99Ns int64   `json:"send_lag_p99_ns"`
	// NodeBusy is the fraction of its machine's cores that all programs together used, at the 75th percentile over that phase.
	NodeBusy float64 `json:"node_busy,omitempty"`
	// ClockStepNs is the resolution of the worker's clock.
	ClockStepNs int64 `json:"clock_step_ns,omitempty"`
	// Clock is set where messages were timed between this worker's clock and another's.
	Clock *Clock `json:"clock,omitempty"`
}

// Clock is how far a worker's clock was ahead of the coordinator's, before and after publishing.
type Clock struct {
	OffsetBeforeNs int64 `json:"offset_before_ns"`
	OffsetAfterNs  int64 `json:"offset_after_ns"`
	UncertaintyNs  int64 `json:"uncertainty_ns"`
}

// Add merges another worker's or another wave's tally into t.
func (t *Tally) Add(o Tally) {
	t.Counts.add(o.Counts)
	t.Latency.Add(o.Latency)
	t.SendLag.Add(o.SendLag)
	t.Connect.Add(o.Connect)
	t.Ack.Add(o.Ack)
	t.Subscribe.Add(o.Subscribe)
	for _, handshake := range o.TLS {
		if !slices.Contains(t.TLS, handshake) {
			t.TLS = append(t.TLS, handshake)
		}
	}
	t.Shares = append(t.Shares, o.Shares...)
	for _, d := range o.Deviations {
		t.addDeviation(d)
	}
}

func (c *Counts) add(o Counts) {
	c.Due += o.Due
	c.Published += o.Published
	c.Expected += o.Expected
	c.Delivered += o.Delivered
	c.Lost += o.Lost
	c.Duplicated += o.Duplicated
	c.OutOfOrder += o.OutOfOrder
	c.DueInTime += o.DueInTime
	c.PublishedInTime += o.PublishedInTime
	c.DeliveredInTime += o.DeliveredInTime
	c.Untimed += o.Untimed
	c.Excused += o.Excused
	c.Repeated += o.Repeated
	c.Foreign += o.Foreign
	c.Misrouted += o.Misrouted
	c.Unclassified += o.Unclassified
	c.WindowWaits += o.WindowWaits
	c.Connects += o.Connects
	c.ConnectFailures += o.ConnectFailures
	c.Disconnects += o.Disconnects
	c.RetainedExpected += o.RetainedExpected
	c.RetainedMissing += o.RetainedMissing
	c.RetainedPublished += o.RetainedPublished
	c.Unrouted += o.Unrouted
	c.Refused += o.Refused
	c.ForeignInTime += o.ForeignInTime
	c.Held += o.Held
	c.HeldNs += o.HeldNs
	c.WillsSet += o.WillsSet
	c.WillsExpected += o.WillsExpected
	c.WillsMissing += o.WillsMissing
	c.WillsUnexpected += o.WillsUnexpected
	c.Acknowledged += o.Acknowledged
	c.AcknowledgedInTime += o.AcknowledgedInTime
	c.Redelivered += o.Redelivered
	c.Reconnecting += o.Reconnecting
	c.Reconnects += o.Reconnects
	c.NeverBack += o.NeverBack
	c.Resent += o.Resent
	c.SessionsLost += o.SessionsLost
}
