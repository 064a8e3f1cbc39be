//go:build peers && linux

package handshaketest

import (
	"fmt"
	"math"
	"os"
	"os/exec"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
	"text/tabwriter"
	"time"

	"mqlab/internal/metric"
	"mqlab/internal/testenv"
	"mqlab/loadgen/internal/clock"
	"mqlab/loadgen/internal/config"
	"mqlab/loadgen/internal/spec"
	"mqlab/loadgen/internal/target"
)

// quietTime is how long the established clients publish before the handshakes.
const quietTime = 500 * time.Millisecond

func must(b *testing.B, err error) {
	b.Helper()
	if err != nil {
		b.Fatal(err)
	}
}

// round is what one fresh broker showed. Its times are in milliseconds. But for quietP99, they are of the messages that were due
// from the first ClientHello to the last CONNACK.
type round struct {
	p50, p99, quietP99, sendLagP99, length, brokerBusyPercent float64
}

type contender struct {
	label  string
	target target.Target
	rounds []round
}

// BenchmarkLatencyDuringHandshakesBesidePeers starts each broker afresh in each iteration, on one core, and prints a table.
func BenchmarkLatencyDuringHandshakesBesidePeers(b *testing.B) {
	brokerCores, clientCores, err := target.SplitCores(1)
	must(b, err)
	if clientCores == nil {
		b.Skip("the broker and the clients need a core each")
	}
	setup := brokerSetup(b)
	program, err := testenv.Build("mqlab/cmd/mqlab", b.TempDir())
	must(b, err)
	var all []*contender
	for _, broker := range setup.Brokers {
		opened, err := target.Open(b.Context(), target.Options{Broker: broker, Setup: setup.For(broker), Executable: program, Cores: brokerCores, Clients: newClients + establishedClients})
		must(b, err)
		b.Cleanup(func() { must(b, opened.Close()) })
		all = append(all, &contender{label: broker.Label, target: opened})
	}
	restore, err := target.PinSelf(clientCores)
	must(b, err)
	defer restore()
	defer debug.SetGCPercent(debug.SetGCPercent(-1))
	for first := 0; b.Loop(); first++ {
		for i := range all {
			debug.FreeOSMemory()
			c := all[(first+i)%len(all)]
			c.rounds = append(c.rounds, measure(b, c, setup.Throwaway.Authority))
		}
	}
	b.ReportMetric(0, "ns/op")
	must(b, printTable(all))
}

// brokerSetup has the bundled broker first, then the peers that are installed, and BROKER_TLS.
func brokerSetup(b *testing.B) spec.Setup {
	b.Helper()
	brokers := "mqlab=process"
	for _, peer := range [][2]string{{"mosquitto", "mosquitto"}, {"nats", "nats-server"}} {
		if slices.ContainsFunc([]string{"", "/usr/sbin/"}, func(dir string) bool { _, err := exec.LookPath(dir + peer[1]); return err == nil }) {
			brokers += ", " + peer[0]
		}
	}
	if further := os.Getenv("BROKER_TLS"); further != "" {
		brokers += fmt.Sprintf(", %q", further)
	}
	scenario, err := config.Parse("BROKER_TLS", []byte("transport: tls\nbroker: ["+brokers+"]"))
	must(b, err)
	must(b, scenario.Check())
	setup := scenario.Setup()
	for _, broker := range setup.Brokers {
		if !target.UsesThrowaway(broker, setup.For(broker)) {
			b.Fatalf("BROKER_TLS: %s must be started here, with {cert} and {key}", broker.Label)
		}
	}
	setup.Throwaway, err = target.NewThrowaway()
	must(b, err)
	return setup
}

func measure(b *testing.B, c *contender, authority []byte) round {
	b.Helper()
	broker, err := c.target.Start(b.Context())
	must(b, err)
	defer func() {
		if must(b, broker.Stop()); b.Failed() {
			b.Logf("%s failed. Its log ends:\n%s", c.label, target.LastLines(broker.Log()))
		}
	}()
	address := broker.Nodes[0].URL().Host
	testenv.Eventually(b, c.label+" listens", func() bool {
		socket, err := dial(address)
		return err == nil && socket.Close() == nil
	})
	meter, err := broker.Nodes[0].Meter(b.Context())
	must(b, err)
	defer meter.Close()
	cpuSeconds := func() float64 {
		usage, err := meter.Read()
		must(b, err)
		if usage.CPU == nil {
			b.Fatalf("the CPU time of %s cannot be read", c.label)
		}
		return usage.CPU.TotalS
	}

	clients := establish(b, address, authority)
	others := startNewClients(b, address, authority)
	quiet := clock.Now()
	time.Sleep(quietTime)
	cpu, start := cpuSeconds(), clock.Now()
	must(b, others.shakeHands())
	end := clock.Now()
	cpu = cpuSeconds() - cpu
	clients.finish(b)
	must(b, others.leave())

	latencies := slices.Concat(clients.latencies[:]...)
	return round{
		p50: quantile(latencies, start, end, 0.5), p99: quantile(latencies, start, end, 0.99), quietP99: quantile(latencies, quiet, start, 0.99),
		sendLagP99: quantile(clients.sendLags, start, end, 0.99), length: float64(end-start) / 1e6, brokerBusyPercent: 100 * cpu * 1e9 / float64(end-start),
	}
}

// quantile is in milliseconds, and of the messages that were due between two times.
func quantile(delays []delay, from, to int64, q float64) float64 {
	var values []int64
	for _, d := range delays {
		if from <= d.due && d.due < to {
			values = append(values, d.ns)
		}
	}
	slices.Sort(values)
	return float64(values[int(math.Ceil(q*float64(len(values))))-1]) / 1e6
}

// printTable gives the median of the rounds and their range. The ratio is taken within each round.
func printTable(all []*contender) error {
	var table strings.Builder
	table.WriteString("broker\tp99, ms\tp99 over mqlab's\tmedian, ms\tp99 before, ms\tsend lag p99, ms\thandshakes, ms\tbroker busy, %\n")
	for _, c := range all {
		var columns [7][]float64
		for i, r := range c.rounds {
			for column, value := range [...]float64{r.p99, r.p99 / all[0].rounds[i].p99, r.p50, r.quietP99, r.sendLagP99, r.length, r.brokerBusyPercent} {
				columns[column] = append(columns[column], value)
			}
		}
		table.WriteString(c.label)
		for _, values := range columns {
			slices.Sort(values)
			last := len(values) - 1
			fmt.Fprintf(&table, "\t%s (%s to %s)", metric.Number((values[last/2]+values[(last+1)/2])/2), metric.Number(values[0]), metric.Number(values[last]))
		}
		table.WriteString("\n")
	}
	aligned := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	fmt.Fprint(aligned, table.String())
	return aligned.Flush()
}
