package remote

import (
	"bufio"
	"context"
	"encoding/binary"
	"io"
	"net"
	"net/url"
	"strings"
	"sync"
	"testing"
	"time"

	"mqlab/internal/testenv"
	"mqlab/internal/wait"
	"mqlab/loadgen/internal/config"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/engine"
	"mqlab/loadgen/internal/engine/remote/control"
	"mqlab/loadgen/internal/spec"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// testWorkers is a coordinator of three workers in this process, over real TLS. It is its own orchestrator.
type testWorkers struct {
	*Coordinator
	t       *testing.T
	timeout time.Duration
	// change, if set, is given each agent and its access before it connects.
	change func(*control.Agent, *Access)
	kill   []context.CancelFunc
	ended  []chan error
}

func startWorkers(t *testing.T, timeout time.Duration, change func(*control.Agent, *Access)) *testWorkers {
	t.Helper()
	w := &testWorkers{t: t, timeout: timeout, change: change}
	var err error
	w.Coordinator, err = Open(t.Context(), w, spec.Setup{Workers: 3}, "")
	must(t, err)
	return w
}

func (w *testWorkers) StartWorkers(ctx context.Context, count int, access Access) (*control.Hub, []*control.Peer, error) {
	hub, err := control.Listen("127.0.0.1:0", w.timeout)
	must(w.t, err)
	var running sync.WaitGroup
	w.t.Cleanup(func() {
		hub.Close()
		running.Wait()
	})
	var peers []*control.Peer
	for slot := range count {
		agent := control.Agent{Identity: control.Identity{Role: "worker", Slot: slot, Node: "here"}, Credentials: hub.Credentials(), Timeout: w.timeout, Clock: control.UnixNanos}
		own := access
		if w.change != nil {
			w.change(&agent, &own)
		}
		ctx, kill := context.WithCancel(ctx)
		ended := make(chan error, 1)
		running.Go(func() { ended <- Work(ctx, agent, own) })
		w.kill, w.ended, peers = append(w.kill, kill), append(w.ended, ended), append(peers, <-hub.Connected())
	}
	return hub, peers, nil
}

func (*testWorkers) Explain(_ context.Context, err error) error { return err }

// jobOf makes a job of a scenario, against a broker at an address.
func jobOf(t testing.TB, address, scenario string) engine.Job {
	t.Helper()
	if !strings.Contains(scenario, "\nduration:") {
		scenario = "duration: 200ms\n" + scenario
	}
	parsed, err := config.Parse("test.yaml", []byte("protocol: mqtt-5\ndriver: native\ndrain: 20s\n"+scenario))
	must(t, err)
	return engine.Job{Load: &parsed.Cases()[0].Load, Token: "test", Endpoints: []driver.Endpoint{{URL: &url.URL{Scheme: "mqtt", Host: address}}}}
}

func connected(t *testing.T, e engine.Engine, job engine.Job) engine.Wave {
	t.Helper()
	w, err := e.Begin(t.Context(), job)
	must(t, err)
	t.Cleanup(w.Close)
	must(t, w.Connect(t.Context()))
	return w
}

// finish takes a connected wave to its end. It drains until only so many messages are missing.
func finish(t *testing.T, e engine.Engine, w engine.Wave, lost int64) engine.Result {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
	defer cancel()
	must(t, w.Publish(ctx, time.Now().Add(e.StartDelay())))
	must(t, wait.For(ctx, func() bool {
		missing, err := w.Missing(ctx)
		must(t, err)
		return missing <= lost && w.Progress().Unacked == 0
	}))
	must(t, w.Disconnect(ctx))
	result, err := w.Settle(ctx)
	must(t, err)
	return result
}

// relay returns the address of a proxy for another. It passes on what is sent there with forward, and what comes from there with back.
func relay(t *testing.T, address string, forward, back func(to, from net.Conn)) string {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { listener.Close() })
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			far, err := net.Dial("tcp", address)
			if err != nil {
				near.Close()
				continue
			}
			context.AfterFunc(t.Context(), func() { near.Close(); far.Close() })
			go forward(far, near)
			go back(near, far)
		}
	}()
	return listener.Addr().String()
}

func unchanged(to, from net.Conn) {
	_, _ = io.Copy(to, from)
	to.Close()
}

// inPieces passes on what comes, with a pause before each piece.
func inPieces(pause func()) func(to, from net.Conn) {
	return func(to, from net.Conn) {
		defer to.Close()
		for b := make([]byte, 1<<16); ; {
			n, err := from.Read(b)
			if err != nil {
				return
			}
			pause()
			_, _ = to.Write(b[:n])
		}
	}
}

// copies passes on each delivery of 16 bytes as often as a function of its number says.
func copies(count func(seq byte) int) func(to, from net.Conn) {
	return func(to, from net.Conn) {
		defer to.Close()
		for in := bufio.NewReader(from); ; {
			kind, _ := in.ReadByte()
			length, err := binary.ReadUvarint(in)
			body := make([]byte, length)
			if _, short := io.ReadFull(in, body); err != nil || short != nil {
				return
			}
			n := 1
			if kind>>4 == 3 {
				n = count(body[len(body)-9])
			}
			for range n {
				_, _ = to.Write(append(binary.AppendUvarint([]byte{kind}, length), body...))
			}
		}
	}
}

func mosquitto(t *testing.T) string {
	return strings.TrimPrefix(testenv.StartMosquitto(t, testenv.MosquittoOptions{}).Plain, "mqtt://")
}
