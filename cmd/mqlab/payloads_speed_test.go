package main

import (
	"fmt"
	"path/filepath"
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
			payload := strings.TrimSuffix(jsonPayload, "}") + c.more + "}"
			size := len(sample.Replace(payload))
			dir := runRounds(b, fmt.Sprintf(templateCost, size, payload))
			binary, template := nanosecondsPerDelivery(b, filepath.Join(dir, "binary")), nanosecondsPerDelivery(b, filepath.Join(dir, "template"))
			ratios := make([]float64, b.N)
			for round := range ratios {
				ratios[round] = template[round] / binary[round]
			}
			for unit, values := range map[string][]float64{"binary-ns": binary, "template-ns": template, "times-binary": ratios, "bytes": {float64(size)}, "ns/op": {0}} {
				b.ReportMetric(medianOf(values), unit)
			}
		})
	}
}
