//go:build peers && linux

package handshaketest

import (
	"bufio"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"runtime/debug"
	"sync"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"mqlab/loadgen/internal/host/proc"
)

const (
	newClients = 5000
	// With these variables set, the test program is the process of the new clients.
	addressVariable, authorityVariable = "HANDSHAKETEST_ADDRESS", "HANDSHAKETEST_AUTHORITY"
)

func TestMain(m *testing.M) {
	if address := os.Getenv(addressVariable); address == "" {
		m.Run()
	} else if err := runNewClients(address, []byte(os.Getenv(authorityVariable))); err != nil {
		fmt.Fprintln(os.Stderr, "the new clients:", err)
		os.Exit(1)
	}
}

// heldConn keeps its first write, which is the ClientHello, and lets the handshake go on only once that has been sent.
type heldConn struct {
	net.Conn
	hello          []byte
	computed, sent *sync.WaitGroup
}

func (c *heldConn) Write(p []byte) (int, error) {
	if c.hello != nil {
		return c.Conn.Write(p)
	}
	c.hello = p
	c.computed.Done()
	c.sent.Wait()
	return len(p), nil
}

// runNewClients prints a line when it is ready, shakes hands when it reads one, and prints another when every client has its CONNACK.
// The clients stay until its input ends.
func runNewClients(address string, authority []byte) error {
	debug.SetGCPercent(-1)
	var computed, sent sync.WaitGroup
	var handshakes errgroup.Group
	conns, config := make([]*heldConn, newClients), clientConfig(authority)
	computed.Add(newClients)
	sent.Add(1)
	for i := range conns {
		conns[i] = &heldConn{computed: &computed, sent: &sent}
		handshakes.Go(func() error { return (&client{Conn: tls.Client(conns[i], config)}).connect(fmt.Sprint("new", i)) })
	}
	computed.Wait()
	for _, c := range conns {
		var err error
		if c.Conn, err = dial(address); err != nil {
			return err
		}
		time.Sleep(100 * time.Microsecond) // Mosquitto's listen backlog is 100, and overflowing it costs a second
	}
	for _, thread := range proc.Threads(os.Getpid()) { // later threads inherit the policy
		if err := unix.SchedSetAttr(thread, &unix.SchedAttr{Policy: unix.SCHED_IDLE}, 0); err != nil {
			return fmt.Errorf("lower the priority: %w", err)
		}
	}
	fmt.Println("ready")
	input := bufio.NewReader(os.Stdin)
	if _, err := input.ReadString('\n'); err != nil {
		return err
	}
	for _, c := range conns {
		if _, err := c.Conn.Write(c.hello); err != nil {
			return err
		}
	}
	sent.Done()
	if err := handshakes.Wait(); err != nil {
		return err
	}
	fmt.Println("connected")
	_, err := io.Copy(io.Discard, input)
	return err
}

// newClientProcess is the process of the new clients.
type newClientProcess struct {
	cmd    *exec.Cmd
	input  io.WriteCloser
	output *bufio.Scanner
}

// startNewClients returns once all have a socket and a ClientHello. The process has the cores of this one.
func startNewClients(b *testing.B, address string, authority []byte) *newClientProcess {
	b.Helper()
	self, err := os.Executable()
	must(b, err)
	n := &newClientProcess{cmd: exec.CommandContext(b.Context(), self)}
	n.cmd.Env, n.cmd.Stderr = append(os.Environ(), addressVariable+"="+address, authorityVariable+"="+string(authority)), os.Stderr
	n.input, err = n.cmd.StdinPipe()
	must(b, err)
	output, err := n.cmd.StdoutPipe()
	must(b, err)
	n.output = bufio.NewScanner(output)
	must(b, n.cmd.Start())
	must(b, n.awaitLine())
	return n
}

// shakeHands returns once all are connected.
func (n *newClientProcess) shakeHands() error {
	if _, err := fmt.Fprintln(n.input); err != nil {
		return err
	}
	return n.awaitLine()
}

func (n *newClientProcess) awaitLine() error {
	if n.output.Scan() {
		return nil
	}
	return errors.Join(errors.New("the process of the new clients has ended"), n.cmd.Wait())
}

func (n *newClientProcess) leave() error { return errors.Join(n.input.Close(), n.cmd.Wait()) }
