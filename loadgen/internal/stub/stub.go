// Package stub lets tests control a stub broker that uses known amounts of CPU, memory and network.
package stub

import (
	"bufio"
	"fmt"
	"math"
	"net"
	"os"
	"strconv"
	"strings"
	"testing"

	"mqlab/internal/testenv"
	"mqlab/loadgen/internal/host/sample"
	"mqlab/record"
)

// Package is the import path of the stub program.
const Package = "mqlab/loadgen/internal/stub/program"

// Main builds the stub, puts its path in program, and runs a package's tests.
func Main(m *testing.M, program *string) {
	dir, err := os.MkdirTemp("", "stub")
	if err == nil {
		defer os.RemoveAll(dir)
		*program, err = testenv.Build(Package, dir)
	}
	if err != nil {
		panic(err)
	}
	m.Run()
}

// Client is a connection to the stub.
type Client struct {
	t    testing.TB
	conn net.Conn
	in   *bufio.Reader
}

// Dial waits until the stub answers.
func Dial(t testing.TB, address string) *Client {
	t.Helper()
	c := &Client{t: t}
	testenv.Eventually(t, "the stub answers", func() bool {
		conn, err := net.Dial("tcp", address)
		if err != nil {
			return false
		}
		t.Cleanup(func() { conn.Close() })
		c.conn, c.in = conn, bufio.NewReader(conn)
		c.Tell("ping")
		_, err = c.in.ReadString('\n')
		return err == nil
	})
	return c
}

// Tell sends a request, and does not wait for an answer.
func (c *Client) Tell(request string) { fmt.Fprintln(c.conn, request) }

// Ask sends a request and returns the answer.
func (c *Client) Ask(request string) string {
	c.t.Helper()
	c.Tell(request)
	answer, err := c.in.ReadString('\n')
	if err != nil {
		c.t.Fatalf("%.20s: %v", request, err)
	}
	return strings.TrimSuffix(answer, "\n")
}

// Number is Ask for an answer that is a number.
func (c *Client) Number(request string) float64 {
	c.t.Helper()
	n, err := strconv.ParseFloat(c.Ask(request), 64)
	if err != nil {
		c.t.Fatalf("%s: %v", request, err)
	}
	return n
}

// Read takes a reading that must succeed.
func Read(t testing.TB, m sample.Meter) record.Usage {
	t.Helper()
	usage, err := m.Read()
	if err != nil {
		t.Fatal(err)
	}
	return usage
}

// Within requires a reading to be within tolerance (a fraction) of the actual value, or within the absolute minTolerance.
func Within(t testing.TB, what string, got, actual, tolerance, minTolerance float64) {
	t.Helper()
	if math.Abs(got-actual) > max(tolerance*actual, minTolerance) {
		t.Errorf("%s reads %g, but is %g", what, got, actual)
	}
}

// CheckCPU has the stub use CPU in each of the given ways. The meter must be right to within 2%, or twice its resolution.
func CheckCPU(t testing.TB, c *Client, m sample.Meter, ways ...string) {
	t.Helper()
	for _, way := range ways {
		before := Read(t, m).CPU
		actual := c.Number(way + " 400")
		after := Read(t, m).CPU
		Within(t, way, after.TotalS-before.TotalS, actual, 0.02, 2*after.ResolutionS)
		// User and system time may be sampled at the kernel's tick, so they are less exact.
		Within(t, way+", user and system,", after.UserS+after.SystemS-before.UserS-before.SystemS, actual, 0.5, 0)
	}
}

// CheckMemory requires the meter to count allocated memory, to count shared memory once, and to leave out the page cache.
func CheckMemory(t testing.TB, c *Client, m sample.Meter) {
	t.Helper()
	for _, step := range []struct {
		request string
		mib     float64
	}{{"hold 32", 32}, {"cache 10", 0}, {"share 16", 16}, {"ping", 0}} {
		before := *Read(t, m).MemoryBytes
		c.Ask(step.request)
		Within(t, step.request, (float64(*Read(t, m).MemoryBytes)-float64(before))/(1<<20), step.mib, 0, 2)
	}
}
