package metric

import (
	"slices"

	"mqlab/record"
)

type formula = func(record.Repetition) (float64, bool)

func count(field func(counts) int64) formula {
	return func(r record.Repetition) (float64, bool) { return float64(field(r.Counts)), true }
}

func rate(field func(counts) int64) formula {
	return func(r record.Repetition) (float64, bool) {
		return float64(field(r.Counts)) / r.PublishingS, r.PublishingS > 0
	}
}

// outOfOrder is unknown, not zero, where no message had a stamp.
func outOfOrder(r record.Repetition) (float64, bool) {
	return float64(r.Counts.OutOfOrder), r.Counts.Untimed == 0 || r.Counts.Untimed < r.Counts.Expected
}

// retained is unknown, not zero, where no retained message was published, and in records that are older than these counts.
func retained(field func(counts) int64) formula {
	return func(r record.Repetition) (float64, bool) {
		return float64(field(r.Counts)), r.Counts.RetainedPublished > 0
	}
}

// wills is unknown, not zero, where no client had a will.
func wills(field func(counts) int64) formula {
	return func(r record.Repetition) (float64, bool) { return float64(field(r.Counts)), r.Counts.WillsSet > 0 }
}

// refused is unknown, not zero, where the broker answered no message.
func refused(r record.Repetition) (float64, bool) {
	return float64(r.Counts.Refused), r.Counts.Refused > 0 || len(r.Ack.Buckets) > 0
}

// receivedRate is measured where there are subscribers and no publishers, so that all messages come from outside.
func receivedRate(r record.Repetition) (float64, bool) {
	return float64(r.Counts.ForeignInTime) / r.PublishingS, r.PublishingS > 0 && len(r.Subscribe.Buckets) > 0 && r.Counts.Due == 0 && !drainsHeld(r)
}

// connections is the most clients that were connected at once. It is measured where no message was due.
func connections(r record.Repetition) (float64, bool) {
	most, _ := peak(Connected)(r)
	return most, r.Counts.Due == 0 && r.Counts.Connects > 0
}

// cpuPerPublish is measured where no message was for a subscriber. Elsewhere it would include the cost of delivering.
func cpuPerPublish(r record.Repetition) (float64, bool) {
	ns, ok := per(BrokerCPU, Published, 1e9, record.Publish, record.Drain)(r)
	return ns, ok && r.Counts.Expected+r.Counts.Excused == 0
}

func cpuPerConnect(r record.Repetition) (float64, bool) {
	if len(r.Returns) == 0 {
		return per(BrokerCPU, Connected, 1e9, record.Connect)(r)
	}
	var clients int64
	for _, wave := range connectedWaves(r) {
		clients += wave.Connected
	}
	seconds, ok := BrokerCPU.During(r, record.Connect)
	return 1e9 * seconds / float64(clients), ok && clients > 0
}

func ack(r record.Repetition) record.Histogram       { return r.Ack }
func subscribe(r record.Repetition) record.Histogram { return r.Subscribe }
func latency(r record.Repetition) record.Histogram   { return r.Latency }
func sendLag(r record.Repetition) record.Histogram   { return r.SendLag }
func connect(r record.Repetition) record.Histogram   { return r.Connect }

func quantile(histogram func(record.Repetition) record.Histogram, q float64) formula {
	return func(r record.Repetition) (float64, bool) {
		ns, ok := histogram(r).Quantile(q)
		return float64(ns) / 1e6, ok
	}
}

func negativeLatencies(r record.Repetition) (float64, bool) {
	return float64(r.Latency.Negative()), len(r.Latency.Buckets) > 0
}

// evenness is the lowest count of any consumer divided by the highest, in the least even shared subscription or queue.
func evenness(r record.Repetition) (float64, bool) {
	lowest, ok := 1.0, false
	for _, share := range r.Shares {
		if len(share.Received) > 1 && slices.Max(share.Received) > 0 {
			lowest, ok = min(lowest, float64(slices.Min(share.Received))/float64(slices.Max(share.Received))), true
		}
	}
	return lowest, ok
}

func total(c Counter) formula {
	return func(r record.Repetition) (float64, bool) { return c.During(r) }
}

// per divides the rise of one counter by that of another, both over the same phases.
func per(numerator, denominator Counter, scale float64, phases ...record.Phase) formula {
	return func(r record.Repetition) (float64, bool) {
		a, okA := numerator.During(r, phases...)
		b, okB := denominator.During(r, phases...)
		return scale * a / b, okA && okB && b > 0
	}
}

func peak(c Counter) formula {
	return func(r record.Repetition) (highest float64, ok bool) {
		for _, s := range r.Samples {
			if v, measured := c(s); measured {
				highest, ok = max(highest, v), true
			}
		}
		return highest, ok
	}
}

// perClient divides the memory gained since the end of the baseline by the clients, at the first sample with the most connections.
// Where clients go offline, it uses the end of the connect phase instead, because a later sample would include their backlog.
// It uses no sample after the first disruption, when the broker may be down or be another process.
func perClient(memory Counter) formula {
	return func(r record.Repetition) (float64, bool) {
		var idle, loaded record.Sample
		disrupted := disruptions(r)
		for i, s := range r.Samples {
			if disrupted.overlap(0, s.AtS) {
				break
			}
			if i == 0 || s.Phase == record.Baseline {
				idle = s
			} else if s.Connected > loaded.Connected {
				loaded = s
			}
		}
		if len(r.Returns) > 0 {
			waves := connectedWaves(r)
			if len(waves) == 0 {
				return 0, false
			}
			loaded = waves[0]
		}
		before, okBefore := memory(idle)
		after, okAfter := memory(loaded)
		return (after - before) / float64(loaded.Connected), okBefore && okAfter && loaded.Connected > 0
	}
}

// perClientAtEnd divides the broker's memory gained since the end of the baseline by the clients, at the last sample before the first wave
// disconnects. It is unknown if some clients have left by then, whose memory the others would be charged with, and after a disruption.
func perClientAtEnd(r record.Repetition) (float64, bool) {
	var idle, last record.Sample
	var most int64
	for i, s := range r.Samples {
		if s.Phase == record.Disconnect || s.Phase == record.Cooldown {
			before, okBefore := BrokerMemory(idle)
			after, okAfter := BrokerMemory(last)
			return (after - before) / float64(most), okBefore && okAfter && most > 0 && last.Connected == most && !disruptions(r).overlap(0, last.AtS)
		}
		if i == 0 || s.Phase == record.Baseline {
			idle = s
		}
		last, most = s, max(most, s.Connected)
	}
	return 0, false
}

// MemoryAfterWaves returns the broker's memory at the end of each wave, or nil if one was not measured.
func MemoryAfterWaves(r record.Repetition) []float64 {
	var after []float64
	for i, s := range r.Samples {
		if s.Wave > 0 && (i+1 == len(r.Samples) || r.Samples[i+1].Wave != s.Wave) {
			bytes, ok := BrokerMemory(s)
			if !ok {
				return nil
			}
			after = append(after, bytes)
		}
	}
	return after
}

// growthPerWave is the least-squares slope of the memory over the later half of the waves. The earlier half is left out because a heap that
// grows to its working size and stays there is not a leak. It is unknown where a restart would hide one.
func growthPerWave(r record.Repetition) (float64, bool) {
	after := MemoryAfterWaves(r)
	if len(after) < 3 || MayHaveRestarted(r) {
		return 0, false
	}
	later := after[len(after)/2:]
	var sumXY, sumXX float64
	for i, bytes := range later {
		x := float64(i) - float64(len(later)-1)/2
		sumXY += x * bytes
		sumXX += x * x
	}
	return sumXY / sumXX, true
}
