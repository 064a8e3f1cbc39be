//go:build peers && linux

package crashtest

import (
	"errors"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"mqlab/internal/testenv"
	"mqlab/loadgen/internal/host/child"
	"mqlab/loadgen/internal/host/volume"
)

// addresses are those of one start of the broker. Each start takes free ports.
type addresses struct{ mqtt, amqp, metrics string }

// broker starts a program again and again on one data folder. Only the test's own goroutine uses it.
type broker struct {
	t                *testing.T
	program, logFile string
	volume           *volume.Volume

	// These are of the latest start.
	process *os.Process
	exited  chan struct{}
	at      addresses
}

func newBroker(t *testing.T, program string, volumeBytes int64) *broker {
	t.Helper()
	folder, err := child.NewFolder()
	must(t, err)
	t.Cleanup(func() { must(t, child.RemoveFolder(folder)) })
	b := &broker{t: t, program: program, logFile: filepath.Join(folder, "broker.log")}
	b.volume, err = volume.CreateOfSize(t.Context(), folder, volumeBytes, 0o700)
	must(t, err)
	t.Cleanup(func() {
		if b.process != nil && b.running() {
			b.kill()
		}
		if t.Failed() {
			t.Logf("the log of the broker's last start:\n%s", b.log())
		}
	})
	return b
}

func needVolume(t *testing.T) {
	t.Helper()
	if err := volume.Check(); err != nil {
		testenv.Missing(t, "a volume: "+err.Error())
	}
}

func (b *broker) dataFolder() string { return filepath.Join(b.volume.Folder(), "broker") }

// start returns before the broker serves.
func (b *broker) start() {
	// The broker writes to the file itself, so the log of a frozen broker is complete.
	log, err := os.Create(b.logFile)
	must(b.t, err)
	defer log.Close()
	const anyPort = "127.0.0.1:0"
	cmd := exec.Command(b.program, "broker", "--data-dir", b.dataFolder(), "--mqtt", anyPort, "--amqp", anyPort, "--metrics", anyPort)
	cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = log, log, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	must(b.t, cmd.Start())
	exited := make(chan struct{})
	go func() {
		_ = cmd.Wait() // await reports an exit that was not planned
		close(exited)
	}()
	b.process, b.exited = cmd.Process, exited
}

func (b *broker) log() string {
	text, _ := os.ReadFile(b.logFile) // there is none before the first start
	return string(text)
}

func (b *broker) running() bool {
	select {
	case <-b.exited:
		return false
	default:
		return true
	}
}

// await fails the test if the broker exits or hangs before a condition holds.
func (b *broker) await(what string, holds func() bool) {
	b.t.Helper()
	if !poll(func() bool { return !b.running() || holds() }) {
		b.t.Fatalf("gave up waiting until %s", what)
	}
	if !b.running() {
		b.t.Fatalf("the broker exited by itself while the test waited until %s", what)
	}
}

func (b *broker) awaitLog(words string) {
	b.t.Helper()
	b.await("the broker logs "+words, func() bool { return strings.Contains(b.log(), words) })
}

var listening = regexp.MustCompile(`msg=listening protocol=(\w+) address=(\S+)`)

func (b *broker) awaitServing() {
	b.t.Helper()
	b.awaitLog("serving")
	found := map[string]string{}
	for _, match := range listening.FindAllStringSubmatch(b.log(), -1) {
		found[match[1]] = match[2]
	}
	b.at = addresses{found["mqtt"], found["amqp"], found["metrics"]}
}

// recovering reports whether a broker that has begun to read its data folder has not yet finished.
func (b *broker) recovering() bool { return !listening.MatchString(b.log()) }

func (b *broker) compacting() bool {
	_, err := os.Stat(filepath.Join(b.dataFolder(), "mqlab.data.new"))
	return err == nil
}

// freeze returns when all of the broker's threads have stopped.
func (b *broker) freeze() {
	b.t.Helper()
	must(b.t, b.process.Signal(syscall.SIGSTOP))
	err := error(unix.EINTR)
	for errors.Is(err, unix.EINTR) {
		err = unix.Waitid(unix.P_PID, b.process.Pid, new(unix.Siginfo), unix.WSTOPPED|unix.WEXITED|unix.WNOWAIT, nil)
	}
	must(b.t, err)
}

func (b *broker) thaw() { must(b.t, b.process.Signal(syscall.SIGCONT)) }

func (b *broker) kill() {
	if err := b.process.Kill(); err != nil {
		b.t.Errorf("the broker could not be killed: %v", err)
	}
	<-b.exited
	b.process = nil
}

// losePower kills the broker, and drops whatever it has not synced.
func (b *broker) losePower() {
	b.t.Helper()
	b.freeze()
	must(b.t, b.volume.ShutDown())
	b.kill()
	must(b.t, b.volume.Remount(b.t.Context()))
}

func (b *broker) get(path string) (status int, body string) {
	b.t.Helper()
	client := http.Client{Timeout: hangTimeout, Transport: &http.Transport{DisableKeepAlives: true}}
	response, err := client.Get("http://" + b.at.metrics + path)
	must(b.t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	must(b.t, err)
	return response.StatusCode, string(text)
}

func (b *broker) awaitHealth(want int) {
	b.t.Helper()
	b.await("/healthz gives "+strconv.Itoa(want), func() bool {
		status, _ := b.get("/healthz")
		return status == want
	})
}

var storeErrors = regexp.MustCompile(`(?m)^mqlab_store_errors_total [1-9]`)

func (b *broker) awaitFailedWrite() {
	b.t.Helper()
	b.await("a write has failed", func() bool {
		_, metrics := b.get("/metrics")
		return storeErrors.MatchString(metrics)
	})
}
