package analysis

import (
	"cmp"
	"fmt"
	"slices"

	"mqlab/analysis/internal/page"
	"mqlab/analysis/internal/summary"
	"mqlab/internal/metric"
)

// A chart has a colour for each of maxNodeLines, and the terminal lists up to maxBriefNodes.
const (
	maxNodeLines  = 7
	maxBriefNodes = 12
)

var nodeHeadings = map[string]string{
	"broker_cpu_s": "CPU", "broker_cpu_percent": "While publishing", peakMemory: "Peak memory", "net_rx_bytes": "Bytes in", "net_tx_bytes": "Bytes out",
}

func nodeName(n summary.Node) string { return fmt.Sprintf("Node %d (%s)", n.Node, n.Address) }

// nodeTable has no rows unless the broker has several nodes, and one of them was measured.
func nodeTable(s *summary.Summary) page.Table {
	t := page.Table{Title: "Nodes", Head: []string{""}, Note: "The broker's figures are the sum of its nodes' at each sample, so its peak memory can be below the sum of their peaks."}
	names := slices.DeleteFunc(slices.Clone(summary.NodeMetrics), func(name string) bool {
		return !slices.ContainsFunc(s.Nodes, func(n summary.Node) bool { return n.Metrics[name].Values != nil })
	})
	if len(names) == 0 {
		return t
	}
	for _, name := range names {
		t.Head = append(t.Head, nodeHeadings[name])
	}
	for _, node := range s.Nodes {
		row := []page.Cell{{Text: nodeName(node)}}
		for _, name := range names {
			if stat, ok := node.Metrics[name]; ok {
				row = append(row, statCell(stat))
			} else {
				row = append(row, page.Cell{Text: "–"})
			}
		}
		t.Rows = append(t.Rows, row)
	}
	return t
}

// briefNodeTable is the terminal's nodeTable.
func briefNodeTable(s *summary.Summary) page.Table {
	t := nodeTable(s)
	t.Terse = true
	if len(t.Rows) > maxBriefNodes {
		t.Title, t.Rows = fmt.Sprintf("The first %d of %d nodes", maxBriefNodes, len(t.Rows)), t.Rows[:maxBriefNodes]
	}
	return t
}

// highestNodes returns the nodes to draw, in their order: those with the highest values of a metric. The note says so if any is left out.
func highestNodes(s *summary.Summary, name string) (nodes []summary.Node, note string) {
	nodes = slices.DeleteFunc(slices.Clone(s.Nodes), func(n summary.Node) bool { return n.Metrics[name].Values == nil })
	if len(nodes) <= maxNodeLines {
		return nodes, ""
	}
	note = fmt.Sprintf(" These are the highest %d of %d nodes.", maxNodeLines, len(nodes))
	slices.SortStableFunc(nodes, func(a, b summary.Node) int { return cmp.Compare(b.Metrics[name].Mean, a.Metrics[name].Mean) })
	return slices.SortedFunc(slices.Values(nodes[:maxNodeLines]), func(a, b summary.Node) int { return a.Node - b.Node }), note
}

// nodeFigures draws the nodes' CPU and memory over time, where they were measured.
func nodeFigures(s *summary.Summary) (figures []page.Figure) {
	if nodes, note := highestNodes(s, "broker_cpu_s"); len(nodes) > 0 {
		t := summary.NewTimeline(s)
		var curves []namedCurve
		for _, n := range nodes {
			curves = append(curves, namedCurve{nodeName(n), t.Rate(s, metric.BrokerCPU.OfNode(n.Node-1), 100)})
		}
		l := overTime(t, "CPU of each node", subtitle(s), cpuAxis, curves...)
		l.Note += note
		figures = append(figures, figure("cpu-by-node", l))
	}
	if nodes, note := highestNodes(s, peakMemory); len(nodes) > 0 {
		t := summary.NewTimeline(s)
		var curves []namedCurve
		for _, n := range nodes {
			curves = append(curves, namedCurve{nodeName(n), t.Memory(s, metric.BrokerMemory.OfNode(n.Node-1))})
		}
		l := memoryOverTime(t, subtitle(s), curves...)
		l.Title, l.Note = "Memory of each node", l.Note+note
		figures = append(figures, figure("memory-by-node", l))
	}
	return figures
}
