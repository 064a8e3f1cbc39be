package broker_test

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"mqlab/broker"
	"mqlab/internal/testenv"
)

// The file limit belongs to a whole process, so the broker runs in a copy of this test program.
func TestRunningOutOfFiles(t *testing.T) {
	if os.Getenv("MQLAB_TEST_CHILD") != "" {
		serveWithFewFiles(t)
		return
	}
	child := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^TestRunningOutOfFiles$")
	child.Env = append(os.Environ(), "MQLAB_TEST_CHILD=1", "GOMAXPROCS=2")
	stdin, err := child.StdinPipe()
	check(t, err)
	stdout, err := child.StdoutPipe()
	check(t, err)
	check(t, child.Start())
	var addrs broker.Addrs
	output := bufio.NewReader(stdout)
	_, err = fmt.Fscanln(output, &addrs.MQTT, &addrs.WebSocket, &addrs.Metrics)
	check(t, err)

	acceptErrors := func() (n int) {
		_, line, _ := strings.Cut(get(t, "http://"+addrs.Metrics+"/metrics"), "\nmqlab_accept_errors_total ")
		_, err := fmt.Sscan(line, &n)
		check(t, err)
		return n
	}
	acceptErrors() // opens the HTTP connection that later calls reuse, while the broker still has a descriptor for it

	began := time.Now()
	early, err := connect(t, "tcp://"+addrs.MQTT, nil)
	check(t, err)
	var excess []net.Conn
	for range 60 {
		excess = append(excess, dial(t, addrs.MQTT), dial(t, addrs.WebSocket))
	}
	testenv.Eventually(t, "the listeners have retried several times", func() bool { return acceptErrors() >= 10 })
	check(t, wait(early.Publish("a", 1, false, "still served")))
	for _, conn := range excess {
		conn.Close()
	}
	for _, url := range []string{"tcp://" + addrs.MQTT, "ws://" + addrs.WebSocket} {
		_, err = connect(t, url, nil)
		check(t, err)
	}
	// Each of the two listeners waits 50 ms after a failure. One that retried at once would fail thousands of times.
	if failures, most := acceptErrors(), 2*(1+int(time.Since(began)/(50*time.Millisecond))); failures > most {
		t.Errorf("accepting failed %d times, want at most %d", failures, most)
	}
	stdin.Close()
	rest, _ := io.ReadAll(output)
	if err := child.Wait(); err != nil {
		t.Errorf("%v: %s", err, rest)
	}
}

func serveWithFewFiles(t *testing.T) {
	check(t, syscall.Setrlimit(syscall.RLIMIT_NOFILE, &syscall.Rlimit{Cur: 50, Max: 50}))
	addrs, _ := serve(t, broker.Config{MQTT: anyPort, WebSocket: anyPort, Metrics: anyPort})
	fmt.Println(addrs.MQTT, addrs.WebSocket, addrs.Metrics)
	_, err := io.ReadAll(os.Stdin)
	check(t, err)
}
