package metric

import (
	"math"
	"strings"
	"testing"

	"mqlab/record"
)

// smallRepetition returns a repetition whose metrics are simple enough to compute without this package.
func smallRepetition() record.Repetition {
	sample := func(at float64, phase record.Phase, cpu, generator float64, memory, bytes uint64, connected, delivered int64) record.Sample {
		packets := bytes / 100
		return record.Sample{AtS: at, Phase: phase, Wave: min(int(at), 1), Connected: connected, Delivered: delivered,
			GeneratorCPUS: generator, GeneratorMemoryBytes: 2 * memory,
			Broker: record.Usage{
				CPU:         &record.CPU{TotalS: cpu, UserS: cpu * 0.25, SystemS: cpu * 0.75},
				MemoryBytes: &memory,
				Network:     &record.Network{RxBytes: bytes, TxBytes: 2 * bytes, RxPackets: &packets},
			}}
	}
	return record.Repetition{
		PublishingS: 2,
		Samples: []record.Sample{
			sample(0, "", 10, 5, 900, 1000, 0, 0),
			sample(1, record.Baseline, 10, 5, 1000, 1000, 0, 0),
			sample(2, record.Connect, 10.1, 5.2, 3000, 2000, 10, 0),
			sample(3, record.Warmup, 10.6, 5.4, 3500, 3000, 10, 500),
			sample(4, record.Publish, 10.8, 5.8, 5000, 4000, 10, 1000),
			sample(5, record.Publish, 11.2, 6.2, 4000, 5000, 10, 1400),
			sample(6, record.Drain, 11.3, 6.4, 4000, 6000, 10, 1500),
			sample(7, record.Cooldown, 12, 7, 2000, 6000, 0, 1500),
		},
		Tally: record.Tally{
			Counts:  record.Counts{Due: 1510, Published: 1503, Expected: 1503, Delivered: 1500, Lost: 3, DueInTime: 1000, PublishedInTime: 990, DeliveredInTime: 900},
			Latency: record.Histogram{Buckets: [][2]int64{{-1e6, 2}, {1e6, 88}, {5e6, 9}, {9e6, 1}}, MinNs: -1e6, MaxNs: 9e6},
			Shares:  []record.Share{{Received: []int64{10, 10}}, {Received: []int64{30, 40, 35}}},
		},
	}
}

func TestMetricValues(t *testing.T) {
	for name, want := range map[string]float64{
		"lost": 3, "unsent": 7, "published_per_s": 495, "delivered_per_s": 450, "consumer_evenness": 0.75,
		"latency_p50_ms": 1, "latency_p90_ms": 1, "latency_p99_ms": 5, "latency_max_ms": 9, "negative_latencies": 2,
		"broker_cpu_s": 2, "broker_cpu_user_s": 0.5, "broker_cpu_system_s": 1.5, "broker_cpu_percent": 30,
		"broker_cpu_per_delivery_ns": 700_000, "broker_cpu_per_connect_ns": 1e7,
		"broker_memory_peak_bytes": 5000, "broker_memory_per_client_bytes": 200, "broker_memory_per_client_at_end_bytes": 300,
		"net_rx_bytes": 5000, "net_tx_bytes": 10000, "net_rx_packets": 50,
		"generator_cpu_s": 2, "generator_cpu_percent": 40, "deliveries_per_generator_cpu_s": 1000,
		"generator_memory_peak_bytes": 10000, "generator_memory_per_client_bytes": 400, "repetition_s": 7,
	} {
		if got, ok := Named(name).Of(smallRepetition()); !ok || math.Abs(got-want) > 1e-9*want {
			t.Errorf("%s = %v, %v; want %v", name, got, ok, want)
		}
	}
}

func TestMemoryPerClientAtTheEndNeedsEveryClientAndOneBrokerProcess(t *testing.T) {
	left, unfinished := smallRepetition(), smallRepetition()
	left.Samples[6].Connected, unfinished.Samples = 9, unfinished.Samples[:5]
	for name, rep := range map[string]record.Repetition{"a client has left": left, "unfinished": unfinished, "after a fault": withFault(smallRepetition(), 0.5, 1.5)} {
		if got, ok := Named("broker_memory_per_client_at_end_bytes").Of(rep); ok {
			t.Errorf("%s: got %v", name, got)
		}
	}
}

func TestWhatWasNotMeasuredIsAbsent(t *testing.T) {
	bare := record.Repetition{Samples: []record.Sample{{}, {AtS: 1, Phase: record.Publish}}}
	for _, m := range All {
		v, ok := m.Of(bare)
		if ok && (m.Reading != 0 || m.Unit == Milliseconds || math.IsNaN(v) || math.IsInf(v, 0)) {
			t.Errorf("%s = %v with nothing measured", m.Name, v)
		}
	}
	rep := smallRepetition()
	rep.Counts.Untimed = rep.Counts.Expected
	rep.Samples[7].Broker.Network.RxBytes = 0
	for _, name := range []string{"net_tx_packets", "out_of_order", "net_rx_bytes", "broker_memory_growth_per_wave_bytes"} {
		if v, ok := Named(name).Of(rep); ok {
			t.Errorf("%s = %v, want it absent", name, v)
		}
	}
}

func TestAHeapThatWarmsUpIsNotALeak(t *testing.T) {
	for want, after := range map[float64][]uint64{0: {100, 400, 500, 500, 500, 500}, 20: {100, 400, 500, 520, 540, 560}} {
		rep := record.Repetition{Samples: []record.Sample{{}}}
		for i, bytes := range after {
			rep.Samples = append(rep.Samples,
				record.Sample{Wave: i + 1, Broker: record.Usage{MemoryBytes: new(9 * bytes)}},
				record.Sample{Wave: i + 1, Broker: record.Usage{MemoryBytes: &bytes}})
		}
		if got, ok := growthPerWave(rep); !ok || got != want {
			t.Errorf("growth of %v = %v, want %v", after, got, want)
		}
	}
}

func TestParseThreshold(t *testing.T) {
	for text, want := range map[string]string{
		" latency_p99_ms <= 50.0 ":       "latency_p99_ms<=50",
		"latency_p50_ms<9us":             "latency_p50_ms<0.009",
		"broker_memory_peak_bytes<2 MiB": "broker_memory_peak_bytes<2097152",
		"delivered_per_s>1e6/s":          "delivered_per_s>1000000",
		"lost==0":                        "lost==0",
	} {
		if got, err := ParseThreshold(text); err != nil || got.String() != want {
			t.Errorf("%q = %v, %v; want %s", text, got, err, want)
		}
	}
	for text, want := range map[string]string{
		"latency_p99<50": "did you mean latency_p99_ms?", "p99<50": "did you mean latency_p99_ms?", "lots<1": "did you mean lost?",
		"lost=0": "not a threshold", "lost": "not a threshold", "lost<1<2": "not a threshold",
		"lost<1,000": "plain number", "lost<NaN": "plain number", "lost<1e999": "plain number", "lost<5ms": "plain number", "lost<": "plain number",
	} {
		if _, err := ParseThreshold(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v; want %q", text, err, want)
		}
	}
}

func TestCheck(t *testing.T) {
	clean := smallRepetition()
	clean.Counts.Lost, clean.Counts.DeliveredInTime = 0, 1100
	untimed := smallRepetition()
	untimed.Latency = record.Histogram{}
	for text, want := range map[string]string{
		"lost<2":               "lost<2 failed: the worst repetition had 3",
		"lost<=3":              "lost<=3 passed: the worst repetition had 3",
		"lost==0":              "lost==0 failed: the worst repetition had 3",
		"delivered_per_s>480":  "delivered_per_s>480 passed: the mean was 483/s",
		"delivered_per_s<483":  "delivered_per_s<483 failed: the mean was 483/s (483.33334)",
		"published_per_s>495":  "published_per_s>495 failed: the mean was 495/s",
		"published_per_s>=495": "published_per_s>=495 passed: the mean was 495/s",
		"connect_p99_ms<1":     "connect_p99_ms<1 failed: it was not measured",
		"latency_p99_ms<50":    "latency_p99_ms<50 failed: it was measured in only 2 of 3 repetitions",
	} {
		threshold, err := ParseThreshold(text)
		if err != nil {
			t.Fatal(err)
		}
		if got := threshold.Check([]record.Repetition{smallRepetition(), clean, untimed}).String(); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestFormat(t *testing.T) {
	for want, got := range map[string]string{
		"125 µs": Milliseconds.Format(0.125), "1.50 s": Milliseconds.Format(1500), "0 ms": Milliseconds.Format(0), "-1.50 KiB": Bytes.Format(-1536),
		"90 s": Seconds.Format(90), "2.50 min": Milliseconds.Format(150e3), "90 min": Seconds.Format(5400), "24 h": Seconds.Format(86400),
		"1,234,568": Count.Format(1234567.8), "0.100": Count.Format(0.1), "12.3%": Percent.Format(12.34), "5,000/s": PerSecond.Format(5000),
	} {
		if got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
