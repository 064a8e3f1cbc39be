package summary

import (
	"slices"

	"mqlab/internal/metric"
	"mqlab/record"
)

// NodeMetrics are the metrics that are given for each node. Those that divide by messages or clients are not, as a node's share is unknown.
var NodeMetrics = []string{"broker_cpu_s", "broker_cpu_percent", "broker_memory_peak_bytes", "net_rx_bytes", "net_tx_bytes"}

// Node holds the figures of one server of a broker that has several.
type Node struct {
	// Node counts from 1, as the key node does.
	Node    int             `json:"node"`
	Address string          `json:"address"`
	Metrics map[string]Stat `json:"metrics"`
}

// onNode returns the result's repetitions with one node's usage, counted from 0, in place of the whole broker's.
func (s *Summary) onNode(node int) []record.Repetition {
	reps := slices.Clone(s.Repetitions)
	for i := range reps {
		reps[i].Samples = slices.Clone(reps[i].Samples)
		for j, sample := range reps[i].Samples {
			reps[i].Samples[j] = metric.OnNode(sample, node)
		}
	}
	return reps
}

func (s *Summary) nodes() (nodes []Node) {
	for i, address := range s.Broker.Nodes {
		node, reps := Node{Node: i + 1, Address: address, Metrics: map[string]Stat{}}, s.onNode(i)
		for _, name := range NodeMetrics {
			if stat, ok := describe(metric.Named(name), reps); ok {
				node.Metrics[name] = stat
			}
		}
		nodes = append(nodes, node)
	}
	return nodes
}
