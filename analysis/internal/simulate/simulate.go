// Package simulate generates results whose true values are known. Only tests import it.
package simulate

import (
	"math"
	"math/rand/v2"
	"strconv"
	"time"

	"mqlab/record"
)

// Broker describes a simulated broker under a load of publisher-subscriber pairs. Each publisher sends 10 messages a second.
type Broker struct {
	Label   string
	Clients int
	// Seconds is the length of the publishing phase, and Waves is how many times that phase runs.
	Seconds, Waves int
	// LeakBytes is the memory that each wave leaves behind.
	LeakBytes float64
	// Noise returns the factors on one repetition's costs.
	Noise func(round int) Factors
}

// Factors multiply what a repetition costs and achieves.
type Factors struct{ CPU, Memory, Rate, Median, Tail float64 }

// Steady returns seeded log-normal noise with a relative spread of about share. It also multiplies the CPU cost by cpu.
func Steady(seed uint64, share, cpu float64) func(int) Factors {
	r := rand.New(rand.NewPCG(seed, 0))
	draw := func(scale float64) float64 { return math.Exp(scale * share * r.NormFloat64()) }
	return func(int) Factors { return Factors{cpu * draw(1), draw(0.3), 1, draw(1), draw(1)} }
}

// Result returns an experiment with that many repetitions. All simulated results have the same ID, so they count as paired.
func (b Broker) Result(repetitions int) record.Result {
	result := record.Result{Dir: b.Label, Experiment: record.Experiment{
		ID: "simulated", Started: time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC), Command: []string{"mqlab", "run", "pairs", "--threshold", "lost<1"},
		Scenario: record.Scenario{
			Name: "pairs", Load: map[string]string{"clients": strconv.Itoa(b.Clients)}, Protocol: "mqtt", Driver: "paho",
			Publishers: b.Clients / 2, Subscribers: b.Clients / 2, Repeat: repetitions, SampleIntervalS: 1,
		},
		Broker:  record.Broker{Kind: record.Container, Label: b.Label, Sources: record.Sources{CPU: "cgroup", Memory: "process", Network: "interface"}},
		Machine: record.Machine{Hostname: "simulated", OS: "linux", Arch: "amd64", Cores: 2, GeneratorCores: []int{0}},
	}}
	for round := 1; round <= repetitions; round++ {
		result.Repetitions = append(result.Repetitions, b.repetition(round, b.Noise(round)))
	}
	return result
}

func (b Broker) repetition(round int, f Factors) record.Repetition {
	rep := record.Repetition{Round: round}
	var now record.Sample
	var cpu, leaked float64
	step := func(phase record.Phase, seconds float64, connected int, messages int64) {
		work := 0.0002*seconds + 20e-6*float64(messages) + 60e-6*math.Abs(float64(int64(connected)-now.Connected))
		cpu += work * f.CPU
		now.AtS, now.Phase, now.Connected = now.AtS+seconds, phase, int64(connected)
		now.Published, now.Delivered, now.GeneratorCPUS = now.Published+messages, now.Delivered+messages, now.GeneratorCPUS+2*work
		packets := uint64(now.Published)
		now.Broker = record.Usage{
			CPU:         &record.CPU{TotalS: cpu, UserS: 0.3 * cpu, SystemS: 0.7 * cpu},
			MemoryBytes: new(uint64(f.Memory*(9e6+2000*float64(connected)) + leaked)),
			Network:     &record.Network{RxBytes: 210 * packets, TxBytes: 205 * packets, RxPackets: &packets, TxPackets: &packets},
		}
		now.Host, now.Latency = &record.Host{BusyS: cpu + now.GeneratorCPUS + 0.02*now.AtS}, nil
		if messages > 0 {
			now.Latency = &record.Percentiles{P50Ns: int64(1e5 * f.Median), P99Ns: int64(9e5 * f.Tail), MaxNs: int64(2e6 * f.Tail)}
		}
		rep.Samples = append(rep.Samples, now)
	}
	step("", 0, 0, 0)
	now.Wave = 1
	step(record.Baseline, 1, 0, 0)
	for now.Wave = 1; now.Wave <= max(b.Waves, 1); now.Wave++ {
		step(record.Connect, 0.01+0.0003*float64(b.Clients)*f.Tail, b.Clients, 0)
		for range b.Seconds {
			step(record.Publish, 1, b.Clients, int64(5*b.Clients))
			rep.PublishingS += 1 / f.Rate
		}
		leaked += b.LeakBytes
		step(record.Drain, 0.002, b.Clients, 0)
		step(record.Cooldown, 1, 0, 0)
	}
	n := now.Published
	rep.Counts = record.Counts{Due: n, Published: n, Expected: n, Delivered: n, DueInTime: n, PublishedInTime: n, DeliveredInTime: n, Connects: int64(b.Clients)}
	if n > 0 {
		rep.Latency = histogram([2]int64{int64(1e5 * f.Median), n - n/10 - 1}, [2]int64{int64(9e5 * f.Tail), n / 10}, [2]int64{int64(2e6 * f.Tail), 1})
		rep.SendLag = histogram([2]int64{2e4, n})
	}
	return rep
}

func histogram(buckets ...[2]int64) record.Histogram {
	var h record.Histogram
	for _, b := range buckets {
		h.Add(record.Histogram{Buckets: [][2]int64{b}, MinNs: b[0], MaxNs: b[0]})
	}
	return h
}

// Save writes a result to dir.
func Save(result record.Result, dir string) error {
	for _, rep := range result.Repetitions {
		if err := rep.Write(dir); err != nil {
			return err
		}
	}
	for _, u := range result.Unfinished {
		if err := saveJournal(u, dir); err != nil {
			return err
		}
	}
	return result.Experiment.Write(dir, nil)
}

// saveJournal writes the journal of u. If u has no failure, it leaves the journal unclosed, as a killed mqlab does.
func saveJournal(u record.Unfinished, dir string) error {
	journal, err := record.NewJournal(dir, u.Round, u.Started)
	if err != nil {
		return err
	}
	for _, s := range u.Samples {
		if err := journal.Add(s); err != nil {
			return err
		}
	}
	if u.Failure == nil {
		return nil
	}
	return journal.Fail(*u.Failure)
}
