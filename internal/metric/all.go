package metric

import "mqlab/record"

type counts = record.Counts

// All is every metric, in the order to show them. Scripts depend on the names.
var All = []Metric{
	{"published", "Published", Count, Neutral, Mean, 0, count(func(c counts) int64 { return c.Published })},
	{"expected", "Expected deliveries", Count, Neutral, Mean, 0, count(func(c counts) int64 { return c.Expected })},
	{"delivered", "Delivered", Count, Higher, Mean, 0, count(func(c counts) int64 { return c.Delivered })},
	{"lost", "Lost", Count, Lower, ErrorCount, 0, count(func(c counts) int64 { return c.Lost })},
	{"duplicated", "Duplicated", Count, Lower, ErrorCount, 0, count(func(c counts) int64 { return c.Duplicated })},
	{"out_of_order", "Out of order", Count, Lower, ErrorCount, 0, outOfOrder},
	{"excused", "Excused", Count, Neutral, Mean, 0, count(func(c counts) int64 { return c.Excused })},
	{"unsent", "Due but not sent", Count, Lower, ErrorCount, 0, count(func(c counts) int64 { return max(c.Due-c.Published, 0) })},
	{"foreign", "Foreign messages", Count, Lower, ErrorCount, 0, count(func(c counts) int64 { return c.Foreign })},
	{"misrouted", "Misrouted", Count, Lower, ErrorCount, 0, count(func(c counts) int64 { return c.Misrouted })},
	{"retained_expected", "Retained messages expected", Count, Neutral, Mean, 0, retained(func(c counts) int64 { return c.RetainedExpected })},
	{"retained_missing", "Retained messages missing", Count, Lower, ErrorCount, 0, retained(func(c counts) int64 { return c.RetainedMissing })},
	{"published_per_s", "Publish rate", PerSecond, Higher, Mean, 0, rate(func(c counts) int64 { return c.PublishedInTime })},
	{"delivered_per_s", "Delivery rate", PerSecond, Higher, Mean, 0, rate(func(c counts) int64 { return c.DeliveredInTime })},
	{"consumer_evenness", "Consumer evenness", Ratio, Higher, Mean, 0, evenness},

	{"latency_p50_ms", "Latency, median", Milliseconds, Lower, Mean, 0, quantile(latency, 0.5)},
	{"latency_p90_ms", "Latency, p90", Milliseconds, Lower, Mean, 0, quantile(latency, 0.9)},
	{"latency_p99_ms", "Latency, p99", Milliseconds, Lower, Mean, 0, quantile(latency, 0.99)},
	{"latency_p999_ms", "Latency, p99.9", Milliseconds, Lower, Mean, 0, quantile(latency, 0.999)},
	{"latency_max_ms", "Latency, maximum", Milliseconds, Lower, Peak, 0, quantile(latency, 1)},
	{"negative_latencies", "Negative latencies", Count, Lower, ErrorCount, 0, negativeLatencies},
	{"send_lag_p50_ms", "Send lag, median", Milliseconds, Lower, Mean, 0, quantile(sendLag, 0.5)},
	{"send_lag_p99_ms", "Send lag, p99", Milliseconds, Lower, Mean, 0, quantile(sendLag, 0.99)},

	{"connect_p50_ms", "Connect time, median", Milliseconds, Lower, Mean, 0, quantile(connect, 0.5)},
	{"connect_p99_ms", "Connect time, p99", Milliseconds, Lower, Mean, 0, quantile(connect, 0.99)},
	{"connect_failures", "Connect failures", Count, Lower, ErrorCount, 0, count(func(c counts) int64 { return c.ConnectFailures })},
	{"disconnects", "Unexpected disconnects", Count, Lower, ErrorCount, 0, count(func(c counts) int64 { return c.Disconnects })},

	{"broker_cpu_s", "Broker CPU time", Seconds, Lower, Mean, CPUReading, total(BrokerCPU)},
	{"broker_cpu_user_s", "Broker user CPU", Seconds, Lower, Mean, CPUReading, total(BrokerUserCPU)},
	{"broker_cpu_system_s", "Broker system CPU", Seconds, Lower, Mean, CPUReading, total(BrokerSystemCPU)},
	{"broker_cpu_percent", "Broker CPU while publishing", Percent, Lower, Mean, CPUReading, per(BrokerCPU, Elapsed, 100, record.Publish)},
	{"broker_cpu_per_delivery_ns", "Broker CPU per delivery", Nanoseconds, Lower, Mean, CPUReading, per(BrokerCPU, Delivered, 1e9, record.Publish, record.Drain)},
	{"broker_cpu_per_connect_ns", "Broker CPU per connect", Nanoseconds, Lower, Mean, CPUReading, per(BrokerCPU, Connected, 1e9, record.Connect)},
	{"broker_memory_peak_bytes", "Broker peak memory", Bytes, Lower, Peak, MemoryReading, peak(BrokerMemory)},
	{"broker_memory_per_client_bytes", "Broker memory per client", Bytes, Lower, Mean, MemoryReading, perClient(BrokerMemory)},
	{"broker_memory_growth_per_wave_bytes", "Broker memory growth per wave", Bytes, Lower, Mean, MemoryReading, growthPerWave},
	{"net_rx_bytes", "Bytes into the broker", Bytes, Lower, Mean, NetworkReading, total(RxBytes)},
	{"net_tx_bytes", "Bytes out of the broker", Bytes, Lower, Mean, NetworkReading, total(TxBytes)},
	{"net_rx_packets", "Packets into the broker", Count, Lower, Mean, NetworkReading, total(RxPackets)},
	{"net_tx_packets", "Packets out of the broker", Count, Lower, Mean, NetworkReading, total(TxPackets)},

	{"generator_cpu_s", "Generator CPU time", Seconds, Neutral, Mean, 0, total(GeneratorCPU)},
	{"generator_cpu_percent", "Generator CPU while publishing", Percent, Neutral, Mean, 0, per(GeneratorCPU, Elapsed, 100, record.Publish)},
	{"deliveries_per_generator_cpu_s", "Deliveries per generator CPU second", PerSecond, Neutral, Mean, 0, per(Delivered, GeneratorCPU, 1, record.Publish, record.Drain)},
	{"generator_memory_peak_bytes", "Generator peak memory", Bytes, Neutral, Peak, 0, peak(GeneratorMemory)},
	{"generator_memory_per_client_bytes", "Generator memory per client", Bytes, Neutral, Mean, 0, perClient(GeneratorMemory)},
	{"repetition_s", "Repetition length", Seconds, Neutral, Mean, 0, total(Elapsed)},
}
