package metric

import (
	"testing"

	"mqlab/record"
)

// tenSeconds returns a repetition that publishes 1,000 messages a second, each interval with the median latency and the cores of CPU given.
func tenSeconds(interval func(second int) (latencyS, cores float64)) record.Repetition {
	rep := record.Repetition{PublishingS: 10, Samples: []record.Sample{{Broker: record.Usage{CPU: &record.CPU{}}}}}
	var cpu float64
	for second := range 10 {
		latency, cores := interval(second)
		cpu += cores
		n := int64(1000 * (second + 1))
		rep.Samples = append(rep.Samples, record.Sample{
			AtS: float64(second + 1), Phase: record.Publish, Wave: 1, Published: n, Delivered: n,
			Latency: &record.Percentiles{P50Ns: int64(1e9 * latency)}, Broker: record.Usage{CPU: &record.CPU{TotalS: cpu}},
		})
	}
	rep.Counts = record.Counts{Due: 1e4, Published: 1e4, Delivered: 1e4, DueInTime: 1e4, PublishedInTime: 1e4}
	return rep
}

func withFault(rep record.Repetition, from, recovered float64) record.Repetition {
	rep.Faults = []record.Fault{{Action: "kill", Wave: 1, BeganS: from, EndedS: from + 0.5, RecoveredS: &recovered}}
	rep.Counts.Reconnecting, rep.Counts.Disconnects = 2, 2
	return rep
}

func TestAnOutageIsNoOverload(t *testing.T) {
	exp := record.Experiment{Machine: record.Machine{Cores: 2}}
	rep := tenSeconds(func(second int) (float64, float64) {
		if second >= 6 {
			return 2, 1
		}
		return 0.001, 0.1
	})
	rep.Counts.PublishedInTime = 8000
	if _, growing := Backlog(exp, rep); !growing || RateReached(rep) || !brokerSaturated(exp, rep) {
		t.Fatal("without a fault, this repetition must be overloaded")
	}
	faulty := withFault(rep, 6.1, 10.5)
	if _, growing := Backlog(exp, faulty); growing || Overloaded(exp, faulty) {
		t.Errorf("with a fault, the backlog grows (%v), or the cause is %s", growing, Bottleneck(exp, faulty))
	}
	restarted := faulty
	restarted.Faults, restarted.Outages = nil, []record.Outage{{Wave: 1, FromS: 6.1, ToS: 8.5}}
	if _, growing := Backlog(exp, restarted); growing || !RateReached(restarted) {
		t.Error("an outage without a fault counts as overload")
	}
}

func TestOverloadShowsBesideAFault(t *testing.T) {
	rep := withFault(tenSeconds(func(second int) (float64, float64) { return 0.2 * float64(second), 1 }), 1.1, 2.9)
	rep.Counts.PublishedInTime, rep.Counts.WindowWaits = 8000, 1
	exp := record.Experiment{Machine: record.Machine{Cores: 2}}
	if _, growing := Backlog(exp, rep); !growing || RateReached(rep) || Bottleneck(exp, rep) != record.BrokerCPU {
		t.Errorf("growing %v, reached %v, cause %s", growing, RateReached(rep), Bottleneck(exp, rep))
	}
}

func TestMemoryPerClientIsTakenBeforeAFault(t *testing.T) {
	rep := withFault(smallRepetition(), 0.5, 1.5)
	rep.Samples[5].Connected, rep.Samples[5].Broker.MemoryBytes = 11, new(uint64(0))
	if got, ok := Named("broker_memory_per_client_bytes").Of(rep); !ok || got != 200 {
		t.Errorf("got %v, %v; want 200", got, ok)
	}
}
