package simulate

import (
	"strconv"

	"mqlab/record"
)

// The functions in this file turn a result of pairs into one of another load or broker.

func eachRepetition(r *record.Result, change func(*record.Repetition)) {
	for i := range r.Repetitions {
		change(&r.Repetitions[i])
	}
}

func eachSample(r *record.Result, change func(*record.Sample)) {
	eachRepetition(r, func(rep *record.Repetition) {
		for i := range rep.Samples {
			change(&rep.Samples[i])
		}
	})
}

// OnlyPublishers removes the subscribers. The latencies become the times to acknowledge.
func OnlyPublishers(r *record.Result) {
	r.Experiment.Scenario.Subscribers, r.Experiment.Scenario.Load["qos"] = 0, "1"
	eachSample(r, func(s *record.Sample) { s.Delivered, s.Latency = 0, nil })
	eachRepetition(r, func(rep *record.Repetition) {
		rep.Ack, rep.Latency = rep.Latency, record.Histogram{}
		rep.Counts.Expected, rep.Counts.Delivered, rep.Counts.DeliveredInTime = 0, 0, 0
	})
}

// OnlySubscribers makes the messages come from outside. Subscribing takes 3 ms.
func OnlySubscribers(r *record.Result) {
	r.Experiment.Scenario.Publishers = 0
	eachSample(r, func(s *record.Sample) { s.Foreign, s.Published, s.Delivered, s.Latency = s.Delivered, 0, 0, nil })
	eachRepetition(r, func(rep *record.Repetition) {
		c := rep.Counts
		rep.Tally = record.Tally{
			Counts:    record.Counts{Foreign: c.Delivered, ForeignInTime: c.Delivered, Connects: c.Connects},
			Subscribe: histogram([2]int64{3e6, c.Connects}),
		}
	})
}

// OnlyIdle makes all clients idle. Connecting takes 2 ms.
func OnlyIdle(r *record.Result) {
	s := &r.Experiment.Scenario
	s.Idle, s.Publishers, s.Subscribers = s.Publishers+s.Subscribers, 0, 0
	eachSample(r, func(s *record.Sample) { s.Published, s.Delivered, s.Latency = 0, 0, nil })
	eachRepetition(r, func(rep *record.Repetition) {
		n := rep.Counts.Connects
		rep.Tally = record.Tally{Counts: record.Counts{Connects: n}, Connect: histogram([2]int64{2e6, n})}
	})
}

// Offline has the group "sensors" be offline from 0.5 s to 1 s. It is back 100 ms later, and takes drainS for a backlog of 200 messages.
func Offline(drainS float64) func(*record.Result) {
	return func(r *record.Result) {
		r.Experiment.Scenario.Load["sensors.offline"] = "500ms..1s"
		eachRepetition(r, func(rep *record.Repetition) {
			rep.Returns = []record.Return{{Group: "sensors", Wave: 1, AtS: 1, Clients: 50, ConnectedAtS: 1.1, Backlog: 200, DrainedAtS: 1 + drainS}}
		})
	}
}

// Nodes divides the broker's CPU time and memory among nodes, in these shares. A node whose share is zero is not sampled.
func Nodes(shares ...float64) func(*record.Result) {
	return func(r *record.Result) {
		for i := range shares {
			r.Experiment.Broker.Nodes = append(r.Experiment.Broker.Nodes, "host-"+strconv.Itoa(i+1))
		}
		eachSample(r, func(s *record.Sample) {
			s.Nodes = new(make([]record.Usage, len(shares)))
			for i, share := range shares {
				if share > 0 {
					s.ByNode()[i] = record.Usage{CPU: &record.CPU{TotalS: share * s.Broker.CPU.TotalS}, MemoryBytes: new(uint64(share * float64(*s.Broker.MemoryBytes)))}
				}
			}
		})
	}
}

// OverTLS has every handshake end as h.
func OverTLS(h record.TLS) func(*record.Result) {
	return func(r *record.Result) {
		r.Experiment.Broker.Transport = "tls"
		eachRepetition(r, func(rep *record.Repetition) { rep.TLS = []record.TLS{h} })
	}
}
