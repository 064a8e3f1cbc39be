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
	said := bufio.NewReader(stdout)
	_, err = fmt.Fscanln(said, &addrs.MQTT, &addrs.WebSocket, &addrs.Metrics)
	check(t, err)

	began := time.Now()
	early, err := connect(t, "tcp://"+addrs.MQTT, nil)
	check(t, err)
	var crowd []net.Conn
	for range 60 {
		crowd = append(crowd, dial(t, addrs.MQTT), dial(t, addrs.WebSocket))
	}
	time.Sleep(300 * time.Millisecond) // in which a listener that spun would fail many thousand times
	check(t, wait(early.Publish("a", 1, false, "still served")))
	for _, conn := range crowd {
		conn.Close()
	}
	for _, url := range []string{"tcp://" + addrs.MQTT, "ws://" + addrs.WebSocket} {
		_, err = connect(t, url, nil)
		check(t, err)
	}
	var failures int
	metrics := get(t, "http://"+addrs.Metrics+"/metrics")
	_, line, _ := strings.Cut(metrics, "\nmqlab_accept_errors_total ")
	_, err = fmt.Sscan(line, &failures)
	if most := 2 + int(time.Since(began)/(20*time.Millisecond)); err != nil || failures == 0 || failures > most {
		t.Errorf("accepting failed %d times, want 1 to %d: %v", failures, most, err)
	}
	stdin.Close()
	rest, _ := io.ReadAll(said)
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
