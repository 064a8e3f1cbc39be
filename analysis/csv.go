package analysis

import (
	"bytes"
	"encoding/csv"
	"strconv"
	"strings"

	"mqlab/analysis/internal/page"
	"mqlab/analysis/internal/summary"
	"mqlab/internal/metric"
	"mqlab/record"
)

type column struct {
	name string
	of   func(from, to record.Sample) (float64, bool)
}

func rateColumn(name string, c metric.Counter, scale float64) column {
	return column{name, func(from, to record.Sample) (float64, bool) {
		rise, ok := c.Between(from, to)
		return scale * rise / (to.AtS - from.AtS), ok
	}}
}

func levelColumn(name string, c metric.Counter) column {
	return column{name, func(_, to record.Sample) (float64, bool) { return c(to) }}
}

func latencyColumn(name string, percentile func(*record.Percentiles) int64) column {
	return column{name, func(_, to record.Sample) (float64, bool) {
		if to.Latency == nil {
			return 0, false
		}
		return float64(percentile(to.Latency)) / 1e6, true
	}}
}

var sampleColumns = []column{
	levelColumn("time_s", metric.Elapsed),
	{"interval_s", metric.Elapsed.Between},
	rateColumn("broker_cpu_percent", metric.BrokerCPU, 100),
	rateColumn("broker_cpu_user_percent", metric.BrokerUserCPU, 100),
	rateColumn("broker_cpu_system_percent", metric.BrokerSystemCPU, 100),
	levelColumn("broker_memory_bytes", metric.BrokerMemory),
	rateColumn("net_rx_bytes_per_s", metric.RxBytes, 1),
	rateColumn("net_tx_bytes_per_s", metric.TxBytes, 1),
	rateColumn("net_rx_packets_per_s", metric.RxPackets, 1),
	rateColumn("net_tx_packets_per_s", metric.TxPackets, 1),
	rateColumn("generator_cpu_percent", metric.GeneratorCPU, 100),
	levelColumn("generator_memory_bytes", metric.GeneratorMemory),
	levelColumn("connected", metric.Connected),
	rateColumn("published_per_s", metric.Published, 1),
	rateColumn("delivered_per_s", metric.Delivered, 1),
	latencyColumn("latency_p50_ms", func(p *record.Percentiles) int64 { return p.P50Ns }),
	latencyColumn("latency_p99_ms", func(p *record.Percentiles) int64 { return p.P99Ns }),
	latencyColumn("latency_max_ms", func(p *record.Percentiles) int64 { return p.MaxNs }),
}

// samplesCSV has a row for each interval of each repetition. What was not measured is empty.
func samplesCSV(s *summary.Summary) []byte {
	rows := [][]string{{"repetition", "wave", "phase"}}
	for _, c := range sampleColumns {
		rows[0] = append(rows[0], c.name)
	}
	for _, rep := range s.Repetitions {
		for i, to := range rep.Samples[1:] {
			row := []string{strconv.Itoa(rep.Round), strconv.Itoa(to.Wave), textField(string(to.Phase))}
			for _, c := range sampleColumns {
				field := ""
				if v, ok := c.of(rep.Samples[i], to); ok {
					field = numberField(v)
				}
				row = append(row, field)
			}
			rows = append(rows, row)
		}
	}
	return encodeCSV(rows)
}

// metricsCSV has a row for each metric of each part.
func (o *overview) metricsCSV() []byte {
	rows := [][]string{{"case", "broker", "metric", "unit", "runs", "mean", "median", "ci95_low", "ci95_high"}}
	for _, p := range o.Parts {
		for _, m := range metric.All {
			stat, ok := p.Metrics[m.Name]
			if !ok {
				continue
			}
			lo, hi := "", ""
			if stat.CI95 != nil {
				lo, hi = numberField(stat.CI95[0]), numberField(stat.CI95[1])
			}
			rows = append(rows, []string{textField(p.Case), textField(p.Label), m.Name, string(m.Unit), strconv.Itoa(p.Runs), numberField(stat.Mean), numberField(stat.Median), lo, hi})
		}
	}
	return encodeCSV(rows)
}

func numberField(v float64) string {
	return strings.TrimSuffix(strings.TrimRight(strconv.FormatFloat(v, 'f', 6, 64), "0"), ".")
}

// textField keeps a spreadsheet from taking s for a formula, also one that splits fields at semicolons.
func textField(s string) string {
	pieces := strings.Split(page.Line(s), ";")
	for i, piece := range pieces {
		if strings.IndexAny(strings.TrimLeft(piece, ` "`), "=+-@") == 0 {
			pieces[i] = "'" + piece
		}
	}
	return strings.Join(pieces, ";")
}

func encodeCSV(rows [][]string) []byte {
	var b bytes.Buffer
	_ = csv.NewWriter(&b).WriteAll(rows) // a buffer takes all
	return b.Bytes()
}
