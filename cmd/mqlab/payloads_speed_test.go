package main

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// templateCost runs a template and a binary payload in turn, under the load on which a payload weighs most: batched QoS 0.
const templateCost = `
broker: process
driver: native
clients: 100
client-id: '{group}-{i:05}'
rate: max
window: 128
baseline: 0s
duration: 1s
cooldown: 0s
threshold: lost==0
cases:
  - {name: binary, size: %d}
  - {name: template, payload: '%s'}
`

// BenchmarkTemplateCost is the generator's CPU time for each delivery of a template, as a multiple of that for a binary payload of
// the same size. It is the median over the rounds of one experiment. Run it with -benchtime 9x, for nine rounds.
func BenchmarkTemplateCost(b *testing.B) {
	sample := strings.NewReplacer("{client-id}", "publishers-00000", "{random 15..30}", "15", "{stamp}", strings.Repeat("z", 32), "{time}", "1700000000000")
	for _, c := range []struct{ name, more string }{
		{"reading", ""},
		{"1-kib", `,"at":{time},"note":"` + strings.Repeat("x", 919) + `"`},
		{"20-numbers", `,"more":[` + strings.Repeat("{random 15..30},", 18) + "{random 15..30}]"},
	} {
		b.Run(c.name, func(b *testing.B) {
			payload, dir := strings.TrimSuffix(jsonPayload, "}")+c.more+"}", b.TempDir()
			size := len(sample.Replace(payload))
			if err := os.WriteFile(filepath.Join(dir, "cost.yaml"), fmt.Appendf(nil, templateCost, size, payload), 0o600); err != nil {
				b.Fatal(err)
			}
			run := exec.CommandContext(b.Context(), program, "run", "cost.yaml", "--out", "out", "--repeat", fmt.Sprint(b.N))
			run.Dir = dir
			if out, err := run.CombinedOutput(); err != nil {
				b.Fatalf("%v\n%s", err, out)
			}
			binary, template := nanosecondsPerDelivery(b, filepath.Join(dir, "out/binary")), nanosecondsPerDelivery(b, filepath.Join(dir, "out/template"))
			ratios := make([]float64, b.N)
			for round := range ratios {
				ratios[round] = template[round] / binary[round]
			}
			for unit, values := range map[string][]float64{"binary-ns": binary, "template-ns": template, "times-binary": ratios, "bytes": {float64(size)}, "ns/op": {0}} {
				b.ReportMetric(slices.Sorted(slices.Values(values))[len(values)/2], unit)
			}
		})
	}
}

func nanosecondsPerDelivery(b *testing.B, folder string) (each []float64) {
	var s summary
	data, err := os.ReadFile(filepath.Join(folder, "summary.json"))
	if err == nil {
		err = json.Unmarshal(data, &s)
	}
	for _, rate := range s.Metrics["deliveries_per_generator_cpu_s"].Values {
		each = append(each, 1e9/rate)
	}
	if err != nil || len(each) != b.N {
		b.Fatalf("%s has %d rounds, want %d: %v", folder, len(each), b.N, err)
	}
	return each
}
