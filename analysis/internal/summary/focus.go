package summary

import (
	"slices"
	"strings"

	"mqlab/internal/metric"
	"mqlab/record"
)

// Focus is what a load mainly measures. Findings, tables, charts and verdicts lead with its metrics.
type Focus int

// The focuses. A page about several loads takes the first that any of them has.
const (
	Delivering Focus = iota // The load has both publishers and subscribers.
	Publishing              // No client subscribes.
	Receiving               // No client publishes, and messages come from outside.
	Connecting              // The clients, if there are any, only connect and subscribe.
)

// Lead holds the metrics of a Focus: how much the clients did, and how long they waited.
type Lead struct {
	Amount, Median, Tail string
	// Wait names the time that Median and Tail are percentiles of, and Times is its histogram.
	Wait  string
	Times func(record.Tally) record.Histogram
}

var leads = map[Focus]Lead{
	Delivering: {"delivered_per_s", "latency_p50_ms", "latency_p99_ms", "Latency", func(t record.Tally) record.Histogram { return t.Latency }},
	Publishing: {"published_per_s", "ack_p50_ms", "ack_p99_ms", "Acknowledgement time", func(t record.Tally) record.Histogram { return t.Ack }},
	Receiving:  {"received_per_s", "subscribe_p50_ms", "subscribe_p99_ms", "Subscribe time", func(t record.Tally) record.Histogram { return t.Subscribe }},
	Connecting: {"connections", "connect_p50_ms", "connect_p99_ms", "Connect time", func(t record.Tally) record.Histogram { return t.Connect }},
}

// Lead returns the metrics of the focus.
func (f Focus) Lead() Lead { return leads[f] }

// Focus returns what the load mainly measures.
func (s *Summary) Focus() Focus {
	switch {
	case s.Scenario.Publishers > 0 && metric.Receivers(s.Scenario) > 0:
		return Delivering
	case s.Scenario.Publishers > 0:
		return Publishing
	case s.Total.Counts.ForeignInTime+s.Total.Counts.Held > 0, s.Total.Counts.Foreign > 0 && s.Metrics["received_per_s"].Values != nil:
		return Receiving
	}
	return Connecting
}

// FocusOf returns the focus of a page about several results.
func FocusOf(all ...*Summary) Focus {
	focus := Connecting
	for _, s := range all {
		focus = min(focus, s.Focus())
	}
	return focus
}

// onlyFor lists the metrics that every load has a value for, with the focuses in which that value means something.
var onlyFor = map[string][]Focus{
	"expected": {Delivering}, "delivered": {Delivering}, "lost": {Delivering}, "duplicated": {Delivering}, "out_of_order": {Delivering},
	"excused": {Delivering}, "misrouted": {Delivering}, "delivered_per_s": {Delivering}, "deliveries_per_generator_cpu_s": {Delivering},
	"published": {Delivering, Publishing}, "unsent": {Delivering, Publishing}, "published_per_s": {Delivering, Publishing},
	"foreign": {Delivering, Receiving}, "received_per_s": {Receiving}, "backlog": {Delivering},
}

// Shows reports whether tables and charts give a metric: it was measured, and is not a zero that the load could not have changed, such as
// the loss of a load without subscribers. The files for scripts have every metric that was measured.
func (s *Summary) Shows(name string) bool {
	stat, measured := s.Metrics[name]
	if strings.HasPrefix(name, "acknowledged") && !s.reconnects() {
		return false // they would repeat the figures of publishing
	}
	if name == "outage_s" && s.FaultsHitOfflineSubscribers() {
		return false
	}
	focuses, limited := onlyFor[name]
	return measured && (!limited || stat.Mean != 0 || slices.Contains(focuses, s.Focus()))
}

// IsError reports whether a metric counts something that went wrong in this result.
func (s *Summary) IsError(m metric.Metric) bool {
	if m.Name == "disconnects" {
		return slices.ContainsFunc(s.Repetitions, metric.DroppedUnplanned)
	}
	return m.Kind == metric.ErrorCount && s.Metrics[m.Name].Mean > 0 && (m.Name != "foreign" || !s.foreignExplained())
}

// foreignExplained reports whether the foreign messages are what the load measures, or what its queues already held.
func (s *Summary) foreignExplained() bool {
	return s.Focus() == Receiving || s.Total.Counts.Foreign <= s.Total.Counts.Held
}

// FaultMetrics are the Features of a load with faults or clients that reconnect.
var FaultMetrics = []string{"sessions_lost", "never_back", "outage_s", "recovery_s", "unrecovered"}

// Features returns the metrics of what only some loads do: tolerating refusals, retaining messages, leaving wills, going offline and reconnecting.
// It leaves out those that were not measured, and counts that only describe the load.
func (s *Summary) Features() []string {
	names := append([]string{"retained_missing", "wills_missing", "wills_unexpected", "backlog_drained_per_s", "return_s"}, FaultMetrics...)
	if s.Total.Counts.Refused > 0 || s.Scenario.Load["tolerate-refusals"] == "true" {
		names = append(names, "refused")
	}
	return slices.DeleteFunc(names, func(name string) bool { return !s.Shows(name) })
}

// sets reports whether the load or any of its groups has a key with a value other than these.
func (s *Summary) sets(key string, except ...string) bool {
	for name, value := range s.Scenario.Load {
		if (name == key || strings.HasSuffix(name, "."+key)) && !slices.Contains(except, value) {
			return true
		}
	}
	return false
}
