package broker_test

import (
	"bufio"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/prometheus/procfs"

	"mqlab/internal/testenv"
	wire "mqlab/internal/wire/mqtt"
)

// These benchmarks run the broker as its own process.

// startProcess returns once the broker listens.
func startProcess(b *testing.B, program string, args ...string) (addr string, cmd *exec.Cmd) {
	addr = testenv.FreeAddr(b)
	cmd = exec.Command(program, append([]string{"broker", "--mqtt", addr}, args...)...)
	log, err := cmd.StderrPipe()
	check(b, err)
	check(b, cmd.Start())
	b.Cleanup(func() { endProcess(cmd, os.Kill) })
	for lines := bufio.NewScanner(log); !strings.Contains(lines.Text(), "serving"); {
		if !lines.Scan() {
			b.Fatal("the broker did not start")
		}
	}
	return addr, cmd
}

func endProcess(cmd *exec.Cmd, signal os.Signal) {
	_ = cmd.Process.Signal(signal) // it may have ended
	_ = cmd.Wait()
}

func residentBytes(b *testing.B, pid int) float64 {
	p, err := procfs.NewProc(pid)
	check(b, err)
	stat, err := p.Stat()
	check(b, err)
	return float64(stat.ResidentMemory())
}

// publishAll publishes 100-byte messages at QoS 1, and waits for their acknowledgements.
func (c rawClient) publishAll(count int, retain bool, topic func(i int) string) {
	const window = 10_000
	var packets []byte
	for first := 0; first < count; first += window {
		packets = packets[:0]
		for i := first; i < min(first+window, count); i++ {
			packets = (&wire.Publish{Topic: []byte(topic(i)), Payload: make([]byte, 100), QoS: 1, Retain: retain, ID: uint16(i - first + 1)}).Append(packets, wire.V311)
		}
		c.send(packets)
		for range min(window, count-first) {
			c.expect(wire.PUBACK)
		}
	}
}

// BenchmarkStart reports the time from the start of a killed broker's next process until a subscriber has its first stored message,
// and until it has them all.
func BenchmarkStart(b *testing.B) {
	program, err := testenv.Build("mqlab/cmd/mqlab", b.TempDir())
	check(b, err)
	for _, count := range []int{100_000, 1_000_000, 10_000_000} {
		b.Run(fmt.Sprint(count), func(b *testing.B) {
			var first, all time.Duration
			for b.Loop() {
				args := []string{"--data-dir", b.TempDir(), "--max-offline-bytes", "8GiB", "--max-queued-bytes", "8GiB"}
				addr, cmd := startProcess(b, program, args...)
				sub := connectRaw(b, addr, "sub", false)
				sub.subscribe("stored", 1)
				sub.expect(wire.SUBACK)
				sub.Close()
				connectRaw(b, addr, "pub", true).publishAll(count, false, func(int) string { return "stored" })
				endProcess(cmd, syscall.SIGKILL)

				began := time.Now()
				addr, cmd = startProcess(b, program, args...)
				sub = connectRaw(b, addr, "sub", false)
				var acks []byte
				for i := range count {
					if sub.expect(wire.PUBLISH); i == 0 {
						first += time.Since(began)
					}
					if acks = (wire.Ack{Type: wire.PUBACK, ID: uint16(i%65535 + 1)}).Append(acks, wire.V311); len(acks) >= 4096 {
						sub.send(acks)
						acks = acks[:0]
					}
				}
				all += time.Since(began)
				endProcess(cmd, syscall.SIGKILL)
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(first.Seconds()/float64(b.N), "s-to-first")
			b.ReportMetric(all.Seconds()/float64(b.N), "s-to-last")
		})
	}
}

// BenchmarkRetainedReaders has 30 clients subscribe to 200,000 retained messages and read nothing. It reports the slowest of another
// client's acknowledgements over the next three seconds, and the growth of the broker's memory.
func BenchmarkRetainedReaders(b *testing.B) {
	program, err := testenv.Build("mqlab/cmd/mqlab", b.TempDir())
	check(b, err)
	for i, name := range []string{"qos-0", "qos-1", "durable-qos-0", "durable-qos-1"} {
		qos, durable := byte(i%2), i >= 2
		b.Run(name, func(b *testing.B) {
			var waits []time.Duration
			var growth float64
			for b.Loop() {
				var args []string
				if durable {
					args = []string{"--data-dir", b.TempDir()}
				}
				addr, cmd := startProcess(b, program, args...)
				other := connectRaw(b, addr, "other", true)
				other.publishAll(200_000, true, func(i int) string { return fmt.Sprint("dev/", i) })
				before := residentBytes(b, cmd.Process.Pid)
				var readers []rawClient
				for i := range 30 {
					readers = append(readers, connectRaw(b, addr, fmt.Sprint("reader", i), !durable))
				}
				for _, reader := range readers {
					reader.subscribe("dev/#", qos)
				}
				for end := time.Now().Add(3 * time.Second); time.Now().Before(end); time.Sleep(time.Millisecond) {
					began := time.Now()
					other.publishAll(1, false, func(int) string { return "unrelated" })
					waits = append(waits, time.Since(began))
				}
				growth = max(growth, residentBytes(b, cmd.Process.Pid)/before-1)
				endProcess(cmd, syscall.SIGKILL)
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(slices.Max(waits).Seconds()*1e3, "ms-slowest-ack")
			b.ReportMetric(100*growth, "%-memory-growth")
		})
	}
}
