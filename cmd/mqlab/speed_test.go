package main

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"

	"mqlab/internal/testenv"
)

// amqpDriverCost has 50 pairs of clients in a closed loop.
const amqpDriverCost = `
broker: %s
protocol: amqp
exchange: direct
clients: 100
rate: max
window: 128
baseline: 0s
duration: 2s
cooldown: 0s
threshold: lost==0
%s
cases:
  - {name: amqp091, driver: amqp091}
  - {name: native, driver: native}
`

// BenchmarkAMQPDrivers is the native driver's verified deliveries per second of generator CPU, as a multiple of amqp091's, and
// the share of a core that each keeps the broker busy. These are medians over the rounds of one experiment. Run it with -benchtime 5x.
func BenchmarkAMQPDrivers(b *testing.B) {
	for _, broker := range []string{"process", "rabbitmq"} {
		for _, c := range []struct{ name, keys string }{{"unacknowledged", ""}, {"acknowledged", "confirm: true\nack-every: 1\nprefetch: 128"}} {
			b.Run(broker+"/"+c.name, func(b *testing.B) {
				if broker == "rabbitmq" {
					testenv.Program(b, "rabbitmq-server")
				}
				dir := runRounds(b, fmt.Sprintf(amqpDriverCost, broker, c.keys))
				cost := map[string][]float64{}
				for _, driver := range amqpDrivers {
					folder := filepath.Join(dir, driver)
					cost[driver] = nanosecondsPerDelivery(b, folder)
					b.ReportMetric(medianOf(cost[driver]), driver+"-ns")
					b.ReportMetric(medianOf(eachRound(b, folder, "broker_cpu_percent")), driver+"-broker-%")
				}
				ratios := make([]float64, b.N)
				for round := range ratios {
					ratios[round] = cost["amqp091"][round] / cost["native"][round]
				}
				b.ReportMetric(medianOf(ratios), "times-amqp091")
				b.ReportMetric(0, "ns/op")
			})
		}
	}
}

// runRounds runs a scenario with b.N repetitions, and returns its result folder.
func runRounds(b *testing.B, scenario string) string {
	dir := b.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "cost.yaml"), []byte(scenario), 0o600); err != nil {
		b.Fatal(err)
	}
	run := exec.CommandContext(b.Context(), program, "run", "cost.yaml", "--out", "out", "--repeat", fmt.Sprint(b.N))
	run.Dir = dir
	if out, err := run.CombinedOutput(); err != nil {
		b.Fatalf("%v\n%s", err, out)
	}
	return filepath.Join(dir, "out")
}

// eachRound returns a metric's values in the folder of one case.
func eachRound(b *testing.B, folder, metric string) []float64 {
	var s summary
	data, err := os.ReadFile(filepath.Join(folder, "summary.json"))
	if err == nil {
		err = json.Unmarshal(data, &s)
	}
	values := s.Metrics[metric].Values
	if err != nil || len(values) != b.N {
		b.Fatalf("%s has %d rounds of %s, want %d: %v", folder, len(values), metric, b.N, err)
	}
	return values
}

func nanosecondsPerDelivery(b *testing.B, folder string) (each []float64) {
	for _, rate := range eachRound(b, folder, "deliveries_per_generator_cpu_s") {
		each = append(each, 1e9/rate)
	}
	return each
}

func medianOf(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }
