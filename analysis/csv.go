package analysis

import (
	"bytes"
	"encoding/csv"
	"slices"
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

func gaugeColumn(name string, c metric.Counter) column {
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
	gaugeColumn("time_s", metric.Elapsed),
	{"interval_s", metric.Elapsed.Between},
	rateColumn("broker_cpu_percent", metric.BrokerCPU, 100),
	rateColumn("broker_cpu_user_percent", metric.BrokerUserCPU, 100),
	rateColumn("broker_cpu_system_percent", metric.BrokerSystemCPU, 100),
	gaugeColumn("broker_memory_bytes", metric.BrokerMemory),
	rateColumn("net_rx_bytes_per_s", metric.RxBytes, 1),
	rateColumn("net_tx_bytes_per_s", metric.TxBytes, 1),
	rateColumn("net_rx_packets_per_s", metric.RxPackets, 1),
	rateColumn("net_tx_packets_per_s", metric.TxPackets, 1),
	rateColumn("generator_cpu_percent", metric.GeneratorCPU, 100),
	gaugeColumn("generator_memory_bytes", metric.GeneratorMemory),
	gaugeColumn("connected", metric.Connected),
	rateColumn("published_per_s", metric.Published, 1),
	rateColumn("delivered_per_s", metric.Delivered, 1),
	latencyColumn("latency_p50_ms", func(p *record.Percentiles) int64 { return p.P50Ns }),
	latencyColumn("latency_p99_ms", func(p *record.Percentiles) int64 { return p.P99Ns }),
	latencyColumn("latency_max_ms", func(p *record.Percentiles) int64 { return p.MaxNs }),
}

// columnsFor adds to sampleColumns those that only some loads and brokers have.
func columnsFor(s *summary.Summary) []column {
	columns := slices.Clone(sampleColumns)
	if s.Metrics["received_per_s"].Values != nil {
		columns = append(columns, rateColumn("received_per_s", metric.Foreign, 1))
	}
	for i := range s.Broker.Nodes {
		node := "node" + strconv.Itoa(i+1)
		columns = append(columns, rateColumn(node+"_cpu_percent", metric.BrokerCPU.OfNode(i), 100), gaugeColumn(node+"_memory_bytes", metric.BrokerMemory.OfNode(i)))
	}
	return columns
}

// samplesCSV has a row for each interval of each repetition, the unfinished ones last. Unmeasured values are empty.
func samplesCSV(s *summary.Summary) []byte {
	head, columns := []string{"repetition", "wave", "phase"}, columnsFor(s)
	for _, c := range columns {
		head = append(head, c.name)
	}
	rows := [][]string{append(head, "unfinished")}
	add := func(round int, samples []record.Sample, unfinished string) {
		for i := 1; i < len(samples); i++ {
			from, to := samples[i-1], samples[i]
			row := append(make([]string, 0, len(head)+1), strconv.Itoa(round), strconv.Itoa(to.Wave), textField(string(to.Phase)))
			for _, c := range columns {
				field := ""
				if v, ok := c.of(from, to); ok {
					field = numberField(v)
				}
				row = append(row, field)
			}
			rows = append(rows, append(row, unfinished))
		}
	}
	for _, rep := range s.Repetitions {
		add(rep.Round, rep.Samples, "0")
	}
	for _, u := range s.Unfinished {
		add(u.Round, u.Samples, "1")
	}
	return encodeCSV(rows)
}

// metricsCSV has a row for each metric of each part.
func (o *overview) metricsCSV() []byte {
	rows := [][]string{{"case", "broker", "metric", "unit", "runs", "mean", "median", "ci95_low", "ci95_high", "geomean", "geomean_ci95_low", "geomean_ci95_high", "ended_early"}}
	for _, p := range o.Parts {
		ending := []string{""}
		if p.Ending != nil {
			ending[0] = textField(string(p.Ending.Cause))
		}
		for _, m := range metric.All {
			stat, ok := p.Metrics[m.Name]
			if !ok {
				continue
			}
			row := []string{textField(p.Case), textField(p.Label), m.Name, string(m.Unit), strconv.Itoa(p.Runs), numberField(stat.Mean), numberField(stat.Median)}
			geometric := []string{"", "", ""}
			if stat.Geometric != nil {
				geometric = append([]string{numberField(stat.Geomean)}, intervalFields(stat.GeomeanCI95)...)
			}
			rows = append(rows, slices.Concat(row, intervalFields(stat.CI95), geometric, ending))
		}
	}
	return encodeCSV(rows)
}

func intervalFields(interval *[2]float64) []string {
	if interval == nil {
		return []string{"", ""}
	}
	return []string{numberField(interval[0]), numberField(interval[1])}
}

func numberField(v float64) string {
	return strings.TrimSuffix(strings.TrimRight(strconv.FormatFloat(v, 'f', 6, 64), "0"), ".")
}

// textField escapes s so that a spreadsheet does not read it as a formula, even if the spreadsheet splits fields at semicolons.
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
	_ = csv.NewWriter(&b).WriteAll(rows) // writing to a bytes.Buffer cannot fail
	return b.Bytes()
}
